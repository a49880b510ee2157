//! How a GraphQL type is read from a protobuf value. Each object type that it meets becomes a shape.

use apollo_compiler::ast::Type;
use prost_reflect::Kind;

use super::abstracts::{choose, object};
use super::form;
use super::leaf::{is_opaque, misfit, natural};
use crate::binder::environment::Checked;
use crate::binder::form::Form;
use crate::binder::names::{check_proto_name, field_type, mismatch, wrapped_list};
use crate::binder::site::Sites;
use crate::binder::step::{Step, along};
use crate::blueprint::Read;
use crate::schema::TypeKind;
use crate::wire::{Field, wrapped_field};

/// Reads the end of `path` in the form of the protobuf JSON mapping.
pub(in crate::binder) fn read_natural(path: &[Step]) -> Read {
    let kind = path.last().map_or(Kind::String, Step::kind);
    along(path, Read::Leaf(natural(&kind)))
}

/// Reads `ty` from the end of `path`, starting at a value of `kind`.
pub(in crate::binder) fn read(sites: &mut Sites<'_>, ty: &Type, kind: &Kind, path: &[Step]) -> Checked<Read> {
    let Some((first, rest)) = path.split_first() else { return read_value(sites, ty, kind, None) };
    let (field, kind) = (first.wire(), first.kind());
    let is_opaque = is_opaque(sites.env.sdl, ty) && path.iter().all(|step| step.form.is_none());
    let mut read_rest = |ty: &Type| match rest {
        [] => read_value(sites, ty, &kind, first.form.as_ref()).map(Box::new),
        _ => read(sites, ty, &kind, rest).map(Box::new),
    };
    if !first.is_repeated() {
        let read = Read::Field(field, read_rest(ty)?);
        return Ok(if ty.is_list() && ty.is_non_null() { Read::OrEmpty(Box::new(read)) } else { read });
    }
    let entry = match &kind {
        Kind::Message(entry) if first.field.is_map() => {
            Some([entry.map_entry_key_field(), entry.map_entry_value_field()])
        }
        _ => None,
    };
    match entry {
        Some(pair) if is_opaque && rest.is_empty() => {
            let key = Field::new(&pair[0]);
            let pair = Read::Pair(Box::new(pair.map(|field| read_natural(&[field.into()]))));
            Ok(Read::Members(Box::new(Read::Entries(field, key, Box::new(pair)))))
        }
        Some([key, _]) if ty.is_list() => Ok(Read::Entries(field, Field::new(&key), read_rest(ty.item_type())?)),
        None if ty.is_list() || is_opaque => Ok(Read::Each(field, read_rest(ty.item_type())?)),
        _ => {
            Err(mismatch(ty, &field_type(&first.field)).help(format!("use a list, or one item: `{}.0`", first.name())))
        }
    }
}

/// Reads `ty` from one value of `kind`.
pub(in crate::binder) fn read_value(
    sites: &mut Sites<'_>,
    ty: &Type,
    kind: &Kind,
    form: Option<&Form>,
) -> Checked<Read> {
    let inside = |field| [Step::with_form(field, form.cloned())];
    if ty.is_list() {
        return read(sites, ty, kind, &inside(wrapped_list(kind).ok_or_else(|| misfit(ty, kind))?));
    }
    let sdl = sites.env.sdl;
    match (sdl.composite(ty.inner_named_type()), kind) {
        (None, _) => match wrapped_field(kind) {
            Some(value) => read(sites, ty, kind, &inside(value)),
            None => form::for_reading(sdl, ty, kind, form).map(Read::Leaf),
        },
        (Some(_), _) if let Some(form) = form => Err(form::idle(sdl, ty, form)),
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
