//! Loads what the cache lacks, once, however many requests miss it at the same time.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bumpalo::Bump;
use bytes::Bytes;
use foldhash::{HashMap, HashMapExt};
use tokio::sync::SetOnce;
use tokio::time::Instant;

use super::entry::{Entry, covers};
use super::{Cache, Held, Key};
use crate::backend::{Answer, Backend, Batch, Budget, Failure, Item, Outbound};
use crate::blueprint::{Blueprint, CachePolicy, Dependencies, Mask, Question, Rpc, Secrecy, TagId, TagIds, Window};
use crate::fault::Code;
use crate::sync::lock;
use crate::telemetry::{self, CacheResult, METRICS};

/// Entries that were loaded together expire over the last tenth of their life, and not all at once.
const JITTER: f64 = 0.1;

pub(crate) type Outcome = Result<Arc<Entry>, Arc<Failure>>;

/// What the misses of one batch have in common. It owns all of it, since a load outlives its caller.
pub(crate) struct Fill {
    pub schema: Arc<Blueprint>,
    pub backend: Arc<Backend>,
    pub rpc: Arc<Rpc>,
    pub policy: CachePolicy,
    /// What all its entries depend on.
    pub common_tags: Vec<TagId>,
    pub head: Vec<u8>,
    pub mask: Option<Arc<Mask>>,
    pub secrecy: Secrecy,
    pub outbound: Outbound,
    pub window: Option<Box<Window>>,
    pub budget: Arc<Budget>,
}

#[derive(Clone)]
pub(crate) struct Miss {
    pub cache_key: Key,
    /// Where the two parts of its item stand in `cache_key`.
    pub request: Range<usize>,
    pub key: Range<usize>,
    pub question: Question,
}

impl Miss {
    fn item(&self) -> Item<'_> {
        Item { request: &self.cache_key[self.request.clone()], key: &self.cache_key[self.key.clone()] }
    }
}

/// A load under way.
pub(super) struct Flight {
    stamp: u64,
    fill: Arc<Fill>,
    outcomes: SetOnce<Vec<Outcome>>,
}

/// Whether a miss may wait for a load that another request began.
#[derive(Clone, Copy, PartialEq)]
enum Boarding {
    Shared,
    Alone,
}

enum Ticket {
    Ready(Arc<Entry>),
    Waiting(Arc<Flight>, usize),
}

impl Flight {
    /// Whether a request that waited for `seats` of its items would have made the same call, and so got `failure`.
    fn is_own_call(&self, fill: &Arc<Fill>, seats: usize, failure: &Failure) -> bool {
        let size = self.outcomes.get().map_or(0, Vec::len);
        Arc::ptr_eq(&self.fill, fill)
            || (seats == size
                && failure.code != Code::LimitExceeded
                && (self.fill.secrecy, &self.fill.mask) == (fill.secrecy, &fill.mask)
                && self.fill.outbound.is_like(&fill.outbound))
    }

    /// Asks the backend. With each outcome comes whether it ends what is held for that key, and is not kept itself.
    async fn call(&self, misses: Vec<&Miss>) -> Vec<(Outcome, bool)> {
        if misses.is_empty() {
            return Vec::new();
        }
        // Two objects can make the same request and still have an entry each.
        let (mut items, mut known) = (Vec::with_capacity(misses.len()), HashMap::with_capacity(misses.len()));
        let mut position_of = |item| {
            *known.entry(item).or_insert_with(|| {
                items.push(item);
                items.len() - 1
            })
        };
        let positions: Vec<usize> = misses.iter().map(|miss| position_of(miss.item())).collect();
        let Fill { rpc, head, outbound, backend, budget, mask, secrecy, window, .. } = &*self.fill;
        let window = window.as_deref();
        let (mask, secrecy, started) = (mask.as_deref(), *secrecy, Instant::now());
        let deadline = started + rpc.timeout.unwrap_or(backend.config.timeout);
        let answers =
            backend.load(&Batch { rpc, head, mask, items: &items, secrecy, outbound, budget, window, deadline }).await;
        let mut arena = Bump::new();
        let outcomes = misses.into_iter().zip(positions).map(|(miss, position)| {
            arena.reset();
            let outcome = self.fill.entry(miss, &answers[position], self.stamp, started, &arena).map(Arc::new);
            let is_ended = match &outcome {
                Ok(entry) => entry.fresh_until == started,
                // The backend has said that this caller may not have it, so no stale copy may be served.
                Err(failure) => failure.is_refusal(),
            };
            (outcome, is_ended)
        });
        outcomes.collect()
    }

    async fn outcome(&self, index: usize) -> Outcome {
        let outcome = self.outcomes.wait().await.get(index).cloned();
        outcome.unwrap_or_else(|| Err(Failure::new(Code::Internal, "the load was cut short")))
    }
}

