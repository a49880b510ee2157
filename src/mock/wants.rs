//! What the bindings need of one protobuf value.

use prost_reflect::OneofDescriptor;

use super::scalar::{Scalar, seed};
use crate::blueprint::{Blueprint, Choice, Holder, Read, Resolver, ShapeId, Source, added};
use crate::json::Json;
use crate::wire::{Field, Leaf};

/// A value that must stand at a path of field numbers.
#[derive(Clone)]
pub(super) struct Forced {
    pub path: Vec<u32>,
    pub value: Scalar,
}

#[derive(Default)]
pub(super) struct Wants<'a> {
    /// The ways in which it is read as a whole.
    pub leaves: Vec<&'a Leaf>,
    /// The fields that are read from it, each with how.
    pub fields: Vec<(&'a Field, &'a Read)>,
    pub forced: Vec<Forced>,
    /// The members of oneofs that decide an abstract type.
    members: Vec<u32>,
    /// For an `Any`, the name of the message in it.
    pub packed: Option<&'a str>,
    /// For an entity, the number of a field in its key.
    pub key: Option<u32>,
    shapes: Vec<ShapeId>,
}

impl<'a> Wants<'a> {
    /// `luck` chooses among the types of an interface or a union.
    pub fn of(blueprint: &'a Blueprint, reads: impl IntoIterator<Item = &'a Read>, luck: u64) -> Self {
        let mut wants = Self::default();
        reads.into_iter().for_each(|read| wants.add(blueprint, read, luck));
        wants
    }

    /// Those of the field with this number.
    pub fn of_field(&self, blueprint: &'a Blueprint, number: u32, luck: u64) -> Self {
        let reads = self.fields.iter().filter(|(field, _)| field.number == number).map(|&(_, read)| read);
        let mut wants = Self::of(blueprint, reads, luck);
        let inside = self.forced.iter().filter(|forced| forced.path.first() == Some(&number));
        wants.forced.extend(inside.map(|forced| Forced { path: forced.path[1..].into(), value: forced.value.clone() }));
        wants
    }

    pub fn has(&self, number: u32) -> bool {
        self.fields.iter().any(|(field, _)| field.number == number) || self.is_forced(number)
    }

    fn is_forced(&self, number: u32) -> bool {
        self.members.contains(&number) || self.forced.iter().any(|forced| forced.path.first() == Some(&number))
    }

    /// The number of the member to set.
    pub fn member(&self, oneof: &OneofDescriptor, luck: u64) -> Option<u32> {
        let all: Vec<u32> = oneof.fields().map(|member| member.number()).collect();
        let read: Vec<u32> = all.iter().copied().filter(|&number| self.has(number)).collect();
        let choices = if read.is_empty() { &all } else { &read };
        let by_luck = choices.get(seed(luck, oneof.name()) as usize % choices.len().max(1));
        all.iter().find(|&&number| self.is_forced(number)).or(by_luck).copied()
    }

    fn add(&mut self, blueprint: &'a Blueprint, read: &'a Read, luck: u64) {
        match read {
            Read::Leaf(leaf) => self.leaves.push(leaf),
            Read::Object(shape) => self.add_shape(blueprint, *shape, luck),
            // An edge is the reply itself, cut down to one item.
            Read::Each(field, inner) if field.number == added::EDGES => self.add(blueprint, inner, luck),
            Read::Field(field, inner) | Read::Each(field, inner) | Read::Entries(field, _, inner) => {
                self.fields.push((field, inner))
            }
            Read::Members(inner) | Read::OrEmpty(inner) => self.add(blueprint, inner, luck),
            Read::Pair(both) => both.iter().for_each(|read| self.add(blueprint, read, luck)),
            Read::Choose(choice, variants) => {
                let Some(variant) = variants.get(luck as usize % variants.len().max(1)) else { return };
                match choice {
                    Choice::Oneof(_) => self.members.extend(variant.label.parse::<u32>()),
                    Choice::Discriminator(read) => self.forced.extend(force(read, &variant.label)),
                    Choice::TypeUrl(read) => {
                        self.forced.extend(force(read, &format!("type.googleapis.com/{}", variant.label)));
                        self.packed = Some(&variant.label);
                    }
                }
                self.add(blueprint, &variant.read, luck);
            }
        }
    }

    fn add_shape(&mut self, blueprint: &'a Blueprint, id: ShapeId, luck: u64) {
        if self.shapes.contains(&id) {
            return;
        }
        self.shapes.push(id);
        let key = blueprint
            .identities
            .get(&blueprint[id].type_name)
            .and_then(|identity| identity.keys.first()?.fields.first());
        let mut bindings: Vec<_> = blueprint[id].fields.iter().collect();
        bindings.sort_by_key(|&(name, _)| name);
        for (name, binding) in bindings {
            let sources = match &binding.resolver {
                Resolver::Read(Holder::Own, read) => {
                    if key.is_some_and(|key| key.path == name.as_str()) {
                        self.key = read.field().map(|field| field.number);
                    }
                    self.add(blueprint, read, luck);
                    continue;
                }
                Resolver::Reference(reference) => reference.values.iter().map(|value| &value.source).collect(),
                Resolver::Computed(computed) => vec![&computed.source],
                _ => continue,
            };
            for source in sources {
                if let Source::Message(Holder::Own, read) = source {
                    self.add(blueprint, read, luck);
                }
            }
        }
    }
}

/// What makes `read` give the text `label`.
fn force(mut read: &Read, label: &str) -> Option<Forced> {
    let mut path = Vec::new();
    while let Read::Field(field, inner) = read {
        path.push(field.number);
        read = inner;
    }
    let Read::Leaf(leaf) = read else { return None };
    let forms = [Json::String(label), Json::number(label), Json::Bool(label == "true")];
    Some(Forced { path, value: forms.into_iter().find_map(|form| Scalar::encode(leaf, form))? })
}
