//! Gathers the calls of one level into groups without duplicates, and hands out their answers.

use std::sync::Arc;

use apollo_compiler::ast::OperationType;
use bumpalo::Bump;
use bytes::Bytes;
use foldhash::HashMap;

use super::fetch::Fetched;
use super::group::{Asker, Destination, Entity, Group};
use super::reply::Freshness;
use super::run::Run;
use crate::backend::{Answer, Backend, Batch, Item};
use crate::blueprint::{Call, Context, Encoder, Mask, Object, Origin, Rpc, Secrecy, ShapeId, Stop, Value};
use crate::fault::Fault;
use crate::wire::Raw;

pub(super) struct StreamCall {
    pub backend: Arc<Backend>,
    pub rpc: Arc<Rpc>,
    pub message: Bytes,
    pub secrecy: Secrecy,
}

#[derive(Default)]
pub(super) struct Gatherer<'a> {
    groups: Vec<Group<'a>>,
    positions: HashMap<(usize, &'a [u8]), usize>,
    scratch: Vec<u8>,
    pub representations: usize,
    /// How many items the next group is likely to get.
    pub expected: usize,
    /// `None` until something has been fetched.
    pub freshness: Option<Freshness>,
    /// Whether an object was made from a header or a claim.
    pub is_personal: bool,
    /// The tags of cached answers, each with its position in `_entities`.
    pub router_tags: Vec<(Option<usize>, String)>,
}

impl<'a> Gatherer<'a> {
    pub fn is_idle(&self) -> bool {
        self.groups.is_empty()
    }

    pub fn limit_freshness(&mut self, part: Freshness) {
        self.freshness = Some(self.freshness.map_or(part, |earlier| earlier.and(part)));
    }

    #[inline]
    fn group(&mut self, rpc: &'a Arc<Rpc>, head: &'a [u8]) -> &mut Group<'a> {
        let last = self.groups.len().checked_sub(1).filter(|&last| self.groups[last].is_for(rpc, head));
        let index = last.unwrap_or_else(|| {
            *self.positions.entry((rpc.id, head)).or_insert_with(|| {
                self.groups.push(Group::new(rpc, head, std::mem::take(&mut self.expected)));
                self.groups.len() - 1
            })
        });
        &mut self.groups[index]
    }
}

fn missing(rpc: &Rpc) -> Value<'static> {
    if rpc.is_list { Value::List(&[]) } else { Value::NULL }
}

fn read<'a>(rpc: &'a Rpc, answer: &Answer, arena: &'a Bump) -> Value<'a> {
    match answer {
        Answer::Found(bytes) => Some(rpc.output.eval(Raw::Bytes(arena.alloc_slice_copy(bytes)), arena))
            .filter(|value| !value.is_null())
            .unwrap_or(missing(rpc)),
        Answer::Missing => missing(rpc),
        Answer::Failed(failure) => {
            let Fault { code, message, details } = failure.fault();
            Value::Failed(arena.alloc(Fault {
                code,
                message: arena.alloc_str(message),
                details: arena.alloc_str(details),
            }))
        }
    }
}

