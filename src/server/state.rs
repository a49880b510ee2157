//! What requests are served from: one part that lasts as long as the process, and one that a reload replaces.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokio::sync::{Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::access::{Gate, TrustedDocuments};
use crate::cache::Succession;
use crate::config::{Config, Purpose};
use crate::diagnostic::Diagnostic;
use crate::execute::Engine;
use crate::plan::Planner;
use crate::rejection::{Reason, Rejection};
use crate::telemetry::{Counted, METRICS};
use crate::tls;

pub(super) struct Server {
    /// `None` while descriptors are awaited from a backend.
    pub states: watch::Sender<Option<Arc<State>>>,
    pub caches: Arc<Succession>,
    first_tls: Option<tls::Acceptor>,
    pub is_draining: AtomicBool,
    /// Says when to take no more requests.
    pub stop: CancellationToken,
    /// All the work that a stop waits for.
    pub work: TaskTracker,
}

impl Server {
    pub fn new(config: &Config) -> Result<Self, Diagnostic> {
        Ok(Self {
            states: watch::Sender::new(None),
            caches: Arc::default(),
            first_tls: tls::Acceptor::of(config)?,
            is_draining: AtomicBool::new(false),
            stop: CancellationToken::new(),
            work: TaskTracker::new(),
        })
    }

    pub fn state(&self) -> Option<Arc<State>> {
        self.states.borrow().clone()
    }

    /// The state in use, once it is a later one than `generation`.
    pub async fn state_after(&self, generation: u64) -> Arc<State> {
        let mut states = self.states.subscribe();
        loop {
            if let Some(state) = &*states.borrow_and_update()
                && state.generation > generation
            {
                return state.clone();
            }
            // It cannot fail, since `self` has the sender.
            let _ = states.changed().await;
        }
    }

    pub fn tls(&self) -> Option<tls::Acceptor> {
        self.state().map_or_else(|| self.first_tls.clone(), |state| state.tls.clone())
    }
}

pub(super) struct State {
    /// Counts from 1, and goes up with each reload.
    pub generation: u64,
    pub config: Config,
    pub gate: Gate,
    pub planner: Planner,
    pub engine: Engine,
    pub trusted_documents: Option<TrustedDocuments>,
    /// The documents of automatic persisted queries, by whether the router sent them and by their hash.
    pub persisted: moka::sync::Cache<(bool, String), Arc<str>>,
    /// One permit for each KiB.
    pub body_budget: Arc<Semaphore>,
    pub tls: Option<tls::Acceptor>,
}

impl State {
    pub fn is_mock(&self) -> bool {
        self.config.purpose == Purpose::Mock
    }

    /// Counts one request as in flight, if there is room for it.
    pub fn admit(&self) -> Result<Counted, Rejection> {
        let limit = self.config.limits.concurrent_requests;
        Counted::within(&METRICS.requests_in_flight, limit)
            .ok_or_else(|| Reason::Unavailable.limit("too many requests are in flight", "concurrent_requests", limit))
    }
}
