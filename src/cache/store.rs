//! The entries in memory, bounded in bytes. The least recently used go first.
//!
//! There is no admission filter, which would let entries that were once popular, and have expired, keep others out.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use foldhash::fast::RandomState;
use lru::LruCache;

use super::{Entry, Key};
use crate::sync::lock;

/// So that threads seldom wait for each other.
const SHARDS: usize = 16;

/// Each entry has the time of its last use.
type Shard = LruCache<Key, (Arc<Entry>, u64), RandomState>;

pub(super) struct Store {
    shards: [Mutex<Shard>; SHARDS],
    /// For each shard, a time before which none of its entries was last used. It changes under the shard's lock.
    oldest: [AtomicU64; SHARDS],
    /// Time is counted in inserts, so that a hit only reads it.
    clock: AtomicU64,
    hasher: RandomState,
    size: AtomicUsize,
    max_size: usize,
}

impl Store {
    pub fn new(max_size: usize) -> Self {
        Self {
            shards: std::array::from_fn(|_| Mutex::new(Shard::unbounded_with_hasher(RandomState::default()))),
            oldest: Default::default(),
            clock: AtomicU64::new(0),
            hasher: RandomState::default(),
            size: AtomicUsize::new(0),
            max_size,
        }
    }

    fn shard_of(&self, key: &[u8]) -> usize {
        self.hasher.hash_one(key) as usize % SHARDS
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<Arc<Entry>> {
        let mut shard = lock(&self.shards[self.shard_of(key)]);
        let (entry, used) = shard.get_mut(key)?;
        *used = self.clock.load(Relaxed);
        Some(entry.clone())
    }

    /// An entry that is larger than the whole store only takes the old one away.
    pub fn insert(&self, key: Key, entry: Arc<Entry>) {
        let (size, own) = (key.len() + entry.size(), self.shard_of(&key));
        if size > self.max_size {
            return self.remove(&key);
        }
        self.size.fetch_add(size, Relaxed);
        let mut shard = lock(&self.shards[own]);
        let now = self.clock.fetch_add(1, Relaxed) + 1;
        if shard.is_empty() {
            self.oldest[own].store(now, Relaxed);
        }
        if let Some((key, (replaced, _))) = shard.push(key, (entry, now)) {
            self.release(&key, &replaced);
        }
        drop(shard);
        while self.size() > self.max_size && self.evict() {}
    }

    /// Evicts the oldest entry of all, or learns that a shard's oldest has been used since. `false` if there is none.
    fn evict(&self) -> bool {
        let times = self.oldest.iter().map(|oldest| oldest.load(Relaxed)).zip(0..);
        let Some((time, index)) = times.min().filter(|&(time, _)| time < u64::MAX) else { return false };
        let last_use = |shard: &Shard| shard.peek_lru().map_or(u64::MAX, |(_, (_, used))| *used);
        let mut shard = lock(&self.shards[index]);
        let evicted = if last_use(&shard) <= time { shard.pop_lru() } else { None };
        self.oldest[index].store(last_use(&shard), Relaxed);
        evicted.inspect(|(key, (entry, _))| self.release(key, entry));
        true
    }

    pub fn remove(&self, key: &[u8]) {
        if let Some((entry, _)) = lock(&self.shards[self.shard_of(key)]).pop(key) {
            self.release(key, &entry);
        }
    }

    pub fn clear(&self) {
        for shard in &self.shards {
            let mut held = std::mem::replace(&mut *lock(shard), Shard::unbounded_with_hasher(RandomState::default()));
            while let Some((key, (entry, _))) = held.pop_lru() {
                self.release(&key, &entry);
            }
        }
    }

    fn release(&self, key: &[u8], entry: &Entry) {
        entry.is_removed.store(true, SeqCst);
        self.size.fetch_sub(key.len() + entry.size(), Relaxed);
    }

    pub fn size(&self) -> usize {
        self.size.load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn insert(store: &Store, key: &[u8], payload_size: usize) -> Arc<Entry> {
        let entry = Arc::new(Entry { payload: Some(vec![0; payload_size].into()), ..Entry::empty() });
        store.insert(key.into(), entry.clone());
        entry
    }

    #[test]
    fn the_least_recently_used_goes_and_knows_it() {
        let store = Store::new(35_000);
        let entries = [b"a", b"b", b"c"].map(|key| insert(&store, key, 10_000));
        store.get(b"a");
        insert(&store, b"d", 10_000);
        assert_eq!([b"a", b"b", b"c", b"d"].map(|key| store.get(key).is_some()), [true, false, true, true]);
        insert(&store, b"c", 40_000);
        assert!(store.get(b"c").is_none() && store.get(b"a").is_some());
        assert_eq!(entries.map(|entry| entry.is_removed.load(SeqCst)), [false, true, true]);
    }

    #[test]
    fn a_large_entry_pushes_out_the_cold_ones_of_all_shards() {
        let store = Store::new(4 << 20);
        for key in 0..2000_u32 {
            insert(&store, &key.to_le_bytes(), 5000);
        }
        let hot = || (1400..1500_u32).filter(|key| store.get(&key.to_le_bytes()).is_some()).count();
        assert_eq!(hot(), 100);
        insert(&store, b"large", 3 << 20);
        assert_eq!(hot(), 100);
        assert!(store.get(b"large").is_some() && store.size() <= 4 << 20);
        store.clear();
        assert_eq!(store.size(), 0);
    }
}
