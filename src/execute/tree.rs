//! The parts of a reply that are held as values: the objects and the fields that lead to calls.
//!
//! For `{ product { name reviews { stars } } }`, the root and the product are nodes, and `product` and `reviews` are
//! slots. `name`, the reviews and `stars` stay protobuf bytes until the reply is written.

use std::sync::Arc;

use bumpalo::Bump;

use crate::blueprint::{Binding, Object, Origin, Resolver, This, Value};
use crate::fault::{Code, Fault};
use crate::ftv1::Span;
use crate::json::Json;
use crate::plan::{Field, Selection};
use crate::wire::Raw;

const UNAVAILABLE: &Fault<'static> =
    &Fault::new(Code::FailedPrecondition, "this field can only be resolved through the router");

/// The first node is the root.
#[derive(Default)]
pub(super) struct Tree<'a> {
    pub nodes: Vec<Node<'a>>,
    pub slots: Vec<Slot<'a>>,
    /// What [`Value::Finished`] refers to.
    pub finished: Vec<Arc<[u8]>>,
}

/// An object that needs its lookup, or has fields that lead to calls.
pub(super) struct Node<'a> {
    pub selection: &'a Selection,
    pub this: This<'a>,
    /// What stands in its place, if its lookup found nothing or failed, or it has been written.
    pub replacement: Option<Value<'a>>,
    /// Where its slots begin.
    pub slots: usize,
    /// The field that it came from.
    pub parent: Option<Place<'a>>,
    pub ready_at: u64,
    /// Whether the cache would keep its JSON.
    pub is_worth_keeping: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    pub content: Content<'a>,
    pub span: Span,
}

#[derive(Clone, Copy)]
pub(super) enum Content<'a> {
    /// It is `null` until its call has answered.
    Value(Value<'a>),
    /// A mutation whose turn has not come.
    Waiting,
}

/// Where a value belongs.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub field: &'a Field,
    pub slot: usize,
    /// The position in `_entities` that it is under.
    pub entity: Option<usize>,
    /// Whether a field on the way to it is private.
    pub is_under_private: bool,
}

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

impl Slot<'_> {
    pub fn empty(now: u64) -> Self {
        Self { content: Content::Value(Value::NULL), span: Span::at(now) }
    }
}

impl Place<'_> {
    pub fn is_private(&self) -> bool {
        self.field.is_private || self.is_under_private
    }
}

impl Node<'_> {
    pub fn is_under_private(&self) -> bool {
        self.parent.is_some_and(|parent| parent.is_private())
    }

    pub fn entity(&self) -> Option<usize> {
        self.parent?.entity
    }
}

impl<'a> Tree<'a> {
    /// Gives its index.
    #[inline]
    pub fn add_node(&mut self, selection: &'a Selection, this: This<'a>, parent: Option<Place<'a>>, now: u64) -> usize {
        let slots = self.slots.len();
        self.nodes.push(Node {
            selection,
            this,
            replacement: None,
            slots,
            parent,
            ready_at: now,
            is_worth_keeping: false,
        });
        self.slots.extend(std::iter::repeat_n(Slot::empty(now), selection.slots));
        self.nodes.len() - 1
    }

    /// Gives its index.
    pub fn add_slot(&mut self, now: u64) -> usize {
        self.slots.push(Slot::empty(now));
        self.slots.len() - 1
    }

    #[inline]
    pub fn add_finished(&mut self, json: Arc<[u8]>) -> Value<'static> {
        self.finished.push(json);
        Value::Finished(self.finished.len() - 1)
    }

    pub fn set(&mut self, slot: usize, value: Value<'a>) {
        self.slots[slot].content = Content::Value(value);
    }

    /// In bytes.
    #[inline]
    pub fn size(&self) -> usize {
        size_of_val(&self.nodes[..]) + size_of_val(&self.slots[..]) + size_of_val(&self.finished[..])
    }

    /// Whether the answer for `destination` is private, or something that is selected from it.
    #[inline]
    pub fn selects_private(&self, destination: Destination<'a>) -> bool {
        match destination {
            Destination::Lookup(node) => {
                self.nodes[node].selection.has_private_fields || self.nodes[node].is_under_private()
            }
            Destination::Field(place) | Destination::Entity(&Entity { place, .. }) => {
                place.is_private() || place.field.has_private_children
            }
        }
    }

    pub fn is_under_private(&self, destination: Destination<'a>) -> bool {
        match destination {
            Destination::Lookup(node) => self.nodes[node].is_under_private(),
            Destination::Field(place) | Destination::Entity(&Entity { place, .. }) => place.is_under_private,
        }
    }

    /// The position in `_entities` that `destination` is under.
    pub fn entity(&self, destination: Destination<'a>) -> Option<usize> {
        match destination {
            Destination::Lookup(node) => self.nodes[node].entity(),
            Destination::Field(place) | Destination::Entity(&Entity { place, .. }) => place.entity,
        }
    }

    /// Counts a call towards the time of the field that waited for it. A lookup has no field of its own, so its time
    /// goes to the field that its object came from.
    pub fn add_time(&mut self, destination: Destination<'a>, call: Span) {
        let slot = match destination {
            Destination::Field(place) => place.slot,
            Destination::Entity(entity) => entity.field_slot,
            Destination::Lookup(node) => match self.nodes[node].parent {
                Some(parent) => parent.slot,
                None => return,
            },
        };
        let span = &mut self.slots[slot].span;
        if let Destination::Field(_) = destination {
            // An equal request may have been made before this field was reached.
            span.start = span.start.max(call.start);
        }
        span.end = span.end.max(call.end);
    }
}

/// The value of a field that needs neither a call nor arguments.
#[inline]
pub(super) fn immediate<'a>(binding: &'a Binding, field: &Field, this: &This<'a>, arena: &'a Bump) -> Value<'a> {
    match &binding.resolver {
        Resolver::Read(holder, read) => read.eval(Raw::Bytes(this.message(*holder)), arena),
        Resolver::Given(name, given) => given.eval(this.given().get(name), &field.ty, arena),
        Resolver::Namespace(shape) => Value::Object(Object { shape: *shape, origin: Origin::Message(&[]) }),
        Resolver::Constant(text) => Value::Leaf(Json::String(text)),
        _ => Value::Failed(UNAVAILABLE),
    }
}
