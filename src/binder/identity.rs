//! Finds the keys of each entity type, and how their values are spelled in tags.

use std::collections::HashMap;

use apollo_compiler::Name;
use prost_reflect::MessageDescriptor;

use super::environment::Environment;
use super::outline::Outline;
use super::step::Step;
use super::{fit, names};
use crate::blueprint::{Identity, Key, KeyField};
use crate::schema::{FieldSet, TypeDef};

pub(super) type Identities = foldhash::HashMap<Name, Identity>;

pub(super) fn identities(env: Environment<'_>, outline: &Outline<'_>) -> Identities {
    let mut messages: HashMap<&Name, Vec<MessageDescriptor>> = HashMap::new();
    for site in outline.shapes.iter().map(|shape| &shape.site) {
        for name in site.ty.interfaces.iter().chain([&site.ty.name]) {
            messages.entry(name).or_default().extend(site.stores().into_iter().map(|store| store.message));
        }
    }
    let entities = env.sdl.types.values().filter(|ty| env.federation.is_entity(&ty.name));
    let identities = entities.map(|ty| {
        let interfaces = ty.interfaces.iter().filter(|name| env.federation.is_entity(name));
        let messages = messages.get(&ty.name).map_or(&[][..], Vec::as_slice);
        let keys =
            env.federation.keys(&ty.name).iter().map(|written| key(env, ty, &written.fields, messages)).collect();
        (ty.name.clone(), Identity { names: [&ty.name].into_iter().chain(interfaces).cloned().collect(), keys })
    });
    identities.collect()
}

/// `messages` are those that feed `ty`.
fn key(env: Environment<'_>, ty: &TypeDef, set: &FieldSet, messages: &[MessageDescriptor]) -> Key {
    let mut paths = set.leaves();
    paths.sort();
    let name = paths.join(",").into();
    let fields = paths.into_iter().map(|path| {
        let graphql = names::key_fields(env.sdl, ty, &path).ok().and_then(|mut fields| fields.pop());
        let proto =
            messages.iter().find_map(|message| names::mixed_path(env.sdl, Some(ty), message, &path).ok()?.pop());
        let (kind, form) = (proto.as_ref().map(Step::kind), proto.as_ref().and_then(|step| step.form.as_ref()));
        let spelling = fit::spelling(env.sdl, graphql.map(|(_, field)| &field.ty), kind, form);
        KeyField { path, spelling }
    });
    Key { name, fields: fields.collect() }
}
