//! The entity cache: encoded replies in memory, with an optional second tier in Redis.
//!
//! Nothing is searched for or removed when a tag is invalidated. Each entry records when its load
//! began, and [`stamps::Stamps`] when each tag was last invalidated; a read compares the two. That one
//! rule also covers loads that were in flight, and needs no index that could grow.

mod entry;
mod fill;
mod finished;
mod log;
mod redis;
mod shared;
mod stamps;
mod store;
mod succession;
pub(crate) mod watch;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use foldhash::HashMap;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::blueprint::{CachePolicy, Mask, Tag, TagId};
use crate::config::CacheConfig;
use crate::diagnostic::Diagnostic;
use crate::telemetry::METRICS;
pub(crate) use entry::Entry;
use fill::Flight;
pub(crate) use fill::{Fill, Miss};
pub(crate) use finished::Finished;
use finished::FinishedJson;
use shared::SharedTier;
use stamps::Stamps;
use store::Store;
pub(crate) use succession::Succession;

/// The share of `max_size` that the table of invalidations takes.
const STAMPS_SHARE: usize = 64;
/// The share that finished JSON may take.
const FINISHED_SHARE: usize = 8;

/// Never a hash. For an entry, it is the binding, the caller's scope and the request.
type Key = Arc<[u8]>;

pub(crate) struct Cache {
    config: CacheConfig,
    entries: Store,
    finished: FinishedJson,
    invalidations: Arc<Invalidations>,
    flights: Mutex<HashMap<Key, (Arc<Flight>, usize)>>,
    shared: Option<Arc<SharedTier>>,
    /// Whether each of the blueprint's watches is open.
    watching: Box<[AtomicBool]>,
    /// Says when a reload has replaced it. Requests that began before still use it, but write nothing to Redis.
    retired: CancellationToken,
}

/// This replica's own order of invalidations.
struct Invalidations {
    clock: AtomicU64,
    stamps: Stamps,
}

impl Invalidations {
    fn now(&self) -> u64 {
        self.clock.load(SeqCst)
    }

    fn add(&self, tags: &[TagId]) {
        self.stamps.set(tags, self.clock.fetch_add(1, SeqCst) + 1);
    }

    fn spare(&self, entry: &Entry) -> bool {
        entry.stamp == self.now() || self.stamps.none_since(&entry.tags, entry.stamp)
    }
}

/// What the cache holds for a key.
pub(crate) enum Held {
    Fresh(Arc<Entry>),
    /// Good to serve while it is loaded again.
    Stale(Arc<Entry>),
    /// Good to serve only if the backend fails.
    Fallback(Arc<Entry>),
    /// It lacks some of the fields asked for.
    Narrow(Arc<Entry>),
    Nothing,
}

impl Cache {
    /// Has no entries, so that none comes from a backend or a schema of the past. It shares the invalidations of the
    /// `previous` cache, which requests may still use, and its connection to Redis if that is the same.
    pub fn new(config: CacheConfig, watches: usize, previous: Option<&Self>) -> Result<Self, Diagnostic> {
        let (table_size, finished_size) = (config.max_size / STAMPS_SHARE, config.max_size / FINISHED_SHARE);
        let fresh = || Arc::new(Invalidations { clock: AtomicU64::new(0), stamps: Stamps::new(table_size) });
        let invalidations = previous.map_or_else(fresh, |previous| previous.invalidations.clone());
        let shared = match (previous, &config.redis) {
            (Some(previous), _) if previous.config.redis == config.redis => previous.shared.clone(),
            (_, Some(redis)) => Some(Arc::new(SharedTier::start(redis, invalidations.clone(), table_size)?)),
            (_, None) => None,
        };
        Ok(Self {
            entries: Store::new(config.max_size - 2 * table_size - finished_size),
            config,
            finished: FinishedJson::new(finished_size),
            invalidations,
            flights: Mutex::default(),
            shared,
            watching: (0..watches).map(|_| AtomicBool::new(false)).collect(),
            retired: CancellationToken::new(),
        })
    }

