//! The way from an object to its call, and from the answer back into the tree.

use std::sync::Arc;

use bumpalo::Bump;

use super::{Run, Stage};
use crate::backend::Answer;
use crate::blueprint::{Mask, Object, Origin, Rpc, Secrecy, ShapeId, Stop, Value};
use crate::execute::fetch::Fetched;
use crate::execute::order::{Asker, Want};
use crate::execute::schedule::{Answers, OrderId, Seat};
use crate::execute::tree::{Destination, Entity};
use crate::execute::write::Scene;
use crate::fault::Fault;
use crate::wire::Raw;

fn missing(rpc: &Rpc) -> Value<'static> {
    if rpc.is_list { Value::List(&[]) } else { Value::NULL }
}

fn read<'a>(rpc: &'a Rpc, answer: &Answer, arena: &'a Bump) -> Value<'a> {
    match answer {
        Answer::Found(bytes) => {
            let value = rpc.output.eval(Raw::Bytes(arena.alloc_slice_copy(bytes)), arena);
            if value.is_null() { missing(rpc) } else { value }
        }
        Answer::Missing => missing(rpc),
        Answer::Failed(failure) => {
            let Fault { code, message, details } = failure.fault();
            let (message, details) = (arena.alloc_str(message), arena.alloc_str(details));
            Value::Failed(arena.alloc(Fault { code, message, details }))
        }
    }
}

impl<'a> Run<'a> {
    /// Has `destination` wait for the answer to one object's call.
    pub(super) fn ask(
        &mut self,
        asker: Asker<'a>,
        mask: Option<&'a Arc<Mask>>,
        destination: Destination<'a>,
        arena: &'a Bump,
    ) {
        let rpc = &asker.call.rpc;
        if let Some(event) = self.request.event
            && rpc.operation.is_subscription()
        {
            return self.put(destination, read(rpc, event, arena), arena);
        }
        match Want::new(asker, mask, &self.engine.schema, &mut self.scratch, arena) {
            Ok(mut want) => {
                if self.tree.selects_private(destination) {
                    want.secrecy = Secrecy::Private;
                }
                self.schedule.add(want, destination)
            }
            Err(Stop::Null) => self.put(destination, missing(rpc), arena),
            Err(Stop::Failed(fault)) => self.put(destination, Value::Failed(fault), arena),
        }
    }

    /// Takes what an order has brought. Its waiters get that in [`Run::advance`].
    pub fn answer(&mut self, id: OrderId, fetched: Fetched, arena: &'a Bump) {
        let Fetched { answers, router_tags, hits, freshness, span } = fetched;
        let rpc = self.schedule.order(id).rpc;
        let values = answers.iter().map(|answer| read(rpc, answer, arena)).collect();
        self.hints.add(freshness);
        self.now = self.now.max(span.end);
        self.schedule.answer(id, Answers { values, router_tags, hits, span });
    }

    pub(super) fn hand_out(&mut self, waiters: &[(Seat, Destination<'a>)], arena: &'a Bump) {
        for &(Seat { order, position }, destination) in waiters {
            let Some(answers) = self.schedule.answers(order) else { continue };
            if self.request.wants_trace {
                self.tree.add_time(destination, answers.span);
            }
            // The tags of what a private field leads to would show where it leads.
            if let Some(tags) = answers.router_tags.get(position)
                && !self.tree.is_under_private(destination)
            {
                self.hints.add_tags(self.tree.entity(destination), tags);
            }
            let (value, hit) = (answers.values[position], answers.hits.get_mut(position).and_then(Option::take));
            self.put(destination, value, arena);
            if let (Destination::Lookup(node), Some(entry)) = (destination, hit) {
                let scene = Scene { engine: self.engine, plan: self.request.plan, tree: &self.tree };
                if let Some(json) = self.reuse.write_ahead(scene, node, &entry, arena) {
                    self.tree.nodes[node].replacement = Some(self.tree.add_finished(json));
                }
            }
        }
    }

    fn put(&mut self, destination: Destination<'a>, value: Value<'a>, arena: &'a Bump) {
        match (destination, value) {
            (Destination::Lookup(index), Value::Object(Object { origin: Origin::Message(message), .. })) => {
                let node = &mut self.tree.nodes[index];
                (node.this.loaded, node.ready_at) = (message, self.now);
                self.resolve_fields(index, Stage::AfterLookup, arena);
            }
            (Destination::Lookup(index), _) => self.tree.nodes[index].replacement = Some(value),
            (Destination::Entity(entity), Value::Object(object)) if !self.is_a(object.shape, entity.type_name) => {}
            (Destination::Field(place) | Destination::Entity(&Entity { place, .. }), _) => {
                self.fill(place, value, arena)
            }
        }
    }

    fn is_a(&self, shape: ShapeId, type_name: &str) -> bool {
        let own = &self.engine.schema[shape].type_name;
        own == type_name || self.request.plan.operation.view.schema.is_subtype(type_name, own)
    }
}
