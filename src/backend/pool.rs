//! Keeps connections to each address of a backend, and gives each call to the healthy one with the least load.
//!
//! Each call starts whatever look-up or connection is due. Only the health of several addresses is watched without calls.

use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Either};
use http::{Request, Response};
use tokio::sync::Notify;
use tokio::time::Instant;
use tonic::Status;
use tonic::body::Body;

use super::connect::{Connector, Target};
use super::endpoint::{Endpoint, Health, MAX_BACKOFF};
use super::failure::Local;
use super::good_form::ReplyBody;
use super::health;
use super::link::Slot;
use super::sent::Sent;
use crate::http_client::root_cause;
use crate::sync::lock;

const RESOLVE_INTERVAL: Duration = Duration::from_secs(10);
const HEALTH_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Pool(Arc<Shared>);

struct Shared {
    connector: Arc<Connector>,
    window: u32,
    state: Mutex<State>,
    /// A look-up, an attempt to connect or a health check has ended, or a full connection has room.
    changed: Arc<Notify>,
}

#[derive(Default)]
struct State {
    endpoints: Vec<Endpoint>,
    turn: usize,
    is_resolving: bool,
    resolved_at: Option<Instant>,
    last_error: String,
}

impl Pool {
    pub(super) fn new(connector: Arc<Connector>, window: u32) -> Self {
        Self(Arc::new(Shared { connector, window, state: Mutex::default(), changed: Arc::default() }))
    }

    async fn slot(&self, only: Option<&Arc<Target>>) -> Result<(Slot, Arc<Target>), Status> {
        loop {
            let changed = self.0.changed.notified();
            match self.pick(only) {
                Poll::Ready(picked) => return picked,
                Poll::Pending => changed.await,
            }
        }
    }

    fn start_what_is_due(&self, state: &mut State, now: Instant) {
        let watches_health = state.endpoints.len() > 1 && self.0.connector.config.health.is_some();
        for endpoint in &mut state.endpoints {
            endpoint.links.retain(|link| !link.is_retired());
            // One that is passed over is tried only by its health checks.
            if endpoint.links.is_empty() && endpoint.health != Health::Bad && endpoint.may_connect(now) {
                self.start_connecting(endpoint);
            }
            if watches_health && endpoint.health == Health::Unwatched {
                endpoint.health = Health::Unknown;
                tokio::spawn(Self::watch_health(Arc::downgrade(&self.0), endpoint.target.clone()));
            }
        }
        let is_fine =
            state.endpoints.iter().any(|endpoint| !endpoint.links.is_empty() && endpoint.health != Health::Bad);
        let interval = if is_fine { RESOLVE_INTERVAL } else { MAX_BACKOFF };
        if !state.is_resolving && state.resolved_at.is_none_or(|at| now - at >= interval) {
            state.is_resolving = true;
            tokio::spawn(self.clone().resolve());
        }
    }

    fn start_connecting(&self, endpoint: &mut Endpoint) {
        endpoint.is_connecting = true;
        tokio::spawn(self.clone().connect(endpoint.target.clone()));
    }

    /// Waits only for an attempt that is under way: during a backoff, calls fail at once.
    fn pick(&self, only: Option<&Arc<Target>>) -> Poll<Result<(Slot, Arc<Target>), Status>> {
        let state = &mut *lock(&self.0.state);
        // Read under the lock, so that an endpoint that has just been added is due.
        let now = Instant::now();
        self.start_what_is_due(state, now);
        // If none is healthy, a call may as well try its luck.
        let is_any_fit = state.endpoints.iter().any(|endpoint| endpoint.health != Health::Bad);
        let is_wanted = |endpoint: &Endpoint| match only {
            Some(target) => Arc::ptr_eq(&endpoint.target, target),
            None => endpoint.health != Health::Bad || !is_any_fit,
        };
        let is_usable =
            |endpoint: &Endpoint| is_wanted(endpoint) && (only.is_some() || endpoint.health != Health::Unknown);

        // Those of equal load take turns.
        state.turn = (state.turn + 1).checked_rem(state.endpoints.len()).unwrap_or(0);
        let (later, sooner) = state.endpoints.split_at(state.turn);
        let open = sooner.iter().chain(later).filter(|endpoint| is_usable(endpoint));
        let best = open
            .filter_map(|endpoint| Some((endpoint, endpoint.link_with_room()?)))
            .min_by_key(|(endpoint, _)| endpoint.load());
        if let Some((endpoint, link)) = best {
            return Poll::Ready(Ok((link.slot(), endpoint.target.clone())));
        }

        let mut is_worth_waiting = state.is_resolving && state.endpoints.is_empty();
        for endpoint in state.endpoints.iter_mut().filter(|endpoint| is_wanted(endpoint)) {
            if is_usable(endpoint) && endpoint.may_connect(now) {
                self.start_connecting(endpoint);
            }
            is_worth_waiting |= endpoint.is_connecting || !is_usable(endpoint);
        }
        if is_worth_waiting {
            return Poll::Pending;
        }
        let full = state.endpoints.iter().filter(|endpoint| is_usable(endpoint));
        let full = full.flat_map(|endpoint| endpoint.links.iter().map(move |link| (link, endpoint)));
        let least =
            full.min_by_key(|(link, _)| link.load()).map(|(link, endpoint)| (link.slot(), endpoint.target.clone()));
        Poll::Ready(least.ok_or_else(|| Local::Unreachable.status(state.last_error.clone())))
    }

