//! Finds the way into the schema for each representation of `_entities`.

use bumpalo::Bump;

use super::Engine;
use crate::blueprint::{Entrance, Origin, Target};
use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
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

/// A representation with its sealed values opened, and under the schema's own names.
pub(super) struct Admitted<'a> {
    pub type_name: &'a str,
    pub origin: Origin<'a>,
    pub target: &'a Target,
}

pub(super) struct Reception<'a> {
    engine: &'a Engine,
    /// The type of the representation before, which is nearly always the same.
    last: Option<(&'a str, &'a [Entrance])>,
}

impl<'a> Reception<'a> {
    pub fn new(engine: &'a Engine) -> Self {
        Self { engine, last: None }
    }

    #[inline]
    pub fn admit(&mut self, representation: Json<'a>, arena: &'a Bump) -> Fallible<'a, Admitted<'a>> {
        let Engine { schema, sealer, .. } = self.engine;
        let type_name = representation.get("__typename").and_then(Json::as_str).ok_or(NO_TYPENAME)?;
        let entrances = match self.last {
            Some((name, entrances)) if name == type_name => entrances,
            _ => self.last.insert((type_name, schema.entities.get(type_name).ok_or(NO_SUCH_ENTITY)?)).1,
        };
        let open = |sealed: &str, coordinate: &str| sealer.open(sealed, coordinate);
        let representation = schema.arrivals.receive(representation, type_name, &open, arena)?;
        let Json::Object(members) = representation else { return Err(NO_TYPENAME) };
        Ok(Admitted { type_name, origin: Origin::Given(members), target: &choose(entrances, representation).target })
    }
}
