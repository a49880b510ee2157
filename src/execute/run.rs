//! The state of one execution. It does no I/O: it says which calls it wants, and is given their answers.

use std::collections::VecDeque;

use bumpalo::Bump;

use super::gather::Gatherer;
use super::group::{Destination, Group};
use super::reuse::Reuse;
use super::{Engine, Request, coerce, introspect, write};
use crate::blueprint::{Binding, Context, Object, Origin, Resolver, This, Value};
use crate::fault::{Code, Fallible, Fault};
use crate::ftv1::Span;
use crate::json::Json;
use crate::plan::{Action, Field, Selection};
use crate::rejection::Rejection;
use crate::wire::Raw;

const UNAVAILABLE: &Fault<'static> =
    &Fault::new(Code::FailedPrecondition, "this field can only be resolved through the router");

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
}

#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    /// A slot that holds itself waits for a mutation.
    pub value: Value<'a>,
    pub span: Span,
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

impl Place<'_> {
    pub fn is_private(&self) -> bool {
        self.field.is_private || self.is_under_private
    }
}

pub(super) struct Run<'a> {
    pub engine: &'a Engine,
    pub request: Request<'a>,
    pub variables: Json<'a>,
    claims: Json<'a>,
    arguments: Vec<Option<Fallible<'a, Json<'a>>>>,
    introspection: Option<Fallible<'a, Json<'a>>>,
    pub nodes: Vec<Node<'a>>,
    pub slots: Vec<Slot<'a>>,
    pub gatherer: Gatherer<'a>,
    pub reuse: Reuse,
    /// The mutations that have not run, in the order of the document, each with its node.
    mutations: VecDeque<(usize, Place<'a>)>,
    last_mutation: Option<Place<'a>>,
    /// Nanoseconds since the start, as of the last answer. Kept only for a trace.
    pub now: u64,
    pub rejection: Option<Rejection>,
}

impl<'a> Run<'a> {
    pub fn start(engine: &'a Engine, request: Request<'a>, arena: &'a Bump) -> Result<Self, Rejection> {
        let plan = request.plan;
        let mut run = Self {
            engine,
            request,
            variables: coerce::variables(&plan.operation, request.variables, arena)?,
            claims: request.caller.claims().and_then(|claims| Json::from_serde(claims, arena).ok()).unwrap_or_default(),
            arguments: vec![None; plan.argument_sets],
            introspection: None,
            nodes: Vec::new(),
            slots: Vec::new(),
            gatherer: Gatherer::default(),
            reuse: Reuse::default(),
            mutations: VecDeque::new(),
            last_mutation: None,
            now: if request.wants_trace { request.started.elapsed().as_nanos() as u64 } else { 0 },
            rejection: None,
        };
        run.add_node(&plan[plan.root], Origin::Message(&[]), None, arena);
        run.rejection.take().map_or(Ok(run), Err)
    }

    /// The calls to make next. There are none when the reply can be written.
    pub fn next_round(&mut self, arena: &'a Bump) -> Result<Vec<Group<'a>>, Rejection> {
        while self.gatherer.is_idle() && self.rejection.is_none() {
            let Some((node, place)) = self.next_mutation(arena) else { break };
            self.last_mutation = Some(place);
            let waiting = self.mutations.len();
            match &place.field.action {
                Action::Bound(binding) => self.resolve_bound(node, binding, place, arena),
                Action::Deny(denial) => self.fill(place, Value::Failed(denial), arena),
                Action::TypeName | Action::Introspect => {}
            }
            // The fields of a namespace come before those that follow it.
            self.mutations.rotate_right(self.mutations.len() - waiting);
        }
        self.reuse.end_round();
        match self.rejection.take() {
            Some(rejection) => Err(rejection),
            None => Ok(self.take_groups()),
        }
    }

    /// A mutation whose failure nulls its parent keeps the later ones under that parent from running.
    fn next_mutation(&mut self, arena: &'a Bump) -> Option<(usize, Place<'a>)> {
        if !self.mutations.is_empty()
            && self.last_mutation.take().is_some_and(|last| write::nulls_its_parent(self, last, arena))
        {
            let reached = write::first_waiting_slot(self, arena);
            self.mutations.drain(
                ..self
                    .mutations
                    .iter()
                    .position(|(_, place)| Some(place.slot) == reached)
                    .unwrap_or(self.mutations.len()),
            );
        }
        self.mutations.pop_front()
    }

    /// Objects can multiply at each level, and aliases can copy a large variable, without one more call.
    fn is_over_budget(&mut self, arena: &Bump) -> bool {
        let limit = self.engine.limits.reply_size;
        if size_of_val(&self.nodes[..])
            + size_of_val(&self.slots[..])
            + size_of_val(&self.reuse.texts[..])
            + arena.allocated_bytes() / 4
            > limit.max(1 << 20)
        {
            self.rejection.get_or_insert_with(|| Rejection::reply_too_large(limit));
        }
        self.rejection.is_some()
    }

    pub fn add_slot(&mut self) -> usize {
        self.slots.push(Slot { value: Value::NULL, span: Span::at(self.now) });
        self.slots.len() - 1
    }

    fn add_node(
        &mut self,
        selection: &'a Selection,
        origin: Origin<'a>,
        parent: Option<Place<'a>>,
        arena: &'a Bump,
    ) -> Value<'a> {
        if self.is_over_budget(arena) {
            return Value::NULL;
        }
        if let Some(written) = parent.and_then(|place| self.reuse(selection, origin, place)) {
            return written;
        }
        let node = self.nodes.len();
        let this = This::new(origin);
        self.nodes.push(Node {
            selection,
            this,
            replacement: None,
            slots: self.slots.len(),
            parent,
            ready_at: self.now,
        });
        self.slots.extend(std::iter::repeat_n(Slot { value: Value::NULL, span: Span::at(self.now) }, selection.slots));
        if let Some(lookup) = &selection.lookup {
            let context = self.context(this, Json::Null);
            self.want(&lookup.call, lookup.mask.as_ref(), selection.shape, &context, Destination::Lookup(node), arena);
        }
        self.resolve_fields(node, false, arena);
        Value::Node(node)
    }

