//! The distinct items that one level wants of one binding, and who waits for each.

use std::hash::BuildHasher;
use std::sync::Arc;

use bumpalo::Bump;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::run::Place;
use crate::backend::Item;
use crate::blueprint::{Blueprint, Call, Context, Mask, Question, Rpc, Secrecy, ShapeId};

/// Who waits for an answer.
#[derive(Clone, Copy)]
pub(super) enum Destination<'a> {
    Field(Place<'a>),
    /// The node with this index.
    Lookup(usize),
    Entity(&'a Entity<'a>),
}

/// A position of `_entities` that an interface's lookup fills.
pub(super) struct Entity<'a> {
    pub place: Place<'a>,
    pub field_slot: usize,
    pub type_name: &'a str,
}

/// The object that first asked for an item, from which the item's cache tags are made.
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

/// The items of one binding that can go in one batch.
pub(super) struct Group<'a> {
    pub rpc: &'a Arc<Rpc>,
    pub head: &'a [u8],
    pub mask: Option<Arc<Mask>>,
    pub items: Vec<Item<'a>>,
    /// One for each item, if the call is cached or invalidates.
    pub askers: Vec<Asker<'a>>,
    pub secrecy: Secrecy,
    pub is_personal: bool,
    /// Each with the position of its item.
    pub waiters: Vec<(usize, Destination<'a>)>,
    /// Indices of `items`, by request and subject.
    positions: HashTable<usize>,
    hasher: RandomState,
}

impl<'a> Group<'a> {
    pub fn new(rpc: &'a Arc<Rpc>, head: &'a [u8], capacity: usize) -> Self {
        Self {
            rpc,
            head,
            mask: None,
            items: Vec::with_capacity(capacity),
            askers: Vec::with_capacity(if rpc.cache.is_some() { capacity } else { 0 }),
            secrecy: Secrecy::Public,
            is_personal: false,
            waiters: Vec::with_capacity(capacity),
            positions: HashTable::with_capacity(capacity),
            hasher: RandomState::default(),
        }
    }

    #[inline]
    pub fn is_for(&self, rpc: &Rpc, head: &[u8]) -> bool {
        self.rpc.id == rpc.id && is_same_bytes(self.head, head)
    }

    #[inline]
    pub fn widen(&mut self, mask: Option<&Arc<Mask>>) {
        match (&mut self.mask, mask) {
            (Some(held), Some(mask)) if !Arc::ptr_eq(held, mask) && !mask.is_subset(held) => {
                Arc::make_mut(held).extend(mask.iter().cloned())
            }
            (held @ None, mask) => *held = mask.cloned(),
            _ => {}
        }
    }

    /// Has `destination` wait for the item, which is added unless it is there already.
    #[inline]
    pub fn add(&mut self, item: Item<'a>, asker: Asker<'a>, destination: Destination<'a>) {
        let Self { items, askers, hasher, .. } = self;
        let subject = |position: usize| askers.get(position).map_or(&[][..], |asker| asker.subject);
        let is_same = |&known: &usize| items[known] == item && is_same_bytes(subject(known), asker.subject);
        let rehash = |&known: &usize| hasher.hash_one((items[known], subject(known)));
        let position = match self.positions.entry(hasher.hash_one((item, asker.subject)), is_same, rehash) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                items.push(item);
                if self.rpc.cache.is_some() || !asker.call.tags.is_empty() {
                    askers.push(asker);
                }
                *new.insert(items.len() - 1).get()
            }
        };
        self.waiters.push((position, destination));
    }
}

/// For bytes that are mostly empty: with AVX-512, `memcmp` is very slow on the dangling pointer of an empty slice.
#[inline]
fn is_same_bytes(left: &[u8], right: &[u8]) -> bool {
    if left.is_empty() { right.is_empty() } else { left == right }
}