impl Cache {
    /// Starts to load `misses`, without waiting for them.
    pub fn revalidate(self: &Arc<Self>, fill: &Arc<Fill>, misses: &Arc<[Miss]>) {
        self.board(fill, misses, Boarding::Shared);
    }

    /// One outcome for each of `misses`.
    ///
    /// Callers share answers, but not each other's mistakes. Another caller's call can fail for its
    /// credentials or for one of its other items, so what it failed to load is asked for again.
    pub async fn load(self: &Arc<Self>, fill: &Arc<Fill>, misses: &Arc<[Miss]>) -> Vec<Outcome> {
        let tickets = self.board(fill, misses, Boarding::Shared);
        let mut outcomes = Vec::with_capacity(misses.len());
        for ticket in &tickets {
            let mut outcome = ticket.outcome().await;
            // Its own load has counted what it brought.
            if let Ok(entry) = &outcome
                && ticket.flight().is_none_or(|flight| !Arc::ptr_eq(&flight.fill, fill))
                && let Err(failure) = fill.budget.hold(entry.payload_size())
            {
                outcome = Err(failure);
            }
            outcomes.push(outcome);
        }
        if outcomes.iter().all(Result::is_ok) {
            return outcomes;
        }
        let mut seats: HashMap<usize, usize> = HashMap::default();
        for flight in tickets.iter().filter_map(Ticket::flight) {
            *seats.entry(Arc::as_ptr(flight).addr()).or_default() += 1;
        }
        let mut unanswered = Vec::new();
        for (index, (ticket, outcome)) in tickets.iter().zip(&mut outcomes).enumerate() {
            let (Some(flight), Err(failure)) = (ticket.flight(), &mut *outcome) else { continue };
            if flight.is_own_call(fill, seats[&Arc::as_ptr(flight).addr()], failure) {
                continue;
            }
            let is_down = matches!(failure.code, Code::Unavailable | Code::DeadlineExceeded);
            if is_down && flight.fill.outbound.scope == fill.outbound.scope {
                *failure = failure.clone().for_another_caller();
            } else {
                unanswered.push(index);
            }
        }
        let again: Arc<[Miss]> = unanswered.iter().map(|&index| misses[index].clone()).collect();
        for (index, ticket) in unanswered.into_iter().zip(self.board(fill, &again, Boarding::Alone)) {
            outcomes[index] = ticket.outcome().await;
        }
        outcomes
    }

    /// Joins the loads that are under way, and starts one for the rest.
    fn board(self: &Arc<Self>, fill: &Arc<Fill>, misses: &Arc<[Miss]>, boarding: Boarding) -> Vec<Ticket> {
        if misses.is_empty() {
            return Vec::new();
        }
        let own = Arc::new(Flight { stamp: self.invalidations.now(), fill: fill.clone(), outcomes: SetOnce::new() });
        // What a load will be tagged with is not known until it ends, so any invalidation closes it.
        let is_open = |flight: &Flight| {
            boarding == Boarding::Shared
                && flight.stamp >= own.stamp
                && covers(flight.fill.mask.as_deref(), fill.mask.as_deref())
        };
        let (mut taken, now) = (Vec::with_capacity(misses.len()), Instant::now());
        let mut flights = lock(&self.flights);
        let tickets = misses.iter().enumerate().map(|(position, miss)| {
            if let Some((flight, index)) = flights.get(&miss.cache_key).filter(|(flight, _)| is_open(flight)) {
                return Ticket::Waiting(flight.clone(), *index);
            }
            // A load may have ended since the caller looked.
            if let Held::Fresh(entry) = self.get(&miss.cache_key, fill.mask.as_deref(), &fill.policy, now) {
                return Ticket::Ready(entry);
            }
            flights.insert(miss.cache_key.clone(), (own.clone(), taken.len()));
            taken.push(position);
            Ticket::Waiting(own.clone(), taken.len() - 1)
        });
        let tickets = tickets.collect();
        drop(flights);
        if !taken.is_empty() {
            let mut landing =
                Landing { cache: self.clone(), flight: own, misses: misses.clone(), taken, outcomes: Vec::new() };
            telemetry::spawn(async move { landing.fly().await });
        }
        tickets
    }

