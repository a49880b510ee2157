//! Writes an object type or an input type for a message.

use std::collections::BTreeMap;

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, OneofDescriptor};

use super::entities::{Entity, declared_keys};
use super::lookups::Lookup;
use super::naming::{Wish, field_name, type_name};
use super::options::{self, Ours, behaves, extension, flag, is_private};
use super::print::{self, Member};
use super::scalars::{self, Scalar, inner_id};
use super::settings::{TYPES, child_id};
use super::summary::Summary;
use super::types::{Direction, Types, type_id};
use crate::wire::find_field;

pub(super) type Members = Vec<(FieldDescriptor, Member)>;

/// A member of a `request` literal, in which `source` fills `field`.
pub(super) fn filling(field: &FieldDescriptor, source: &str, unwraps_ids: bool) -> String {
    match inner_id(field).filter(|_| unwraps_ids) {
        Some(inner) => format!("{{ {}: {source} }}", inner.name()),
        None => source.to_owned(),
    }
}

/// In the order of the `.proto` file.
pub(super) fn declared_fields(message: &MessageDescriptor) -> Vec<FieldDescriptor> {
    message.descriptor_proto().field.iter().filter_map(|field| message.get_field_by_name(field.name())).collect()
}

pub(super) fn name_of<'a>(members: &'a Members, field: &FieldDescriptor) -> &'a str {
    members.iter().find(|(own, _)| own == field).map_or("", |(_, member)| &member.name)
}

fn key_text(members: &Members, key: &[FieldDescriptor]) -> String {
    key.iter().map(|field| name_of(members, field)).collect::<Vec<_>>().join(" ")
}

fn lookup_directive(lookup: &Lookup, members: &Members, names_key: bool) -> String {
    let values = lookup.key.iter().map(|(field, own)| {
        let source = filling(field, &format!("\"$this.{}\"", name_of(members, own)), true);
        format!("{}: {}", field.name(), if lookup.is_batch { format!("[{source}]") } else { source })
    });
    let mut arguments = vec![
        format!("method: \"{}\"", lookup.method),
        format!("request: {{ {} }}", values.collect::<Vec<_>>().join(", ")),
    ];
    arguments.extend(lookup.result.iter().map(|field| format!("result: \"{}\"", field.name())));
    arguments.extend(lookup.is_batch.then(|| "batch: BY_KEY".to_owned()));
    arguments.extend(lookup.mask.iter().map(|field| format!("mask: \"{}\"", field.name())));
    arguments.extend(lookup.error.iter().map(|error| format!("error: {error}")));
    arguments.extend(names_key.then(|| format!("key: \"{}\"", key_text(members, &lookup.key_fields()))));
    format!("@grpc({})", arguments.join(", "))
}

pub(super) struct Messages<'a> {
    pub entities: &'a BTreeMap<String, Entity>,
    pub summary: Summary,
    pub types: Types,
    pub notes: Vec<String>,
}

impl<'a> Messages<'a> {
    /// `links_of` gives an idiomatic object its fields that lead to others.
    pub fn message(
        &mut self,
        message: &MessageDescriptor,
        direction: Direction,
        links_of: impl FnOnce(&mut Self, &Members) -> Vec<Member>,
    ) {
        let name = self.types.named_type(&Kind::Message(message.clone()), direction);
        let ours = Ours::of_message(message);
        let (id, fields, is_idiomatic) =
            (type_id(message, direction), declared_fields(message), self.types.style.is_idiomatic());
        let is_updated_in_part =
            options::resource(message).is_object() || (is_idiomatic && self.entities.contains_key(message.full_name()));
        let is_input = direction == Direction::Input;
        let choices = if is_input { self.choices(message) } else { Vec::new() };
        let is_one_choice = matches!(&choices[..], [only] if only.fields().len() == fields.len());
        let mut members = self.members(&id, fields, direction, if is_one_choice { &[] } else { &choices });
        let (mut directives, mut links) = (Vec::from_iter(is_one_choice.then(|| "@oneOf".to_owned())), Vec::new());
        if direction == Direction::Output {
            directives = self.entity_directives(message, &members);
            self.add_references(message, &mut members);
            if is_idiomatic {
                links = links_of(self, &members);
            }
            // Any other subgraph may be generated from the same message.
            directives.push("@shareable".to_owned());
            directives.extend(ours.has("private").then(|| "@private".to_owned()));
        } else if !is_updated_in_part {
            // An update sends only a part of a resource, and a required message could require itself.
            let is_required = |field: &FieldDescriptor| {
                self.is_required(field) && (field.is_list() || field.kind().as_message().is_none())
            };
            for (field, member) in &mut members {
                if is_required(field) && Self::can_be_required(field) {
                    member.ty.push('!');
                }
            }
        }
        directives.extend(ours.tags());
        let description = self.types.comments.get(&message.parent_file(), message.path());
        let members: Vec<_> = members.into_iter().map(|(_, member)| member).chain(links).collect();
        let text = print::definition(&description, format!("{} {name}", direction.keyword()), &directives, &members);
        self.types.define(message.package_name(), direction.file(), &name, text);
    }

