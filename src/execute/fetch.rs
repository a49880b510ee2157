//! Gets the answers of one group, from the cache or from its backend.

use std::sync::Arc;
use std::time::Duration;

use apollo_compiler::ast::OperationType;
use bumpalo::Bump;
use tokio::time::Instant;

use super::group::Group;
use super::reply::Freshness;
use super::{Engine, Request};
use crate::backend::{Answer, Batch, Budget, Failure, Item, Outbound};
use crate::blueprint::{CachePolicy, Mask, Secrecy};
use crate::cache::{Cache, Entry, Fill, Held, Miss};
use crate::fault::Code;
use crate::ftv1::Span;
use crate::telemetry::{self, CacheResult, METRICS};
use crate::wire::put_bytes;

pub(super) struct Fetched {
    /// One for each item of the group.
    pub answers: Vec<Answer>,
    /// The tags of each answer, or nothing if none has any.
    pub router_tags: Vec<Vec<String>>,
    /// The entry of each answer that was a fresh hit, or nothing if the cache was not read.
    pub hits: Vec<Option<Arc<Entry>>>,
    pub freshness: Freshness,
    pub span: Span,
}

/// Whom the calls of one group are made for.
struct Errand<'a> {
    outbound: Outbound,
    budget: &'a Arc<Budget>,
    deadline: Instant,
}

impl Fetched {
    /// Takes an entry that the cache held, if there is room for it.
    fn hit(&mut self, position: usize, entry: &Entry, now: Instant, budget: &Budget) -> bool {
        match budget.hold(entry.payload_size()) {
            Ok(()) => self.set(position, entry, now),
            Err(failure) => self.answers[position] = Answer::Failed(failure),
        }
        !matches!(self.answers[position], Answer::Failed(_))
    }

    fn set(&mut self, position: usize, entry: &Entry, now: Instant) {
        self.answers[position] = entry.answer();
        self.freshness.max_age = self.freshness.max_age.min(entry.fresh_until.duration_since(now));
        if !entry.router_tags.is_empty() {
            self.router_tags.resize(self.answers.len(), Vec::new());
            self.router_tags[position] = entry.router_tags.to_vec();
        }
    }
}

/// What is left to do for a group once the cache has been read.
#[derive(Default)]
struct Lacking {
    misses: Vec<Miss>,
    /// Each miss's position in the group, and what to serve if its load fails.
    places: Vec<(usize, Option<Arc<Entry>>)>,
    stale: Vec<Miss>,
}

impl Engine {
    pub(super) async fn fetch(&self, group: &Group<'_>, request: &Request<'_>, budget: &Arc<Budget>) -> Fetched {
        let clock = || if request.wants_trace { request.started.elapsed().as_nanos() as u64 } else { 0 };
        let mut fetched = Fetched {
            answers: Vec::new(),
            router_tags: Vec::new(),
            hits: Vec::new(),
            freshness: Freshness::NONE,
            span: Span::at(clock()),
        };
        let backend = &self.backends[group.rpc.backend];
        let outbound = match Outbound::new(&backend.config, request.headers, request.caller.claims()) {
            Ok(outbound) => outbound,
            Err(failure) => return Fetched { answers: vec![Answer::Failed(failure); group.items.len()], ..fetched },
        };
        let deadline = request.started + self.limits.total_time;
        let errand = Errand { outbound, budget, deadline };
        match self.cache.as_ref().zip(group.rpc.cache.as_ref()) {
            Some((cache, policy)) => self.fetch_cached(cache, policy, group, errand, &mut fetched).await,
            None if group.rpc.operation == OperationType::Mutation => {
                fetched.answers = vec![Box::pin(self.mutate(group, errand)).await]
            }
            None => {
                let Group { rpc, head, items, .. } = group;
                let batch = Batch {
                    rpc,
                    head,
                    mask: group.mask.as_deref(),
                    items,
                    secrecy: group.secrecy,
                    outbound: &errand.outbound,
                    budget,
                    deadline,
                };
                // Boxed, so that the futures around it, which are moved several times, stay small.
                fetched.answers = Box::pin(backend.load(&batch)).await;
            }
        }
        if Instant::now() >= deadline {
            let message = format!("the request took too long (`limits.total_time` is {:?})", self.limits.total_time);
            let late = Failure::new(Code::DeadlineExceeded, message);
            let timed_out = fetched
                .answers
                .iter_mut()
                .filter(|answer| matches!(answer, Answer::Failed(failure) if failure.code == late.code));
            timed_out.for_each(|answer| *answer = Answer::Failed(late.clone()));
        }
        fetched.span.end = clock();
        fetched
    }

