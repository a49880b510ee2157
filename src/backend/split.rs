//! Gives each item of a batch its part of the reply.

use bumpalo::Bump;
use bytes::Bytes;
use foldhash::HashMap;

use super::{Answer, Item};
use crate::blueprint::{Batching, Matching};
use crate::fault::{Code, Fallible, Fault};
use crate::wire::{Field, Raw};

const WRONG_LENGTH: &Fault<'static> =
    &Fault::new(Code::Internal, "the backend's reply does not have one item for each that was asked for");

/// Finds items by key. While the reply is in the order of the request, nothing is hashed.
struct Positions<'a> {
    items: &'a [Item<'a>],
    next: usize,
    by_key: Option<HashMap<&'a [u8], usize>>,
}

impl Positions<'_> {
    fn find(&mut self, key: &[u8]) -> Option<usize> {
        if self.by_key.is_none() && self.items.get(self.next).is_some_and(|item| item.key == key) {
            self.next += 1;
            return Some(self.next - 1);
        }
        let by_key = self.by_key.get_or_insert_with(|| self.items.iter().map(|item| item.key).zip(0..).collect());
        by_key.get(key).copied()
    }
}

/// Cuts a reply into one message per item, each holding just that item's part of the reply's list.
pub(super) fn split(reply: &[u8], batching: &Batching, items: &[Item<'_>]) -> Fallible<'static, Vec<Answer>> {
    let arena = Bump::new();
    let list = &batching.reply_items;
    let message = follow(&batching.reply_path, Raw::Bytes(reply), &arena)?.map_or(&[][..], Raw::bytes);
    let mut matches = Vec::with_capacity(items.len());
    let (mut key, mut positions) = (Vec::new(), Positions { items, next: 0, by_key: None });
    list.each(message, |item| {
        let position = match &batching.matching {
            Matching::Position { .. } => Some(matches.len()),
            Matching::Key { paths, first_number, .. } => {
                key.clear();
                for (number, path) in (*first_number..).zip(paths) {
                    let (Some(raw), Some(last)) = (follow(path, item, &arena)?, path.last()) else { return Ok(()) };
                    Field::synthetic(number, last.kind).put(last.kind.canonical(raw), &mut key);
                }
                positions.find(&key)
            }
        };
        matches.extend(position.map(|position| (position, item)));
        Ok(())
    })?;
    match batching.matching {
        Matching::Position { .. } if matches.len() != items.len() => return Err(WRONG_LENGTH),
        Matching::Position { empty_is_missing } => {
            matches.retain(|(_, item)| !empty_is_missing || !item.bytes().is_empty())
        }
        Matching::Key { .. } => matches.sort_by_key(|&(position, _)| position),
    }
    let collects = matches!(batching.matching, Matching::Key { collects: true, .. });
    let mut parts = Vec::with_capacity(message.len());
    let mut ranges = vec![0..0; items.len()];
    for group in matches.chunk_by(|a, b| a.0 == b.0) {
        let start = parts.len();
        // Of two items with one key, the later counts, as in a map.
        for &(_, item) in group[if collects { 0 } else { group.len() - 1 }..].iter() {
            list.put(item, &mut parts);
        }
        ranges[group[0].0] = start..parts.len();
    }
    let parts = Bytes::from(parts);
    Ok(ranges
        .into_iter()
        .map(|range| if range.is_empty() && !collects { Answer::Missing } else { Answer::Found(parts.slice(range)) })
        .collect())
}

#[inline]
fn follow<'a>(path: &'a [Field], mut raw: Raw<'a>, arena: &'a Bump) -> Fallible<'static, Option<Raw<'a>>> {
    for field in path {
        let Some(inner) = field.get(raw.bytes(), arena)? else { return Ok(None) };
        raw = inner;
    }
    Ok(Some(raw))
}
