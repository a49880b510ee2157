//! One cached answer, in memory and in Redis.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use prost::Message;
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use super::log::Position;
use crate::backend::Answer;
use crate::blueprint::{Dependencies, Mask, TagId, TagIds};

/// The first byte of every value in Redis.
const FORMAT_VERSION: u8 = 1;
const CHECKSUM_LENGTH: usize = 8;
/// An estimate of what the store and the allocator spend on one entry. The memory benchmark checks the total.
const OVERHEAD: usize = 400;

#[derive(Debug)]
pub(crate) struct Entry {
    /// `None` for an entity that does not exist.
    pub(super) payload: Option<Bytes>,
    /// The fields that the backend was asked for; `None` for all.
    pub mask: Option<Arc<Mask>>,
    pub fresh_until: Instant,
    /// The count of invalidations when its load began.
    pub(super) stamp: u64,
    pub(super) tags: TagIds,
    /// The tags from `@cache(tags:)`, for the router's cache.
    pub router_tags: Box<[String]>,
    /// Set once it has been replaced or evicted, which can be long before it is freed.
    pub(super) is_removed: AtomicBool,
}

/// Whether what was loaded under `held` has all the fields of `wanted`. `None` stands for all fields.
pub(super) fn covers(held: Option<&Mask>, wanted: Option<&Mask>) -> bool {
    held.is_none_or(|held| wanted.is_some_and(|wanted| wanted.is_subset(held)))
}

/// Format 1. A release may add fields; any other change needs a new [`FORMAT_VERSION`].
#[derive(Message)]
struct Stored {
    #[prost(bytes = "vec", optional, tag = "1")]
    payload: Option<Vec<u8>>,
    #[prost(message, optional, tag = "2")]
    mask: Option<prost_types::FieldMask>,
    #[prost(uint64, tag = "3")]
    fresh_until_unix_millis: u64,
    #[prost(fixed64, repeated, tag = "4")]
    tags: Vec<u64>,
    #[prost(string, repeated, tag = "5")]
    router_tags: Vec<String>,
    #[prost(string, tag = "6")]
    epoch: String,
    #[prost(uint64, tag = "7")]
    sequence: u64,
}

fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// It covers the key, so that a value under another key is as good as corrupt.
fn checksum(key: &[u8], message: &[u8]) -> [u8; CHECKSUM_LENGTH] {
    let digest = Sha256::new().chain_update(key).chain_update(message).finalize();
    std::array::from_fn(|index| digest[index])
}

impl Entry {
    #[cfg(test)]
    pub(super) fn empty() -> Self {
        let (tags, router_tags, is_removed) = Default::default();
        Self { payload: None, mask: None, fresh_until: Instant::now(), stamp: 0, tags, router_tags, is_removed }
    }

    pub fn answer(&self) -> Answer {
        self.payload.clone().map_or(Answer::Missing, Answer::Found)
    }

    /// Adds to its tags. Those for the router are replaced: another release may have stored ones that it must not get.
    pub(super) fn depend_on(&mut self, dependencies: Dependencies, common: &[TagId]) {
        self.tags.extend(dependencies.tags.iter().chain(common).copied());
        self.tags.sort_unstable();
        self.tags.dedup();
        self.tags.shrink_to_fit();
        self.router_tags = dependencies.router_tags.into();
    }

    /// The bytes of its answer.
    pub fn payload_size(&self) -> usize {
        self.payload.as_ref().map_or(0, Bytes::len)
    }

    pub(super) fn size(&self) -> usize {
        let texts = self
            .router_tags
            .iter()
            .map(String::len)
            .chain(self.mask.iter().flat_map(|mask| mask.iter().map(|path| path.len())));
        OVERHEAD + self.payload_size() + size_of_val(&*self.tags) + texts.map(|length| length + 32).sum::<usize>()
    }

    /// `position` is how far the invalidation log had been read when the load began.
    pub(super) fn encode(&self, key: &[u8], position: &Position) -> Vec<u8> {
        let message = Stored {
            payload: self.payload.as_deref().map(<[u8]>::to_vec),
            mask: self
                .mask
                .as_ref()
                .map(|mask| prost_types::FieldMask { paths: mask.iter().map(ToString::to_string).collect() }),
            fresh_until_unix_millis: (unix_time() + self.fresh_until.duration_since(Instant::now())).as_millis() as u64,
            tags: self.tags.iter().map(|tag| tag.0).collect(),
            router_tags: self.router_tags.to_vec(),
            epoch: position.epoch.to_string(),
            sequence: position.sequence,
        };
        let message = message.encode_to_vec();
        [&[FORMAT_VERSION][..], &checksum(key, &message), &message].concat()
    }

    /// Gives nothing for a value that is corrupt, expired, or of another format.
    /// A clock that is behind the writer's cannot make it last longer than `longest`.
    pub(super) fn decode(key: &[u8], value: &[u8], stamp: u64, longest: Duration) -> Option<(Self, Position)> {
        let (sum, message) = value.strip_prefix(&[FORMAT_VERSION])?.split_first_chunk()?;
        if *sum != checksum(key, message) {
            return None;
        }
        let stored = Stored::decode(message).ok()?;
        let life = Duration::from_millis(stored.fresh_until_unix_millis).checked_sub(unix_time())?;
        let entry = Self {
            payload: stored.payload.map(|payload| payload.into_boxed_slice().into()),
            mask: stored.mask.map(|mask| Arc::new(mask.paths.into_iter().map(Arc::from).collect())),
            fresh_until: Instant::now() + life.min(longest),
            stamp,
            tags: stored.tags.into_iter().map(TagId).collect(),
            router_tags: stored.router_tags.into(),
            is_removed: AtomicBool::new(false),
        };
        Some((entry, Position { epoch: stored.epoch.into(), sequence: stored.sequence }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blueprint::Tag;

    /// Written out by hand, so that a change to the encoder cannot hide a change of format.
    fn format_1() -> Vec<u8> {
        let message = b"\x0a\x02hi\x12\x06\x0a\x04name\x18\xff\xff\xff\xff\xff\xff\x01\x22\x08\x07\0\0\0\0\0\0\0\x2a\x01t\x32\x01e\x38\x09";
        [&[1][..], &Sha256::digest([&b"key"[..], message].concat())[..8], message].concat()
    }

    #[test]
    fn format_1_opens() {
        let (entry, position) = Entry::decode(b"key", &format_1(), 0, Duration::from_secs(1)).unwrap();
        assert_eq!(entry.payload.unwrap(), "hi");
        assert_eq!(*entry.mask.unwrap(), Mask::from(["name".into()]));
        assert_eq!((&*entry.tags, &*entry.router_tags), (&[TagId(7)][..], &["t".to_owned()][..]));
        assert_eq!((&*position.epoch, position.sequence), ("e", 9));
        assert_eq!(Tag::everything().id(), TagId(u64::from_le_bytes([0x5e, 0xf5, 0xef, 0x03, 0x64, 0xb6, 0x93, 0x9c])));
    }

    #[test]
    fn any_changed_byte_and_any_other_key_is_a_miss() {
        assert!(Entry::decode(b"other", &format_1(), 0, Duration::MAX).is_none());
        for at in 0..format_1().len() {
            let mut value = format_1();
            value[at] ^= 1;
            assert!(Entry::decode(b"key", &value, 0, Duration::from_secs(1)).is_none(), "byte {at}");
        }
    }
}
