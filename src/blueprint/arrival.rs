//! Turns a representation, as the router sends it, into what the schema files describe.
//!
//! Salted names become plain and sealed values are opened, so that no binding knows of either.

use apollo_compiler::Name;
use bumpalo::Bump;
use bumpalo::collections::Vec as ArenaVec;
use foldhash::HashMap;

use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;

const NOT_OPENED: &Fault<'static> = &Fault::new(
    Code::InvalidArgument,
    "a required value cannot be opened: it is not sealed, was changed, or is for another key or field",
);

/// For each type that a field set declares, how its members arrive. A type that needs no change has no entry.
#[derive(Default)]
pub(crate) struct Arrivals(pub HashMap<Name, Vec<Arrival>>);

#[derive(Clone, PartialEq)]
pub(crate) struct Arrival {
    /// The object type that has the field.
    pub owner: Name,
    pub sent_as: Name,
    pub name: Name,
    pub form: Form,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Form {
    Plain,
    /// With the coordinate that the value is bound to.
    Sealed(Box<str>),
    /// An object of this declared type, or a list of them.
    Nested(Name),
    /// The plain name of a salted field, which only a client's alias can have put there.
    Forged,
}

impl Arrivals {
    /// `open` gives the JSON text in a sealed value, for a coordinate.
    pub fn receive<'a>(
        &'a self,
        value: Json<'a>,
        declared_type: &str,
        open: &impl Fn(&str, &str) -> Option<String>,
        arena: &'a Bump,
    ) -> Fallible<'a, Json<'a>> {
        // The schema says what to expect. A value's own `__typename` can only choose among that.
        let (arrivals, members) = match (self.0.get(declared_type), value) {
            (Some(arrivals), Json::Object(members)) => (arrivals, members),
            (Some(_), Json::List(items)) => {
                let items = items.iter().map(|&item| self.receive(item, declared_type, open, arena));
                return Ok(Json::List(arena.alloc_slice_try_fill_iter(items)?));
            }
            _ => return Ok(value),
        };
        let type_name = value.get("__typename").and_then(Json::as_str).unwrap_or_default();
        let mut received = ArenaVec::with_capacity_in(members.len(), arena);
        for &(sent_as, member) in members {
            let named = || arrivals.iter().filter(|arrival| arrival.sent_as == sent_as);
            let is_known_owner = named().any(|arrival| arrival.owner == type_name);
            let candidates = named().filter(|arrival| !is_known_owner || arrival.owner == type_name);
            let attempts = candidates.filter(|arrival| arrival.form != Form::Forged).map(|arrival| {
                let value = match &arrival.form {
                    Form::Sealed(coordinate) if !member.is_null() => {
                        let text = member.as_str().and_then(|sealed| open(sealed, coordinate)).ok_or(NOT_OPENED)?;
                        Json::parse(arena.alloc_str(&text), arena).map_err(|_| NOT_OPENED)?
                    }
                    Form::Nested(inner) => self.receive(member, inner, open, arena)?,
                    _ => member,
                };
                Ok((arrival.name.as_str(), value))
            });
            match attempts.reduce(Fallible::or) {
                Some(attempt) => received.push(attempt?),
                None if named().next().is_none() => received.push((sent_as, member)),
                None => {}
            }
        }
        Ok(Json::Object(received.into_bump_slice()))
    }
}
