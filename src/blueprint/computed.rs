//! A field whose value is a constant, a source or a template.

use apollo_compiler::ast::Type;
use bumpalo::Bump;

use super::{Context, Given, Need, Presence, Source, Value};
use crate::json::Json;

#[derive(Clone, Debug)]
pub(crate) struct Computed {
    pub source: Source,
    pub need: Need,
    /// What the value must look like, which for a claim is known only now.
    pub given: Given,
    pub ty: Type,
    /// Whether it is built from headers or claims.
    pub is_personal: bool,
}

impl Computed {
    pub fn eval<'a>(&'a self, context: &Context<'a>, arena: &'a Bump) -> Value<'a> {
        match self.source.get(self.need, context, Json::Null, arena) {
            Ok(Presence::Given(value)) => match self.given.eval(Some(value), &self.ty, arena).into_json(arena) {
                Ok(_) => self.given.eval(Some(value), &self.ty, arena),
                Err(_) => Value::Failed(self.source.refused(&format!("of the type `{}`", self.ty), arena)),
            },
            Ok(Presence::LeftOut | Presence::Null) => Value::NULL,
            Err(fault) => Value::Failed(fault),
        }
    }
}
