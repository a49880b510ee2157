//! Turns the representations of `_entities` into objects.

use bumpalo::Bump;

use super::group::{Destination, Entity};
use super::run::{Place, Run};
use crate::blueprint::{Entrance, Object, Origin, Target, This, Value};
use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
use crate::rejection::Reason;
use crate::schema::FieldSet;

const NO_TYPENAME: &Fault<'static> =
    &Fault::new(Code::InvalidArgument, "a representation must be an object with a `__typename`");
const NO_SUCH_ENTITY: &Fault<'static> = &Fault::new(
    Code::InvalidArgument,
    "the representation's `__typename` is not an entity that this subgraph resolves",
);

fn has_key(value: Json<'_>, key: &FieldSet) -> bool {
    match value {
        Json::List(items) => items.iter().all(|&item| has_key(item, key)),
        _ => {
            !value.is_null()
                && key
                    .0
                    .iter()
                    .all(|selected| value.get(&selected.name).is_some_and(|inner| has_key(inner, &selected.fields)))
        }
    }
}

/// The entrance whose key the representation has, with values if possible.
fn choose<'a>(entrances: &'a [Entrance], representation: Json<'_>) -> &'a Entrance {
    if let [only] = entrances {
        return only;
    }
    let names_key =
        |entrance: &&Entrance| entrance.key.0.iter().all(|selected| representation.get(&selected.name).is_some());
    let complete = entrances.iter().find(|entrance| has_key(representation, &entrance.key));
    complete.or_else(|| entrances.iter().find(names_key)).unwrap_or(&entrances[0])
}

impl<'a> Run<'a> {
    pub(super) fn entities(&mut self, arguments: Json<'a>, place: Place<'a>, arena: &'a Bump) -> Value<'a> {
        let Some(Json::List(representations)) = arguments.get("representations") else { return Value::List(&[]) };
        let limit = self.engine.limits.representations;
        self.gatherer.representations += representations.len();
        if self.gatherer.representations > limit {
            self.rejection =
                Some(Reason::OverLimit.limit("there are too many representations", "representations", limit));
            return Value::NULL;
        }
        self.nodes.reserve(representations.len());
        self.gatherer.expected = representations.len();
        let mut last = None;
        let entities = representations.iter().enumerate().map(|(index, &representation)| {
            self.entity(representation, Place { entity: Some(index), ..place }, &mut last, arena)
                .unwrap_or_else(Value::Failed)
        });
        Value::List(arena.alloc_slice_fill_iter(entities))
    }

    /// `last` is the type of the representation before, which is nearly always the same.
    fn entity(
        &mut self,
        representation: Json<'a>,
        place: Place<'a>,
        last: &mut Option<(&'a str, &'a [Entrance])>,
        arena: &'a Bump,
    ) -> Fallible<'a, Value<'a>> {
        let schema = &*self.engine.schema;
        let type_name = representation.get("__typename").and_then(Json::as_str).ok_or(NO_TYPENAME)?;
        let entrances = match *last {
            Some((name, entrances)) if name == type_name => entrances,
            _ => last.insert((type_name, schema.entities.get(type_name).ok_or(NO_SUCH_ENTITY)?)).1,
        };
        let open = |sealed: &str, coordinate: &str| self.engine.sealer.open(sealed, coordinate);
        let representation = schema.arrivals.receive(representation, type_name, &open, arena)?;
        let Json::Object(members) = representation else { return Err(NO_TYPENAME) };
        let origin = Origin::Given(members);
        match &choose(entrances, representation).target {
            Target::Shape(shape) => Ok(self.adopt(Value::Object(Object { shape: *shape, origin }), place, arena)),
            Target::Call(call, shape) => {
                if let Some(denial) =
                    call.rpc.guards.iter().find_map(|guard| self.request.caller.denial(&schema.guards[guard.0]))
                {
                    return Err(denial);
                }
                let own = Place { slot: self.add_slot(), ..place };
                let destination =
                    Destination::Entity(arena.alloc(Entity { place: own, field_slot: place.slot, type_name }));
                self.want(call, None, *shape, &self.context(This::new(origin), Json::Null), destination, arena);
                Ok(Value::Slot(own.slot))
            }
        }
    }
}
