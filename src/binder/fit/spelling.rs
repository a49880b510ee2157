//! Finds how a value gets its one spelling in tags.

use apollo_compiler::ast::Type;
use prost_reflect::Kind;

use super::leaf::{canonical, leaf, natural};
use crate::blueprint::Spelling;
use crate::schema::Sdl;
use crate::wire::{self, IntegerForm, Leaf, wrapped_field};

/// `ty` is the value's GraphQL type, and `kind` its protobuf type, as far as they are known.
/// Gives nothing for a value that has only one spelling anyway.
pub(in crate::binder) fn spelling(sdl: &Sdl, ty: Option<&Type>, kind: Option<Kind>) -> Option<Spelling> {
    let (from, to) = match kind {
        Some(kind) => {
            let kind = wrapped_field(&kind).map_or(kind, |value| value.kind());
            (ty.and_then(|ty| leaf(sdl, ty, &kind).ok()).unwrap_or_else(|| natural(&kind)), canonical(sdl, &kind))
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
