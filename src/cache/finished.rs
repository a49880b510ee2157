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

/// What there is for a key.
pub(crate) enum Finished {
    /// The text, and the entry that it was written from.
    Held(Arc<[u8]>, Arc<Entry>),
    Lacking,
    /// It is lacking, and would not be kept.
    Full,
}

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
    /// Whether it has turned a text away.
    is_full: bool,
    until: Instant,
}

impl Shard {
    fn new(now: Instant) -> Self {
        // Shards end at different times, so that no one request pays for all.
        Self {
            texts: HashMap::default(),
            size: 0,
            is_full: false,
            until: now + PERIOD.mul_f64(0.5 + fastrand::f64() / 2.0),
        }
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

    /// A text counts only if its entry `is_usable`.
    #[inline]
    pub fn get(&self, key: &[u8], now: Instant, is_usable: impl Fn(&Entry) -> bool) -> Finished {
        let mut shard = self.shard(key);
        if now >= shard.until {
            *shard = Shard::new(now);
        }
        let held = shard.texts.get(key).and_then(|(text, entry)| Some((text, entry.upgrade()?)));
        match held.filter(|(_, entry)| !entry.is_removed.load(SeqCst) && is_usable(entry)) {
            Some((text, entry)) => Finished::Held(text.clone(), entry),
            None if shard.is_full => Finished::Full,
            None => Finished::Lacking,
        }
    }

    /// Does nothing once the room for this period is used up.
    pub fn insert(&self, key: &[u8], text: &Arc<[u8]>, entry: &Arc<Entry>) {
        let mut shard = self.shard(key);
        let size = shard.size + OVERHEAD + key.len() + text.len();
        if size <= self.shard_size {
            shard.size = size;
            shard.texts.insert(key.into(), (text.clone(), Arc::downgrade(entry)));
        } else {
            // One huge text says nothing about the room for others.
            shard.is_full |= shard.size > self.shard_size / 2;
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

    fn text_of(finished: &FinishedJson, key: &[u8], now: Instant) -> Option<Arc<[u8]>> {
        if let Finished::Held(text, _) = finished.get(key, now, |_| true) { Some(text) } else { None }
    }

    #[test]
    fn a_text_ends_with_its_entry_or_its_period() {
        let (finished, now) = (FinishedJson::new(1 << 20), Instant::now());
        let (kept, evicted, text) = (entry(), entry(), Arc::from(*b"{}"));
        finished.insert(b"kept", &text, &kept);
        finished.insert(b"evicted", &text, &evicted);
        drop(evicted);
        assert!(text_of(&finished, b"evicted", now).is_none());
        assert_eq!(text_of(&finished, b"kept", now), Some(text));
        assert!(text_of(&finished, b"kept", now + PERIOD).is_none());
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
        assert!(matches!(finished.get(b"late", now, |_| true), Finished::Full));
        assert!(matches!(finished.get(b"late", now + PERIOD, |_| true), Finished::Lacking));
        finished.insert(b"late", &text, &entry);
        assert!(text_of(&finished, b"late", now + PERIOD).is_some());
    }
}
