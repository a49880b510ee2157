//! Serves HTTP/1.1 or HTTP/2 on one connection.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use http::header::CONNECTION;
use http::{HeaderValue, StatusCode, Version};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::watch;

use super::state::{Peer, Server};
use super::{admin, graphql};

/// A router sends all its requests over one HTTP/2 connection.
const MAX_STREAMS: u32 = 4096;
/// At a stop, how long an idle connection stays open for a request that is already on its way.
const LAST_CALL: Duration = Duration::from_millis(100);
const DEFAULT_READ_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Graphql,
    Admin,
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

pub(super) async fn serve(
    mut stream: Box<dyn Stream>,
    address: Option<IpAddr>,
    role: Role,
    server: Arc<Server>,
    stop: watch::Receiver<bool>,
) {
    let read_time = server.state().map_or(DEFAULT_READ_TIME, |state| state.config.limits.request_read_time);
    let mut peer = Peer { address, has_certificate: false };
    if let Some(tls) = server.tls().filter(|_| role == Role::Graphql) {
        let Ok(Ok(secured)) = Box::pin(tokio::time::timeout(read_time, tls.accept(stream))).await else { return };
        peer.has_certificate = secured.get_ref().1.peer_certificates().is_some();
        stream = Box::new(secured);
    }
    let phase = Arc::new(AtomicU8::new(phase::READING));
    let service = service_fn(|request: http::Request<hyper::body::Incoming>| {
        let (server, is_http2) = (server.clone(), request.version() == Version::HTTP_2);
        phase.store(if is_http2 { phase::UNWATCHED } else { phase::SERVING }, Relaxed);
        Box::pin(async move {
            let mut response = match role {
                Role::Graphql => graphql::handle(&server, request, peer).await,
                Role::Admin => Box::pin(admin::handle(&server, request)).await,
            };
            if server.is_draining.load(Relaxed) && !is_http2 && response.status() != StatusCode::SWITCHING_PROTOCOLS {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(response)
        })
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http2().max_concurrent_streams(MAX_STREAMS);
    let mut serving =
        pin!(builder.serve_connection_with_upgrades(TokioIo::new(Watched { stream, phase: phase.clone() }), service));
    // In a task of its own, so that requests do not pay for polling the timer and the signal.
    let watching = tokio::spawn(watch(phase.clone(), read_time, stop.clone()));
    let abort = watching.abort_handle();
    tokio::select! {
        biased;
        _ = serving.as_mut() => abort.abort(),
        verdict = watching => if verdict.unwrap_or(false) {
            serving.as_mut().graceful_shutdown();
            let _ = serving.await;
        }
    }
}

/// Ends with `true` when the connection is to finish its requests and close, or `false` when it is to be cut.
async fn watch(phase: Arc<AtomicU8>, read_time: Duration, mut stop: watch::Receiver<bool>) -> bool {
    const CHECKS: u8 = 4;
    let stalled = async {
        loop {
            tokio::time::sleep(read_time / u32::from(CHECKS)).await;
            if phase.fetch_update(Relaxed, Relaxed, |phase| (phase >= phase::READING).then(|| phase + 1))
                == Ok(phase::READING + CHECKS)
            {
                return;
            }
        }
    };
    tokio::select! {
        () = stalled => return false,
        _ = stop.wait_for(|&stop| stop) => {}
    }
    tokio::time::sleep(LAST_CALL).await;
    true
}

/// hyper's own timeout for a request's head also closes idle connections, which routers keep in pools.
/// This one counts only from a head's first byte.
mod phase {
    pub const UNWATCHED: u8 = 0;
    pub const IDLE: u8 = 1;
    pub const SERVING: u8 = 2;
    /// Counts up while a head is being read.
    pub const READING: u8 = 3;
}

struct Watched {
    stream: Box<dyn Stream>,
    phase: Arc<AtomicU8>,
}

impl Watched {
    fn shift(&self, from: u8, to: u8) {
        let _ = self.phase.compare_exchange(from, to, Relaxed, Relaxed);
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer).map_ok(|()| self.shift(phase::IDLE, phase::READING))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // A body is still to come after `100 Continue`.
        if slices.first().is_some_and(|first| !first.starts_with(b"HTTP/1.1 10")) {
            self.shift(phase::SERVING, phase::IDLE);
        }
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
