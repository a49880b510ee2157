//! The JSON that was lately written from cache entries, so that a popular entity is not written again.
//!
//! It decides nothing: a text is used only while the entry that it came from is held, fresh and not
//! invalidated, and without the text the same bytes are written from that entry.

use std::hash::BuildHasher;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use tokio::time::Instant;

use super::Entry;
use crate::sync::lock;

const SHARDS: usize = 16;
/// Texts are dropped this often. That frees the room of dead ones, and sends the next reads to the store,
/// which would otherwise take the most popular entries for unused ones.
const PERIOD: Duration = Duration::from_secs(10);
/// An estimate of a text's place in the table, and of what a `Weak` keeps of a dropped entry.
const OVERHEAD: usize = 256;

pub(super) struct FinishedJson {
    shards: [Mutex<Shard>; SHARDS],
    hasher: RandomState,
    shard_size: usize,
}

/// With the entry that it was written from.
type Text = (Arc<[u8]>, Weak<Entry>);

struct Shard {
    texts: HashMap<Box<[u8]>, Text>,
    size: usize,
    until: Instant,
}

impl Shard {
    fn new(now: Instant) -> Self {
        // Shards end at different times, so that no one request pays for all.
        Self { texts: HashMap::default(), size: 0, until: now + PERIOD.mul_f64(0.5 + fastrand::f64() / 2.0) }
    }
}

impl FinishedJson {
    pub fn new(max_size: usize) -> Self {
        let shards = std::array::from_fn(|_| Mutex::new(Shard::new(Instant::now())));
        Self { shards, hasher: RandomState::default(), shard_size: max_size / SHARDS }
    }

    fn shard(&self, key: &[u8]) -> MutexGuard<'_, Shard> {
        lock(&self.shards[self.hasher.hash_one(key) as usize % SHARDS])
    }

    /// The text, and the entry that it was written from.
    pub fn get(&self, key: &[u8], now: Instant) -> Option<(Arc<[u8]>, Arc<Entry>)> {
        let mut shard = self.shard(key);
        if now >= shard.until {
            *shard = Shard::new(now);
        }
        let (text, entry) = shard.texts.get(key)?;
        let entry = entry.upgrade().filter(|entry| !entry.is_removed.load(SeqCst))?;
        Some((text.clone(), entry))
    }

    /// Does nothing once the room for this period is used up.
    pub fn insert(&self, key: &[u8], text: &Arc<[u8]>, entry: &Arc<Entry>) {
        let mut shard = self.shard(key);
        let size = shard.size + OVERHEAD + key.len() + text.len();
        if size <= self.shard_size {
            shard.size = size;
            shard.texts.insert(key.into(), (text.clone(), Arc::downgrade(entry)));
        }
    }

    pub fn size(&self) -> usize {
        self.shards.iter().map(|shard| lock(shard).size).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry() -> Arc<Entry> {
        Arc::new(Entry::empty())
    }

    #[test]
    fn a_text_ends_with_its_entry_or_its_period() {
        let (finished, now) = (FinishedJson::new(1 << 20), Instant::now());
        let (kept, evicted, text) = (entry(), entry(), Arc::from(*b"{}"));
        finished.insert(b"kept", &text, &kept);
        finished.insert(b"evicted", &text, &evicted);
        drop(evicted);
        assert!(finished.get(b"evicted", now).is_none());
        assert_eq!(finished.get(b"kept", now).unwrap().0, text);
        assert!(finished.get(b"kept", now + PERIOD).is_none());
    }

    #[test]
    fn it_stays_within_its_size_and_has_room_again_after_a_period() {
        let (finished, now) = (FinishedJson::new(1 << 16), Instant::now());
        let (entry, text) = (entry(), Arc::from([b' '; 100]));
        for key in 0..10_000u32 {
            finished.insert(&key.to_le_bytes(), &text, &entry);
        }
        assert!((1 << 15..=1 << 16).contains(&finished.size()));
        finished.insert(b"late", &text, &entry);
        assert!(finished.get(b"late", now).is_none());
        assert!(finished.get(b"late", now + PERIOD).is_none());
        finished.insert(b"late", &text, &entry);
        assert!(finished.get(b"late", now + PERIOD).is_some());
    }
}
