//! One gRPC call through tonic, whose messages stay encoded.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use futures_util::Stream;
use futures_util::future::BoxFuture;
use http::HeaderMap;
use http::uri::PathAndQuery;
use tokio::time::Instant;
use tonic::client::Grpc;
use tonic::codec::{BufferSettings, Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::metadata::MetadataMap;
use tonic::{Code, Extensions, Request, Status, Streaming};

use super::failure::{Failure, Local, halfway};
use super::{Budget, Pool};
use crate::config::ClientConfig;
use crate::fault;
use crate::wire::put_bytes;

pub(super) struct Attempt {
    pub method: PathAndQuery,
    pub message: Bytes,
    pub metadata: HeaderMap,
    pub deadline: Instant,
    /// Set if the reply is a stream. Its messages are counted here as they come, and given as the repeated field 1.
    pub collects: Option<Arc<Budget>>,
    /// Set if the backend has `headers.return`.
    pub returns_to: Option<Arc<Budget>>,
}

#[derive(Clone)]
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
        Ok(self.client().streaming(request, method, RawCodec).await?.into_inner())
    }
}

/// Servers that enforce `grpc-timeout` themselves report it in several ways.
fn is_timeout(status: &Status, deadline: Instant, allowed: Duration) -> bool {
    matches!(status.code(), Code::Cancelled | Code::DeadlineExceeded)
        && deadline.duration_since(Instant::now()) <= allowed / 50
}

/// Adds each message of a stream to `all`.
async fn collect(
    mut client: Grpc<Pool>,
    request: Request<Bytes>,
    method: PathAndQuery,
    budget: &Budget,
    all: &mut Vec<u8>,
    heard: impl Fn(&MetadataMap),
) -> Result<(), Status> {
    let (headers, mut replies, _) = client.server_streaming(request, method, RawCodec).await?.into_parts();
    heard(&headers);
    while let Some(message) = replies.message().await? {
        let before = all.len();
        put_bytes(1, &message, all);
        budget.hold(all.len() - before).map_err(Failure::to_status)?;
    }
    replies.trailers().await?.inspect(heard);
    Ok(())
}

async fn collect_in_time(
    client: Grpc<Pool>,
    request: Request<Bytes>,
    method: PathAndQuery,
    budget: &Budget,
    deadline: Instant,
    heard: impl Fn(&MetadataMap),
) -> Result<Bytes, Status> {
    let (mut all, allowed) = (Vec::new(), deadline.duration_since(Instant::now()));
    match tokio::time::timeout_at(deadline, collect(client, request, method, budget, &mut all, heard)).await {
        Ok(Ok(())) => Ok(all.into()),
        Ok(Err(status)) if !is_timeout(&status, deadline, allowed) => {
            let status = Local::name_size_error(status);
            Err(if all.is_empty() { status } else { halfway(status) })
        }
        _ if all.is_empty() => Err(Local::TimedOut.into()),
        // The backend does answer, so this is no reason to stop calling it.
        _ => Err(Failure::new(fault::Code::DeadlineExceeded, "the backend's stream did not end in time").to_status()),
    }
}

impl tower::Service<Attempt> for Transport {
    type Response = Bytes;
    type Error = Status;
    type Future = BoxFuture<'static, Result<Bytes, Status>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, Attempt { method, message, metadata, deadline, collects, returns_to }: Attempt) -> Self::Future {
        let (mut client, returns) = (self.client(), returns_to.map(|budget| (budget, self.config.clone())));
        let heard = move |metadata: &MetadataMap| {
            if let Some((budget, config)) = &returns {
                budget.returned.keep(&config.headers.returned, metadata.as_ref());
            }
        };
        Box::pin(async move {
            let remaining = deadline.checked_duration_since(Instant::now()).ok_or(Local::TimedOut)?;
            let mut request = Request::from_parts(MetadataMap::from_headers(metadata), Extensions::new(), message);
            request.set_timeout(remaining);
            if let Some(budget) = collects {
                return Box::pin(collect_in_time(client, request, method, &budget, deadline, &heard))
                    .await
                    .inspect_err(|status| heard(status.metadata()));
            }
            match tokio::time::timeout_at(deadline, client.unary(request, method, RawCodec)).await {
                Ok(Ok(reply)) => {
                    heard(reply.metadata());
                    Ok(reply.into_inner())
                }
                Ok(Err(status)) if !is_timeout(&status, deadline, remaining) => {
                    heard(status.metadata());
                    Err(Local::name_size_error(status))
                }
                _ => Err(Local::TimedOut.into()),
            }
        })
    }
}

#[derive(Clone, Copy)]
struct RawCodec;

/// tonic's default is 8 KiB for each direction of each call. The buffers grow to fit a message.
fn small_buffers() -> BufferSettings {
    BufferSettings::new(512, 32 << 10)
}

impl Codec for RawCodec {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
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
        small_buffers()
    }
}

impl Decoder for RawCodec {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(message.copy_to_bytes(message.remaining())))
    }

    fn buffer_settings(&self) -> BufferSettings {
        small_buffers()
    }
}
