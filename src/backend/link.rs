//! One HTTP/2 connection, and how many of its streams are in use.
//!
//! It stands on h2 itself. hyper's client would add a channel and a task to each call.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use h2::client::{Builder, Connection, ResponseFuture, SendRequest};
use h2::{Ping, PingPong, SendStream};
use http::Request;
use http_body_util::BodyExt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;
use tonic::body::Body;
use tower::BoxError;

use super::socket::Heard;

const PONG_TIMEOUT: Duration = Duration::from_secs(20);

pub(super) struct Keepalive {
    /// How long a connection with open calls may be quiet before it is pinged.
    pub interval: Duration,
    pub heard: Heard,
}

pub(super) struct Link {
    sender: SendRequest<Bytes>,
    vitals: Arc<Vitals>,
    /// Is told when a full link has room again.
    freed: Arc<Notify>,
    /// How many replies have begun.
    pub replies: AtomicU64,
}

/// What a link shares with the tasks of its connection.
#[derive(Default)]
struct Vitals {
    /// The streams that the server allows at once.
    limit: AtomicUsize,
    load: AtomicUsize,
    is_retired: AtomicBool,
}

/// One stream of a link, until it is dropped.
pub(super) struct Slot(pub Arc<Link>);

impl Link {
    /// Ends when the server's SETTINGS have come, since a frozen server's kernel still accepts connections.
    pub async fn open(
        mut builder: Builder,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        keepalive: Keepalive,
        freed: Arc<Notify>,
    ) -> Result<Self, BoxError> {
        let (sender, mut connection) = builder.initial_max_send_streams(0).handshake(stream).await?;
        settings(&mut connection).await?;
        let vitals = Arc::new(Vitals { limit: connection.max_concurrent_send_streams().into(), ..Vitals::default() });
        let pings = connection.ping_pong().ok_or("the connection cannot be pinged")?;
        let (own, watched) = (vitals.clone(), vitals.clone());
        let serving = AbortOnDropHandle::new(tokio::spawn(poll_fn(move |context| {
            let ended = Pin::new(&mut connection).poll(context);
            own.limit.store(connection.max_concurrent_send_streams(), Relaxed);
            own.is_retired.fetch_or(ended.is_ready(), Relaxed);
            ended
        })));
        tokio::spawn(async move {
            tokio::select! {
                _ = serving => {}
                () = until_silent(pings, keepalive, &watched) => watched.is_retired.store(true, Relaxed),
            }
        });
        Ok(Self { sender, vitals, freed, replies: AtomicU64::new(0) })
    }

    /// After an error, nothing has been sent.
    pub fn send(&self, request: Request<Body>) -> Result<ResponseFuture, h2::Error> {
        let (head, body) = request.into_parts();
        let (response, stream) = self.sender.clone().send_request(Request::from_parts(head, ()), false)?;
        send_body(body, stream);
        Ok(response)
    }

    /// New calls take a new connection. Those in flight keep this one open.
    pub fn retire(&self) {
        self.vitals.is_retired.store(true, Relaxed);
    }

    pub fn is_retired(&self) -> bool {
        self.vitals.is_retired.load(Relaxed)
    }

    pub fn load(&self) -> usize {
        self.vitals.load.load(Relaxed)
    }

    pub fn has_room(&self) -> bool {
        self.load() < self.vitals.limit.load(Relaxed)
    }

    pub fn slot(self: &Arc<Self>) -> Slot {
        self.vitals.load.fetch_add(1, Relaxed);
        Slot(self.clone())
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let Link { vitals, freed, .. } = &*self.0;
        if vitals.load.fetch_sub(1, Relaxed) >= vitals.limit.load(Relaxed) {
            freed.notify_waiters();
        }
    }
}

async fn settings(connection: &mut Connection<impl AsyncRead + AsyncWrite + Unpin>) -> Result<(), BoxError> {
    poll_fn(|context| match Pin::new(&mut *connection).poll(context)? {
        Poll::Ready(()) => {
            Poll::Ready(Err("it hung up without a word of HTTP/2; do both sides agree on gRPC and TLS?".into()))
        }
        Poll::Pending if connection.max_concurrent_send_streams() > 0 => Poll::Ready(Ok(())),
        Poll::Pending => Poll::Pending,
    })
    .await
}

/// Ends when a ping gets no answer. Servers drop a client that pings while it has no call.
async fn until_silent(mut pings: PingPong, Keepalive { interval, heard }: Keepalive, vitals: &Vitals) {
    loop {
        heard.take();
        tokio::time::sleep(interval).await;
        if heard.take() || vitals.load.load(Relaxed) == 0 {
            continue;
        }
        // The answer may wait behind a large reply, which shows as well that the server is there.
        let mut pong = std::pin::pin!(pings.ping(Ping::opaque()));
        while tokio::time::timeout(PONG_TIMEOUT.min(interval), pong.as_mut()).await.is_err() {
            if !heard.take() {
                return;
            }
        }
    }
}

async fn next_chunk(body: &mut Body) -> Option<Bytes> {
    body.frame().await?.ok()?.into_data().ok()
}

/// Most requests are one message that is there already, and leave as one frame. Only the others need a task.
/// If the stream has failed, its response says why.
fn send_body(mut body: Body, mut stream: SendStream<Bytes>) {
    let first = next_chunk(&mut body).now_or_never().flatten().unwrap_or_default();
    let second = next_chunk(&mut body).now_or_never();
    let is_whole = second == Some(None);
    let _ = stream.send_data(first, is_whole);
    if is_whole {
        return;
    }
    tokio::spawn(async move {
        let mut chunk = second.flatten().unwrap_or_default();
        while chunk.is_empty() || stream.send_data(chunk, false).is_ok() {
            let Some(next) = next_chunk(&mut body).await else { break };
            chunk = next;
        }
        let _ = stream.send_data(Bytes::new(), true);
    });
}
