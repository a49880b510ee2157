//! When each tag was last invalidated, in a table of fixed size.
//!
//! A tag has two cells, which other tags may share, and counts as invalidated at the earlier of their
//! stamps. A collision in both can only cost a needless miss.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::blueprint::TagId;

pub(super) struct Stamps(Box<[AtomicU64]>);

impl Stamps {
    const MIN_CELLS: usize = 4096;

    pub fn new(bytes: usize) -> Self {
        let cells = 1 << (bytes / size_of::<u64>()).max(Self::MIN_CELLS).ilog2();
        Self((0..cells).map(|_| AtomicU64::new(0)).collect())
    }

    fn cells(&self, tag: TagId) -> [&AtomicU64; 2] {
        [tag.0, tag.0 >> 32].map(|hash| &self.0[hash as usize & (self.0.len() - 1)])
    }

    pub fn set(&self, tags: &[TagId], stamp: u64) {
        for cell in tags.iter().flat_map(|&tag| self.cells(tag)) {
            cell.fetch_max(stamp, SeqCst);
        }
    }

    pub fn none_since(&self, tags: &[TagId], stamp: u64) -> bool {
        tags.iter().all(|&tag| self.cells(tag).iter().any(|cell| cell.load(SeqCst) <= stamp))
    }
}