    fn retire(&self, successor: Option<&Self>) {
        self.retired.cancel();
        self.entries.clear();
        let Some((own, successor)) = self.shared.as_ref().zip(successor) else { return };
        // What waits for the old Redis is lost with it.
        if own.has_undelivered() && self.config.redis != successor.config.redis {
            successor.forget_everywhere();
        }
    }

    pub fn has_opened_all_watches(&self) -> bool {
        self.watching.iter().all(|is_open| is_open.load(SeqCst))
    }

    /// Not while a watch that its entries would depend on is closed.
    #[inline]
    pub fn is_usable_for(&self, policy: &CachePolicy) -> bool {
        policy.watches.iter().all(|&watch| self.watching[watch].load(SeqCst) && !self.retired.is_cancelled())
    }

    pub fn get(&self, key: &[u8], mask: Option<&Mask>, policy: &CachePolicy, now: Instant) -> Held {
        let Some(entry) = self.entries.get(key).filter(|entry| self.invalidations.spare(entry)) else {
            return Held::Nothing;
        };
        match now.checked_duration_since(entry.fresh_until) {
            None if !entry::covers(entry.mask.as_deref(), mask) => Held::Narrow(entry),
            None => Held::Fresh(entry),
            Some(_) if !entry::covers(entry.mask.as_deref(), mask) => Held::Nothing,
            Some(overdue) if overdue < policy.stale_while_revalidate => Held::Stale(entry),
            Some(overdue) if overdue < policy.stale_if_error => Held::Fallback(entry),
            Some(_) => Held::Nothing,
        }
    }

    /// JSON that was kept under `key`, and its entry, if that is still a fresh hit.
    pub fn finished(&self, key: &[u8], now: Instant) -> Finished {
        self.finished.get(key, now, |entry| now < entry.fresh_until && self.invalidations.spare(entry))
    }

    pub fn keep_finished(&self, key: &[u8], json: &Arc<[u8]>, entry: &Arc<Entry>) {
        self.finished.insert(key, json, entry);
    }

    /// Whether an entry that was read earlier has not been invalidated since.
    pub fn still_holds(&self, entry: &Entry) -> bool {
        self.invalidations.spare(entry)
    }

    /// No later read here sees an entry with one of `tags`. Gives `false` if other replicas have not
    /// been told yet, in which case that is retried until it succeeds.
    pub async fn invalidate(&self, tags: &[Tag]) -> bool {
        match self.invalidate_at_once(tags) {
            Some(published) => published.await,
            None => true,
        }
    }

    /// Does not wait for Redis. If there is one, the future says whether it has been told in time.
    fn invalidate_at_once(&self, tags: &[Tag]) -> Option<impl Future<Output = bool> + use<>> {
        if tags.is_empty() {
            return None;
        }
        let tags: Vec<TagId> = tags.iter().map(Tag::id).collect();
        METRICS.invalidations.inc();
        // Queued first, so that no read can take from Redis what has just been dropped here.
        let published = self.shared.as_ref().map(|shared| shared.publish(&tags));
        self.invalidations.add(&tags);
        published
    }

    /// Drops this replica's entries, and leaves Redis alone.
    fn forget(&self) {
        self.invalidations.add(&[Tag::everything().id()]);
    }

    /// Drops the entries of every replica, and those in Redis.
    pub fn forget_everywhere(&self) {
        self.invalidate_at_once(&[Tag::everything()]);
    }

    /// Makes a last attempt to deliver the invalidations that wait for Redis.
    pub async fn flush(&self) {
        if let Some(shared) = &self.shared {
            shared.flush().await;
        }
    }

    pub fn size(&self) -> u64 {
        (self.entries.size() + self.finished.size()) as u64
    }
}
