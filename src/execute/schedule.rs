//! Decides which calls go out together, and when their answers are handed out.
//!
//! All that is wanted of one binding in one step is a *wave*. It has one [`Order`] for each head and set of terms,
//! and is handed out as a whole once they are all answered, so that its objects make their next calls together. It
//! waits for no other wave:
//!
//! ```text
//! { slow  a { next { next } } }      slow |-----------------------|
//!                                    a    |------|next|------|next|------|
//! ```
//!
//! Two waves can want the same item, as under `{ a { owner } b { owner } }`. The later one then takes the earlier one's
//! answer.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::order::{Draft, Order, Want};
use super::tree::Destination;
use crate::backend::Item;
use crate::blueprint::Value;
use crate::cache::Entry;
use crate::ftv1::Span;

#[derive(Clone, Copy, Debug)]
pub(super) struct OrderId(usize);

#[derive(Clone, Copy)]
struct WaveId(usize);

/// Where an answer is found.
#[derive(Clone, Copy)]
pub(super) struct Seat {
    pub order: OrderId,
    pub position: usize,
}

/// What an order has brought, by the position of its items.
#[derive(Default)]
pub(super) struct Answers<'a> {
    pub values: Vec<Value<'a>>,
    /// Empty if no answer has any.
    pub router_tags: Vec<Vec<String>>,
    /// The entries that were fresh hits. Empty if the cache was not read.
    pub hits: Vec<Option<Arc<Entry>>>,
    pub span: Span,
}

struct Wave<'a> {
    binding: usize,
    /// How many calls its objects have waited for, one after another.
    depth: usize,
    /// How many of the orders that it needs are not answered.
    unanswered: usize,
    waiters: Vec<(Seat, Destination<'a>)>,
}

/// The orders among which equal items are asked for once.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Series<'a> {
    binding: usize,
    head: &'a [u8],
    terms: &'a [u8],
    depth: usize,
}

struct Open<'a> {
    draft: Draft<'a>,
    id: OrderId,
    wave: WaveId,
    series: Series<'a>,
    /// Whether its series has had orders before.
    is_sequel: bool,
}

struct Sent<'a> {
    order: Arc<Order<'a>>,
    wave: WaveId,
    /// The later waves that wait for it too.
    joined: Vec<WaveId>,
    answers: Option<Answers<'a>>,
}

#[derive(Default)]
pub(super) struct Schedule<'a> {
    /// Order ids count through `sent`, and on through `open`.
    sent: Vec<Sent<'a>>,
    open: Vec<Open<'a>>,
    in_flight: usize,
    waves: Vec<Wave<'a>>,
    ready: VecDeque<WaveId>,
    /// That of the waves which begin now.
    depth: usize,
    latest: HashMap<Series<'a>, OrderId>,
    /// The items of each series that has had a sequel, with their subjects.
    asked: HashMap<(Series<'a>, Item<'a>, &'a [u8]), Seat>,
    /// How many items the next order is likely to get.
    pub expected: usize,
}

impl<'a> Schedule<'a> {
    /// Has `destination` wait for the answer to `want`.
    #[inline]
    pub fn add(&mut self, want: Want<'a>, destination: Destination<'a>) {
        let index = match self.open.last() {
            Some(last) if last.draft.is_for(&want) && last.series.depth == self.depth => self.open.len() - 1,
            _ => self.open_order(&want),
        };
        let Open { id, wave, series, is_sequel, .. } = self.open[index];
        let earlier = if is_sequel { self.join(series, &want, wave) } else { None };
        let seat = earlier.unwrap_or_else(|| Seat { order: id, position: self.open[index].draft.add(want) });
        self.waves[wave.0].waiters.push((seat, destination));
    }

