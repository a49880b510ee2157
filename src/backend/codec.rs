//! One gRPC call through tonic, whose messages stay encoded.

use std::future::ready;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use futures_util::{Stream, stream};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue};
use tokio::time::{Instant, timeout_at};
use tonic::client::Grpc;
use tonic::codec::{BufferSettings, Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::metadata::MetadataMap;
use tonic::{Code, Extensions, Request, Status, Streaming};

use super::failure::{Failure, Local, halfway};
use super::{Batch, Pool};
use crate::config::ClientConfig;
use crate::fault;
use crate::wire::put_bytes;

const USUAL_REPLY_SIZE: usize = 192;
const GRPC_TIMEOUT: HeaderName = HeaderName::from_static("grpc-timeout");

pub(super) struct Transport {
    pool: Pool,
    config: Arc<ClientConfig>,
}

impl Transport {
    pub fn new(pool: Pool, config: Arc<ClientConfig>) -> Self {
        Self { pool, config }
    }

    fn client(&self) -> Grpc<Pool> {
        let client = Grpc::new(self.pool.clone()).max_decoding_message_size(self.config.max_message_size);
        let client =
            client.accept_compressed(CompressionEncoding::Gzip).accept_compressed(CompressionEncoding::Deflate);
        if self.config.compresses { client.send_compressed(CompressionEncoding::Gzip) } else { client }
    }

    /// `requests` are the messages to send. The sending side stays open for as long as they go on.
    pub async fn stream(
        &self,
        method: PathAndQuery,
        requests: impl Stream<Item = Bytes> + Send + 'static,
        metadata: HeaderMap,
    ) -> Result<Streaming<Bytes>, Status> {
        let request = Request::from_parts(MetadataMap::from_headers(metadata), Extensions::new(), requests);
        Ok(self.client().streaming(request, method, RawCodec::default()).await?.into_inner())
    }

    /// One attempt. The messages of a stream are counted as they come, and given as the repeated field 1.
    pub async fn call(&self, batch: &Batch<'_>, message: Bytes, deadline: Instant) -> Result<Bytes, Status> {
        let allowed = deadline.checked_duration_since(Instant::now()).ok_or(Local::TimedOut)?;
        let mut collected = Vec::new();
        let outcome = timeout_at(deadline, pin!(self.exchange(batch, message, allowed, &mut collected))).await;
        match outcome {
            Ok(Ok(Some(only))) => Ok(only),
            Ok(Ok(None)) => Ok(collected.into()),
            Ok(Err(status)) if !is_timeout(&status, deadline, allowed) => {
                self.hear(batch, status.metadata());
                let status = Local::name_size_error(status);
                Err(if collected.is_empty() { status } else { halfway(status) })
            }
            _ if collected.is_empty() => Err(Local::TimedOut.into()),
            // The backend does answer, so this is no reason to stop calling it.
            _ => {
                Err(Failure::new(fault::Code::DeadlineExceeded, "the backend's stream did not end in time").to_status())
            }
        }
    }

    /// Gives the message of a unary method, and adds those of a stream to `collected`.
    async fn exchange(
        &self,
        batch: &Batch<'_>,
        message: Bytes,
        allowed: Duration,
        collected: &mut Vec<u8>,
    ) -> Result<Option<Bytes>, Status> {
        let (mut client, codec) = (self.client(), RawCodec { request_size: message.len() });
        let reply = client.streaming(request(batch, message, allowed), batch.rpc.method.clone(), codec).await?;
        self.hear(batch, reply.metadata());
        let (mut replies, mut only) = (reply.into_inner(), None);
        while let Some(message) = replies.message().await? {
            if batch.rpc.stream.is_none() {
                if only.replace(message).is_some() {
                    return Err(Status::internal("the backend sent several replies to a method that has one"));
                }
                continue;
            }
            let before = collected.len();
            put_bytes(1, &message, collected);
            batch.budget.hold(collected.len() - before).map_err(Failure::to_status)?;
        }
        replies.trailers().await?.inspect(|trailers| self.hear(batch, trailers));
        if batch.rpc.stream.is_none() && only.is_none() {
            return Err(Status::internal("Missing response message."));
        }
        Ok(only)
    }

    /// Keeps what `headers.return` names.
    fn hear(&self, batch: &Batch<'_>, metadata: &MetadataMap) {
        let names = &self.config.headers.returned;
        if !names.is_empty() {
            batch.budget.returned.keep(names, metadata.as_ref());
        }
    }
}

fn request(batch: &Batch<'_>, message: Bytes, allowed: Duration) -> Request<impl Stream<Item = Bytes> + use<>> {
    let mut metadata = batch.outbound.metadata();
    metadata.extend(grpc_timeout(allowed).map(|timeout| (GRPC_TIMEOUT, timeout)));
    Request::from_parts(MetadataMap::from_headers(metadata), Extensions::new(), stream::once(ready(message)))
}

/// In whole milliseconds, so that the calls of a moment have the same header, which HTTP/2 then sends as one byte.
fn grpc_timeout(allowed: Duration) -> Option<HeaderValue> {
    /// The protocol allows eight digits.
    const MOST: u64 = 99_999_999;
    let (count, unit) = match u64::try_from(allowed.as_micros().div_ceil(1000)) {
        Ok(millis @ ..=MOST) => (millis, "m"),
        _ => (allowed.as_secs().min(MOST), "S"),
    };
    [itoa::Buffer::new().format(count), unit].concat().try_into().ok()
}

/// Servers that enforce `grpc-timeout` themselves report it in several ways.
fn is_timeout(status: &Status, deadline: Instant, allowed: Duration) -> bool {
    matches!(status.code(), Code::Cancelled | Code::DeadlineExceeded)
        && deadline.duration_since(Instant::now()) <= allowed / 50
}

/// Its buffers start as small as they can, where tonic's default is 8 KiB for each direction of each call.
#[derive(Clone, Copy, Default)]
pub(crate) struct RawCodec {
    request_size: usize,
}

/// With room for a message of `size` and its head. tonic divides by it when it compresses.
fn buffer_for(size: usize) -> BufferSettings {
    BufferSettings::new(size + 64, 32 << 10)
}

impl Codec for RawCodec {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        *self
    }

    fn decoder(&mut self) -> Self {
        *self
    }
}

impl Encoder for RawCodec {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(&message);
        Ok(())
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffer_for(self.request_size)
    }
}

impl Decoder for RawCodec {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(message.copy_to_bytes(message.remaining())))
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffer_for(USUAL_REPLY_SIZE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_is_never_zero_nor_longer_than_eight_digits() {
        let timeouts = [Duration::from_micros(1), Duration::from_secs(10), Duration::from_secs(200_000), Duration::MAX];
        assert_eq!(timeouts.map(|allowed| grpc_timeout(allowed).unwrap()), ["1m", "10000m", "200000S", "99999999S"]);
    }
}