    pub fn can_be_required(field: &FieldDescriptor) -> bool {
        !flag(&field.options(), "deprecated") && field.containing_oneof().is_none_or(|oneof| oneof.is_synthetic())
    }

    pub fn is_required(&self, field: &FieldDescriptor) -> bool {
        if self.types.style.is_idiomatic() { options::is_required(field) } else { behaves(field, "REQUIRED") }
    }

    /// The oneofs of `message` that become `@oneOf` inputs.
    pub fn choices(&mut self, message: &MessageDescriptor) -> Vec<OneofDescriptor> {
        let is_idiomatic = self.types.style.is_idiomatic();
        let mut is_choice = |oneof: &OneofDescriptor| {
            oneof.fields().filter(|field| self.types.is_shown(field, Direction::Input)).count() > 1
        };
        message.oneofs().filter(|oneof| is_idiomatic && is_choice(oneof)).collect()
    }

    /// The members of `parent` for `fields`. The fields of each of `choices` become one member, which stands with its first.
    pub fn members(
        &mut self,
        parent: &str,
        mut fields: Vec<FieldDescriptor>,
        direction: Direction,
        choices: &[OneofDescriptor],
    ) -> Members {
        let choice_of = |field: &FieldDescriptor| field.containing_oneof().filter(|oneof| choices.contains(oneof));
        fields.retain(|field| choice_of(field).is_none_or(|oneof| oneof.fields().next().as_ref() == Some(field)));
        let wishes = fields.iter().map(|field| {
            let (own, chosen) = match choice_of(field) {
                Some(oneof) => (oneof.name().to_owned(), None),
                None => (field.name().to_owned(), Ours::of_field(field).name(field_name)),
            };
            let wish =
                Wish { rank: chosen.is_none().into(), names: chosen.into_iter().chain([field_name(&own)]).collect() };
            (own, wish)
        });
        let names = self.types.namer.members(parent, wishes.collect());
        let members = fields.into_iter().zip(names).filter_map(|(field, name)| match choice_of(&field) {
            Some(oneof) => Some((field, self.choice(&oneof, name))),
            None => {
                self.types.is_shown(&field, direction).then(|| (field.clone(), self.member(&field, name, direction)))
            }
        });
        members.collect()
    }

    fn member(&mut self, field: &FieldDescriptor, name: String, direction: Direction) -> Member {
        let (ours, message) = (Ours::of_field(field), field.parent_message());
        let own_path = (find_field(message, &name).as_ref() != Some(field)).then(|| field.name().to_owned());
        let (ty, path, form) = match scalars::of(field, direction).filter(|_| self.types.style.is_idiomatic()) {
            Some(Scalar { ty, path, form }) => {
                let mark = if direction == Direction::Output { "!" } else { "" };
                (if field.is_list() { format!("[{ty}!]{mark}") } else { ty.to_owned() }, path.or(own_path), form)
            }
            None => (self.types.field_type(field, direction), own_path, None),
        };
        let proto: Vec<_> = path.map(|path| format!("name: \"{path}\"")).into_iter().chain(form).collect();
        let mut directives = Vec::from_iter((!proto.is_empty()).then(|| format!("@proto({})", proto.join(", "))));
        if direction == Direction::Output && is_private(field) {
            directives.push(if ours.has("sealed") { "@private(sealed: true)" } else { "@private" }.to_owned());
            self.notes.push(format!("private {}: an option says so", field.full_name()));
        }
        directives.extend(ours.tags().chain(flag(&field.options(), "deprecated").then(|| "@deprecated".to_owned())));
        let description = self.types.comments.get(&message.parent_file(), field.path());
        Member { description, name, ty, directives, arguments: Vec::new() }
    }