    async fn fly(&self, flight: &Flight, misses: &[&Miss]) -> Vec<Outcome> {
        let position = self.shared.as_ref().and_then(|shared| shared.position());
        let in_redis = self.read_redis(flight, misses).await;
        let has_the_fields = |entry: &&Arc<Entry>| covers(entry.mask.as_deref(), flight.fill.mask.as_deref());
        let mut outcomes: Vec<Option<Outcome>> = vec![None; misses.len()];
        for ((entry, outcome), miss) in in_redis.iter().zip(&mut outcomes).zip(misses) {
            if let Some(entry) = entry.as_ref().filter(has_the_fields) {
                METRICS.cache_reads(CacheResult::RedisHit, 1);
                self.entries.insert(miss.cache_key.clone(), entry.clone());
                *outcome = Some(Ok(entry.clone()));
            }
        }

        let lacking: Vec<usize> = (0..misses.len()).filter(|&index| outcomes[index].is_none()).collect();
        let loaded = flight.call(lacking.iter().map(|&index| misses[index]).collect()).await;
        let (mut stored, mut ended) = (Vec::new(), Vec::new());
        for (index, (outcome, is_ended)) in lacking.into_iter().zip(loaded) {
            let key = &misses[index].cache_key;
            if is_ended {
                self.entries.remove(key);
                if matches!(in_redis.get(index), Some(Some(_))) {
                    ended.push(&**key);
                }
            } else if let Ok(entry) = &outcome
                && self.invalidations.spare(entry)
            {
                self.entries.insert(key.clone(), entry.clone());
                stored.extend(position.is_some().then(|| (&**key, entry.clone())));
            }
            outcomes[index] = Some(outcome);
        }
        if let Some((shared, position)) = self.shared.as_ref().zip(position) {
            if !stored.is_empty() && !self.retired.is_cancelled() {
                shared.put(&stored, &position);
            }
            if !ended.is_empty() {
                shared.remove(&ended).await;
            }
        }
        outcomes.into_iter().flatten().collect()
    }

    /// What Redis has for the first so many of `misses`, under any mask.
    async fn read_redis(&self, Flight { stamp, fill, .. }: &Flight, misses: &[&Miss]) -> Vec<Option<Arc<Entry>>> {
        let Some(shared) = &self.shared else { return Vec::new() };
        let retag = |miss: &Miss, entry: &mut Entry| {
            let dependencies = fill.dependencies(miss, entry.payload.as_deref(), &Bump::new());
            entry.depend_on(dependencies, &fill.common_tags);
        };
        let entries = shared.get(misses, *stamp, &fill.policy, &fill.budget, retag).await;
        entries.into_iter().map(|entry| entry.map(Arc::new)).collect()
    }
}

impl Ticket {
    fn flight(&self) -> Option<&Arc<Flight>> {
        match self {
            Self::Ready(_) => None,
            Self::Waiting(flight, _) => Some(flight),
        }
    }

    async fn outcome(&self) -> Outcome {
        match self {
            Self::Ready(entry) => Ok(entry.clone()),
            Self::Waiting(flight, index) => flight.outcome(*index).await,
        }
    }
}

/// Takes a flight off the board when it ends, however it ends, and then tells those who wait for it.
struct Landing {
    cache: Arc<Cache>,
    flight: Arc<Flight>,
    misses: Arc<[Miss]>,
    /// The positions of the misses that it loads.
    taken: Vec<usize>,
    outcomes: Vec<Outcome>,
}

impl Landing {
    async fn fly(&mut self) {
        let misses: Vec<_> = self.taken.iter().map(|&position| &self.misses[position]).collect();
        self.outcomes = self.cache.fly(&self.flight, &misses).await;
    }
}

impl Drop for Landing {
    fn drop(&mut self) {
        let mut flights = lock(&self.cache.flights);
        for &position in &self.taken {
            // A later flight may have taken its place.
            if let Some((key, seat)) = flights.remove_entry(&self.misses[position].cache_key)
                && !Arc::ptr_eq(&seat.0, &self.flight)
            {
                flights.insert(key, seat);
            }
        }
        drop(flights);
        let _ = self.flight.outcomes.set(std::mem::take(&mut self.outcomes));
    }
}

impl Fill {
    /// An answer that must not be kept gets an entry with no life.
    fn entry(
        &self,
        miss: &Miss,
        answer: &Answer,
        stamp: u64,
        started: Instant,
        arena: &Bump,
    ) -> Result<Entry, Arc<Failure>> {
        let payload = match answer {
            Answer::Found(payload) => Some(&payload[..]),
            Answer::Missing => None,
            Answer::Failed(failure) => return Err(failure.clone()),
        };
        let dependencies = self.dependencies(miss, payload, arena);
        let life = match dependencies {
            Dependencies { is_sound: false, .. } => Duration::ZERO,
            Dependencies { is_absent: true, .. } => self.policy.missing_ttl.unwrap_or_default(),
            _ => self.policy.ttl,
        };
        let mut entry = Entry {
            // A copy, so that one entry does not keep a whole reply alive.
            payload: payload.map(Bytes::copy_from_slice),
            mask: self.mask.clone(),
            fresh_until: started + life.mul_f64(1.0 - JITTER * fastrand::f64()),
            stamp,
            tags: TagIds::new(),
            router_tags: Box::default(),
            is_removed: false.into(),
        };
        entry.depend_on(dependencies, &self.common_tags);
        Ok(entry)
    }

    fn dependencies(&self, miss: &Miss, payload: Option<&[u8]>, arena: &Bump) -> Dependencies {
        miss.question.dependencies(&self.schema, &self.rpc, &self.policy, payload, arena)
    }
}
