//! The distinct items that are wanted of one binding, and that can go in one batch.

use std::hash::BuildHasher;
use std::sync::Arc;

use bumpalo::Bump;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::backend::Item;
use crate::blueprint::{Blueprint, Call, Context, Encoder, Mask, Question, Rpc, Secrecy, ShapeId, Stop, Terms, Window};
use prost::Message;

/// An object that wants an answer from a call.
pub(super) struct Asker<'a> {
    pub call: &'a Call,
    pub shape: ShapeId,
    pub context: Context<'a>,
    /// What tells its cache entry from those of other objects that make the same request.
    pub subject: &'a [u8],
}

impl Asker<'_> {
    pub fn question(&self, blueprint: &Blueprint, arena: &Bump) -> Question {
        Question::new(blueprint, self.call, self.shape, &self.context, arena)
    }
}

/// One object's part of an order.
pub(super) struct Want<'a> {
    pub asker: Asker<'a>,
    pub head: &'a [u8],
    /// Encoded [`Terms`].
    pub terms: &'a [u8],
    pub item: Item<'a>,
    pub mask: Option<&'a Arc<Mask>>,
    pub secrecy: Secrecy,
}

impl<'a> Want<'a> {
    /// Builds the request of `asker`.
    #[inline]
    pub fn new(
        mut asker: Asker<'a>,
        mask: Option<&'a Arc<Mask>>,
        blueprint: &'a Blueprint,
        scratch: &mut Vec<u8>,
        arena: &'a Bump,
    ) -> Result<Self, Stop<'a>> {
        let call = asker.call;
        let mut encoder = Encoder { inputs: &blueprint.inputs, context: &asker.context, arena, out: scratch };
        let (head, request) = (encoder.message(&call.head)?, encoder.message(&call.item)?);
        let key = if call.key.is_empty() { request } else { encoder.message(&call.key)? };
        // A lookup's request says which entity it is about, but not whose header or claim is in its tags.
        if call.rpc.cache.is_some() && (call.is_field || (call.is_personal && !call.tags.is_empty())) {
            asker.subject = arena.alloc_slice_copy(&asker.question(blueprint, arena).subject(call));
        }
        let has_terms = !call.metadata.is_empty() || call.rpc.connection.is_some();
        let terms = if has_terms { terms(&asker, [head, request], arena)? } else { &[] };
        let request = match &call.update_mask {
            Some(mask) => arena.alloc_slice_copy(&mask.add_to(request, asker.context.arguments)?),
            None => request,
        };
        Ok(Self { asker, head, terms, item: Item { request, key }, mask, secrecy: call.secrecy })
    }
}

#[inline(never)]
fn terms<'a>(
    Asker { call, context, .. }: &Asker<'a>,
    request: [&[u8]; 2],
    arena: &'a Bump,
) -> Result<&'a [u8], Stop<'a>> {
    let mut terms = Terms::new(&call.metadata, context, arena)?;
    if let Some(connection) = &call.rpc.connection {
        let binds_the_request = call.secrecy == Secrecy::Public && !call.is_personal;
        let metadata = if binds_the_request { terms.encode_to_vec() } else { Vec::new() };
        let bound_to = [connection.coordinate.as_bytes(), &metadata].concat();
        let window = terms.window.insert(Window { context: bound_to, binds_the_request, ..Window::default() });
        window.read(context.arguments, request)?;
    }
    Ok(arena.alloc_slice_copy(&terms.encode_to_vec()))
}

pub(super) struct Order<'a> {
    pub rpc: &'a Arc<Rpc>,
    pub head: &'a [u8],
    pub terms: &'a [u8],
    pub mask: Option<Arc<Mask>>,
    pub items: Vec<Item<'a>>,
    /// The first to ask for each item, if the call is cached or invalidates. The item's tags are made from it.
    pub askers: Vec<Asker<'a>>,
    pub secrecy: Secrecy,
    pub is_personal: bool,
}

impl<'a> Order<'a> {
    #[inline]
    pub fn terms(&self) -> Terms {
        if self.terms.is_empty() { Terms::default() } else { Terms::decode(self.terms).unwrap_or_default() }
    }

    pub fn subject(&self, position: usize) -> &'a [u8] {
        self.askers.get(position).map_or(&[], |asker| asker.subject)
    }

    /// Whether its answer for the same item has all that `want` needs, and keeps its secrets.
    pub fn serves(&self, want: &Want<'_>) -> bool {
        let has_the_fields = match (&self.mask, want.mask) {
            (Some(held), Some(wanted)) => wanted.is_subset(held),
            (held, _) => held.is_none(),
        };
        has_the_fields && self.secrecy >= want.secrecy
    }
}

/// An order that still takes items.
pub(super) struct Draft<'a> {
    pub order: Order<'a>,
    /// Indices of the order's items, by request and subject.
    positions: HashTable<usize>,
    hasher: RandomState,
}

impl<'a> Draft<'a> {
    /// For items like `first`, which is not added yet.
    pub fn new(first: &Want<'a>, capacity: usize) -> Self {
        let rpc = &first.asker.call.rpc;
        let order = Order {
            rpc,
            head: first.head,
            terms: first.terms,
            mask: None,
            items: Vec::with_capacity(capacity),
            askers: Vec::with_capacity(if rpc.cache.is_some() { capacity } else { 0 }),
            secrecy: Secrecy::Public,
            is_personal: false,
        };
        Self { order, positions: HashTable::with_capacity(capacity), hasher: RandomState::default() }
    }

    #[inline]
    pub fn is_for(&self, want: &Want<'_>) -> bool {
        self.order.rpc.id == want.asker.call.rpc.id
            && is_same_bytes(self.order.head, want.head)
            && is_same_bytes(self.order.terms, want.terms)
    }

    /// Gives the position of the item, which is added unless it is there already.
    #[inline]
    pub fn add(&mut self, Want { asker, item, mask, secrecy, .. }: Want<'a>) -> usize {
        self.widen(mask);
        let Self { order, positions, hasher } = self;
        order.secrecy = order.secrecy.max(secrecy);
        order.is_personal |= asker.call.is_personal;
        let is_same = |&known: &usize| order.items[known] == item && is_same_bytes(order.subject(known), asker.subject);
        let rehash = |&known: &usize| hasher.hash_one((order.items[known], order.subject(known)));
        match positions.entry(hasher.hash_one((item, asker.subject)), is_same, rehash) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                order.items.push(item);
                if order.rpc.cache.is_some() || !asker.call.tags.is_empty() {
                    order.askers.push(asker);
                }
                *new.insert(order.items.len() - 1).get()
            }
        }
    }

    #[inline]
    fn widen(&mut self, mask: Option<&Arc<Mask>>) {
        match (&mut self.order.mask, mask) {
            (Some(held), Some(mask)) if !Arc::ptr_eq(held, mask) && !mask.is_subset(held) => {
                Arc::make_mut(held).extend(mask.iter().cloned())
            }
            (held @ None, mask) => *held = mask.cloned(),
            _ => {}
        }
    }
}

/// For bytes that are mostly empty: with AVX-512, `memcmp` is very slow on the dangling pointer of an empty slice.
#[inline]
fn is_same_bytes(left: &[u8], right: &[u8]) -> bool {
    if left.is_empty() { right.is_empty() } else { left == right }
}
