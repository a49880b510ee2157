//! The Redis tier: entries that replicas share, judged by the log of invalidations that they all follow.
//!
//! An entry in Redis is used only by a replica that has read every invalidation since the entry's load
//! began. So no invalidation has to delete anything, and Redis can lose or restore whatever it likes.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::sync::{Notify, Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tower::BoxError;

use super::log::{Log, Position};
use super::redis::{Client, Connection};
use super::stamps::Stamps;
use super::{Entry, Invalidations, Miss};
use crate::backend::Budget;
use crate::blueprint::{CachePolicy, Tag, TagId};
use crate::config::RedisConfig;
use crate::diagnostic::Diagnostic;
use crate::sync::lock;
use crate::telemetry::METRICS;

/// Past this many waiting tags, one invalidation of everything takes their place.
const MAX_PENDING: usize = 50_000;
/// Writes beyond this many are left out, so that a slow Redis cannot fill the memory.
const MAX_WRITES_IN_FLIGHT: usize = 64;
/// As many values are read at once, whatever their size, as a batch has calls in flight.
const LEAST_READS: usize = 32;
const RECONNECT_PAUSE_MILLIS: std::ops::Range<u64> = 100..300;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct SharedTier {
    inner: Arc<Inner>,
    writes: Arc<Semaphore>,
    /// Tells how many values can be read at once within a request's budget.
    largest_value: AtomicUsize,
    _follower: JoinSet<()>,
}

struct Inner {
    config: RedisConfig,
    client: Client,
    log: Log,
    local: Arc<Invalidations>,
    table_size: usize,
    /// There is one only while the log is being followed.
    session: Mutex<Option<Session>>,
    outbox: Mutex<Outbox>,
    has_mail: Notify,
    /// The number of the last invalidation that reached Redis.
    delivered: watch::Sender<u64>,
}

#[derive(Clone)]
struct Session {
    connection: Connection,
    position: Position,
    /// What came before this record was never read.
    first: u64,
    stamps: Arc<Stamps>,
}

#[derive(Default)]
struct Outbox {
    tags: BTreeSet<TagId>,
    queued: u64,
}

impl Outbox {
    fn add(&mut self, tags: &[TagId]) {
        self.tags.extend(tags);
        if self.tags.len() > MAX_PENDING {
            self.tags = BTreeSet::from([Tag::everything().id()]);
        }
        METRICS.invalidations_pending.set(self.tags.len() as i64);
    }
}

impl SharedTier {
    pub fn start(config: &RedisConfig, local: Arc<Invalidations>, table_size: usize) -> Result<Self, Diagnostic> {
        let client = Client::new(config).map_err(|error| {
            Diagnostic::error(format!("`cache.redis` is not usable: {error}")).at(config.place.clone())
        })?;
        let inner = Arc::new(Inner {
            config: config.clone(),
            client,
            log: Log::new(&config.prefix),
            local,
            table_size,
            session: Mutex::default(),
            outbox: Mutex::default(),
            has_mail: Notify::new(),
            delivered: watch::Sender::new(0),
        });
        let mut follower = JoinSet::new();
        follower.spawn(inner.clone().run());
        let writes = Arc::new(Semaphore::new(MAX_WRITES_IN_FLIGHT));
        Ok(Self { inner, writes, largest_value: AtomicUsize::new(0), _follower: follower })
    }

    pub fn position(&self) -> Option<Position> {
        lock(&self.inner.session).as_ref().map(|session| session.position.clone())
    }

    pub fn has_undelivered(&self) -> bool {
        lock(&self.inner.outbox).queued > *self.inner.delivered.borrow()
    }

    /// Queues `tags` at once. The future says whether they reached Redis in time.
    pub fn publish(&self, tags: &[TagId]) -> impl Future<Output = bool> + use<> {
        let inner = self.inner.clone();
        let mut outbox = lock(&inner.outbox);
        outbox.add(tags);
        outbox.queued += 1;
        let number = outbox.queued;
        drop(outbox);
        inner.has_mail.notify_one();
        async move {
            let is_connected = lock(&inner.session).is_some();
            let is_delivered = is_connected && inner.delivery(number, inner.config.timeout).await;
            if !is_delivered {
                tracing::warn!(
                    "an invalidation has not reached Redis yet, and will be retried; other replicas may serve the old value"
                );
            }
            is_delivered
        }
    }

