//! Keeps one connection to each address of a backend, and deals calls out among them.
//!
//! Nothing runs while there are no calls: each call starts whatever look-up or reconnection is due.

use std::error::Error;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::uri::Authority;
use http::{Request, Response, Uri};
use hyper::body::Incoming;
use hyper::client::conn::http2::SendRequest;
use tokio::sync::Notify;
use tokio::time::Instant;
use tonic::Status;
use tonic::body::Body;

use super::connect::{Connector, Target};
use super::failure::Local;
use crate::http_client::root_cause;
use crate::sync::lock;

const RESOLVE_INTERVAL: Duration = Duration::from_secs(10);
const FIRST_BACKOFF: Duration = Duration::from_millis(25);
/// Short, since the backend is usually next door and its outage is this sidecar's.
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// A connection is replaced when a call gives up on it after this long, and nothing else was heard.
const SILENCE: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(crate) struct Pool(Arc<Shared>);

struct Shared {
    connector: Arc<Connector>,
    window: u32,
    state: Mutex<State>,
    /// A look-up or an attempt to connect has ended.
    changed: Notify,
}

#[derive(Default)]
struct State {
    endpoints: Vec<Endpoint>,
    turn: usize,
    is_resolving: bool,
    resolved_at: Option<Instant>,
    last_error: String,
}

struct Endpoint {
    target: Target,
    connection: Option<Connection>,
    is_connecting: bool,
    failures: u32,
    retry_at: Instant,
}

#[derive(Clone)]
struct Connection {
    sender: SendRequest<Body>,
    authority: Authority,
    replies: Arc<AtomicU64>,
}

impl Pool {
    pub(super) fn new(connector: Arc<Connector>, window: u32) -> Self {
        Self(Arc::new(Shared { connector, window, state: Mutex::default(), changed: Notify::new() }))
    }

    async fn connection(&self) -> Result<Connection, Status> {
        loop {
            let changed = self.0.changed.notified();
            match self.pick() {
                Poll::Ready(picked) => return picked,
                Poll::Pending => changed.await,
            }
        }
    }

    /// Waits only for an attempt that is under way: during a backoff, calls fail at once.
    fn pick(&self) -> Poll<Result<Connection, Status>> {
        let state = &mut *lock(&self.0.state);
        // Read under the lock, so that an endpoint that has just been added is due.
        let now = Instant::now();
        for endpoint in &mut state.endpoints {
            endpoint.connection.take_if(|connection| connection.sender.is_closed());
            if endpoint.connection.is_none() && !endpoint.is_connecting && now >= endpoint.retry_at {
                endpoint.is_connecting = true;
                tokio::spawn(self.clone().connect(endpoint.target.clone()));
            }
        }
        let live = || state.endpoints.iter().filter_map(|endpoint| endpoint.connection.as_ref());
        let picked = state.turn.checked_rem(live().count()).and_then(|turn| live().nth(turn)).cloned();
        state.turn = state.turn.wrapping_add(1);
        let interval = if picked.is_some() { RESOLVE_INTERVAL } else { MAX_BACKOFF };
        if !state.is_resolving && state.resolved_at.is_none_or(|at| now - at >= interval) {
            state.is_resolving = true;
            tokio::spawn(self.clone().resolve());
        }
        match picked {
            Some(connection) => Poll::Ready(Ok(connection)),
            None if state.endpoints.iter().any(|endpoint| endpoint.is_connecting) => Poll::Pending,
            None if state.is_resolving && state.endpoints.is_empty() => Poll::Pending,
            None => Poll::Ready(Err(Local::Unreachable.status(state.last_error.clone()))),
        }
    }

    async fn resolve(self) {
        let Shared { connector, state, changed, .. } = &*self.0;
        for (origin, address) in connector.config.addresses.iter().enumerate() {
            let targets = connector.targets(origin).await;
            let mut state = lock(state);
            match targets {
                Ok(targets) if targets.is_empty() => {}
                Ok(targets) => {
                    state
                        .endpoints
                        .retain(|endpoint| endpoint.target.origin != origin || targets.contains(&endpoint.target));
                    for target in targets {
                        if state.endpoints.iter().all(|endpoint| endpoint.target != target) {
                            state.endpoints.push(Endpoint {
                                target,
                                connection: None,
                                is_connecting: false,
                                failures: 0,
                                retry_at: Instant::now(),
                            });
                        }
                    }
                }
                Err(error) => {
                    state.last_error = root_cause(&*error);
                    tracing::warn!(backend = connector.config.name, %address, error = state.last_error, "cannot resolve a backend's name");
                }
            }
        }
        let mut state = lock(state);
        (state.is_resolving, state.resolved_at) = (false, Some(Instant::now()));
        changed.notify_waiters();
    }

