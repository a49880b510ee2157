//! One execution. It does no I/O: it says which orders it wants fetched, and is given their answers.
//!
//! This file goes down the plan from an object to its fields. `calls` has the way to a call and back.

mod calls;

use std::sync::Arc;

use bumpalo::Bump;

use super::entities::{Admitted, Reception};
use super::freshness::CacheHints;
use super::inputs::Inputs;
use super::mutations::Mutations;
use super::order::{Asker, Order};
use super::reply::{self, Reply};
use super::reuse::{Found, Reuse};
use super::schedule::{OrderId, Schedule};
use super::tree::{Content, Destination, Entity, Place, Slot, Tree, immediate};
use super::write::Scene;
use super::{Engine, Request, introspect};
use crate::blueprint::{Binding, Object, Origin, Resolver, Target, This, Value};
use crate::fault::Fallible;
use crate::json::Json;
use crate::plan::{Action, Selection};
use crate::rejection::{Reason, Rejection};

/// Even under a small `limits.reply_size`, the objects on the way to a reply may take this much.
const LEAST_ROOM: usize = 1 << 20;

pub(super) struct Run<'a> {
    engine: &'a Engine,
    request: Request<'a>,
    inputs: Inputs<'a>,
    tree: Tree<'a>,
    schedule: Schedule<'a>,
    mutations: Mutations<'a>,
    reuse: Reuse<'a>,
    hints: CacheHints,
    representations: usize,
    /// Where requests are encoded.
    scratch: Vec<u8>,
    /// Nanoseconds since the start, as of the last answer. Kept only for a trace.
    now: u64,
    rejection: Option<Rejection>,
}

/// Which of a node's fields to resolve.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    BeforeLookup,
    AfterLookup,
}

impl<'a> Run<'a> {
    pub fn start(engine: &'a Engine, request: Request<'a>, arena: &'a Bump) -> Result<Self, Rejection> {
        let mut run = Self {
            engine,
            request,
            inputs: Inputs::new(request, arena)?,
            tree: Tree::default(),
            schedule: Schedule::default(),
            mutations: Mutations::default(),
            reuse: Reuse::new(engine, request),
            hints: CacheHints::default(),
            representations: 0,
            scratch: Vec::new(),
            now: request.trace_time(),
            rejection: None,
        };
        run.add_node(&request.plan[request.plan.root], Origin::Message(&[]), None, arena);
        Ok(run)
    }

    /// Goes as far as the answers so far allow, and gives the orders that this leads to.
    /// Once there are none, and none is in flight, the reply can be written.
    pub fn advance(&mut self, arena: &'a Bump) -> Result<Vec<(OrderId, Arc<Order<'a>>)>, Rejection> {
        let mut orders = Vec::new();
        while self.rejection.is_none() {
            if let Some(waiters) = self.schedule.next_ready() {
                self.hand_out(&waiters, arena);
            } else if self.schedule.has_open_orders() {
                self.schedule.send(&mut orders);
            } else if self.schedule.has_orders_in_flight() || !self.start_next_mutation(arena) {
                break;
            }
        }
        self.reuse.pause();
        self.rejection.take().map_or(Ok(orders), Err)
    }

    pub fn reply(&self, arena: &'a Bump) -> Result<Reply, Rejection> {
        let scene = Scene { engine: self.engine, plan: self.request.plan, tree: &self.tree };
        reply::write(scene, self.request, &self.hints, self.representations, arena)
    }

    /// Gives `false` if none is left.
    fn start_next_mutation(&mut self, arena: &'a Bump) -> bool {
        let scene = Scene { engine: self.engine, plan: self.request.plan, tree: &self.tree };
        let Some((node, place)) = self.mutations.next(scene, arena) else { return false };
        self.schedule.forget();
        match &place.field.action {
            Action::Bound(binding) => self.resolve(node, binding, place, arena),
            Action::Deny(denial) => self.tree.set(place.slot, Value::Failed(denial)),
            Action::TypeName | Action::Introspect => {}
        }
        true
    }

    /// Objects can multiply at each level, and aliases can copy a large variable, without one more call.
    #[inline]
    fn is_over_budget(&mut self, arena: &Bump) -> bool {
        let limit = self.engine.limits.reply_size;
        if self.tree.size() + arena.allocated_bytes() / 4 > limit.max(LEAST_ROOM) {
            self.rejection.get_or_insert_with(|| Rejection::reply_too_large(limit));
        }
        self.rejection.is_some()
    }

    fn fill(&mut self, place: Place<'a>, value: Value<'a>, arena: &'a Bump) {
        let value = self.adopt(value, place, arena);
        self.tree.set(place.slot, value);
    }

