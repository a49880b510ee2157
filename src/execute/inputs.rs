//! What a request brings to its bindings: variables, arguments, headers and claims. Each is worked out once.

use bumpalo::Bump;

use super::{Request, coerce, introspect};
use crate::blueprint::{Context, This, Value};
use crate::fault::Fallible;
use crate::json::Json;
use crate::plan::Field;
use crate::rejection::Rejection;

pub(super) struct Inputs<'a> {
    request: Request<'a>,
    variables: Json<'a>,
    claims: Json<'a>,
    arguments: Vec<Option<Fallible<'a, Json<'a>>>>,
    introspection: Option<Fallible<'a, Json<'a>>>,
}

impl<'a> Inputs<'a> {
    pub fn new(request: Request<'a>, arena: &'a Bump) -> Result<Self, Rejection> {
        Ok(Self {
            request,
            variables: coerce::variables(&request.plan.operation, request.variables, arena)?,
            claims: request.caller.claims().and_then(|claims| Json::from_serde(claims, arena).ok()).unwrap_or_default(),
            arguments: vec![None; request.plan.argument_sets],
            introspection: None,
        })
    }

    /// For the lookup of `this`, which has no arguments.
    #[inline]
    pub fn of_object(&self, this: This<'a>) -> Context<'a> {
        Context { this, arguments: Json::Null, headers: self.request.headers, claims: self.claims }
    }

    pub fn of_field(&mut self, this: This<'a>, field: &'a Field, arena: &'a Bump) -> Fallible<'a, Context<'a>> {
        let Some(arguments) = &field.arguments else { return Ok(self.of_object(this)) };
        let coerce = || coerce::arguments(arguments, &self.request.plan.operation, self.variables, arena);
        let arguments = (*self.arguments[arguments.index].get_or_insert_with(coerce))?;
        Ok(Context { arguments, ..self.of_object(this) })
    }

    /// The value of `__schema` or `__type` at the root.
    pub fn introspect(&mut self, field: &Field, arena: &'a Bump) -> Value<'a> {
        let answer = || introspect::introspect(&self.request.plan.operation, self.variables, arena);
        match *self.introspection.get_or_insert_with(answer) {
            Ok(all) => Value::Leaf(all.get(&field.response_name).unwrap_or_default()),
            Err(fault) => Value::Failed(fault),
        }
    }
}
