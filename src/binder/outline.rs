//! What the walk finds: every shape, and what produces each of its fields. Requests are not built yet.

use std::rc::Rc;
use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, OperationType};
use apollo_compiler::{Name, Node};

use super::method::Method;
use super::names::Coordinate;
use super::reference::Referring;
use super::site::Site;
use super::source::Provenance;
use super::step::Step;
use crate::blueprint::{Computed, Given, Holder, Read, ShapeId};
use crate::schema::FieldSet;

#[derive(Default)]
pub(super) struct Outline<'a> {
    /// By id.
    pub shapes: Vec<ShapeOutline<'a>>,
    pub roots: Vec<(OperationType, ShapeId)>,
    pub entrances: Vec<EntranceOutline<'a>>,
    /// By id.
    pub methods: Vec<Rc<Method<'a>>>,
    /// Those of them that are an `@invalidatedBy`.
    pub watches: Vec<Rc<Method<'a>>>,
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
    Reference(Referring<'a>),
    Computed(Computing<'a>),
    Namespace(ShapeId),
    Given(Given),
    Read(Reading),
    Unavailable,
}

/// A way in which a field shows a protobuf value of its object.
pub(super) struct Showing<'o, 'a> {
    pub holder: Holder,
    pub path: &'o [Step],
    /// The GraphQL fields that a client selects to get there.
    pub fields: Vec<Coordinate<'a>>,
    /// The shapes that show the value's own fields. There are none for a scalar, or for `JSON`.
    pub inner: Vec<ShapeId>,
    /// Whether the value only goes into what the field shows, as into a key or a template.
    pub is_ingredient: bool,
}

impl<'a> ShapeOutline<'a> {
    pub fn showings(&self) -> Vec<Showing<'_, 'a>> {
        let mut all = Vec::new();
        for field in &self.fields {
            let own: Coordinate<'a> = (self.site.ty, field.definition);
            match &field.producer {
                Producer::Read(Reading { holder, read, paths }) => {
                    all.extend(paths.iter().map(|path| Showing {
                        holder: *holder,
                        path,
                        fields: vec![own],
                        inner: read.shapes(),
                        is_ingredient: false,
                    }));
                }
                producer => {
                    for (way, provenance) in producer.ingredients() {
                        if let Provenance::Message(holder, path) = provenance {
                            let fields = [&[own], way].concat();
                            all.push(Showing { holder: *holder, path, fields, inner: Vec::new(), is_ingredient: true });
                        }
                    }
                }
            }
        }
        all
    }
}

impl<'a> Producer<'a> {
    /// What a reference or a computed value is made of, each with the fields below it that show it.
    pub fn ingredients(&self) -> Vec<(&[Coordinate<'a>], &Provenance<'a>)> {
        match self {
            Self::Reference(Referring { origins, .. }) => {
                origins.iter().flat_map(|(way, parts)| parts.iter().map(move |part| (&way[..], part))).collect()
            }
            Self::Computed(Computing { provenances, .. }) => provenances.iter().map(|part| (&[][..], part)).collect(),
            _ => Vec::new(),
        }
    }
}

pub(super) struct Computing<'a> {
    pub computed: Computed,
    pub provenances: Vec<Provenance<'a>>,
    /// The top-level protobuf fields that it reads.
    pub reads: Vec<(Holder, Arc<str>)>,
}

/// A field that is read from one of its object's messages.
pub(super) struct Reading {
    pub holder: Holder,
    pub read: Read,
    /// The way to its value; or for a oneof, to each member. An empty one stands for the message itself.
    pub paths: Vec<Vec<Step>>,
}

/// One resolvable key of an entity type.
pub(super) struct EntranceOutline<'a> {
    pub type_name: &'a Name,
    pub key: &'a FieldSet,
    pub shape: ShapeId,
    /// The lookup of an entity interface, which alone can tell the concrete type. The shape is then the interface's.
    pub decider: Option<Rc<Method<'a>>>,
}
