//! How a GraphQL type is read from a protobuf value. Each object type that it meets becomes a shape.

use apollo_compiler::ast::Type;
use prost_reflect::{FieldDescriptor, Kind};

use super::abstracts::{choose, object};
use super::leaf::{is_opaque, leaf, misfit, natural};
use crate::binder::environment::Checked;
use crate::binder::names::{check_proto_name, field_type, is_repeated, mismatch, wrapped_list};
use crate::binder::site::Sites;
use crate::blueprint::Read;
use crate::schema::TypeKind;
use crate::wire::{Field, wrapped_field};

/// Reads the end of `path` in the form of the protobuf JSON mapping.
pub(in crate::binder) fn read_natural(path: &[FieldDescriptor]) -> Read {
    let kind = path.last().map_or(Kind::String, FieldDescriptor::kind);
    Read::along(path, Read::Leaf(natural(&kind)))
}

/// Reads `ty` from the end of `path`, starting at a value of `kind`.
pub(in crate::binder) fn read(
    sites: &mut Sites<'_>,
    ty: &Type,
    kind: &Kind,
    path: &[FieldDescriptor],
) -> Checked<Read> {
    let Some((first, rest)) = path.split_first() else { return read_value(sites, ty, kind) };
    let (field, kind, is_opaque) = (Field::new(first), first.kind(), is_opaque(sites.env.sdl, ty));
    if !is_repeated(first) {
        let read = Read::Field(field, Box::new(read(sites, ty, &kind, rest)?));
        return Ok(if ty.is_list() && ty.is_non_null() { Read::OrEmpty(Box::new(read)) } else { read });
    }
    let entry = match &kind {
        Kind::Message(entry) if first.is_map() => Some([entry.map_entry_key_field(), entry.map_entry_value_field()]),
        _ => None,
    };
    match entry {
        Some(pair) if is_opaque && rest.is_empty() => {
            let key = Field::new(&pair[0]);
            let pair = Read::Pair(Box::new(pair.map(|field| read_natural(&[field]))));
            Ok(Read::Members(Box::new(Read::Entries(field, key, Box::new(pair)))))
        }
        Some([key, _]) if ty.is_list() => {
            Ok(Read::Entries(field, Field::new(&key), Box::new(read(sites, ty.item_type(), &kind, rest)?)))
        }
        None if ty.is_list() || is_opaque => Ok(Read::Each(field, Box::new(read(sites, ty.item_type(), &kind, rest)?))),
        _ => Err(mismatch(ty, &field_type(first)).help("use a list")),
    }
}

fn read_value(sites: &mut Sites<'_>, ty: &Type, kind: &Kind) -> Checked<Read> {
    if ty.is_list() {
        return read(sites, ty, kind, &[wrapped_list(kind).ok_or_else(|| misfit(ty, kind))?]);
    }
    let sdl = sites.env.sdl;
    match (sdl.composite(ty.inner_named_type()), kind) {
        (None, _) => match wrapped_field(kind) {
            Some(value) => read(sites, ty, kind, &[value]),
            None => leaf(sdl, ty, kind).map(Read::Leaf),
        },
        (Some(definition), Kind::Message(message)) => {
            check_proto_name(definition, message.full_name())?;
            match definition.kind {
                TypeKind::Object => Ok(object(sites, definition, message, None)),
                _ => choose(sites, definition, message),
            }
        }
        (Some(_), _) => Err(misfit(ty, kind)),
    }
}
