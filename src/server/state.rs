//! What requests are served from: one part that lasts as long as the process, and one that a reload replaces.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use tokio::sync::{Semaphore, watch};
use tokio_rustls::TlsAcceptor;

use crate::access::{Gate, Sealer, TrustedDocuments};
use crate::backend::Backend;
use crate::cache::Cache;
use crate::config::Config;
use crate::diagnostic::Diagnostic;
use crate::execute::Engine;
use crate::plan::Planner;
use crate::project::Project;
use crate::rejection::{Reason, Rejection};
use crate::schema::View;
use crate::sync::lock;
use crate::telemetry::{Counted, METRICS};
use crate::tls;

/// How many bodies of the largest allowed size are held at once. More wait for their turn.
const LARGE_BODIES: usize = 8;

pub(super) struct Server {
    /// `None` while descriptors are awaited from a backend.
    state: Mutex<Option<Arc<State>>>,
    first_tls: Option<TlsAcceptor>,
    pub is_draining: AtomicBool,
    /// Says when to stop. All work that a stop must wait for holds a receiver.
    pub stop: watch::Sender<bool>,
}

impl Server {
    pub fn new(config: &Config) -> Result<Self, Diagnostic> {
        Ok(Self {
            state: Mutex::default(),
            first_tls: acceptor(config)?,
            is_draining: AtomicBool::new(false),
            stop: watch::Sender::new(false),
        })
    }

    pub fn state(&self) -> Option<Arc<State>> {
        lock(&self.state).clone()
    }

    /// Requests that have begun go on with the state that they took.
    pub fn install(&self, state: State) {
        let cache = state.engine.cache.clone();
        let previous = lock(&self.state).replace(Arc::new(state));
        // A changed address is in no cache key.
        cache.iter().filter(|_| previous.is_some()).for_each(|cache| cache.forget());
    }

    pub fn tls(&self) -> Option<TlsAcceptor> {
        self.state().map_or_else(|| self.first_tls.clone(), |state| state.tls.clone())
    }
}

pub(super) struct State {
    pub config: Config,
    pub gate: Gate,
    pub planner: Planner,
    pub engine: Engine,
    pub trusted_documents: Option<TrustedDocuments>,
    /// The documents of automatic persisted queries, by whether the router sent them and by their hash.
    pub persisted: moka::sync::Cache<(bool, String), Arc<str>>,
    /// One permit for each KiB.
    pub body_budget: Semaphore,
    tls: Option<TlsAcceptor>,
}

impl State {
    /// Keeps the connections, the cache and the keys of the state in use, where their settings are the same.
    pub fn new(
        Project { config, subgraph, direct_view, schema, trusted_documents }: Project,
        server: &Server,
    ) -> Result<Self, Diagnostic> {
        let previous = server.state();
        let backends = config.backends.iter().map(|backend| {
            let kept =
                previous.iter().flat_map(|state| &state.engine.backends).find(|kept| *kept.config == backend.client);
            kept.map_or_else(|| Backend::new(backend.client.clone()).map(Arc::new), |kept| Ok(kept.clone()))
        });
        let old_cache = previous.as_ref().and_then(|state| state.engine.cache.as_ref());
        let kept_cache = old_cache.filter(|kept| kept.config == config.cache).cloned();
        // Without `@cache`, a sidecar may still have invalidations to pass on.
        let needs_cache = schema.uses_cache || config.cache.redis.is_some();
        let cache = needs_cache.then(|| {
            kept_cache.map_or_else(|| Cache::new(config.cache.clone(), old_cache.map(|old| &**old)).map(Arc::new), Ok)
        });
        let (schema, limits) = (Arc::new(schema), config.limits);
        let weigher = |_: &(bool, String), text: &Arc<str>| u32::try_from(text.len() + 400).unwrap_or(u32::MAX);
        Ok(Self {
            gate: Gate::new(&config, previous.as_ref().map(|state| &state.gate))?,
            planner: Planner::new(schema.clone(), View::for_router(&subgraph)?, direct_view, limits),
            engine: Engine {
                schema,
                backends: backends.collect::<Result<_, _>>()?,
                cache: cache.transpose()?,
                sealer: config.sealing_keys.as_deref().map(Sealer::new).unwrap_or_default(),
                limits,
                trace_error_text: config.trace_error_text,
                stop: server.stop.clone(),
            },
            trusted_documents,
            persisted: moka::sync::Cache::builder().max_capacity(limits.apq_cache_size as u64).weigher(weigher).build(),
            body_budget: Semaphore::new(LARGE_BODIES * limits.body_size.div_ceil(1024)),
            tls: acceptor(&config)?,
            config,
        })
    }

    /// Counts one request as in flight, if there is room for it.
    pub fn admit(&self) -> Result<Counted, Rejection> {
        let limit = self.config.limits.concurrent_requests;
        Counted::within(&METRICS.requests_in_flight, limit)
            .ok_or_else(|| Reason::Unavailable.limit("too many requests are in flight", "concurrent_requests", limit))
    }
}

fn acceptor(config: &Config) -> Result<Option<TlsAcceptor>, Diagnostic> {
    let tls =
        config.tls.as_ref().map(|identity| tls::server(identity, config.router.client_ca.as_ref())).transpose()?;
    Ok(tls.map(|tls| Arc::new(tls).into()))
}

/// What is known of the other end of a connection.
#[derive(Clone, Copy)]
pub(super) struct Peer {
    pub address: Option<std::net::IpAddr>,
    /// Whether it showed a certificate from `router.client_ca`.
    pub has_certificate: bool,
}
