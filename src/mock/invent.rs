//! Goes down a message's descriptor, and writes a value for each field.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::asked::Asked;
use super::scalar::{self, LENGTH, Scalar, seed};
use super::wants::Wants;
use crate::blueprint::Blueprint;
use crate::wire::{Field, put_bytes};

/// Past this many messages in one answer, or this depth, further ones are left unset.
const MAX_MESSAGES: usize = 3000;
const MAX_DEPTH: usize = 12;
/// How far a message is filled that is served as JSON, or that no field of the schema reads.
const JSON_DEPTH: usize = 2;

/// A field to fill.
pub(super) struct Member {
    pub field: Field,
    pub name: String,
    pub kind: Kind,
}

impl Member {
    pub fn of(descriptor: &FieldDescriptor) -> Self {
        Self { field: Field::new(descriptor), name: descriptor.name().to_owned(), kind: descriptor.kind() }
    }
}

/// Where in an answer a value stands.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub seed: u64,
    /// Which of a stream's events it is in. An entity changes from one to the next.
    event: u64,
    /// Its place in the innermost list.
    index: usize,
    /// Whether it is what was asked for, and not something that this refers to.
    echoes: bool,
    /// How many more levels of messages are filled though nothing reads their fields.
    unread_levels: usize,
}

impl Spot {
    pub fn outermost(seed: u64, event: u64) -> Self {
        Self { seed, event, index: 0, echoes: true, unread_levels: 1 }
    }

    fn next(self, step: impl std::hash::Hash) -> Self {
        Self { seed: seed(self.seed, step), ..self }
    }
}

pub(super) struct Inventor<'a> {
    blueprint: &'a Blueprint,
    asked: &'a Asked,
    /// The messages that are being written, from the outermost on.
    open: Vec<MessageDescriptor>,
    messages: usize,
}

impl<'a> Inventor<'a> {
    pub fn new(blueprint: &'a Blueprint, asked: &'a Asked) -> Self {
        Self { blueprint, asked, open: Vec::new(), messages: 0 }
    }

    pub fn message(&mut self, descriptor: &MessageDescriptor, wants: Wants<'a>, mut spot: Spot) -> Vec<u8> {
        let mut out = Vec::new();
        match descriptor.full_name() {
            "google.protobuf.Any" if wants.packed.is_none() => {
                put_bytes(1, b"type.googleapis.com/google.protobuf.Empty", &mut out)
            }
            "google.protobuf.Value" => put_bytes(3, b"value", &mut out),
            _ => {
                self.messages += 1;
                self.open.push(descriptor.clone());
                spot.unread_levels = if wants.leaves.is_empty() { spot.unread_levels } else { JSON_DEPTH };
                self.fields(descriptor, &wants, spot, &mut out);
                self.open.pop();
            }
        }
        out
    }

    fn fields(&mut self, descriptor: &MessageDescriptor, wants: &Wants<'a>, mut spot: Spot, out: &mut Vec<u8>) {
        let key =
            wants.key.and_then(|number| descriptor.get_field(number)).or_else(|| descriptor.get_field_by_name("id"));
        let key = key.filter(|key| !key.is_list() && key.kind().as_message().is_none());
        if let Some(key) = key.as_ref().map(Member::of)
            && let Some(value) = self.value(&key, wants, spot, true)
        {
            key.field.put(value.raw(), out);
            spot.seed = seed(spot.event, (descriptor.full_name(), value));
        }
        for own in descriptor.fields().filter(|own| Some(own) != key.as_ref()) {
            let member = Member::of(&own);
            if own.containing_oneof().is_some_and(|oneof| wants.member(&oneof, spot.seed) != Some(own.number())) {
                continue;
            }
            let is_inside_an_entity = key.is_some() && member.kind.as_message().is_some();
            let spot = Spot { echoes: spot.echoes && !is_inside_an_entity, ..spot };
            if own.is_list() || own.is_map() {
                self.list(&member, wants, None, spot, out);
            } else if let Some(value) = self.value(&member, wants, spot, false) {
                member.field.put(value.raw(), out);
            }
        }
    }

