//! Compiles how a GraphQL type is read from a protobuf value.

use apollo_compiler::ast::Type;
use prost_reflect::{FieldDescriptor, Kind};

use super::leaf::{misfit, natural};
use super::names::{field_type, is_repeated, mismatch, sole};
use super::shape::Basis;
use super::{Binder, Checked};
use crate::blueprint::Read;
use crate::schema::TypeKind;
use crate::wire::{Field, wrapped_field};

/// Goes down `path`, making a list of each repeated field, and reads its end with `last`.
pub(super) fn along(path: &[FieldDescriptor], last: Read) -> Read {
    path.iter().rev().fold(last, |inner, field| {
        let step = if is_repeated(field) { Read::Each } else { Read::Field };
        step(Field::new(field), Box::new(inner))
    })
}

/// Reads the end of `path` in the form of the protobuf JSON mapping.
pub(super) fn read_natural(path: &[FieldDescriptor]) -> Read {
    let kind = path.last().map_or(Kind::String, FieldDescriptor::kind);
    along(path, Read::Leaf(natural(&kind)))
}

/// The field of a message that is only there to hold a list.
pub(super) fn wrapped_list(kind: &Kind) -> Option<FieldDescriptor> {
    sole(kind.as_message()?.fields()).filter(is_repeated)
}

impl Binder<'_> {
    /// Reads `ty` from the end of `path`, starting at a value of `kind`.
    pub(super) fn read(&mut self, ty: &Type, kind: &Kind, path: &[FieldDescriptor]) -> Checked<Read> {
        let Some((first, rest)) = path.split_first() else { return self.read_value(ty, kind) };
        let (field, kind) = (Field::new(first), first.kind());
        if !is_repeated(first) {
            let read = Read::Field(field, Box::new(self.read(ty, &kind, rest)?));
            return Ok(if ty.is_list() && ty.is_non_null() { Read::OrEmpty(Box::new(read)) } else { read });
        }
        let entry = kind
            .as_message()
            .filter(|_| first.is_map())
            .map(|entry| [entry.map_entry_key_field(), entry.map_entry_value_field()]);
        match entry {
            Some(pair) if self.is_opaque(ty) && rest.is_empty() => {
                let key = Field::new(&pair[0]);
                let pair = Read::Pair(Box::new(pair.map(|field| read_natural(&[field]))));
                Ok(Read::Members(Box::new(Read::Entries(field, key, Box::new(pair)))))
            }
            Some([key, _]) if ty.is_list() => {
                Ok(Read::Entries(field, Field::new(&key), Box::new(self.read(ty.item_type(), &kind, rest)?)))
            }
            None if ty.is_list() || self.is_opaque(ty) => {
                Ok(Read::Each(field, Box::new(self.read(ty.item_type(), &kind, rest)?)))
            }
            _ => Err(mismatch(ty, &field_type(first)).help("use a list")),
        }
    }

    fn read_value(&mut self, ty: &Type, kind: &Kind) -> Checked<Read> {
        if ty.is_list() {
            return self.read(ty, kind, &[wrapped_list(kind).ok_or_else(|| misfit(ty, kind))?]);
        }
        let definition =
            self.sdl.types.get(ty.inner_named_type()).filter(|definition| !self.sdl.is_leaf(&definition.name));
        match (definition, kind) {
            (None, _) => match wrapped_field(kind) {
                Some(value) => self.read(ty, kind, &[value]),
                None => self.leaf(ty, kind).map(Read::Leaf),
            },
            (Some(object), Kind::Message(message)) if object.kind == TypeKind::Object => {
                self.check_proto_name(object, message.full_name())?;
                Ok(Read::Object(self.shape(object, Basis::Message { message: message.clone(), member: None })))
            }
            (Some(abstract_type), Kind::Message(message)) => self.choose(abstract_type, message),
            (Some(_), _) => Err(misfit(ty, kind)),
        }
    }
}
