//! The entries in memory, bounded in bytes. The least recently used go first.
//!
//! There is no admission filter, which would let entries that were once popular, and have expired, keep others out.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use foldhash::fast::RandomState;
use lru::LruCache;

use super::{Entry, Key};
use crate::sync::lock;

/// Each shard has an order of use of its own, so a small store has few.
const BYTES_PER_SHARD: usize = 1 << 20;
const MAX_SHARDS: usize = 16;

type Shard = LruCache<Key, Arc<Entry>, RandomState>;

pub(super) struct Store {
    shards: Box<[Mutex<Shard>]>,
    hasher: RandomState,
    size: AtomicUsize,
    max_size: usize,
}

impl Store {
    pub fn new(max_size: usize) -> Self {
        let shard = |_| Mutex::new(Shard::unbounded_with_hasher(RandomState::default()));
        let shards = (0..(max_size / BYTES_PER_SHARD).clamp(1, MAX_SHARDS)).map(shard).collect();
        Self { shards, hasher: RandomState::default(), size: AtomicUsize::new(0), max_size }
    }

    fn shard_of(&self, key: &[u8]) -> usize {
        self.hasher.hash_one(key) as u32 as usize % self.shards.len()
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<Arc<Entry>> {
        lock(&self.shards[self.shard_of(key)]).get(key).cloned()
    }

    /// An entry that is larger than the whole store only takes the old one away.
    pub fn insert(&self, key: Key, entry: Arc<Entry>) {
        let (size, own) = (key.len() + entry.size(), self.shard_of(&key));
        if size > self.max_size {
            return self.remove(&key);
        }
        self.size.fetch_add(size, Relaxed);
        let mut shard = lock(&self.shards[own]);
        if let Some((key, replaced)) = shard.push(key, entry) {
            self.release(&key, &replaced);
        }
        if self.evict(&mut shard, 1) {
            return;
        }
        drop(shard);
        let others = self.shards[own + 1..].iter().chain(&self.shards[..own]);
        others.into_iter().any(|shard| self.evict(&mut lock(shard), 0));
    }

    /// Leaves `shard` at least `spared` entries. Gives whether the store is then within its size.
    fn evict(&self, shard: &mut Shard, spared: usize) -> bool {
        while self.size() > self.max_size {
            let Some((key, entry)) = (shard.len() > spared).then(|| shard.pop_lru()).flatten() else { return false };
            self.release(&key, &entry);
        }
        true
    }

    pub fn remove(&self, key: &[u8]) {
        if let Some(entry) = lock(&self.shards[self.shard_of(key)]).pop(key) {
            self.release(key, &entry);
        }
    }

    pub fn clear(&self) {
        for shard in &self.shards {
            let mut held = std::mem::replace(&mut *lock(shard), Shard::unbounded_with_hasher(RandomState::default()));
            while let Some((key, entry)) = held.pop_lru() {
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
    fn it_stays_within_its_size_and_takes_an_entry_larger_than_a_shard() {
        let store = Store::new(4 * BYTES_PER_SHARD);
        for key in 0..2000_u32 {
            insert(&store, &(key % 1500).to_le_bytes(), 5000);
        }
        insert(&store, b"large", 3 * BYTES_PER_SHARD);
        assert!(store.get(b"large").is_some() && store.size() <= 4 * BYTES_PER_SHARD);
        store.clear();
        assert_eq!(store.size(), 0);
    }
}
