//! What federation's directives say: which types are entities, and which fields come from elsewhere.

use std::collections::HashMap;

use apollo_compiler::ast::{Directive, FieldDefinition, OperationType};
use apollo_compiler::{Name, Node, name};

use super::directives::Arguments;
use super::field_set::FieldSet;
use super::link::Link;
use super::parse;
use super::sdl::{Sdl, TypeDef, TypeKind};
use crate::diagnostic::Report;

#[derive(Clone)]
pub(crate) struct Federation {
    pub link: Link,
    keys: HashMap<Name, Vec<Key>>,
    requires: HashMap<(Name, Name), FieldSet>,
    provides: HashMap<(Name, Name), FieldSet>,
}

#[derive(Clone)]
pub(crate) struct Key {
    pub fields: FieldSet,
    pub resolvable: bool,
    pub directive: Node<Directive>,
}

impl Federation {
    /// Also drops `@external` from key fields, which is how Federation 1 spells a key.
    pub(super) fn read(sdl: &mut Sdl, link: Link, report: &mut Report) -> Self {
        let mut federation = Self { link, keys: HashMap::new(), requires: HashMap::new(), provides: HashMap::new() };
        let mut field_set = |directive: &Directive, ty: &TypeDef| {
            let text = directive.argument("fields")?;
            report.keep(FieldSet::parse(text.as_str()?, ty, sdl).map_err(|error| error.at(sdl.place(text.location()))))
        };
        let link = &federation.link;
        for ty in sdl.types.values() {
            for directive in ty.directives.get_all(link.name("key")) {
                let resolvable = directive.argument("resolvable").and_then(|value| value.to_bool()).unwrap_or(true);
                let key =
                    field_set(directive, ty).map(|fields| Key { fields, resolvable, directive: directive.clone() });
                federation.keys.entry(ty.name.clone()).or_default().extend(key);
            }
            for field in &ty.fields {
                let coordinate = || (ty.name.clone(), field.name.clone());
                let requires =
                    field.directives.get(link.name("requires")).and_then(|directive| field_set(directive, ty));
                federation.requires.extend(requires.map(|set| (coordinate(), set)));
                let provided =
                    field.directives.get(link.name("provides")).zip(sdl.types.get(field.ty.inner_named_type()));
                let provides = provided.and_then(|(directive, provided)| field_set(directive, provided));
                federation.provides.extend(provides.map(|set| (coordinate(), set)));
            }
        }
        for (name, keys) in &federation.keys {
            for key in keys.iter() {
                own_key_fields(sdl, name, &key.fields, link.name("external"));
            }
        }
        federation
    }

    pub fn is_entity(&self, ty: &str) -> bool {
        self.keys.contains_key(ty)
    }

    pub fn keys(&self, ty: &str) -> &[Key] {
        self.keys.get(ty).map_or(&[], Vec::as_slice)
    }

    pub fn requires(&self, ty: &Name, field: &Name) -> Option<&FieldSet> {
        self.requires.get(&(ty.clone(), field.clone()))
    }

    pub fn provides(&self, ty: &Name, field: &Name) -> Option<&FieldSet> {
        self.provides.get(&(ty.clone(), field.clone()))
    }

    pub fn is_external(&self, field: &FieldDefinition) -> bool {
        field.directives.has(self.link.name("external"))
    }

    /// Adds what a subgraph serves beside its own schema: `_service`, `_entities`, and their types.
    pub(super) fn add_subgraph_fields(&self, sdl: &mut Sdl) {
        let entities = sdl.types.values().filter(|ty| ty.kind == TypeKind::Object && self.is_entity(&ty.name));
        let entities: Vec<&str> = entities.map(|ty| ty.name.as_str()).collect();
        let mut text =
            self.link.definitions() + "type _Service { sdl: String! } extend type Query { _service: _Service! }";
        if !entities.is_empty() {
            text += "scalar _Any extend type Query { _entities(representations: [_Any!]!): [_Entity]! }";
            text += &format!("union _Entity = {}", entities.join(" | "));
        }
        let query = sdl.roots.entry(OperationType::Query).or_insert(name!("Query")).clone();
        for definition in parse::built_in(&text).definitions {
            match TypeDef::from_definition(&definition) {
                Some(ty) if definition.is_extension_definition() => {
                    sdl.types
                        .entry(query.clone())
                        .or_insert_with(|| TypeDef::new(TypeKind::Object, query.clone()))
                        .fields
                        .extend(ty.fields);
                }
                Some(ty) => _ = sdl.types.insert(ty.name.clone(), ty),
                None => sdl
                    .directive_definitions
                    .extend(definition.as_directive_definition().map(|found| (found.name.clone(), found.clone()))),
            }
        }
    }
}

fn own_key_fields(sdl: &mut Sdl, ty: &Name, key: &FieldSet, external: &Name) {
    for selected in &key.0 {
        let field = sdl.types.get_mut(ty).and_then(|ty| ty.fields.iter_mut().find(|field| field.name == selected.name));
        let Some(field) = field.map(Node::make_mut) else { continue };
        field.directives.retain(|directive| directive.name != *external);
        let inner = field.ty.inner_named_type().clone();
        own_key_fields(sdl, &inner, &selected.fields, external);
    }
}