    /// Runs in a task of its own, so that a caller who hangs up stops neither it nor its invalidations.
    async fn mutate(&self, group: &Group<'_>, errand: Errand<'_>) -> Answer {
        let (outbound, budget, deadline) = (errand.outbound, errand.budget.clone(), errand.deadline);
        let question = group.askers.first().map(|asker| asker.question(&self.schema, &Bump::new()));
        let (backend, cache) = (self.backends[group.rpc.backend].clone(), self.cache.clone());
        let (rpc, mask, secrecy) = (group.rpc.clone(), group.mask.clone(), group.secrecy);
        let request = group.items.first().map(|item| item.request.to_vec()).unwrap_or_default();
        let caches = self.caches.clone();
        let mutation = async move {
            let items = &[Item { request: &request, key: &[] }];
            let batch = Batch {
                rpc: &rpc,
                head: &[],
                mask: mask.as_deref(),
                items,
                secrecy,
                outbound: &outbound,
                budget: &budget,
                deadline,
            };
            let answer = backend.load(&batch).await.pop().unwrap_or(Answer::Missing);
            // A call that failed or timed out may still have changed something.
            let reply = if let Answer::Found(reply) = &answer { Some(&reply[..]) } else { None };
            let tags = question.map(|question| question.invalidated(reply)).unwrap_or_default();
            caches.invalidate(cache.as_ref(), &tags).await;
            answer
        };
        telemetry::spawn(self.mutations.track_future(mutation))
            .await
            .unwrap_or_else(|_| Answer::Failed(Failure::new(Code::Internal, "the call was cut short")))
    }

    async fn fetch_cached(
        &self,
        cache: &Arc<Cache>,
        policy: &CachePolicy,
        group: &Group<'_>,
        errand: Errand<'_>,
        fetched: &mut Fetched,
    ) {
        let backend = &self.backends[group.rpc.backend];
        fetched.freshness =
            Freshness { max_age: Duration::MAX, is_private: backend.follows_caller(policy) || group.is_personal };
        let mut mask = group.mask.clone();
        let lacking = self.read_cache(cache, policy, group, &errand, &mut mask, fetched);
        let Errand { outbound, budget, deadline } = errand;
        if lacking.misses.is_empty() && lacking.stale.is_empty() {
            return;
        }
        // A mask that was widened for other readers of the entry may name their private fields.
        let secrecy = if mask != group.mask && self.schema.has_private_fields(group.rpc) {
            Secrecy::Private
        } else {
            group.secrecy
        };
        let fill = Arc::new(Fill {
            schema: self.schema.clone(),
            backend: backend.clone(),
            rpc: group.rpc.clone(),
            policy: policy.clone(),
            head: group.head.to_vec(),
            secrecy,
            mask,
            outbound,
            budget: budget.clone(),
        });
        cache.revalidate(&fill, &lacking.stale);
        let outcomes = Box::pin(tokio::time::timeout_at(deadline, cache.load(&fill, &lacking.misses))).await;
        let outcomes = outcomes.unwrap_or_else(|_| vec![Err(Failure::timed_out()); lacking.misses.len()]);
        let now = Instant::now();
        for ((position, fallback), outcome) in lacking.places.into_iter().zip(outcomes) {
            match (outcome, fallback) {
                (Ok(entry), _) => fetched.set(position, &entry, now),
                (Err(failure), Some(entry)) if failure.is_outage() && cache.still_holds(&entry) => {
                    METRICS.cache_reads(CacheResult::Stale, 1);
                    fetched.hit(position, &entry, now, budget);
                }
                (Err(failure), _) => fetched.answers[position] = Answer::Failed(failure),
            }
        }
    }

    /// Fills in what the cache has. `mask` is widened, so that a new entry serves the old one's readers too.
    fn read_cache(
        &self,
        cache: &Cache,
        policy: &CachePolicy,
        group: &Group<'_>,
        Errand { outbound, budget, .. }: &Errand<'_>,
        mask: &mut Option<Arc<Mask>>,
        fetched: &mut Fetched,
    ) -> Lacking {
        let mut key = Vec::with_capacity(128);
        key.extend(policy.fingerprint.iter().chain(&self.backends[group.rpc.backend].constants_digest));
        put_bytes(1, outbound.scope_for(policy), &mut key);
        put_bytes(2, group.head, &mut key);
        let (common, now, arena) = (key.len(), Instant::now(), Bump::new());
        let mut lacking = Lacking::default();
        fetched.answers = vec![Answer::Missing; group.items.len()];
        fetched.hits = vec![None; group.items.len()];
        for (position, (item, asker)) in group.items.iter().zip(&group.askers).enumerate() {
            key.truncate(common);
            put_bytes(3, item.request, &mut key);
            put_bytes(4, if asker.call.key.is_empty() { &[] } else { item.key }, &mut key);
            key.extend_from_slice(asker.subject);
            let miss = || Miss {
                cache_key: key[..].into(),
                request: item.request.into(),
                key: item.key.into(),
                question: asker.question(&self.schema, &arena),
            };
            let fallback = match cache.get(&key, group.mask.as_deref(), policy, now) {
                Held::Fresh(entry) => {
                    if fetched.hit(position, &entry, now, budget) {
                        fetched.hits[position] = Some(entry);
                    }
                    continue;
                }
                Held::Stale(entry) => {
                    fetched.hit(position, &entry, now, budget);
                    lacking.stale.push(miss());
                    continue;
                }
                Held::Narrow(entry) => {
                    mask.iter_mut()
                        .zip(&entry.mask)
                        .for_each(|(mask, held)| Arc::make_mut(mask).extend(held.iter().cloned()));
                    None
                }
                Held::Fallback(entry) => Some(entry),
                Held::Nothing => None,
            };
            lacking.misses.push(miss());
            lacking.places.push((position, fallback));
        }
        METRICS.cache_reads(CacheResult::Hit, group.items.len() - lacking.misses.len() - lacking.stale.len());
        METRICS.cache_reads(CacheResult::Stale, lacking.stale.len());
        METRICS.cache_reads(CacheResult::Miss, lacking.misses.len());
        lacking
    }
}
