//! Coerces variables and arguments by the spec. Its errors say where and what, and never quote a value.

use apollo_compiler::Schema;
use apollo_compiler::ast::{Type, Value};
use apollo_compiler::schema::{ExtendedType, InputObjectType};
use bumpalo::Bump;
use bumpalo::collections::Vec as ArenaVec;

use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
use crate::plan::{Arguments, Operation};
use crate::rejection::{Reason, Rejection};

struct Mistake {
    /// The way down to it, such as `.items[2]`.
    path: String,
    complaint: String,
}

fn mistake(complaint: impl Into<String>) -> Box<Mistake> {
    Box::new(Mistake { path: String::new(), complaint: complaint.into() })
}

fn under(step: impl std::fmt::Display) -> impl FnOnce(Box<Mistake>) -> Box<Mistake> {
    move |mut mistake| {
        mistake.path.insert_str(0, &step.to_string());
        mistake
    }
}

struct Coercer<'a> {
    schema: &'a Schema,
    arena: &'a Bump,
}

pub(super) fn variables<'a>(operation: &'a Operation, sent: Json<'a>, arena: &'a Bump) -> Result<Json<'a>, Rejection> {
    let coercer = Coercer { schema: &operation.view.schema, arena };
    let mut members = ArenaVec::new_in(arena);
    for variable in &operation.definition.variables {
        let value = coercer.named(sent.get(&variable.name), &variable.ty, variable.default_value.as_deref());
        let value = value.map_err(|found| {
            Reason::BadVariable.because(format!("the variable `${}{}` {}", variable.name, found.path, found.complaint))
        })?;
        members.extend(value.map(|value| (variable.name.as_str(), value)));
    }
    Ok(Json::Object(members.into_bump_slice()))
}

pub(super) fn arguments<'a>(
    arguments: &'a Arguments,
    operation: &'a Operation,
    variables: Json<'a>,
    arena: &'a Bump,
) -> Fallible<'a, Json<'a>> {
    let coercer = Coercer { schema: &operation.whole.schema, arena };
    let sees_all = std::sync::Arc::ptr_eq(&operation.view, &operation.whole);
    let mut members = ArenaVec::new_in(arena);
    for (definition, literal) in &arguments.values {
        let given =
            literal.as_ref().and_then(|literal| Json::from_literal(literal, &|name| variables.get(name), arena));
        let value = match given {
            Some(coerced)
                if sees_all
                    && !coerced.is_null()
                    && literal.as_ref().is_some_and(|literal| literal.as_variable().is_some()) =>
            {
                given
            }
            _ => coercer.named(given, &definition.ty, definition.default_value.as_deref()).map_err(|found| {
                Fault::format(
                    arena,
                    Code::InvalidArgument,
                    format_args!("the argument `{}{}` {}", definition.name, found.path, found.complaint),
                )
            })?,
        };
        members.extend(value.map(|value| (definition.name.as_str(), value)));
    }
    Ok(Json::Object(members.into_bump_slice()))
}

impl<'a> Coercer<'a> {
    /// A variable, an argument or an input field, which may be left out.
    fn named(
        &self,
        given: Option<Json<'a>>,
        ty: &Type,
        default: Option<&'a Value>,
    ) -> Result<Option<Json<'a>>, Box<Mistake>> {
        match given.or_else(|| Json::from_literal(default?, &|_| None, self.arena)) {
            Some(value) => self.value(value, ty).map(Some),
            None if ty.is_non_null() => Err(mistake(format!("is required, and must be `{ty}`"))),
            None => Ok(None),
        }
    }

    fn value(&self, value: Json<'a>, ty: &Type) -> Result<Json<'a>, Box<Mistake>> {
        let wrong = || mistake(format!("must be `{ty}`"));
        let name = ty.inner_named_type().as_str();
        let coerced = match (value, name) {
            (Json::Null, _) => (!ty.is_non_null()).then_some(value),
            // Each representation is checked where it is used, so that a bad one fails alone.
            (Json::List(_), "_Any") => Some(value),
            (Json::List(items), _) if ty.is_list() => {
                let items = items.iter().enumerate().map(|(index, &item)| {
                    self.value(item, ty.item_type()).map_err(|found| under(format_args!("[{index}]"))(found))
                });
                Some(Json::List(self.arena.alloc_slice_try_fill_iter(items)?))
            }
            _ if ty.is_list() => Some(Json::List(self.arena.alloc([self.value(value, ty.item_type())?]))),
            (_, "Int") => {
                value.as_integer().and_then(|number| i32::try_from(number).ok()).map(|number| Json::Int(number.into()))
            }
            (_, "Float") => value.as_float().filter(|number| number.is_finite()).map(|_| value),
            (Json::String(_), "String" | "ID") | (Json::Bool(_), "Boolean") => Some(value),
            (_, "ID") => {
                value.as_integer().map(|number| Json::String(self.arena.alloc_str(itoa::Buffer::new().format(number))))
            }
            (_, "String" | "Boolean") => None,
            _ => match self.schema.types.get(name) {
                Some(ExtendedType::Enum(values)) => {
                    value.as_str().filter(|name| values.values.contains_key(*name)).map(Json::String)
                }
                Some(ExtendedType::InputObject(input)) => {
                    return self.object(value, input).and_then(|object| object.ok_or_else(wrong));
                }
                _ => Some(value),
            },
        };
        coerced.ok_or_else(wrong)
    }

    fn object(&self, value: Json<'a>, input: &'a InputObjectType) -> Result<Option<Json<'a>>, Box<Mistake>> {
        let Json::Object(given) = value else { return Ok(None) };
        if let Some((unknown, _)) = given.iter().find(|(name, _)| !input.fields.contains_key(*name)) {
            let unknown: String = unknown.chars().take(100).collect();
            return Err(mistake(format!("has a field `{unknown}`, which `{}` does not have", input.name)));
        }
        let mut members = ArenaVec::new_in(self.arena);
        for (name, field) in &input.fields {
            let member = self.named(value.get(name), &field.ty, field.default_value.as_deref());
            members.extend(
                member.map_err(|found| under(format_args!(".{name}"))(found))?.map(|member| (name.as_str(), member)),
            );
        }
        if input.directives.has("oneOf") && !matches!(members[..], [(_, only)] if !only.is_null()) {
            return Err(mistake("must have exactly one field, which is not null"));
        }
        Ok(Some(Json::Object(members.into_bump_slice())))
    }
}
