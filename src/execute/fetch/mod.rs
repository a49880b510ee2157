//! Gets the answers of one order, from the cache or from its backend.

mod cached;

use std::sync::Arc;

use bumpalo::Bump;
use tokio::time::Instant;

use super::freshness::Freshness;
use super::order::Order;
use super::{Engine, Request};
use crate::backend::{Answer, Backend, Batch, Budget, Failure, Item, Outbound};
use crate::blueprint::Window;
use crate::cache::Entry;
use crate::fault::Code;
use crate::ftv1::Span;
use crate::telemetry;
use cached::CachedFetch;

pub(super) struct Fetched {
    /// One for each item of the order.
    pub answers: Vec<Answer>,
    /// The tags of each answer, or nothing if none has any.
    pub router_tags: Vec<Vec<String>>,
    /// The entry of each answer that was a fresh hit, or nothing if the cache was not read.
    pub hits: Vec<Option<Arc<Entry>>>,
    pub freshness: Freshness,
    pub span: Span,
}

impl Fetched {
    /// Answers that have nothing to do with the cache.
    pub fn uncached(answers: Vec<Answer>) -> Self {
        Self { answers, router_tags: Vec::new(), hits: Vec::new(), freshness: Freshness::NONE, span: Span::default() }
    }
}

/// Where the answers of one request come from.
pub(super) trait Source {
    fn fetch(&self, order: &Order<'_>) -> impl Future<Output = Fetched> + Send;
}

/// The cache and the backends.
pub(super) struct Fetcher<'a> {
    engine: &'a Engine,
    request: Request<'a>,
    pub budget: Arc<Budget>,
}

/// One order, and on whose behalf its calls are made.
struct Errand<'a> {
    engine: &'a Engine,
    order: &'a Order<'a>,
    backend: &'a Arc<Backend>,
    outbound: Outbound,
    window: Option<Box<Window>>,
    budget: &'a Arc<Budget>,
    deadline: Instant,
}

impl<'a> Fetcher<'a> {
    pub fn new(engine: &'a Engine, request: Request<'a>) -> Self {
        Self { engine, request, budget: Arc::new(Budget::new(&engine.limits)) }
    }

    /// Says that it was the request's time that ran out, and not the backend's.
    #[cold]
    fn blame_total_time(&self, answers: &mut [Answer]) {
        let message = format!("the request took too long (`limits.total_time` is {:?})", self.engine.limits.total_time);
        let late = Failure::new(Code::DeadlineExceeded, message);
        for answer in answers {
            if matches!(answer, Answer::Failed(failure) if failure.code == late.code) {
                *answer = Answer::Failed(late.clone());
            }
        }
    }
}

impl Source for Fetcher<'_> {
    async fn fetch(&self, order: &Order<'_>) -> Fetched {
        let Self { engine, request, budget } = self;
        let (start, backend) = (request.trace_time(), &engine.backends[order.rpc.backend]);
        let deadline = request.started + engine.limits.total_time;
        let mut fetched = match Outbound::new(&backend.config, request.headers, request.caller.claims()) {
            Err(failure) => Fetched::uncached(vec![Answer::Failed(failure); order.items.len()]),
            Ok(mut outbound) => {
                let terms = order.terms();
                outbound.add(&terms);
                let errand =
                    Errand { engine, order, backend, outbound, window: terms.window.map(Box::new), budget, deadline };
                // The calls are boxed, so that the futures around them, which are moved several times, stay small.
                match (&engine.cache, &order.rpc.cache) {
                    (Some(cache), Some(policy)) if cache.is_usable_for(policy) => {
                        CachedFetch::new(errand, cache, policy).fetch().await
                    }
                    _ if order.rpc.operation.is_mutation() => Fetched::uncached(vec![Box::pin(errand.mutate()).await]),
                    _ => Fetched::uncached(Box::pin(errand.load()).await),
                }
            }
        };
        if Instant::now() >= deadline {
            self.blame_total_time(&mut fetched.answers);
        }
        fetched.span = Span { start, end: request.trace_time() };
        fetched
    }
}

impl Errand<'_> {
    async fn load(&self) -> Vec<Answer> {
        let Self { order: Order { rpc, head, items, mask, secrecy, .. }, outbound, budget, deadline, .. } = self;
        let (mask, secrecy, deadline) = (mask.as_deref(), *secrecy, *deadline);
        let window = self.window.as_deref();
        self.backend.load(&Batch { rpc, head, mask, items, secrecy, outbound, budget, window, deadline }).await
    }

    /// Runs in a task of its own, so that a caller who hangs up stops neither it nor its invalidations.
    async fn mutate(self) -> Answer {
        let Self { engine, order, outbound, window, deadline, .. } = self;
        let question = order.askers.first().map(|asker| asker.question(&engine.schema, &Bump::new()));
        let (backend, budget) = (self.backend.clone(), self.budget.clone());
        let (cache, caches) = (engine.cache.clone(), engine.caches.clone());
        let (rpc, mask, secrecy) = (order.rpc.clone(), order.mask.clone(), order.secrecy);
        let request = order.items.first().map(|item| item.request.to_vec()).unwrap_or_default();
        let mutation = async move {
            let (rpc, mask, outbound, budget) = (&*rpc, mask.as_deref(), &outbound, &budget);
            let window = window.as_deref();
            let items = &[Item { request: &request, key: &[] }];
            let batch = Batch { rpc, head: &[], mask, items, secrecy, outbound, budget, window, deadline };
            let answer = backend.load(&batch).await.pop().unwrap_or(Answer::Missing);
            // A call that failed or timed out may still have changed something.
            let reply = if let Answer::Found(reply) = &answer { Some(&reply[..]) } else { None };
            let tags = question.map(|question| question.invalidated(reply)).unwrap_or_default();
            caches.invalidate(cache.as_ref(), &tags).await;
            answer
        };
        let ended = telemetry::spawn(engine.mutations.track_future(mutation)).await;
        ended.unwrap_or_else(|_| Answer::Failed(Failure::new(Code::Internal, "the call was cut short")))
    }
}