    /// Makes a node of each object in `value` that has calls to make.
    fn adopt(&mut self, value: Value<'a>, place: Place<'a>, arena: &'a Bump) -> Value<'a> {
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
        let is_worth_keeping = match parent.map(|place| self.reuse.find(selection, origin, place, &mut self.hints)) {
            Some(Found::Json(json)) => return self.tree.add_finished(json),
            Some(Found::Nothing { is_worth_keeping }) => is_worth_keeping,
            None => false,
        };
        let this = This::new(origin);
        let node = self.tree.add_node(selection, this, parent, self.now);
        self.tree.nodes[node].is_worth_keeping = is_worth_keeping;
        if let Some(lookup) = &selection.lookup {
            let asker = Asker {
                call: &lookup.call,
                shape: selection.shape,
                context: self.inputs.of_object(this),
                subject: &[],
            };
            self.ask(asker, lookup.mask.as_ref(), Destination::Lookup(node), arena);
        }
        self.resolve_fields(node, Stage::BeforeLookup, arena);
        Value::Node(node)
    }

    fn resolve_fields(&mut self, index: usize, stage: Stage, arena: &'a Bump) {
        let node = &self.tree.nodes[index];
        if node.selection.slots == 0 {
            return;
        }
        let (selection, slots, entity, is_under_private) =
            (node.selection, node.slots, node.entity(), node.is_under_private());
        for field in &selection.fields {
            let Some(slot) = field.slot else { continue };
            let place = Place { field, slot: slots + slot, entity, is_under_private };
            match &field.action {
                Action::Bound(binding) if binding.needs_lookup() != (stage == Stage::AfterLookup) => {}
                Action::Bound(_) | Action::Deny(_) if selection.is_serial => {
                    self.tree.slots[place.slot].content = Content::Waiting;
                    self.mutations.add(index, place);
                }
                Action::Bound(binding) => self.resolve(index, binding, place, arena),
                _ if index > 0 => self.tree.set(place.slot, Value::Failed(introspect::NOT_AT_ROOT)),
                _ => self.tree.set(place.slot, self.inputs.introspect(field, arena)),
            }
        }
    }

    fn resolve(&mut self, node: usize, binding: &'a Binding, place: Place<'a>, arena: &'a Bump) {
        if self.is_over_budget(arena) {
            return;
        }
        let (this, shape) = (self.tree.nodes[node].this, self.tree.nodes[node].selection.shape);
        self.tree.slots[place.slot] = Slot::empty(self.now);
        let context = match self.inputs.of_field(this, place.field, arena) {
            Ok(context) => context,
            Err(fault) => return self.tree.set(place.slot, Value::Failed(fault)),
        };
        match &binding.resolver {
            Resolver::Call(call) => {
                let asker = Asker { call, shape, context, subject: &[] };
                self.ask(asker, place.field.mask.as_ref(), Destination::Field(place), arena)
            }
            Resolver::Entities => {
                let entities = self.entities(context.arguments, place, arena);
                self.tree.set(place.slot, entities)
            }
            Resolver::Reference(reference) => {
                self.hints.is_personal |= reference.is_personal;
                self.fill(place, reference.eval(&context, arena).unwrap_or_else(Value::Failed), arena)
            }
            Resolver::Computed(computed) => {
                self.hints.is_personal |= computed.is_personal;
                self.tree.set(place.slot, computed.eval(&context, arena))
            }
            _ => self.fill(place, immediate(binding, place.field, &this, arena), arena),
        }
    }

    fn entities(&mut self, arguments: Json<'a>, place: Place<'a>, arena: &'a Bump) -> Value<'a> {
        let Some(Json::List(representations)) = arguments.get("representations") else { return Value::List(&[]) };
        let limit = self.engine.limits.representations;
        self.representations += representations.len();
        if self.representations > limit {
            self.rejection =
                Some(Reason::OverLimit.limit("there are too many representations", "representations", limit));
            return Value::NULL;
        }
        self.tree.nodes.reserve(representations.len());
        self.schedule.expected = representations.len();
        let mut reception = Reception::new(self.engine);
        let entities = representations.iter().enumerate().map(|(index, &representation)| {
            let place = Place { entity: Some(index), ..place };
            let admitted = reception.admit(representation, arena);
            admitted.and_then(|admitted| self.entity(admitted, place, arena)).unwrap_or_else(Value::Failed)
        });
        Value::List(arena.alloc_slice_fill_iter(entities))
    }

    #[inline]
    fn entity(&mut self, admitted: Admitted<'a>, place: Place<'a>, arena: &'a Bump) -> Fallible<'a, Value<'a>> {
        let Admitted { type_name, origin, target } = admitted;
        let (call, shape) = match target {
            Target::Shape(shape) => {
                return Ok(self.adopt(Value::Object(Object { shape: *shape, origin }), place, arena));
            }
            Target::Call(call, shape) => (call, *shape),
        };
        let guards = &self.engine.schema.guards;
        if let Some(denial) = call.rpc.guards.iter().find_map(|guard| self.request.caller.denial(&guards[guard.0])) {
            return Err(denial);
        }
        let own = Place { slot: self.tree.add_slot(self.now), ..place };
        let entity = arena.alloc(Entity { place: own, field_slot: place.slot, type_name });
        let asker = Asker { call, shape, context: self.inputs.of_object(This::new(origin)), subject: &[] };
        self.ask(asker, None, Destination::Entity(entity), arena);
        Ok(Value::Slot(own.slot))
    }
}
