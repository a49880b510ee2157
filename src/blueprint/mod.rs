//! The blueprint of a subgraph: for every field, where its value comes from, in terms that need no descriptor.
//!
//! The binder builds it once, and it has no way to express a binding that could fail to fit.

mod arrival;
mod changes;
mod computed;
mod guard;
mod paging;
mod read;
mod request;
mod rpc;
mod source;
mod tags;
mod terms;
mod verdict;

use std::sync::{Arc, OnceLock};

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;
use foldhash::HashMap;

pub(crate) use arrival::{Arrival, Arrivals, Form};
pub(crate) use changes::{Change, UpdateMask};
pub(crate) use computed::Computed;
pub(crate) use guard::{Guard, GuardId};
pub(crate) use paging::{BAD_CURSOR, Connection, Cursors, List, Paging, Position, Spot, Turning, Window, added};
pub(crate) use read::{Choice, Object, Origin, Read, UNKNOWN_TYPE, Value, Variant};
pub(crate) use request::{Arity, Encoder, Fragment, Part, Put, Stop, Write};
pub(crate) use rpc::{Batching, CachePolicy, Call, KeyPath, Mask, MaskField, Matching, Rpc, Secrecy, Stream, Watch};
pub(crate) use source::{Context, Given, Holder, KeyValue, Need, Presence, Reference, Source, This};
pub(crate) use tags::{
    Dependencies, Identity, Key, KeyField, Question, Segment, Spelling, Tag, TagId, TagIds, Template, TemplateKind,
};
pub(crate) use terms::{Metadatum, Terms};
pub(crate) use verdict::{CodeValue, Codes, Complaint, FailureList, ItemVerdict, Sign, Verdict};

use crate::schema::FieldSet;
use crate::wire::Layout;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ShapeId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct InputId(pub usize);

#[derive(Default)]
pub(crate) struct Blueprint {
    pub shapes: Vec<Shape>,
    /// How each input type is written into each message that it feeds. Indexed, since inputs recurse.
    pub inputs: Vec<Vec<Part>>,
    pub roots: HashMap<OperationType, ShapeId>,
    /// The ways into each entity type, one per resolvable key.
    pub entities: HashMap<Name, Vec<Entrance>>,
    pub identities: HashMap<Name, Identity>,
    /// Each distinct condition on a caller.
    pub guards: Vec<Guard>,
    pub arrivals: Arrivals,
    pub uses_cache: bool,
    pub watches: Vec<Watch>,
    /// Every `@grpc` and `@invalidatedBy`.
    pub rpcs: Vec<Arc<Rpc>>,
}

impl Blueprint {
    /// Whether the objects that `rpc` loads have a private field.
    pub fn has_private_fields(&self, rpc: &Rpc) -> bool {
        rpc.output.shapes().iter().flat_map(|&shape| self[shape].fields.values()).any(|binding| binding.is_private)
    }
}

impl std::ops::Index<ShapeId> for Blueprint {
    type Output = Shape;

    fn index(&self, id: ShapeId) -> &Shape {
        &self.shapes[id.0]
    }
}

/// An object type together with what its objects are made of: one message type, one key, or nothing.
pub(crate) struct Shape {
    pub type_name: Name,
    pub fields: HashMap<Name, Arc<Binding>>,
    /// Completes an object that lacks some of its fields.
    pub lookup: Option<Arc<Call>>,
    /// Whether it is the mutation root, or a namespace under it.
    pub is_serial: bool,
    /// Whether it is a connection or an edge, which only wraps the objects that a field mask is about.
    pub is_envelope: bool,
    survey: OnceLock<Survey>,
}

/// All fields of a shape, for one pass over a message. One that reads one field of it has its slot in the layout.
type Survey = (Layout, Vec<(Arc<Binding>, Option<usize>)>);

impl Shape {
    pub fn new(type_name: Name) -> Self {
        let (fields, survey) = Default::default();
        Self { type_name, fields, lookup: None, is_serial: false, is_envelope: false, survey }
    }