    /// A member that takes one field of `oneof`, and its `@oneOf` input.
    fn choice(&mut self, oneof: &OneofDescriptor, name: String) -> Member {
        let (id, message) = (format!("oneof {}", oneof.full_name()), oneof.parent_message());
        let owners = self.types.names_of(&Kind::Message(message.clone()));
        let named = |owner: &String| format!("{}{}Input", owner.trim_end_matches("Request"), type_name(oneof.name()));
        let (ty, is_new) =
            self.types.namer.name(TYPES, id.clone(), || Wish { rank: 6, names: owners.iter().map(named).collect() });
        if is_new {
            let members = self.members(&id, oneof.fields().collect(), Direction::Input, &[]);
            let members: Vec<_> = members.into_iter().map(|(_, member)| member).collect();
            let text = print::definition("", format!("input {ty}"), &["@oneOf".to_owned()], &members);
            self.types.define(message.package_name(), Direction::Input.file(), &ty, text);
        }
        let is_found = heck::ToSnakeCase::to_snake_case(&*name) == oneof.name();
        let directives = Vec::from_iter((!is_found).then(|| format!("@proto(name: \"{}\")", oneof.name())));
        Member {
            description: self.types.comments.get(&message.parent_file(), oneof.path()),
            name,
            ty,
            directives,
            arguments: Vec::new(),
        }
    }

    /// What an entity's key field is called.
    pub fn key_name(&self, key: &FieldDescriptor) -> String {
        let pinned =
            self.types.namer.pins.names.get(&child_id(&type_id(key.parent_message(), Direction::Output), key.name()));
        pinned.cloned().or_else(|| Ours::of_field(key).name(field_name)).unwrap_or_else(|| field_name(key.name()))
    }

    pub fn note_reference(&mut self, field: &FieldDescriptor, entity: &Entity) {
        self.notes.push(format!("reference {}: it names a {}", field.full_name(), entity.message.full_name()));
        self.summary.references += 1;
    }

    /// A key without a lookup still lets the router go on to the subgraph that has one.
    fn entity_directives(&self, message: &MessageDescriptor, members: &Members) -> Vec<String> {
        let lookups = self.entities.get(message.full_name()).map_or(&[][..], |entity| &entity.lookups);
        let mut declared = declared_keys(message).unwrap_or_default();
        declared.retain(|key| lookups.iter().all(|lookup| lookup.key_fields() != *key));
        let mut directives: Vec<_> = lookups
            .iter()
            .map(|lookup| format!("@key(fields: \"{}\")", key_text(members, &lookup.key_fields())))
            .collect();
        directives.extend(
            declared.iter().map(|key| format!("@key(fields: \"{}\", resolvable: false)", key_text(members, key))),
        );
        directives.extend(lookups.iter().map(|lookup| lookup_directive(lookup, members, lookups.len() > 1)));
        let ours = Ours::of_message(message);
        if lookups.is_empty() {
            return directives;
        }
        for added in ours.call_directives().chain(lookups.iter().flat_map(|lookup| lookup.directives.clone())) {
            let name = added.split('(').next().unwrap_or_default();
            if directives.iter().all(|other| !other.starts_with(name)) {
                directives.push(added);
            }
        }
        directives
    }

    /// Turns each `resource_reference` to an entity of this subgraph into that entity.
    fn add_references(&mut self, message: &MessageDescriptor, members: &mut Members) {
        if !self.types.own_packages.iter().any(|own| own == message.package_name()) {
            return;
        }
        let mut keys = declared_keys(message).unwrap_or_default().concat();
        keys.extend(
            self.entities
                .get(message.full_name())
                .iter()
                .flat_map(|entity| &entity.lookups)
                .flat_map(Lookup::key_fields),
        );
        for (field, member) in members
            .iter_mut()
            .filter(|(field, _)| field.kind() == Kind::String && !keys.contains(field) && !is_private(field))
        {
            if ["name", "id"].contains(&field.name()) {
                continue;
            }
            let Some((entity, key)) = self.referenced(field) else { continue };
            let target = self.types.named_type(&Kind::Message(entity.message.clone()), Direction::Output);
            let key = self.key_name(&key);
            member.ty = if field.is_list() { format!("[{target}]!") } else { target };
            member.directives.retain(|directive| !directive.starts_with("@proto"));
            member.directives.insert(0, format!("@reference(key: {{ {key}: \"$this.{}\" }})", field.name()));
            self.note_reference(field, entity);
        }
    }

    fn referenced(&self, field: &FieldDescriptor) -> Option<(&'a Entity, FieldDescriptor)> {
        let reference = extension(&field.options(), "google.api.resource_reference");
        let wanted = reference["type"].as_str()?;
        let entity = self.entities.values().find(|entity| options::resource(&entity.message)["type"] == wanted)?;
        let key = declared_keys(&entity.message).ok()?.into_iter().next()?;
        let is_loaded = key.len() == 1
            && key[0].kind() == Kind::String
            && entity.lookups.iter().any(|lookup| lookup.key_fields() == key);
        is_loaded.then(|| (entity, key[0].clone()))
    }
}
