//! What `@proto` says of a value beside its name: `as`, `pattern` and `zeroAsNull`.

use apollo_compiler::ast::{DirectiveList, Type};
use apollo_compiler::parser::SourceSpan;

use super::environment::Checked;
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, Sdl};
use crate::wire::Pattern;

#[derive(Clone, Debug)]
pub(super) struct Form {
    /// The value of `as`.
    pub encoding: Option<String>,
    pub pattern: Option<Pattern>,
    pub zero_as_null: bool,
    /// That of the element which has it.
    pub ty: Type,
    pub at: Option<SourceSpan>,
    /// Whether it must fit wherever its value is written, as an argument's must. An object's field has its form for
    /// the message that it is read from, and may well be sent on as plain text.
    pub must_fit: bool,
}

impl Form {
    /// For a field of an object. Gives nothing if its directives say no more than a name.
    pub fn of_field(sdl: &Sdl, directives: &DirectiveList, ty: &Type) -> Checked<Option<Self>> {
        let Some(proto) = directives.get("proto") else { return Ok(None) };
        let error = |message: &str| Diagnostic::error(message).at(sdl.place(proto.location()));
        let form = Self {
            encoding: proto.text("as").map(str::to_owned),
            pattern: proto.text("pattern").map(Pattern::parse).transpose().map_err(error)?,
            zero_as_null: proto.argument("zeroAsNull").and_then(|value| value.to_bool()).unwrap_or(false),
            ty: ty.clone(),
            at: proto.location(),
            must_fit: false,
        };
        if form.pattern.is_some() && form.encoding.as_ref().is_some_and(|encoding| encoding != "UTF8") {
            return Err(error("a pattern is for text, so the only `as` beside it is UTF8"));
        }
        Ok((form.encoding.is_some() || form.pattern.is_some() || form.zero_as_null).then_some(form))
    }

    /// For an argument or an input field.
    pub fn of_input(sdl: &Sdl, directives: &DirectiveList, ty: &Type) -> Checked<Option<Self>> {
        match Self::of_field(sdl, directives, ty)? {
            Some(form) if form.zero_as_null => Err(Diagnostic::error("`zeroAsNull` has no effect on an input")
                .at(sdl.place(form.at))
                .help("an input that is `null` leaves its field unset anyway")),
            form => Ok(form.map(|form| Self { must_fit: true, ..form })),
        }
    }

    /// One that changes nothing.
    pub fn plain(ty: Type) -> Self {
        Self { encoding: None, pattern: None, zero_as_null: false, ty, at: None, must_fit: false }
    }
}