    async fn connect(self, target: Target) {
        let Shared { connector, window, state, changed } = &*self.0;
        let connected = connector.connect(&target, *window).await;
        let state = &mut *lock(state);
        changed.notify_waiters();
        let Some(endpoint) = state.endpoints.iter_mut().find(|endpoint| endpoint.target == target) else { return };
        endpoint.is_connecting = false;
        match connected {
            Ok(sender) => {
                endpoint.connection = Some(Connection { sender, authority: target.authority, replies: Arc::default() });
                endpoint.failures = 0;
            }
            Err(error) => {
                state.last_error = root_cause(&*error);
                if endpoint.failures == 0 {
                    tracing::warn!(backend = connector.config.name, address = %target.authority, error = state.last_error, "cannot connect to a backend");
                }
                let backoff = (FIRST_BACKOFF * (1 << endpoint.failures.min(8))).min(MAX_BACKOFF);
                endpoint.retry_at = Instant::now() + backoff.mul_f64(0.5 + fastrand::f64() / 2.0);
                endpoint.failures = endpoint.failures.saturating_add(1);
            }
        }
    }

    /// New calls take a new connection. Those in flight keep this one open.
    fn retire(&self, replies: &Arc<AtomicU64>) {
        for endpoint in &mut lock(&self.0.state).endpoints {
            endpoint.connection.take_if(|connection| Arc::ptr_eq(&connection.replies, replies));
        }
    }

    async fn send(self, mut request: Request<Body>) -> Result<Response<Incoming>, Status> {
        let Connection { mut sender, authority, replies } = self.connection().await?;
        let mut uri = std::mem::take(request.uri_mut()).into_parts();
        (uri.scheme, uri.authority) = (Some(self.0.connector.scheme()), Some(authority));
        *request.uri_mut() = Uri::from_parts(uri).unwrap_or_default();
        let watch =
            SilenceWatch { pool: &self, replies: &replies, heard: replies.load(Relaxed), since: Instant::now() };
        let failed = match sender.try_send_request(request).await {
            Ok(response) => {
                replies.fetch_add(1, Relaxed);
                return Ok(response);
            }
            Err(failed) => failed,
        };
        drop(watch);
        let h2 = failed.error().source().and_then(|source| source.downcast_ref::<h2::Error>());
        if h2.is_none_or(|h2| !h2.is_reset()) {
            self.retire(&replies);
        }
        let was_refused =
            h2.is_some_and(|h2| h2.is_remote() && (h2.is_go_away() || h2.reason() == Some(h2::Reason::REFUSED_STREAM)));
        let local = if failed.message().is_some() || was_refused { Local::Unseen } else { Local::Lost };
        let cause = root_cause(failed.error());
        if local == Local::Lost && replies.load(Relaxed) == 0 {
            tracing::warn!(
                backend = self.0.connector.config.name,
                error = cause,
                "a backend hung up without answering; do both sides agree on gRPC and TLS?"
            );
        }
        tracing::debug!(backend = self.0.connector.config.name, error = ?failed.error(), ?local, "a call lost its connection");
        Err(local.status(cause))
    }
}

struct SilenceWatch<'a> {
    pool: &'a Pool,
    replies: &'a Arc<AtomicU64>,
    heard: u64,
    since: Instant,
}

impl Drop for SilenceWatch<'_> {
    fn drop(&mut self) {
        if self.replies.load(Relaxed) == self.heard && self.since.elapsed() >= SILENCE {
            self.pool.retire(self.replies);
        }
    }
}

impl tower::Service<Request<Body>> for Pool {
    type Response = Response<Incoming>;
    type Error = Status;
    type Future = BoxFuture<'static, Result<Response<Incoming>, Status>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        Box::pin(self.clone().send(request))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::net::SocketAddr;

    use hyper_util::rt::{TokioExecutor, TokioIo};

    use super::*;
    use crate::config::{Address, ClientConfig};

    /// An HTTP/2 server that answers with its name.
    async fn server(name: &'static str) -> SocketAddr {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let answer = hyper::service::service_fn(move |_| async move {
                    Response::builder().header("name", name).body(Body::empty())
                });
                tokio::spawn(
                    hyper::server::conn::http2::Builder::new(TokioExecutor::new())
                        .serve_connection(TokioIo::new(stream), answer),
                );
            }
        });
        address
    }

    #[tokio::test]
    async fn traffic_follows_a_name_and_outlives_a_failed_look_up() {
        let (a, b) = (server("a").await, server("b").await);
        let records = Arc::new(Mutex::new(None));
        let config = ClientConfig::new("shop", vec![Address::parse("dns:///shop.test:1").unwrap()]);
        let mut connector = Connector::new(Arc::new(config)).unwrap();
        let current = records.clone();
        connector.resolve = Box::new(move |_| {
            Box::pin(std::future::ready(lock(&current).clone().ok_or(std::io::ErrorKind::NotFound.into())))
        });
        let pool = Pool::new(Arc::new(connector), 1 << 16);

        for (resolved, expected) in [(Some(vec![a]), "a"), (Some(vec![a, b]), "ab"), (Some(vec![b]), "b"), (None, "b")]
        {
            *lock(&records) = resolved;
            lock(&pool.0.state).resolved_at = None;
            let mut reached = BTreeSet::new();
            for call in 0..40 {
                let response = pool.clone().send(Request::new(Body::empty())).await.unwrap();
                // The first calls start the look-up and the new connection.
                reached.extend((call >= 30).then(|| response.headers()["name"].to_str().unwrap().to_owned()));
            }
            assert_eq!(reached.into_iter().collect::<String>(), expected);
        }
    }
}
