//! What the walk finds: every shape, and what produces each of its fields. Requests are not built yet.

use std::rc::Rc;

use apollo_compiler::ast::{FieldDefinition, OperationType};
use apollo_compiler::{Name, Node};
use prost_reflect::FieldDescriptor;

use super::method::Method;
use super::reference::Referring;
use super::site::Site;
use crate::blueprint::{Given, Holder, Read, ShapeId};
use crate::schema::FieldSet;

#[derive(Default)]
pub(super) struct Outline<'a> {
    /// By id.
    pub shapes: Vec<ShapeOutline<'a>>,
    pub roots: Vec<(OperationType, ShapeId)>,
    pub entrances: Vec<EntranceOutline<'a>>,
    /// By id.
    pub methods: Vec<Rc<Method<'a>>>,
}

pub(super) struct ShapeOutline<'a> {
    pub site: Site<'a>,
    pub lookup: Option<Rc<Method<'a>>>,
    pub fields: Vec<FieldOutline<'a>>,
}

pub(super) struct FieldOutline<'a> {
    pub definition: &'a Node<FieldDefinition>,
    pub producer: Producer<'a>,
    /// For a nested key that has only these subfields, what serves selections within them.
    pub shortcut: Option<(FieldSet, Given)>,
}

pub(super) enum Producer<'a> {
    Call(Rc<Method<'a>>),
    Reference(Referring),
    Namespace(ShapeId),
    Given(Given),
    Read(Reading),
    Unavailable,
}

/// A field that is read from one of its object's messages.
pub(super) struct Reading {
    pub holder: Holder,
    pub read: Read,
    /// The way to its value; or for a oneof, to each member.
    pub paths: Vec<Vec<FieldDescriptor>>,
}

/// One resolvable key of an entity type.
pub(super) struct EntranceOutline<'a> {
    pub type_name: &'a Name,
    pub key: &'a FieldSet,
    pub shape: ShapeId,
    /// The lookup of an entity interface, which alone can tell the concrete type. The shape is then the interface's.
    pub decider: Option<Rc<Method<'a>>>,
}
