//! Answers an order from the cache, and has the cache load what it lacks.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bumpalo::Bump;
use tokio::time::Instant;

use super::{Errand, Fetched};
use crate::backend::{Answer, Failure};
use crate::blueprint::{CachePolicy, Mask, Secrecy};
use crate::cache::{Cache, Entry, Fill, Held, Miss};
use crate::execute::freshness::Freshness;
use crate::telemetry::{CacheResult, METRICS};
use crate::wire::put_bytes;

pub(super) struct CachedFetch<'a> {
    errand: Errand<'a>,
    cache: &'a Arc<Cache>,
    policy: &'a CachePolicy,
    /// The order's, widened so that a new entry serves the old one's readers too.
    mask: Option<Arc<Mask>>,
    fetched: Fetched,
}

/// What is left to do once the cache has been read.
#[derive(Default)]
struct Lacking {
    misses: Vec<Miss>,
    /// Each miss's position in the order, and what to serve if its load fails.
    places: Vec<(usize, Option<Arc<Entry>>)>,
    stale: Vec<Miss>,
}

/// Adds `bytes` to a key, and gives where they stand.
fn put_part(number: u32, bytes: &[u8], key: &mut Vec<u8>) -> Range<usize> {
    put_bytes(number, bytes, key);
    key.len() - bytes.len()..key.len()
}

impl<'a> CachedFetch<'a> {
    pub fn new(errand: Errand<'a>, cache: &'a Arc<Cache>, policy: &'a CachePolicy) -> Self {
        let (order, is_personal) = (errand.order, errand.backend.follows_caller(policy));
        let fetched = Fetched {
            hits: vec![None; order.items.len()],
            freshness: Freshness { max_age: Duration::MAX, is_personal: is_personal || order.is_personal },
            ..Fetched::uncached(vec![Answer::Missing; order.items.len()])
        };
        Self { errand, cache, policy, mask: order.mask.clone(), fetched }
    }

    pub async fn fetch(mut self) -> Fetched {
        let lacking = self.read();
        if !lacking.misses.is_empty() || !lacking.stale.is_empty() {
            Box::pin(self.load(lacking)).await;
        }
        self.fetched
    }

    /// Fills in what the cache has.
    fn read(&mut self) -> Lacking {
        let Errand { engine, order, backend, .. } = self.errand;
        let mut key = Vec::with_capacity(128);
        key.extend(self.policy.fingerprint.iter().chain(&backend.constants_digest));
        put_bytes(1, self.errand.outbound.scope_for(self.policy), &mut key);
        put_bytes(2, order.head, &mut key);
        if !order.terms.is_empty() {
            put_bytes(5, order.terms, &mut key);
        }
        let (common, now, arena) = (key.len(), Instant::now(), Bump::new());
        let mut lacking = Lacking::default();
        for (position, (item, asker)) in order.items.iter().zip(&order.askers).enumerate() {
            key.truncate(common);
            let request = put_part(3, item.request, &mut key);
            let own_key = put_part(4, if asker.call.key.is_empty() { &[] } else { item.key }, &mut key);
            key.extend_from_slice(asker.subject);
            let miss = || Miss {
                cache_key: key[..].into(),
                key: if asker.call.key.is_empty() { request.clone() } else { own_key },
                request,
                question: asker.question(&engine.schema, &arena),
            };
            let fallback = match self.cache.get(&key, order.mask.as_deref(), self.policy, now) {
                Held::Fresh(entry) => {
                    if self.take_held(position, &entry, now) {
                        self.fetched.hits[position] = Some(entry);
                    }
                    continue;
                }
                Held::Stale(entry) => {
                    self.take_held(position, &entry, now);
                    lacking.stale.push(miss());
                    continue;
                }
                Held::Narrow(entry) => {
                    if let (Some(mask), Some(held)) = (&mut self.mask, &entry.mask) {
                        Arc::make_mut(mask).extend(held.iter().cloned());
                    }
                    None
                }
                Held::Fallback(entry) => Some(entry),
                Held::Nothing => None,
            };
            lacking.misses.push(miss());
            lacking.places.push((position, fallback));
        }
        METRICS.cache_reads(CacheResult::Hit, order.items.len() - lacking.misses.len() - lacking.stale.len());
        METRICS.cache_reads(CacheResult::Stale, lacking.stale.len());
        METRICS.cache_reads(CacheResult::Miss, lacking.misses.len());
        lacking
    }

    async fn load(&mut self, Lacking { misses, places, stale }: Lacking) {
        let (fill, misses) = (Arc::new(self.fill()), Arc::from(misses));
        let load = tokio::time::timeout_at(self.errand.deadline, self.cache.load(&fill, &misses));
        // Second, so that it takes no call from the budget that the reply needs.
        let revalidate = async {
            if !stale.is_empty() {
                let budget = Arc::new(self.errand.budget.for_the_background());
                self.cache.revalidate(&Arc::new(Fill { budget, ..self.fill() }), &stale.into());
            }
        };
        let (outcomes, ()) = futures_util::future::join(load, revalidate).await;
        let outcomes = outcomes.unwrap_or_else(|_| vec![Err(Failure::timed_out()); misses.len()]);
        let now = Instant::now();
        for ((position, fallback), outcome) in places.into_iter().zip(outcomes) {
            match (outcome, fallback) {
                (Ok(entry), _) => self.take(position, &entry, now),
                (Err(failure), Some(entry)) if failure.is_outage() && self.cache.still_holds(&entry) => {
                    METRICS.cache_reads(CacheResult::Stale, 1);
                    self.take_held(position, &entry, now);
                }
                (Err(failure), _) => self.fetched.answers[position] = Answer::Failed(failure),
            }
        }
    }

    fn fill(&self) -> Fill {
        let Errand { engine, order, backend, budget, .. } = self.errand;
        // A mask that was widened for other readers of the entry may name their private fields.
        let may_name_private = self.mask != order.mask && engine.schema.has_private_fields(order.rpc);
        Fill {
            schema: engine.schema.clone(),
            backend: backend.clone(),
            rpc: order.rpc.clone(),
            policy: self.policy.clone(),
            common_tags: self.policy.common_tags(&engine.schema),
            head: order.head.to_vec(),
            secrecy: if may_name_private { Secrecy::Private } else { order.secrecy },
            mask: self.mask.clone(),
            outbound: self.errand.outbound.clone(),
            window: self.errand.window.clone(),
            budget: budget.clone(),
        }
    }

    /// Takes an entry that no load of this request has counted. Gives `false` if there is no room for it.
    fn take_held(&mut self, position: usize, entry: &Entry, now: Instant) -> bool {
        if let Err(failure) = self.errand.budget.hold(entry.payload_size()) {
            self.fetched.answers[position] = Answer::Failed(failure);
            return false;
        }
        self.take(position, entry, now);
        true
    }

    fn take(&mut self, position: usize, entry: &Entry, now: Instant) {
        let Fetched { answers, router_tags, freshness, .. } = &mut self.fetched;
        answers[position] = entry.answer();
        freshness.max_age = freshness.max_age.min(entry.fresh_until.duration_since(now));
        if !entry.router_tags.is_empty() {
            router_tags.resize(answers.len(), Vec::new());
            router_tags[position] = entry.router_tags.to_vec();
        }
    }
}
