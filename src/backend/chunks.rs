//! Cuts the items of a batch into the fewest calls.
//!
//! One call holds no key twice, since the replies would look alike. With keys `a a b b`, the items are
//! put in the order `a b a b`, and make two calls.

use std::borrow::Cow;
use std::ops::Range;

use foldhash::{HashMap, HashMapExt};

use super::Item;

pub(super) struct Chunks<'a> {
    pub items: Cow<'a, [Item<'a>]>,
    /// The items of each call.
    pub ranges: Vec<Range<usize>>,
    /// Where each of `items` stood, if they have been moved.
    origins: Option<Vec<usize>>,
}

impl<'a> Chunks<'a> {
    pub fn new(items: &'a [Item<'a>], max_items: usize, is_by_key: bool) -> Self {
        let cut = |Range { start, end }: Range<usize>| {
            (start..end).step_by(max_items).map(move |at| at..end.min(at + max_items))
        };
        // Items are distinct, so those that are their own keys cannot share one.
        let may_repeat = is_by_key && items.iter().any(|item| !item.is_own_key());
        let repeats = if may_repeat { count_repeats(items) } else { Vec::new() };
        if repeats.iter().all(|&earlier| earlier == 0) {
            return Self { items: items.into(), ranges: cut(0..items.len()).collect(), origins: None };
        }
        let mut origins: Vec<usize> = (0..items.len()).collect();
        origins.sort_by_key(|&origin| repeats[origin]);
        let (mut ranges, mut start) = (Vec::new(), 0);
        for distinct in origins.chunk_by(|&a, &b| repeats[a] == repeats[b]) {
            ranges.extend(cut(start..start + distinct.len()));
            start += distinct.len();
        }
        Self { items: origins.iter().map(|&origin| items[origin]).collect(), ranges, origins: Some(origins) }
    }

    /// Where the item at `position` stood in the batch.
    pub fn origin(&self, position: usize) -> usize {
        self.origins.as_ref().map_or(position, |origins| origins[position])
    }
}

/// For each item, how many before it have its key.
fn count_repeats(items: &[Item<'_>]) -> Vec<usize> {
    let mut seen: HashMap<&[u8], usize> = HashMap::with_capacity(items.len());
    items.iter().map(|item| *seen.entry(item.key).and_modify(|earlier| *earlier += 1).or_default()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calls(keys: &'static str, max_items: usize) -> Vec<Vec<usize>> {
        let items: Vec<_> = keys.as_bytes().chunks(1).map(|key| Item { request: b"other", key }).collect();
        let chunks = Chunks::new(&items, max_items, true);
        chunks.ranges.iter().map(|range| range.clone().map(|position| chunks.origin(position)).collect()).collect()
    }

    #[test]
    fn distinct_keys_are_cut_by_size_alone() {
        assert_eq!(calls("abcde", 2), [vec![0, 1], vec![2, 3], vec![4]]);
    }

    #[test]
    fn a_key_takes_as_many_calls_as_it_has_items() {
        assert_eq!(calls("aabbccc", 10), [vec![0, 2, 4], vec![1, 3, 5], vec![6]]);
    }
}