    /// The index in `open` of the order that takes `want`.
    fn open_order(&mut self, want: &Want<'a>) -> usize {
        let series = Series { binding: want.asker.call.rpc.id, head: want.head, terms: want.terms, depth: self.depth };
        let previous = self.latest.get(&series).copied();
        match previous {
            Some(OrderId(id)) if id >= self.sent.len() => return id - self.sent.len(),
            Some(sent) => self.remember(series, sent),
            None => {}
        }
        let (id, capacity) = (OrderId(self.sent.len() + self.open.len()), std::mem::take(&mut self.expected));
        let wave = self.open_wave(series, capacity);
        self.waves[wave.0].unanswered += 1;
        self.latest.insert(series, id);
        self.open.push(Open { draft: Draft::new(want, capacity), id, wave, series, is_sequel: previous.is_some() });
        self.open.len() - 1
    }

    fn open_wave(&mut self, Series { binding, depth, .. }: Series<'a>, capacity: usize) -> WaveId {
        let first = self.open.first().map_or(self.waves.len(), |open| open.wave.0);
        let known =
            (first..self.waves.len()).find(|&id| (self.waves[id].binding, self.waves[id].depth) == (binding, depth));
        WaveId(known.unwrap_or_else(|| {
            self.waves.push(Wave { binding, depth, unanswered: 0, waiters: Vec::with_capacity(capacity) });
            self.waves.len() - 1
        }))
    }

    fn remember(&mut self, series: Series<'a>, id: OrderId) {
        let order = &self.sent[id.0].order;
        for (position, &item) in order.items.iter().enumerate() {
            self.asked.insert((series, item, order.subject(position)), Seat { order: id, position });
        }
    }

    /// Has `wave` wait for the earlier order that has the item, if there is one.
    fn join(&mut self, series: Series<'a>, want: &Want<'a>, wave: WaveId) -> Option<Seat> {
        let seat = *self.asked.get(&(series, want.item, want.asker.subject))?;
        let sent = &mut self.sent[seat.order.0];
        if !sent.order.serves(want) {
            return None;
        }
        if sent.answers.is_none() {
            sent.joined.push(wave);
            self.waves[wave.0].unanswered += 1;
        }
        Some(seat)
    }

    /// Closes the open orders, and adds those that have items to `orders`.
    pub fn send(&mut self, orders: &mut Vec<(OrderId, Arc<Order<'a>>)>) {
        for Open { draft, id, wave, .. } in std::mem::take(&mut self.open) {
            let order = Arc::new(draft.order);
            self.sent.push(Sent { order: order.clone(), wave, joined: Vec::new(), answers: None });
            self.in_flight += 1;
            if order.items.is_empty() {
                self.answer(id, Answers::default());
            } else {
                orders.push((id, order));
            }
        }
    }

    pub fn order(&self, id: OrderId) -> &Order<'a> {
        &self.sent[id.0].order
    }

    pub fn answer(&mut self, id: OrderId, answers: Answers<'a>) {
        let sent = &mut self.sent[id.0];
        sent.answers = Some(answers);
        self.in_flight -= 1;
        for id in std::iter::once(sent.wave).chain(sent.joined.drain(..)) {
            let wave = &mut self.waves[id.0];
            wave.unanswered -= 1;
            if wave.unanswered == 0 {
                self.ready.push_back(id);
            }
        }
    }

    /// The waiters of a wave that has all its answers. What is wanted next follows from that wave.
    pub fn next_ready(&mut self) -> Option<Vec<(Seat, Destination<'a>)>> {
        let wave = &mut self.waves[self.ready.pop_front()?.0];
        self.depth = wave.depth + 1;
        Some(std::mem::take(&mut wave.waiters))
    }

    /// `None` until the order is answered.
    #[inline]
    pub fn answers(&mut self, id: OrderId) -> Option<&mut Answers<'a>> {
        self.sent[id.0].answers.as_mut()
    }

    pub fn has_open_orders(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn has_orders_in_flight(&self) -> bool {
        self.in_flight > 0
    }

    /// No answer so far is given to a later want, as after a mutation it would be out of date.
    pub fn forget(&mut self) {
        self.latest.clear();
        self.asked.clear();
    }
}
