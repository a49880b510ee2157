//! Which encodings and patterns fit which pairs of types.

use apollo_compiler::ast::Type;
use prost_reflect::Kind;

use super::leaf::{is_opaque, leaf, natural};
use crate::binder::environment::Checked;
use crate::binder::form::Form;
use crate::binder::names::kind_name;
use crate::diagnostic::Diagnostic;
use crate::schema::Sdl;
use crate::wire::{Encoding, Leaf};

/// How a protobuf value of `kind` is read as `ty`.
pub(super) fn for_reading(sdl: &Sdl, ty: &Type, kind: &Kind, form: Option<&Form>) -> Checked<Leaf> {
    let Some(form) = form else { return leaf(sdl, ty, kind) };
    let leaf =
        encoding(sdl, ty, kind, form)?.map_or_else(|| leaf(sdl, ty, kind), |encoding| Ok(Leaf::Encoded(encoding)))?;
    match (form.zero_as_null, ty.is_non_null()) {
        (false, _) => Ok(leaf),
        (true, false) => Ok(Leaf::ZeroAsNull(Box::new(leaf))),
        (true, true) => {
            Err(Diagnostic::error(format!("`zeroAsNull` needs a nullable type, and this is `{ty}`"))
                .at(sdl.place(form.at)))
        }
    }
}

/// How a value of `ty` is written as `kind`.
pub(super) fn for_writing(sdl: &Sdl, ty: &Type, kind: &Kind, form: Option<&Form>) -> Checked<Leaf> {
    let Some(form) = form else { return leaf(sdl, ty, kind) };
    match encoding(sdl, ty, kind, form) {
        Ok(Some(Encoding::Part(pattern) | Encoding::NumberedPart(pattern))) if !pattern.can_write() => {
            Err(Diagnostic::error("a pattern with `*` cannot write a name")
                .help("write the name as a template, such as \"shelves/{$this.shelf}/books/{$this.id}\""))
        }
        Ok(Some(encoding)) => Ok(Leaf::Encoded(encoding)),
        Err(misfit) if form.must_fit => Err(misfit),
        Ok(None) | Err(_) => leaf(sdl, ty, kind),
    }
}

fn encoding(sdl: &Sdl, ty: &Type, kind: &Kind, form: &Form) -> Checked<Option<Encoding>> {
    let name = ty.inner_named_type().as_str();
    let is_text = matches!(name, "String" | "ID") || is_opaque(sdl, ty);
    let is_time = is_text || name == "DateTime";
    let message = kind.as_message().map_or("", |message| message.full_name());
    let (what, found, needs) = match (&form.pattern, form.encoding.as_deref(), natural(kind)) {
        (None, None, _) => return Ok(None),
        (Some(pattern), _, natural) => {
            let found = match (natural, name) {
                (Leaf::String | Leaf::Bytes, "Int") => Some(Encoding::NumberedPart(pattern.clone())),
                (Leaf::String | Leaf::Bytes, _) if is_text => Some(Encoding::Part(pattern.clone())),
                _ => None,
            };
            ("a pattern", found, "a `string` or `bytes`, as `String`, `ID` or `Int`")
        }
        (_, Some(written @ ("UTF8" | "HEX" | "UUID")), natural) => {
            let encoding = match written {
                "UTF8" => Encoding::Utf8,
                "HEX" => Encoding::Hex,
                _ => Encoding::Uuid,
            };
            (written, (is_text && matches!(natural, Leaf::Bytes)).then_some(encoding), "`bytes`, as `String` or `ID`")
        }
        (_, Some(written @ ("UNIX_SECONDS" | "UNIX_MILLIS")), natural) => {
            let per_second = if written == "UNIX_SECONDS" { 1 } else { 1000 };
            let found = match natural {
                Leaf::Integer(kind, _) if is_time => Some(Encoding::Unix(kind, per_second)),
                _ => None,
            };
            (written, found, "an integer, as `DateTime`")
        }
        (_, Some(written), _) => {
            let found = match message {
                "google.type.Date" if is_text => Some(Encoding::Date),
                "google.type.TimeOfDay" if is_text => Some(Encoding::TimeOfDay),
                "google.type.DateTime" if is_time => Some(Encoding::DateTime),
                _ => None,
            };
            (written, found, "a `google.type.Date`, `TimeOfDay` or `DateTime`, as `String` or a scalar of your own")
        }
    };
    found.map(Some).ok_or_else(|| {
        Diagnostic::error(format!(
            "{what} does not fit the GraphQL type `{ty}` and the protobuf type `{}`",
            kind_name(kind)
        ))
        .at(sdl.place(form.at))
        .help(format!("it is for {needs}"))
    })
}

/// For a form on an element of an object or input type, where it could do nothing.
pub(super) fn idle(sdl: &Sdl, ty: &Type, form: &Form) -> Diagnostic {
    Diagnostic::error(format!("`as`, `pattern` and `zeroAsNull` are for scalars, and this is `{ty}`"))
        .at(sdl.place(form.at))
}