    /// `wants` are those of the list's holder. Without `count`, it has as many items as were asked for, or a few.
    pub fn list(&mut self, member: &Member, wants: &Wants<'a>, count: Option<usize>, spot: Spot, out: &mut Vec<u8>) {
        let picked = wants.fields.iter().filter(|(field, _)| field.number == member.field.number);
        let least = picked.filter_map(|(field, _)| field.item).max().map_or(1, |index| index as usize + 1);
        let usual = LENGTH.saturating_sub(self.open.len() / 2);
        let count = count.or_else(|| self.asked_count(member, wants).filter(|_| spot.echoes)).unwrap_or(usual);
        for index in 0..count.max(least).min(MAX_MESSAGES) {
            if let Some(item) = self.value(member, wants, Spot { index, ..spot.next(index) }, false) {
                member.field.put(item.raw(), out);
            }
        }
    }

    /// How many keys of the list's items the request has, if any.
    fn asked_count(&self, list: &Member, wants: &Wants<'a>) -> Option<usize> {
        let item = list.kind.as_message()?;
        let key = item.get_field(wants.of_field(self.blueprint, list.field.number, 0).key?)?;
        Some(self.asked.values(item, key.name(), Field::new(&key).kind).len()).filter(|&count| count > 0)
    }

    /// `outer` are the wants of the member's message.
    fn value(&mut self, member: &Member, outer: &Wants<'a>, spot: Spot, is_key: bool) -> Option<Scalar> {
        let spot = spot.next(member.field.number);
        let wants = outer.of_field(self.blueprint, member.field.number, spot.seed);
        if let Some(forced) = wants.forced.iter().find(|forced| forced.path.is_empty()) {
            return Some(forced.value.clone());
        }
        let owner = self.open.last().cloned();
        let packed = outer.packed.and_then(|name| owner.as_ref()?.parent_pool().get_message_by_name(name));
        let (leaves, is_read) = (wants.leaves.clone(), outer.has(member.field.number));
        let samples = leaves.iter().filter_map(|leaf| scalar::sample(leaf, spot.seed));
        let candidates: Vec<Scalar> = match packed.as_ref().or(member.kind.as_message()) {
            Some(inner) => {
                let unread_levels = if is_read { spot.unread_levels } else { spot.unread_levels.checked_sub(1)? };
                let made =
                    self.has_room_for(inner).then(|| self.message(inner, wants, Spot { unread_levels, ..spot }))?;
                samples.chain([made, Vec::new()].map(Scalar::Bytes)).collect()
            }
            None => {
                let echo =
                    owner.as_ref().filter(|_| spot.echoes).and_then(|owner| self.echo(owner, member, spot, is_key));
                let owner = owner.as_ref().map_or("", MessageDescriptor::full_name);
                echo.into_iter()
                    .chain(samples)
                    .chain(scalar::plausible(owner, &member.name, &member.kind, spot.seed))
                    .collect()
            }
        };
        candidates.into_iter().find(|candidate| candidate.suits(&leaves))
    }

    /// A filter's one value is in every item, and a key in only one.
    fn echo(&self, owner: &MessageDescriptor, member: &Member, spot: Spot, is_key: bool) -> Option<Scalar> {
        match self.asked.values(owner, &member.name, member.field.kind)[..] {
            [only] if !is_key => Some(only.clone()),
            ref all => all.get(spot.index).copied().cloned(),
        }
    }

    /// A message may hold its own kind once.
    fn has_room_for(&self, message: &MessageDescriptor) -> bool {
        self.messages < MAX_MESSAGES
            && self.open.len() < MAX_DEPTH
            && self.open.iter().filter(|open| *open == message).count() < 2
    }
}
