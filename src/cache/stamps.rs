//! When each tag was last invalidated, in a table of fixed size.
//!
//! A tag has two cells, which other tags may share, and counts as invalidated at the earlier of their
//! stamps. A collision in both can only cost a needless miss.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use sha2::{Digest, Sha256};

use crate::blueprint::canonical_tag;

/// A tag's hash, which is the same in every process and release.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Tag(pub u64);

impl Tag {
    pub fn new(text: &str) -> Self {
        let digest = Sha256::digest(&*canonical_tag(text));
        Self(u64::from_le_bytes(std::array::from_fn(|index| digest[index])))
    }
}

pub(super) struct Stamps(Box<[AtomicU64]>);

impl Stamps {
    const MIN_CELLS: usize = 4096;

    pub fn new(bytes: usize) -> Self {
        let cells = 1 << (bytes / size_of::<u64>()).max(Self::MIN_CELLS).ilog2();
        Self((0..cells).map(|_| AtomicU64::new(0)).collect())
    }

    fn cells(&self, tag: Tag) -> [&AtomicU64; 2] {
        [tag.0, tag.0 >> 32].map(|hash| &self.0[hash as usize & (self.0.len() - 1)])
    }

    pub fn set(&self, tags: &[Tag], stamp: u64) {
        tags.iter().flat_map(|&tag| self.cells(tag)).for_each(|cell| _ = cell.fetch_max(stamp, SeqCst));
    }

    pub fn none_since(&self, tags: &[Tag], stamp: u64) -> bool {
        tags.iter().all(|&tag| self.cells(tag).iter().any(|cell| cell.load(SeqCst) <= stamp))
    }
}
