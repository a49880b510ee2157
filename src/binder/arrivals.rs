//! Finds the members of representations that arrive sealed, or under a salted name.

use crate::blueprint::{Arrival, Arrivals, Form};
use crate::schema::{FieldSet, Subgraph, TypeDef, is_sealed};

pub(super) fn arrivals(subgraph: &Subgraph) -> Arrivals {
    let Subgraph { sdl, federation, .. } = subgraph;
    let mut arrivals = Arrivals::default();
    for ty in sdl.types.values() {
        let keys = federation.keys(&ty.name).iter().map(|key| &key.fields);
        for set in keys.chain(ty.fields.iter().filter_map(|field| federation.requires(&ty.name, &field.name))) {
            add(&mut arrivals, subgraph, ty, set);
        }
    }
    // Most types need nothing, and then their objects are not copied.
    loop {
        let changes = |arrival: &Arrival| match &arrival.form {
            _ if arrival.sent_as != arrival.name => true,
            Form::Plain => false,
            Form::Nested(inner) => arrivals.0.contains_key(inner),
            Form::Sealed(_) | Form::Forged => true,
        };
        let idle: Vec<_> =
            arrivals.0.iter().filter(|(_, own)| !own.iter().any(changes)).map(|(name, _)| name.clone()).collect();
        if idle.is_empty() {
            return arrivals;
        }
        for name in idle {
            arrivals.0.remove(&name);
        }
    }
}

fn add(arrivals: &mut Arrivals, subgraph: &Subgraph, ty: &TypeDef, set: &FieldSet) {
    for object in subgraph.sdl.possible_types(ty) {
        for selected in &set.0 {
            let Some(field) = object.field(&selected.name) else { continue };
            let form = match subgraph.sdl.composite(field.ty.inner_named_type()) {
                _ if is_sealed(&field.directives) => Form::Sealed(format!("{}.{}", object.name, field.name).into()),
                Some(inner) => {
                    add(arrivals, subgraph, inner, &selected.fields);
                    Form::Nested(inner.name.clone())
                }
                None => Form::Plain,
            };
            let names = subgraph.outward_names(object, field);
            let forged = (!names.contains(&field.name)).then(|| (field.name.clone(), Form::Forged));
            let own = arrivals.0.entry(ty.name.clone()).or_default();
            for (sent_as, form) in names.into_iter().map(|name| (name, form.clone())).chain(forged) {
                let arrival = Arrival { owner: object.name.clone(), sent_as, name: field.name.clone(), form };
                if !own.contains(&arrival) {
                    own.push(arrival);
                }
            }
        }
    }
}