    /// Resolves those of a node's slots that need its lookup, or those that do not.
    pub fn resolve_fields(&mut self, node: usize, after_lookup: bool, arena: &'a Bump) {
        let Node { selection, slots, parent, .. } = self.nodes[node];
        if selection.slots == 0 {
            return;
        }
        for field in &selection.fields {
            let Some(slot) = field.slot else { continue };
            let is_under_private = parent.is_some_and(|parent| parent.is_private());
            let place =
                Place { field, slot: slots + slot, entity: parent.and_then(|parent| parent.entity), is_under_private };
            match &field.action {
                Action::Bound(binding) if binding.needs_lookup() != after_lookup => {}
                Action::Bound(_) | Action::Deny(_) if selection.is_serial => {
                    self.slots[place.slot].value = Value::Slot(place.slot);
                    self.mutations.push_back((node, place));
                }
                Action::Bound(binding) => self.resolve_bound(node, binding, place, arena),
                _ if node > 0 => self.slots[place.slot].value = Value::Failed(introspect::NOT_AT_ROOT),
                _ => {
                    let all = *self.introspection.get_or_insert_with(|| {
                        introspect::introspect(&self.request.plan.operation, self.variables, arena)
                    });
                    self.slots[place.slot].value = all.map_or_else(Value::Failed, |all| {
                        Value::Leaf(all.get(&field.response_name).unwrap_or_default())
                    });
                }
            }
        }
    }

    fn resolve_bound(&mut self, node: usize, binding: &'a Binding, place: Place<'a>, arena: &'a Bump) {
        if self.is_over_budget(arena) {
            return;
        }
        let Node { this, selection, .. } = self.nodes[node];
        self.slots[place.slot] = Slot { value: Value::NULL, span: Span::at(self.now) };
        let context = match self.arguments(place.field, arena) {
            Ok(arguments) => self.context(this, arguments),
            Err(fault) => return self.fill(place, Value::Failed(fault), arena),
        };
        match &binding.resolver {
            Resolver::Call(call) => {
                self.want(call, place.field.mask.as_ref(), selection.shape, &context, Destination::Field(place), arena)
            }
            Resolver::Entities => self.slots[place.slot].value = self.entities(context.arguments, place, arena),
            Resolver::Reference(reference) => {
                self.gatherer.is_personal |= reference.is_personal;
                self.fill(place, reference.eval(&context, arena).unwrap_or_else(Value::Failed), arena)
            }
            _ => self.fill(place, immediate(binding, place.field, &this, arena), arena),
        }
    }

    fn arguments(&mut self, field: &'a Field, arena: &'a Bump) -> Fallible<'a, Json<'a>> {
        let Some(arguments) = &field.arguments else { return Ok(Json::Null) };
        *self.arguments[arguments.index]
            .get_or_insert_with(|| coerce::arguments(arguments, &self.request.plan.operation, self.variables, arena))
    }

    pub fn context(&self, this: This<'a>, arguments: Json<'a>) -> Context<'a> {
        Context { this, arguments, headers: self.request.headers, claims: self.claims }
    }

    pub fn fill(&mut self, place: Place<'a>, value: Value<'a>, arena: &'a Bump) {
        self.slots[place.slot].value = self.adopt(value, place, arena);
    }

    /// Makes a node of each object in `value` that has calls to make.
    pub fn adopt(&mut self, value: Value<'a>, place: Place<'a>, arena: &'a Bump) -> Value<'a> {
        let plan = self.request.plan;
        match value {
            Value::Object(Object { shape, origin }) => match place.field.child(shape).map(|id| &plan[id]) {
                Some(selection) if !selection.is_immediate() => self.add_node(selection, origin, Some(place), arena),
                _ => value,
            },
            Value::List(items) if place.field.children.iter().any(|&(_, id)| !plan[id].is_immediate()) => {
                Value::List(arena.alloc_slice_fill_iter(items.iter().map(|&item| self.adopt(item, place, arena))))
            }
            _ => value,
        }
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
