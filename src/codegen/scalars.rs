//! The fields that the idiomatic style shows as a scalar of another kind: wrapped ids, and dates.

use prost_reflect::{FieldDescriptor, Kind};

use super::replies::is_integer;
use super::types::Direction;
use super::words::{is_in, words};
use crate::wire::wrapped_field;

pub(super) struct Scalar {
    pub ty: &'static str,
    /// The path to its value, if that lies inside the field.
    pub path: Option<String>,
    /// Further arguments of `@proto`.
    pub form: Option<String>,
}

pub(super) fn is_id(field: &FieldDescriptor) -> bool {
    words(field.name()).last().is_some_and(|last| is_in("id uid uuid guid", last))
}

/// The one field of a message such as `UserId`, which `field` holds as its id.
pub(super) fn inner_id(field: &FieldDescriptor) -> Option<FieldDescriptor> {
    let message = field.kind().as_message()?.clone();
    let inner = message.fields().next().filter(|inner| message.fields().len() == 1 && !inner.is_list())?;
    let is_named_so = is_id(field) || (field.is_list() && field.name().ends_with("ids"));
    let fits = matches!(inner.kind(), Kind::String | Kind::Bytes) || is_integer(&inner.kind());
    (is_named_so && fits && wrapped_field(&field.kind()).is_none()).then_some(inner)
}

/// The kind of an id's value, inside any wrapper.
pub(super) fn bare_kind(field: &FieldDescriptor) -> Kind {
    wrapped_field(&field.kind()).or_else(|| inner_id(field)).map_or(field.kind(), |inner| inner.kind())
}

pub(super) fn of(field: &FieldDescriptor, direction: Direction) -> Option<Scalar> {
    let (kind, words) = (field.kind(), words(field.name()));
    let has = |list: &str| words.iter().any(|word| is_in(list, word));
    let formed = |ty, form| Some(Scalar { ty, path: None, form: Some(form) });
    let zero = if direction == Direction::Output { ", zeroAsNull: true" } else { "" };
    // A number is a time only if its name says both that and its unit.
    let is_time = is_integer(&kind) && !field.is_list() && has("unix epoch timestamp at");
    match kind.as_message().map(|message| message.full_name()) {
        Some("google.type.Date" | "google.type.TimeOfDay" | "google.type.DateTime") => {
            formed("String", "as: ISO_8601".to_owned())
        }
        _ if is_time && has("ms millis milliseconds") => formed("DateTime", format!("as: UNIX_MILLIS{zero}")),
        _ if is_time && (has("secs seconds") || words.last().is_some_and(|last| last == "unix")) => {
            formed("DateTime", format!("as: UNIX_SECONDS{zero}"))
        }
        _ if field.is_list() => None,
        _ => inner_id(field).map(|inner| Scalar {
            ty: "ID",
            path: Some(format!("{}.{}", field.name(), inner.name())),
            form: None,
        }),
    }
}
