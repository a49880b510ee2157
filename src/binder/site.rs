//! The shapes that have been found: each an object type, and what its objects are made of.

use std::collections::HashMap;

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;
use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::environment::Environment;
use super::step::Step;
use crate::blueprint::{Holder, ShapeId};
use crate::schema::{FieldSet, TypeDef};

/// What the objects of a shape are made of.
#[derive(Clone)]
pub(super) enum Basis {
    /// Nothing: a root type, or a namespace under one.
    Root(OperationType),
    /// A message. Fields are looked for in the oneof `member` first.
    Message {
        message: MessageDescriptor,
        member: Option<FieldDescriptor>,
    },
    /// Values from a representation or a reference.
    Given {
        fields: FieldSet,
        from: Giver,
    },
    Relay(Relay),
}

/// A part of the connection that one method gives.
#[derive(Clone)]
pub(super) struct Relay {
    pub method: usize,
    pub part: RelayPart,
    /// The way to the list in one object's answer.
    pub items: Vec<Step>,
    /// The way to the reply's own total.
    pub total: Option<Vec<Step>>,
    /// Whether it reads only some of the pages, and so cannot count the items.
    pub turns_pages: bool,
    /// Whether the answer is a whole reply, and not one object's part of a batch or a stream's items.
    pub has_reply: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RelayPart {
    Connection,
    Edge,
    PageInfo,
}

impl Relay {
    /// The way to an edge's item.
    pub fn one_item(&self) -> Vec<Step> {
        let mut path = self.items.clone();
        if let Some(last) = path.last_mut() {
            last.index = Some(0);
        }
        path
    }

    fn store(&self) -> Option<Store> {
        let item = self.items.last()?.kind().as_message().cloned();
        let (prefix, message) = match (self.part, item) {
            (RelayPart::PageInfo, _) => return None,
            (RelayPart::Edge, Some(item)) => (self.one_item(), item),
            (RelayPart::Connection, Some(_)) if !self.has_reply => return None,
            // A list of ids is read by the references that are made of it.
            _ => (Vec::new(), self.items[0].field.parent_message().clone()),
        };
        Some(Store { holder: Holder::Own, prefix, message })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Giver {
    Representation,
    Reference,
    /// A part of an object, of which no router asks more.
    Part,
}

/// A shape, as the place where its fields are bound.
#[derive(Clone)]
pub(super) struct Site<'a> {
    pub id: ShapeId,
    pub ty: &'a TypeDef,
    pub basis: Basis,
    /// The message that its lookup gives, if it has one.
    pub loaded: Option<MessageDescriptor>,
}

/// A message that holds some of an object's fields, and the way to it from its holder.
pub(super) struct Store {
    pub holder: Holder,
    pub prefix: Vec<Step>,
    pub message: MessageDescriptor,
}

impl Site<'_> {
    pub fn given(&self) -> Option<&FieldSet> {
        if let Basis::Given { fields, .. } = &self.basis { Some(fields) } else { None }
    }

    pub fn is_from(&self, giver: Giver) -> bool {
        matches!(self.basis, Basis::Given { from, .. } if from == giver)
    }

    /// In the order in which they are searched.
    pub fn stores(&self) -> Vec<Store> {
        let mut stores = Vec::new();
        if let Basis::Message { message, member } = &self.basis {
            if let Some(member) = member
                && let Some(inner) = member.kind().as_message()
            {
                stores.push(Store { holder: Holder::Own, prefix: vec![member.clone().into()], message: inner.clone() });
            }
            stores.push(Store { holder: Holder::Own, prefix: Vec::new(), message: message.clone() });
        }
        if let Basis::Relay(relay) = &self.basis {
            stores.extend(relay.store());
        }
        stores.extend(self.loaded.clone().map(|message| Store { holder: Holder::Loaded, prefix: Vec::new(), message }));
        stores
    }
}

pub(super) struct Sites<'a> {
    pub env: Environment<'a>,
    ids: HashMap<(Name, String), ShapeId>,
    /// By id.
    pub all: Vec<Site<'a>>,
}

impl<'a> Sites<'a> {
    pub fn new(env: Environment<'a>) -> Self {
        Self { env, ids: HashMap::new(), all: Vec::new() }
    }

    /// The shape of `ty` on `basis`, which is added if it is new.
    pub fn shape(&mut self, ty: &'a TypeDef, basis: Basis) -> ShapeId {
        let key = match &basis {
            Basis::Root(operation) => operation.to_string(),
            Basis::Message { message, member } => {
                let member = member.as_ref().map(FieldDescriptor::number);
                format!("{:?} {} {member:?}", self.env.backend_of(message), message.full_name())
            }
            Basis::Relay(Relay { method, part, .. }) => format!("{part:?} of {method}"),
            Basis::Given { fields, from } => format!("{from:?} {:?}", fields.leaves()),
        };
        *self.ids.entry((ty.name.clone(), key)).or_insert_with(|| {
            let id = ShapeId(self.all.len());
            self.all.push(Site { id, ty, basis, loaded: None });
            id
        })
    }
}
