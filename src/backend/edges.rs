//! Makes a connection's answer: the reply, with only the wanted items in its list, and with edges and page info added.

use bumpalo::Bump;
use bytes::Bytes;

use super::batch::{Answer, Batch, Item};
use super::failure::Failure;
use crate::blueprint::{Cursors, List, Position, Window, added};
use crate::fault::Fallible;
use crate::wire::{Field, Raw, put_bytes, put_uint, splice, strip};

pub(super) struct Edges<'a> {
    list: &'a List,
    /// The field numbers on the way to the list.
    before: Vec<u32>,
    cursors: Cursors,
    /// The records of the list.
    items: Vec<u8>,
    /// Each edge is a reply with one item, and a cursor.
    edges: Vec<u8>,
    /// The first cursor and the last.
    ends: Option<(String, String)>,
    pub count: u64,
    has_previous: bool,
}

impl<'a> Edges<'a> {
    pub fn new(list: &'a List, window: &Window, batch: &Batch<'_>, item: &Item<'_>) -> Self {
        Self {
            list,
            before: list.before.iter().map(|field| field.number).collect(),
            cursors: window.cursors([batch.head, item.request]),
            items: Vec::new(),
            edges: Vec::new(),
            ends: None,
            count: 0,
            has_previous: window.after.is_some(),
        }
    }

    /// `after` is the place right after the item.
    pub fn add(&mut self, item: Raw<'_>, after: &Position) {
        let (start, cursor) = (self.items.len(), self.cursors.write(after));
        Field::synthetic(self.list.field.number, self.list.field.kind).put(item, &mut self.items);
        let mut edge = splice(&[], &self.before, &self.items[start..]);
        put_bytes(added::CURSOR, cursor.as_bytes(), &mut edge);
        put_bytes(added::EDGES, &edge, &mut self.edges);
        self.ends = Some((self.ends.take().map_or_else(|| cursor.clone(), |(first, _)| first), cursor));
        self.count += 1;
    }

    /// `reply` gives the connection its other fields.
    pub fn finish(self, reply: &[u8], has_next: bool, total: Option<u64>) -> Bytes {
        let mut others = strip(reply, &[&self.before[..], &[self.list.field.number]].concat());
        for number in [added::EDGES, added::PAGE_INFO, added::TOTAL] {
            others = strip(&others, &[number]);
        }
        let mut out = splice(&others, &self.before, &self.items);
        out.extend(self.edges);
        let mut info = Vec::new();
        put_uint(added::HAS_NEXT, has_next.into(), &mut info);
        put_uint(added::HAS_PREVIOUS, self.has_previous.into(), &mut info);
        if let Some((start, end)) = self.ends {
            put_bytes(added::START_CURSOR, start.as_bytes(), &mut info);
            put_bytes(added::END_CURSOR, end.as_bytes(), &mut info);
        }
        put_bytes(added::PAGE_INFO, &info, &mut out);
        if let Some(total) = total {
            put_uint(added::TOTAL, total, &mut out);
        }
        out.into()
    }
}

/// Cuts the window out of each answer that holds a whole list.
#[inline(never)]
pub(super) fn slice_whole_lists(batch: &Batch<'_>, items: &[Item<'_>], answers: &mut [Answer]) {
    let (Some(connection), Some(window)) = (&batch.rpc.connection, batch.window) else { return };
    for (item, answer) in items.iter().zip(answers) {
        let whole: &[u8] = match answer {
            Answer::Found(whole) => whole,
            Answer::Missing if batch.rpc.batching.is_some() => &[],
            Answer::Missing | Answer::Failed(_) => continue,
        };
        *answer = match slice(Edges::new(&connection.list, window, batch, item), window, whole) {
            Ok(sliced) => batch.budget.hold(sliced.len()).map_or_else(Answer::Failed, |()| Answer::Found(sliced)),
            Err(fault) => Answer::Failed(Failure::new(fault.code, fault.message)),
        };
    }
}

fn slice(mut edges: Edges<'_>, window: &Window, whole: &[u8]) -> Fallible<'static, Bytes> {
    let arena = Bump::new();
    let items = edges.list.items(whole, &arena)?;
    let (start, total) = (window.after.as_ref().map_or(0, |after| after.skip), items.len() as u64);
    let end = window.first.map_or(total, |first| total.min(start + first));
    for index in start..end {
        edges.add(items[index as usize], &Position { token: String::new(), skip: index + 1 });
    }
    Ok(edges.finish(whole, end < total, Some(total)))
}
