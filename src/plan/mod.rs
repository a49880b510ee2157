//! Compiles an operation to a plan: all that can be decided without its variables' values.
//!
//! `@skip`, `@include` and the caller's rights are decided here too, so each combination of them that
//! occurs has a plan of its own, and executing one tests none of them.

mod cache;
mod collect;
mod compile;
mod document;
mod forecast;
mod measure;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use apollo_compiler::ast::{InputValueDefinition, OperationType, Type, Value};
use apollo_compiler::{Name, Node};

use crate::blueprint::{Binding, Call, Holder, Mask, ShapeId};
use crate::fault::Fault;
use crate::json::Snippet;
use crate::wire::{self, Layout, Leaf};
pub(crate) use cache::Planner;
pub(crate) use document::Operation;
pub(crate) use forecast::{Repeat, Step, forecast};

#[derive(Clone, Copy, Debug)]
pub(crate) struct SelectionId(usize);

pub(crate) struct Plan {
    pub operation: Arc<Operation>,
    pub root: SelectionId,
    /// A fragment that is used in many places is planned once, so these form a graph and not a tree.
    selections: Vec<Selection>,
    /// How many fields have arguments.
    pub argument_sets: usize,
    last_size: AtomicUsize,
}

impl Plan {
    /// A buffer of this size will most likely hold the reply: a little more than the last one took.
    pub fn expected_size(&self) -> usize {
        const MOST: usize = 1 << 20;
        (self.last_size.load(Relaxed) * 9 / 8 + 64).min(MOST)
    }

    pub fn note_size(&self, size: usize) {
        self.last_size.store(size, Relaxed);
    }

    pub fn operation_type(&self) -> OperationType {
        self.operation.definition.operation_type
    }
}

impl std::ops::Index<SelectionId> for Plan {
    type Output = Selection;

    fn index(&self, id: SelectionId) -> &Selection {
        &self.selections[id.0]
    }
}

/// The fields that are selected on objects of one shape.
pub(crate) struct Selection {
    pub shape: ShapeId,
    pub type_name: Name,
    pub fields: Vec<Field>,
    /// The protobuf fields that are read from the object's own message, and from the loaded one.
    pub own: Layout,
    pub loaded: Layout,
    /// The names of the top-level protobuf fields that are needed of each, for field masks.
    reads: Vec<(Holder, Arc<str>)>,
    pub lookup: Option<Lookup>,
    /// How many of the fields are resolved before the reply is written.
    pub slots: usize,
    pub has_private_fields: bool,
    /// Whether a field here or below is sealed, and so is never written the same way twice.
    has_sealed_fields: bool,
    /// Whether its fields run one after another, as those of a mutation do.
    pub is_serial: bool,
}

impl Selection {
    /// Whether its objects can be written straight from what they are made of.
    pub fn is_immediate(&self) -> bool {
        self.slots == 0 && self.lookup.is_none()
    }
}

pub(crate) struct Lookup {
    pub call: Arc<Call>,
    pub mask: Option<Arc<Mask>>,
    /// Set if an object's JSON follows from its representation and its cache entry alone.
    /// No other selection in the process has the same.
    pub reuse_id: Option<u64>,
}

pub(crate) struct Field {
    pub response_name: Name,
    pub name: Name,
    /// Such as `,"name":`. The first field's starts with the object's brace.
    pub key: Snippet,
    pub ty: Type,
    pub action: Action,
    /// The selection for each shape that its objects can have, sorted.
    pub children: Box<[(ShapeId, SelectionId)]>,
    /// Its place among the selection's slots, if it or something under it makes a call.
    pub slot: Option<usize>,
    /// Its place in the layout of the message that it is read from.
    pub stretch: Option<usize>,
    /// Set if it is one scalar, and nothing has to be hidden.
    pub plain: Option<Plain>,
    pub arguments: Option<Arguments>,
    pub mask: Option<Arc<Mask>>,
    pub is_private: bool,
    /// Whether something that is selected on its objects is private.
    pub has_private_children: bool,
    /// The values of its enum that the caller may not see.
    pub hidden_values: Option<Arc<[Name]>>,
    pub line: usize,
    pub column: usize,
    /// The start of its ftv1 node.
    pub trace_head: Box<[u8]>,
}

impl Field {
    #[inline]
    pub fn child(&self, shape: ShapeId) -> Option<SelectionId> {
        self.children.binary_search_by_key(&shape, |child| child.0).ok().map(|index| self.children[index].1)
    }
}

pub(crate) enum Plain {
    Read {
        holder: Holder,
        stretch: usize,
        field: wire::Field,
        leaf: Leaf,
    },
    /// Text in the representation, under this name.
    Given(Name),
}

pub(crate) enum Action {
    TypeName,
    Introspect,
    Bound(Arc<Binding>),
    Deny(&'static Fault<'static>),
}

impl Action {
    fn binding(&self) -> Option<&Binding> {
        if let Self::Bound(binding) = self { Some(binding) } else { None }
    }
}

pub(crate) struct Arguments {
    /// Its place among the plan's argument sets.
    pub index: usize,
    /// Each argument's definition, and what the operation gives it.
    pub values: Vec<(Node<InputValueDefinition>, Option<Node<Value>>)>,
}