    pub async fn flush(&self) {
        let queued = lock(&self.inner.outbox).queued;
        if !self.inner.delivery(queued, FLUSH_TIMEOUT).await {
            tracing::error!(
                "stopping with invalidations that never reached Redis; other replicas may serve old values until they expire"
            );
        }
    }

    /// The entries that are fresh and not invalidated, in the order of `misses`, as far as `budget` has room.
    /// Each is first given to `retag`, since the release that wrote it may have found fewer tags than this one does.
    pub async fn get(
        &self,
        misses: &[&Miss],
        stamp: u64,
        policy: &CachePolicy,
        budget: &Budget,
        retag: impl Fn(&Miss, &mut Entry),
    ) -> Vec<Option<Entry>> {
        let inner = &*self.inner;
        if self.has_undelivered() {
            return Vec::new();
        }
        let Some(session) = inner.session() else { return Vec::new() };
        let mut values: Vec<Option<Vec<u8>>> = Vec::with_capacity(misses.len());
        while values.len() < misses.len() && budget.room() > 0 {
            let fitting = budget.room().checked_div(self.largest_value.load(Relaxed)).unwrap_or(0);
            let next = misses[values.len()..].iter().take(fitting.max(LEAST_READS));
            let commands = next.map(|miss| redis::cmd("GET").arg(inner.key(&miss.cache_key)).clone()).collect();
            let Ok(read) = session.connection.many::<Option<Vec<u8>>>(commands, inner.config.timeout).await else {
                break;
            };
            for value in read {
                let size = value.as_ref().map_or(0, Vec::len);
                self.largest_value.fetch_max(size, Relaxed);
                values.push(budget.hold(size).ok().and(value));
            }
        }
        let longest = policy.ttl.max(policy.missing_ttl.unwrap_or_default());
        let entries = misses.iter().zip(values).map(|(miss, value)| {
            let (mut entry, written) = Entry::decode(&miss.cache_key, &value?, stamp, longest)?;
            retag(miss, &mut entry);
            let is_known = written.epoch == session.position.epoch && written.sequence + 1 >= session.first;
            (is_known && session.stamps.none_since(&entry.tags, written.sequence)).then_some(entry)
        });
        entries.collect()
    }

    /// For entries that the backend has since refused, or no longer has.
    pub async fn remove(&self, keys: &[&[u8]]) {
        let Some(session) = self.inner.session() else { return };
        let commands = keys.iter().map(|key| redis::cmd("DEL").arg(self.inner.key(key)).clone());
        let _ = session.connection.many::<redis::Value>(commands.collect(), self.inner.config.timeout).await;
    }

    /// Writes in the background. `position` is where the log stood when the load began.
    pub fn put(&self, entries: &[(&[u8], Arc<Entry>)], position: &Position) {
        let Some(session) = self.inner.session() else { return };
        let Ok(permit) = self.writes.clone().try_acquire_owned() else { return };
        let commands = entries.iter().map(|(key, entry)| {
            let life = entry.fresh_until.duration_since(Instant::now()).as_millis().max(1) as u64;
            let value = entry.encode(key, position);
            self.largest_value.fetch_max(value.len(), Relaxed);
            redis::cmd("SET").arg(self.inner.key(key)).arg(value).arg("PX").arg(life).clone()
        });
        let (commands, timeout) = (commands.collect(), self.inner.config.timeout);
        tokio::spawn(async move {
            let _ = session.connection.many::<redis::Value>(commands, timeout).await;
            drop(permit);
        });
    }
}

impl Inner {
    fn session(&self) -> Option<Session> {
        lock(&self.session).clone()
    }

    /// A digest, since a cache key holds the caller's credentials.
    fn key(&self, cache_key: &[u8]) -> String {
        format!("{}:1:{:x}", self.config.prefix, Sha256::digest(cache_key))
    }

