//! Serves HTTP/1.1 or HTTP/2 on one connection.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::header::CONNECTION;
use http::{HeaderValue, StatusCode, Version};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::task::AbortOnDropHandle;

use super::peer::Peer;
use super::phase::{Progress, Watched};
use super::response::{self, Response};
use super::state::Server;
use super::{admin, graphql, panics};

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

/// How a connection ends that its client has not closed.
enum Ending {
    /// It finishes its requests first.
    Graceful,
    Cut,
}

pub(super) async fn serve(stream: Box<dyn Stream>, address: Option<IpAddr>, role: Role, server: Arc<Server>) {
    let read_time = server.state().map_or(DEFAULT_READ_TIME, |state| state.config.limits.request_read_time);
    let (stream, peer): (Box<dyn Stream>, _) = match (role, server.tls()) {
        (Role::Graphql, Some(tls)) => {
            let handshake = tokio::time::timeout(read_time, tls.handshakes.accept(stream));
            let Ok(Ok(secured)) = Box::pin(handshake).await else { return };
            let peer = Peer::new(address, secured.get_ref().1.peer_certificates().unwrap_or_default());
            (Box::new(secured), Arc::new(peer))
        }
        _ => (stream, Arc::new(Peer::new(address, &[]))),
    };
    let progress = Progress::new();
    let service = service_fn(|request: http::Request<hyper::body::Incoming>| {
        let (server, peer, is_http2) = (server.clone(), peer.clone(), request.version() == Version::HTTP_2);
        progress.head_is_read(is_http2);
        Box::pin(async move {
            let handling = pin!(async {
                match role {
                    Role::Graphql => graphql::handle(&server, request, &peer).await,
                    Role::Admin => Box::pin(admin::handle(&server, request)).await,
                }
            });
            let mut response = panics::or_else(handling, apology).await;
            if server.is_draining.load(Relaxed) && !is_http2 && response.status() != StatusCode::SWITCHING_PROTOCOLS {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(response)
        })
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http2().max_concurrent_streams(MAX_STREAMS);
    let io = TokioIo::new(Watched { stream, progress: progress.clone() });
    let mut serving = pin!(builder.serve_connection_with_upgrades(io, service));
    // In a task of its own, so that requests do not pay for polling the timer and the signals.
    let watching = tokio::spawn(watch(progress.clone(), read_time, role, server.clone(), peer.clone()));
    tokio::select! {
        biased;
        _ = serving.as_mut() => {}
        ending = AbortOnDropHandle::new(watching) => if let Ok(Ending::Graceful) = ending {
            serving.as_mut().graceful_shutdown();
            let _ = serving.await;
        }
    }
}

fn apology() -> Response {
    response::whole(StatusCode::INTERNAL_SERVER_ERROR, HeaderValue::from_static("application/json"), panics::APOLOGY)
}

async fn watch(progress: Progress, read_time: Duration, role: Role, server: Arc<Server>, peer: Arc<Peer>) -> Ending {
    tokio::select! {
        () = progress.stalled(read_time) => return Ending::Cut,
        () = peer.distrusted(&server) => {}
        () = server.stop.cancelled(), if role == Role::Graphql => tokio::time::sleep(LAST_CALL).await,
    }
    Ending::Graceful
}
