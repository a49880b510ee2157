//! Finds how a value gets its one spelling in tags.

use apollo_compiler::ast::Type;
use prost_reflect::Kind;

use super::form::for_reading;
use super::leaf::{canonical, natural};
use crate::binder::form::Form;
use crate::blueprint::Spelling;
use crate::schema::Sdl;
use crate::wire::{self, IntegerForm, Leaf, wrapped_field};

/// `ty` is the value's GraphQL type, and `kind` its protobuf type, as far as they are known.
/// Gives nothing for a value that has only one spelling anyway.
pub(in crate::binder) fn spelling(
    sdl: &Sdl,
    ty: Option<&Type>,
    kind: Option<Kind>,
    form: Option<&Form>,
) -> Option<Spelling> {
    let (from, to) = match kind {
        Some(kind) => {
            let kind = wrapped_field(&kind).map_or(kind, |value| value.kind());
            // One item at a time is spelled.
            let ty = ty.map(|ty| Type::Named(ty.inner_named_type().clone()));
            let leaf = |form| for_reading(sdl, ty.as_ref()?, &kind, form).ok();
            // A pattern that cannot write leaves only the value's own spelling.
            if form.and_then(|form| form.pattern.as_ref()).is_some_and(|pattern| !pattern.can_write()) {
                return None;
            }
            (leaf(form).or_else(|| leaf(None)).unwrap_or_else(|| natural(&kind)), canonical(sdl, &kind))
        }
        None => {
            let leaf = match ty?.inner_named_type().as_str() {
                "DateTime" => Leaf::Timestamp,
                "Duration" => Leaf::Duration,
                "Bytes" => Leaf::Bytes,
                "Float" => Leaf::Double,
                "Int64" => Leaf::Integer(wire::Kind::Int64, IntegerForm::Text),
                "UInt32" | "UInt64" => Leaf::Integer(wire::Kind::UInt64, IntegerForm::Text),
                _ => return None,
            };
            (leaf.clone(), leaf)
        }
    };
    match from {
        Leaf::String | Leaf::Bool => None,
        _ => Some(Spelling { from, to }),
    }
}
