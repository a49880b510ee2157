//! Runs a plan: starts each call when its inputs are there, then writes the reply in one pass.
//!
//! Only the parts of a reply that lead to calls are ever held as values. All other fields go from
//! protobuf bytes straight into the reply's buffer. Each group of modules imports only from those above it.

// What a request brings, and what is built from it.
mod coerce;
mod entities;
mod freshness;
mod inputs;
mod introspect;
mod tree;

// From the tree to JSON.
mod errors;
mod reply;
mod reuse;
mod write;

// Which calls are made, and when.
mod mutations;
mod order;
mod schedule;

// The I/O for one order, and the state machine that does none.
mod fetch;
mod run;

// The two together.
mod drive;
mod events;

use std::sync::Arc;

use http::HeaderMap;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;

use crate::access::{Caller, Sealer};
use crate::backend::{Answer, Backend};
use crate::blueprint::{Blueprint, Tag};
use crate::cache::{Cache, Succession};
use crate::config::Limits;
use crate::json::Json;
use crate::plan::Plan;
use crate::rejection::Rejection;
pub(crate) use events::{Events, Move, Opening};
use fetch::Fetcher;
pub(crate) use freshness::Freshness;
pub(crate) use reply::Reply;

pub(crate) struct Engine {
    pub schema: Arc<Blueprint>,
    pub backends: Vec<Arc<Backend>>,
    pub cache: Option<Arc<Cache>>,
    pub caches: Arc<Succession>,
    pub sealer: Sealer,
    pub limits: Limits,
    pub trace_error_text: bool,
    /// A stop waits even for those whose caller has gone.
    pub mutations: TaskTracker,
}

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub plan: &'a Plan,
    /// As the caller sent them.
    pub variables: Json<'a>,
    pub headers: &'a HeaderMap,
    pub caller: &'a Caller,
    pub started: Instant,
    pub wants_trace: bool,
    /// For a subscription, what its stream has just given.
    pub event: Option<&'a Answer>,
}

impl Request<'_> {
    /// Nanoseconds since it began. Without a trace, the clock is not read.
    fn trace_time(&self) -> u64 {
        if self.wants_trace { self.started.elapsed().as_nanos() as u64 } else { 0 }
    }
}

impl Engine {
    pub fn execute<'a>(&'a self, request: Request<'a>) -> impl Future<Output = Result<Reply, Rejection>> + Send {
        let fetcher = Fetcher::new(self, request);
        let budget = fetcher.budget.clone();
        futures_util::TryFutureExt::map_ok(drive::drive(self, request, fetcher), move |reply| Reply {
            headers: budget.returned.take(),
            ..reply
        })
    }

    /// Gives `false` if other replicas have not been told yet.
    pub async fn invalidate(&self, tags: &[Tag]) -> bool {
        self.caches.invalidate(self.cache.as_ref(), tags).await
    }
}
