//! What federation's directives say: which types are entities, and which fields come from elsewhere.

use std::collections::{HashMap, HashSet};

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
    /// Each field that some `@provides` names, after its type.
    provided: HashSet<(Name, Name)>,
    /// The key fields that are `@external` to a composer, though this subgraph has them. Each is after its type.
    borrowed_keys: Vec<(Name, Name, Node<Directive>)>,
}

#[derive(Clone)]
pub(crate) struct Key {
    pub fields: FieldSet,
    pub resolvable: bool,
    pub directive: Node<Directive>,
}

impl Federation {
    pub(super) fn read(sdl: &Sdl, link: Link, report: &mut Report) -> Self {
        let (keys, requires, provides, provided, borrowed_keys) = Default::default();
        let mut federation = Self { link, keys, requires, provides, provided, borrowed_keys };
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
                if let (Some((_, ty)), Some(set)) = (provided, &provides) {
                    let fields = set.fields(ty, sdl).into_iter();
                    let objects = fields.flat_map(|(owner, field)| {
                        sdl.possible_types(owner).into_iter().map(move |object| (object, field))
                    });
                    federation
                        .provided
                        .extend(objects.map(|(object, field)| (object.name.clone(), field.name.clone())));
                }
                federation.provides.extend(provides.map(|set| (coordinate(), set)));
            }
        }
        federation
    }

    /// Drops `@external` from key fields, whose values every representation has. In Federation 1 that is only how a key
    /// is spelled. In Federation 2 it says that another subgraph resolves the field, and is published as written.
    pub(super) fn own_key_fields(&mut self, sdl: &mut Sdl) {
        let mut fields = Vec::new();
        for ty in sdl.types.values() {
            let is_meant = self.link.written_version().is_some() && !sdl.extended.contains(&ty.name);
            let is_required = |name: &Name| {
                ty.fields
                    .iter()
                    .any(|field| self.requires(&ty.name, &field.name).is_some_and(|set| set.get(name).is_some()))
            };
            for selected in self.keys(&ty.name).iter().flat_map(|key| &key.fields.0) {
                // A representation by another key has it only because it is required.
                if !(is_meant && is_required(&selected.name)) {
                    let named = FieldSet(vec![selected.clone()]).fields(ty, sdl).into_iter();
                    fields.extend(named.map(|(owner, field)| (owner.name.clone(), field.name.clone(), is_meant)));
                }
            }
        }
        for (ty, name, is_meant) in fields {
            let Some(field) = field_mut(sdl, &ty, &name) else { continue };
            let external =
                field.directives.extract_if(.., |directive| directive.name == *self.link.name("external")).next();
            if is_meant && let Some(external) = external {
                self.borrowed_keys.push((ty, name, external));
            }
        }
    }

    /// Puts back what [`Self::own_key_fields`] has dropped and a composer must see.
    pub(super) fn restore_key_fields(&self, sdl: &mut Sdl) {
        for (ty, name, external) in &self.borrowed_keys {
            // Only a field's owner may tag or hide it, so one that is marked here is taken to be owned here.
            let is_marked = |field: &FieldDefinition| {
                ["tag", "inaccessible"].iter().any(|mark| field.directives.has(self.link.name(mark)))
            };
            if let Some(field) = field_mut(sdl, ty, name).filter(|field| !is_marked(field)) {
                field.directives.push(external.clone());
            }
        }
    }

    /// Whether some `@provides` names the field.
    pub fn is_provided(&self, ty: &Name, field: &Name) -> bool {
        self.provided.contains(&(ty.clone(), field.clone()))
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

fn field_mut<'s>(sdl: &'s mut Sdl, ty: &Name, name: &Name) -> Option<&'s mut FieldDefinition> {
    sdl.types.get_mut(ty)?.fields.iter_mut().find(|field| field.name == *name).map(Node::make_mut)
}