    /// It is made on first use, since only cached shapes need one.
    fn survey(&self) -> &Survey {
        self.survey.get_or_init(|| {
            let mut layout = Layout::default();
            let mut slot_of = |binding: &Binding| match &binding.resolver {
                Resolver::Read(Holder::Own, read) if !binding.needs_lookup() => Some(layout.add(read.field()?)),
                _ => None,
            };
            let fields = self.fields.values().map(|binding| (binding.clone(), slot_of(binding))).collect();
            (layout, fields)
        })
    }

    /// The calls that selecting one of its fields makes.
    pub fn calls_for<'a>(&'a self, binding: &'a Binding) -> impl Iterator<Item = &'a Call> {
        let own = if let Resolver::Call(call) = &binding.resolver { Some(&**call) } else { None };
        own.into_iter().chain(if binding.needs_lookup() { self.lookup.as_deref() } else { None })
    }
}

pub(crate) struct Entrance {
    pub key: FieldSet,
    pub target: Target,
}

pub(crate) enum Target {
    Shape(ShapeId),
    /// For an entity interface, whose concrete type only the backend knows. The shape is the interface's.
    Call(Arc<Call>, ShapeId),
}

pub(crate) struct Binding {
    pub resolver: Resolver,
    /// The protobuf fields that it reads, for field masks and to tell whether it needs the lookup.
    pub reads: Vec<(Holder, Arc<str>)>,
    pub is_private: bool,
    /// For a sealed field, the coordinate that its values are bound to.
    pub seal: Option<Box<str>>,
    pub guards: Vec<GuardId>,
    /// A binding that needs no lookup, for selections within the given subfields of a nested key.
    pub shortcut: Option<(FieldSet, Arc<Binding>)>,
}

pub(crate) enum Resolver {
    Read(Holder, Read),
    /// A member of the representation or the reference.
    Given(Name, Given),
    Call(Arc<Call>),
    Reference(Reference),
    Computed(Computed),
    Namespace(ShapeId),
    Entities,
    /// The same text for every request.
    Constant(Box<str>),
    /// A field that another subgraph resolves, and that no router asks of this shape.
    Unavailable,
}

impl Binding {
    pub fn new(resolver: Resolver) -> Self {
        Self { resolver, reads: Vec::new(), is_private: false, seal: None, guards: Vec::new(), shortcut: None }
    }

    pub fn needs_lookup(&self) -> bool {
        self.reads.iter().any(|(holder, _)| *holder == Holder::Loaded) || self.regroups() == Some(Holder::Loaded)
    }

    /// The message that it hands on as it is, to be read as another type.
    pub fn regroups(&self) -> Option<Holder> {
        if let Resolver::Read(holder, Read::Object(_)) = self.resolver { Some(holder) } else { None }
    }

    /// The shapes that its objects can have, sorted.
    pub fn shapes(&self, schema: &Blueprint) -> Vec<ShapeId> {
        let mut shapes = match &self.resolver {
            Resolver::Read(_, read) => read.shapes(),
            Resolver::Call(call) => call.rpc.output.shapes(),
            Resolver::Given(_, Given::Object(all)) => all.iter().map(|&(_, shape)| shape).collect(),
            Resolver::Reference(Reference { shape, .. }) | Resolver::Namespace(shape) => vec![*shape],
            Resolver::Entities => schema
                .entities
                .values()
                .flatten()
                .flat_map(|entrance| match &entrance.target {
                    Target::Shape(shape) => vec![*shape],
                    Target::Call(call, _) => call.rpc.output.shapes(),
                })
                .collect(),
            Resolver::Given(..) | Resolver::Computed(_) | Resolver::Constant(_) | Resolver::Unavailable => Vec::new(),
        };
        shapes.sort_unstable();
        shapes.dedup();
        shapes
    }
}