    /// Goes on for as long as the pool has this address.
    async fn watch_health(pool: Weak<Shared>, target: Arc<Target>) {
        while let Some(pool) = pool.upgrade().map(Self) {
            let channel = tower::service_fn(|request| pool.clone().send(request, Some(target.clone())));
            let verdict = health::check(channel, &pool.0.connector.config).await;
            if !pool.record_health(&target, verdict) {
                return;
            }
            drop(pool);
            tokio::time::sleep(HEALTH_INTERVAL).await;
        }
    }

    /// Gives whether the pool still has this address.
    fn record_health(&self, target: &Arc<Target>, verdict: Result<(), String>) -> bool {
        let mut state = lock(&self.0.state);
        self.0.changed.notify_waiters();
        let Some(endpoint) = state.endpoints.iter_mut().find(|endpoint| Arc::ptr_eq(&endpoint.target, target)) else {
            return false;
        };
        let (backend, address) = (&self.0.connector.config.name, target.to_string());
        match (
            std::mem::replace(&mut endpoint.health, if verdict.is_ok() { Health::Good } else { Health::Bad }),
            verdict,
        ) {
            (Health::Bad, Ok(())) => tracing::info!(backend, address, "an address is healthy again"),
            (Health::Unknown | Health::Good, Err(why)) => {
                tracing::warn!(backend, address, why, "an address is passed over")
            }
            _ => {}
        }
        true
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
                        if state.endpoints.iter().all(|endpoint| *endpoint.target != target) {
                            state.endpoints.push(Endpoint::new(target));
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

    async fn connect(self, target: Arc<Target>) {
        let Shared { connector, window, state, changed } = &*self.0;
        let connected = connector.connect(&target, *window, changed.clone()).await;
        let state = &mut *lock(state);
        changed.notify_waiters();
        let Some(endpoint) = state.endpoints.iter_mut().find(|endpoint| Arc::ptr_eq(&endpoint.target, &target)) else {
            return;
        };
        endpoint.is_connecting = false;
        match connected {
            Ok(link) => {
                endpoint.links.push(Arc::new(link));
                endpoint.failures = 0;
            }
            Err(error) => {
                state.last_error = root_cause(&*error);
                if endpoint.failures == 0 {
                    tracing::warn!(backend = connector.config.name, address = %target, error = state.last_error, "cannot connect to a backend");
                }
                endpoint.back_off();
            }
        }
    }

    fn start(&self, mut request: Request<Body>, (slot, target): (Slot, Arc<Target>)) -> Sent {
        self.0.connector.address(&mut request, &target);
        Sent::new(request, slot)
    }

    async fn send(self, request: Request<Body>, only: Option<Arc<Target>>) -> Result<Response<ReplyBody>, Status> {
        self.start(request, self.slot(only.as_ref()).await?).await
    }
}

impl tower::Service<Request<Body>> for Pool {
    type Response = Response<ReplyBody>;
    type Error = Status;
    type Future = Either<Sent, BoxFuture<'static, Result<Response<ReplyBody>, Status>>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        match self.pick(None) {
            Poll::Ready(Ok(picked)) => Either::Left(self.start(request, picked)),
            _ => Either::Right(self.clone().send(request, None).boxed()),
        }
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
        let config = ClientConfig {
            health: None,
            ..ClientConfig::new("shop", vec![Address::parse("dns:///shop.test:1").unwrap()])
        };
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
                let response = pool.clone().send(Request::new(Body::empty()), None).await.unwrap();
                tokio::time::sleep(Duration::from_millis(1)).await;
                // The first calls start the look-up and the new connection.
                reached.extend((call >= 30).then(|| response.headers()["name"].to_str().unwrap().to_owned()));
            }
            assert_eq!(reached.into_iter().collect::<String>(), expected);
        }
    }
}
