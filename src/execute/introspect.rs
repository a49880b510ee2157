//! Answers `__schema` and `__type` with apollo-compiler.

use apollo_compiler::introspection::partial_execute;
use apollo_compiler::response::JsonValue;
use apollo_compiler::validation::Valid;
use bumpalo::Bump;

use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
use crate::plan::Operation;

pub(super) const NOT_AT_ROOT: &Fault<'static> =
    &Fault::new(Code::InvalidArgument, "introspection works only at the root of a query");

/// The introspection fields at the root of `operation`, by response name.
pub(super) fn introspect<'a>(operation: &Operation, variables: Json<'_>, arena: &'a Bump) -> Fallible<'a, Json<'a>> {
    let answer = || {
        let shown = operation.view.introspection()?;
        let JsonValue::Object(variables) = serde_json::from_value(serde_json::to_value(variables).ok()?).ok()? else {
            return None;
        };
        let variables = Valid::assume_valid(variables);
        let response =
            partial_execute(&shown.schema, &shown.implementers, &operation.document, &operation.definition, &variables)
                .ok()?;
        Json::parse(arena.alloc_str(&serde_json::to_string(&response.data?).ok()?), arena).ok()
    };
    answer().ok_or(NOT_AT_ROOT)
}
