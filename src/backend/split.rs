//! Gives each item of a batch its part of the reply.

use bumpalo::Bump;
use bytes::Bytes;
use foldhash::HashMap;

use super::batch::{Answer, Item};
use crate::blueprint::{Batching, Complaint, FailureList, ItemVerdict, KeyPath, Matching, Verdict};
use crate::fault::{Code, Fallible, Fault};
use crate::wire::{Field, Raw, follow};

const WRONG_LENGTH: &Fault<'static> =
    &Fault::new(Code::Internal, "the backend's reply does not have one item for each that was asked for");

/// Finds items by key. While the reply is in the order of the request, nothing is hashed.
struct Positions<'a> {
    items: &'a [Item<'a>],
    first_number: u32,
    next: usize,
    by_key: Option<HashMap<&'a [u8], usize>>,
    key: Vec<u8>,
}

impl Positions<'_> {
    /// The position of the item that `found`, in the reply, belongs to.
    #[inline]
    fn of(&mut self, found: Raw<'_>, paths: &[KeyPath], arena: &Bump) -> Fallible<'static, Option<usize>> {
        self.write_key(found, paths, Zeros::Written, arena)?;
        match self.find() {
            // A part of the key may be `null`, which a field without presence gives back as zero.
            None if paths.len() > 1 => self.write_key(found, paths, Zeros::LeftOut, arena).map(|()| self.find()),
            position => Ok(position),
        }
    }

    #[inline]
    fn write_key(&mut self, found: Raw<'_>, paths: &[KeyPath], zeros: Zeros, arena: &Bump) -> Fallible<'static, ()> {
        self.key.clear();
        for (number, path) in (self.first_number..).zip(paths) {
            let Some(last) = path.value.last().or(path.list.as_ref().map(|(_, list)| list)) else { continue };
            let mut put = |holder| {
                match follow(&path.value, holder, arena)? {
                    Some(Raw::Bits(0) | Raw::Bytes([])) if zeros == Zeros::LeftOut => {}
                    Some(raw) => Field::synthetic(number, last.kind).put(last.kind.canonical(raw), &mut self.key),
                    None => {}
                }
                Ok(())
            };
            match &path.list {
                None => put(found)?,
                Some((before, list)) => list.each(follow(before, found, arena)?.map_or(&[], Raw::bytes), put)?,
            }
        }
        Ok(())
    }

    #[inline]
    fn find(&mut self) -> Option<usize> {
        if self.by_key.is_none() && self.items.get(self.next).is_some_and(|item| item.key == self.key) {
            self.next += 1;
            return Some(self.next - 1);
        }
        let by_key = self.by_key.get_or_insert_with(|| self.items.iter().map(|item| item.key).zip(0..).collect());
        by_key.get(&self.key[..]).copied()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Zeros {
    Written,
    LeftOut,
}

/// An item that has failed, by the reply's own word.
struct Failed {
    /// That of the item that was asked for, if its key says.
    position: Option<usize>,
    /// Where it stands in a list of the reply, and the length of that list.
    place: (usize, usize),
    complaint: Complaint,
}

/// Cuts a reply into one message per item, each holding just that item's part of the reply's list.
/// `answer` says what an item gets that the reply calls failed.
pub(super) fn split(
    reply: &[u8],
    batching: &Batching,
    items: &[Item<'_>],
    answer: impl Fn(Complaint) -> Answer,
) -> Fallible<'static, Vec<Answer>> {
    let arena = Bump::new();
    let list = &batching.reply_items;
    let message = follow(&batching.reply_path, Raw::Bytes(reply), &arena)?.map_or(&[][..], Raw::bytes);
    let (paths, first_number) = match &batching.matching {
        Matching::Key { paths, first_number, .. } => (Some(&paths[..]), *first_number),
        Matching::Position { .. } => (None, 0),
    };
    let mut positions = Positions { items, first_number, next: 0, by_key: None, key: Vec::new() };
    let (mut matches, mut length) = (Vec::with_capacity(items.len()), 0);
    list.each(message, |item| {
        let position = paths.map_or(Ok(Some(length)), |paths| positions.of(item, paths, &arena))?;
        matches.extend(position.map(|position| (position, item)));
        length += 1;
        Ok(())
    })?;
    let failures = match &batching.failures {
        None => Vec::new(),
        Some(ItemVerdict { apart: None, verdict }) => {
            failed_items(message, list, paths, verdict, &mut positions, &arena)?
        }
        Some(ItemVerdict { apart: Some(FailureList { path, list, key }), verdict }) => {
            let message = follow(path, Raw::Bytes(reply), &arena)?.map_or(&[][..], Raw::bytes);
            failed_items(message, list, key.as_deref(), verdict, &mut positions, &arena)?
        }
    };
    match batching.matching {
        Matching::Position { .. } if length != items.len() => return Err(WRONG_LENGTH),
        Matching::Position { empty_is_missing } => {
            matches.retain(|(_, item)| !empty_is_missing || !item.bytes().is_empty())
        }
        Matching::Key { .. } => matches.sort_by_key(|&(position, _)| position),
    }
    let mut answers = cut(&matches, batching, items.len(), message.len());
    if !failures.is_empty() {
        place_failures(failures, paths.is_none(), answer, &mut answers);
    }
    Ok(answers)
}

/// `matches` are sorted by position.
fn cut(matches: &[(usize, Raw<'_>)], batching: &Batching, count: usize, size: usize) -> Vec<Answer> {
    let collects = matches!(batching.matching, Matching::Key { collects: true, .. });
    let mut parts = Vec::with_capacity(size);
    let mut ranges = vec![0..0; count];
    for group in matches.chunk_by(|a, b| a.0 == b.0) {
        let start = parts.len();
        // Of two items with one key, the later counts, as in a map.
        for &(_, item) in &group[if collects { 0 } else { group.len() - 1 }..] {
            batching.reply_items.put(item, &mut parts);
        }
        ranges[group[0].0] = start..parts.len();
    }
    let parts = Bytes::from(parts);
    let answer = |range: std::ops::Range<usize>| {
        if range.is_empty() && !collects { Answer::Missing } else { Answer::Found(parts.slice(range)) }
    };
    ranges.into_iter().map(answer).collect()
}

#[inline(never)]
fn failed_items(
    message: &[u8],
    list: &Field,
    paths: Option<&[KeyPath]>,
    verdict: &Verdict,
    positions: &mut Positions<'_>,
    arena: &Bump,
) -> Fallible<'static, Vec<Failed>> {
    let (mut failures, mut length) = (Vec::new(), 0);
    list.each(message, |item| {
        if let Some(complaint) = verdict.judge(item, arena)? {
            let position = paths.map_or(Ok(None), |paths| positions.of(item, paths, arena))?;
            failures.push(Failed { position, place: (length, 0), complaint });
        }
        length += 1;
        Ok(())
    })?;
    for failure in &mut failures {
        failure.place.1 = length;
    }
    Ok(failures)
}

/// A failure without a key goes by its position if the lengths agree. Else it goes to all that have no answer.
#[inline(never)]
fn place_failures(
    failures: Vec<Failed>,
    is_in_order: bool,
    answer: impl Fn(Complaint) -> Answer,
    answers: &mut [Answer],
) {
    let is_empty =
        |answer: &Answer| matches!(answer, Answer::Missing) || matches!(answer, Answer::Found(part) if part.is_empty());
    let mut is_open: Vec<bool> = answers.iter().map(is_empty).collect();
    let (keyed, keyless): (Vec<_>, Vec<_>) = failures.into_iter().partition(|failure| failure.position.is_some());
    let mut unplaced = None;
    for Failed { position, place: (index, length), complaint } in keyed.into_iter().chain(keyless) {
        let by_order = (length == answers.len() && (is_in_order || is_open[index])).then_some(index);
        match (position.or(by_order), answer(complaint)) {
            (Some(position), Answer::Missing) if matches!(answers[position], Answer::Failed(_)) => {}
            (Some(position), answer) => (answers[position], is_open[position]) = (answer, false),
            (None, failed @ Answer::Failed(_)) => unplaced = unplaced.or(Some(failed)),
            (None, _) => {}
        }
    }
    if let Some(failed) = unplaced {
        for (answer, _) in answers.iter_mut().zip(is_open).filter(|&(_, is_open)| is_open) {
            *answer = failed.clone();
        }
    }
}