impl<'a> Run<'a> {
    /// Asks for one object's answer from `call`, in the next round.
    pub(super) fn want(
        &mut self,
        call: &'a Call,
        mask: Option<&Arc<Mask>>,
        shape: ShapeId,
        context: &Context<'a>,
        destination: Destination<'a>,
        arena: &'a Bump,
    ) {
        let (schema, rpc) = (&*self.engine.schema, &call.rpc);
        let selects_private = match destination {
            Destination::Lookup(node) => {
                let node = &self.nodes[node];
                node.selection.has_private_fields || node.parent.is_some_and(|parent| parent.is_private())
            }
            Destination::Field(place) | Destination::Entity(&Entity { place, .. }) => {
                place.is_private() || place.field.has_private_children
            }
        };
        if let Some(event) = self.request.event.filter(|_| rpc.operation == OperationType::Subscription) {
            return self.put(destination, read(rpc, event, arena), arena);
        }
        let mut encoder = Encoder { inputs: &schema.inputs, context, arena, out: &mut self.gatherer.scratch };
        let mut encode = || {
            let (head, request) = (encoder.message(&call.head)?, encoder.message(&call.item)?);
            Ok((head, Item { request, key: if call.key.is_empty() { request } else { encoder.message(&call.key)? } }))
        };
        let (head, item) = match encode() {
            Ok(encoded) => encoded,
            Err(Stop::Null) => return self.put(destination, missing(rpc), arena),
            Err(Stop::Failed(fault)) => return self.put(destination, Value::Failed(fault), arena),
        };
        let mut asker = Asker { call, shape, context: *context, subject: &[] };
        // A lookup's request says which entity it is about, but not whose header or claim is in its tags.
        if rpc.cache.is_some() && (call.is_field || (call.is_personal && !call.tags.is_empty())) {
            asker.subject = arena.alloc_slice_copy(&asker.question(schema, arena).subject(call));
        }

        let group = self.gatherer.group(rpc, head);
        if selects_private || call.secrecy == Secrecy::Private {
            group.secrecy = Secrecy::Private;
        }
        group.is_personal |= call.is_personal;
        group.widen(mask);
        group.add(item, asker, destination);
    }

    pub(super) fn take_groups(&mut self) -> Vec<Group<'a>> {
        self.gatherer.positions.clear();
        std::mem::take(&mut self.gatherer.groups)
    }

    /// The call that opens a subscription.
    pub(super) fn stream_call(&mut self) -> Option<StreamCall> {
        let group = self.gatherer.groups.pop()?;
        let message = Batch::encode(group.rpc, group.head, group.mask.as_deref(), &group.items).into();
        Some(StreamCall {
            backend: self.engine.backends[group.rpc.backend].clone(),
            rpc: group.rpc.clone(),
            message,
            secrecy: group.secrecy,
        })
    }

    pub(super) fn deliver(&mut self, group: Group<'a>, fetched: Fetched, arena: &'a Bump) {
        let values: Vec<_> = fetched.answers.iter().map(|answer| read(group.rpc, answer, arena)).collect();
        self.gatherer.limit_freshness(fetched.freshness);
        self.now = fetched.span.end;
        for &(position, destination) in &group.waiters {
            let (slot, entity) = match destination {
                Destination::Field(place) => {
                    self.slots[place.slot].span.start = fetched.span.start;
                    (Some(place.slot), place.entity)
                }
                Destination::Lookup(node) => {
                    self.nodes[node].parent.map_or((None, None), |parent| (Some(parent.slot), parent.entity))
                }
                Destination::Entity(entity) => (Some(entity.field_slot), entity.place.entity),
            };
            // A lookup has no field of its own, so its time goes to the field that its object came from.
            slot.into_iter().for_each(|slot| self.slots[slot].span.end = self.slots[slot].span.end.max(self.now));
            // The tags of what a private field leads to would show where it leads.
            if !self.is_under_private(destination) {
                let tags = fetched.router_tags.get(position).into_iter().flatten();
                self.gatherer.router_tags.extend(tags.map(|tag| (entity, tag.clone())));
            }
            self.put(destination, values[position], arena);
            if let (Destination::Lookup(node), Some(Some(entry))) = (destination, fetched.hits.get(position)) {
                self.write_ahead(node, entry, arena);
            }
        }
    }

    fn is_under_private(&self, destination: Destination<'a>) -> bool {
        match destination {
            Destination::Lookup(node) => self.nodes[node].parent.is_some_and(|parent| parent.is_private()),
            Destination::Field(place) | Destination::Entity(&Entity { place, .. }) => place.is_under_private,
        }
    }

    fn put(&mut self, destination: Destination<'a>, value: Value<'a>, arena: &'a Bump) {
        match (destination, value) {
            (Destination::Lookup(node), Value::Object(Object { origin: Origin::Message(message), .. })) => {
                (self.nodes[node].this.loaded, self.nodes[node].ready_at) = (message, self.now);
                self.resolve_fields(node, true, arena);
            }
            (Destination::Lookup(node), _) => self.nodes[node].replacement = Some(value),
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