    async fn delivery(&self, number: u64, timeout: Duration) -> bool {
        let mut delivered = self.delivered.subscribe();
        tokio::time::timeout(timeout, delivered.wait_for(|&last| last >= number)).await.is_ok()
    }

    async fn run(self: Arc<Self>) {
        let mut has_complained = false;
        loop {
            let Err(error) = self.follow().await;
            let was_up = lock(&self.session).take().is_some();
            if was_up {
                self.local.add(&[Tag::everything().id()]);
            }
            if was_up || !has_complained {
                tracing::warn!(%error, "Redis is not usable; caching in this process only until it is");
            }
            has_complained = true;
            METRICS.redis_up.set(0);
            tokio::time::sleep(Duration::from_millis(fastrand::u64(RECONNECT_PAUSE_MILLIS))).await;
        }
    }

    async fn follow(&self) -> Result<Infallible, BoxError> {
        // A read that waits blocks its connection, so it has one of its own.
        let (connection, reader) = tokio::try_join!(self.client.connect(), self.client.connect())?;
        let epoch = self.log.append(&connection, &[]).await?.epoch;
        let stamps = Arc::new(Stamps::new(self.table_size));
        let records = self.log.read(&reader, 0).await?;
        let (first, last) = records.first().zip(records.last()).ok_or("the invalidation log has vanished")?;
        if last.position.epoch != epoch {
            return Err("the invalidation log was reset".into());
        }
        for record in records.iter() {
            stamps.set(&record.tags, record.position.sequence);
        }
        let session = Session { connection, position: last.position.clone(), first: first.position.sequence, stamps };
        drop(records);
        // Whatever was cached while the log was not followed may have been invalidated elsewhere.
        self.local.add(&[Tag::everything().id()]);
        *lock(&self.session) = Some(session.clone());
        METRICS.redis_up.set(1);
        tracing::info!("following the invalidations in Redis");
        tokio::select! {
            error = self.receive(&session, &reader) => error,
            error = self.send(&session) => error,
        }
    }

    async fn receive(&self, session: &Session, reader: &Connection) -> Result<Infallible, BoxError> {
        let mut sequence = session.position.sequence;
        loop {
            let records = self.log.read(reader, sequence).await?;
            if records.is_empty() && self.log.append(&session.connection, &[]).await?.epoch != session.position.epoch {
                return Err("the invalidation log was reset".into());
            }
            for record in records {
                sequence += 1;
                if record.position.sequence != sequence || record.position.epoch != session.position.epoch {
                    return Err("some invalidations were missed".into());
                }
                // In this order: a load that sees the old shared stamps began before the new local one.
                session.stamps.set(&record.tags, sequence);
                if !record.is_own {
                    self.local.add(&record.tags);
                }
            }
            if let Some(session) = &mut *lock(&self.session) {
                session.position.sequence = sequence;
            }
        }
    }

    async fn send(&self, session: &Session) -> Result<Infallible, BoxError> {
        loop {
            let (mut sending, queued) = {
                let mut outbox = lock(&self.outbox);
                (
                    Sending { outbox: &self.outbox, tags: Vec::from_iter(std::mem::take(&mut outbox.tags)) },
                    outbox.queued,
                )
            };
            if queued == *self.delivered.borrow() {
                self.has_mail.notified().await;
                continue;
            }
            let position = self.log.append(&session.connection, &sending.tags).await?;
            if position.epoch != session.position.epoch {
                return Err("the invalidation log was reset".into());
            }
            session.stamps.set(&sending.tags, position.sequence);
            sending.tags.clear();
            drop(sending);
            self.delivered.send_replace(queued);
        }
    }
}

/// Tags on their way to Redis, which go back into the outbox unless they arrive.
struct Sending<'a> {
    outbox: &'a Mutex<Outbox>,
    tags: Vec<TagId>,
}

impl Drop for Sending<'_> {
    fn drop(&mut self) {
        lock(self.outbox).add(&self.tags);
    }
}
