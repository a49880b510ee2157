//! Runs a plan: makes its calls level by level, then writes the reply in one pass.
//!
//! Only the parts of a reply that lead to calls are ever held as values. All other fields go from
//! protobuf bytes straight into the reply's buffer.

mod coerce;
mod entities;
mod fetch;
mod gather;
mod group;
mod introspect;
mod reply;
mod reuse;
mod run;
mod write;

use std::sync::Arc;

use bumpalo::Bump;
use bytes::Bytes;
use futures_util::future::join_all;
use http::HeaderMap;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;

use crate::access::{Caller, Sealer};
use crate::backend::{Answer, Backend, Budget, Failure, Outbound, Replies};
use crate::blueprint::{Blueprint, Tag};
use crate::cache::{Cache, Succession};
use crate::config::Limits;
use crate::json::Json;
use crate::plan::Plan;
use crate::rejection::Rejection;
pub(crate) use reply::{Freshness, Reply};
use run::Run;

/// Enough for a small request without a second allocation.
const ARENA_CAPACITY: usize = 900;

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

/// The stream behind a subscription.
pub(crate) struct Events {
    replies: Replies,
    source: gather::StreamCall,
    /// The metadata that it was opened with, as far as that may change the events.
    scope: Vec<u8>,
}

impl Events {
    /// After a failure there are no more events.
    pub async fn next(&mut self) -> Option<Answer> {
        Some(
            self.replies.next().await?.map_or_else(|status| Answer::Failed(self.source.failure(status)), Answer::Found),
        )
    }
}

impl Engine {
    pub async fn execute(&self, request: Request<'_>) -> Result<Reply, Rejection> {
        let arena = Bump::with_capacity(ARENA_CAPACITY);
        let mut run = Run::start(self, request, &arena)?;
        let budget = Arc::new(Budget::new(&self.limits));
        loop {
            let groups = run.next_round(&arena)?;
            let fetched = match &groups[..] {
                [] => return reply::write(&run, &arena),
                [only] => vec![self.fetch(only, &request, &budget).await],
                _ => {
                    join_all(groups.iter().map(|group| self.fetch(group, &request, &budget)).collect::<Vec<_>>()).await
                }
            };
            groups.into_iter().zip(fetched).for_each(|(group, fetched)| run.deliver(group, fetched, &arena));
        }
    }

    /// Opens a subscription's stream. If there is none to open, the reply says why.
    pub async fn subscribe(&self, request: Request<'_>) -> Result<Result<Events, Reply>, Rejection> {
        let source = {
            let arena = Bump::new();
            let mut run = Run::start(self, request, &arena)?;
            match run.stream_call() {
                Some(source) => source,
                None => return reply::write(&run, &arena).map(Err),
            }
        };
        let failure = match Outbound::new(&source.backend.config, request.headers, request.caller.claims()) {
            Err(failure) => failure,
            Ok(outbound) => {
                match source.backend.subscribe(&source.rpc.method, Bytes::clone(&source.message), &outbound).await {
                    Ok(replies) => return Ok(Ok(Events { replies, source, scope: outbound.scope })),
                    Err(status) => source.failure(status),
                }
            }
        };
        self.execute(Request { event: Some(&Answer::Failed(failure)), ..request }).await.map(Err)
    }

    /// Takes over a stream that an earlier engine opened, if this one would open the same for `request`.
    pub fn adopt(&self, events: &mut Events, request: Request<'_>) -> bool {
        let arena = Bump::new();
        let Some(source) = Run::start(self, request, &arena).ok().and_then(|mut run| run.stream_call()) else {
            return false;
        };
        let outbound = Outbound::new(&source.backend.config, request.headers, request.caller.claims());
        let (new, old) = (&source, &events.source);
        let is_same = outbound.is_ok_and(|outbound| outbound.scope == events.scope)
            && new.backend.config.reaches_the_same_as(&old.backend.config)
            && (new.rpc.method.path(), &new.message) == (old.rpc.method.path(), &old.message);
        events.source = source;
        is_same
    }

    /// Gives `false` if other replicas have not been told yet.
    pub async fn invalidate(&self, tags: &[Tag]) -> bool {
        self.caches.invalidate(self.cache.as_ref(), tags).await
    }
}

impl gather::StreamCall {
    fn failure(&self, status: tonic::Status) -> Arc<Failure> {
        Failure::from_status(status, &self.backend.config, self.rpc.method.path(), self.secrecy)
    }
}
