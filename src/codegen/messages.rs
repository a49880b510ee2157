//! Writes an object type or an input type for a message.

use std::collections::BTreeMap;

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::entities::{Entity, Lookup, declared_keys};
use super::naming::{self, Wish, field_name};
use super::options::{self, Ours, behaves, extension, flag};
use super::print::{self, Member};
use super::types::{Direction, Types};
use crate::wire::find_field;

type Members = Vec<(FieldDescriptor, Member)>;

fn name_of<'a>(members: &'a Members, field: &FieldDescriptor) -> &'a str {
    members.iter().find(|(own, _)| own == field).map_or("", |(_, member)| &member.name)
}

fn key_text(members: &Members, key: &[FieldDescriptor]) -> String {
    key.iter().map(|field| name_of(members, field)).collect::<Vec<_>>().join(" ")
}

fn lookup_directive(lookup: &Lookup, members: &Members, names_key: bool) -> String {
    let values = lookup.key.iter().map(|(field, own)| {
        let source = format!("\"$this.{}\"", name_of(members, own));
        format!("{}: {}", field.name(), if lookup.is_batch { format!("[{source}]") } else { source })
    });
    let mut arguments = vec![
        format!("method: \"{}\"", lookup.method),
        format!("request: {{ {} }}", values.collect::<Vec<_>>().join(", ")),
    ];
    arguments.extend(lookup.result.iter().map(|field| format!("result: \"{}\"", field.name())));
    arguments.extend(lookup.is_batch.then(|| "batch: BY_KEY".to_owned()));
    arguments.extend(lookup.mask.iter().map(|field| format!("mask: \"{}\"", field.name())));
    arguments.extend(names_key.then(|| format!("key: \"{}\"", key_text(members, &lookup.key_fields()))));
    format!("@grpc({})", arguments.join(", "))
}

pub(super) struct Messages<'a> {
    pub entities: &'a BTreeMap<String, Entity>,
    pub types: Types,
    pub notes: Vec<String>,
}

impl<'a> Messages<'a> {
    pub fn message(&mut self, message: &MessageDescriptor, direction: Direction) {
        let name = self.types.named_type(&Kind::Message(message.clone()), direction);
        let ours = Ours::of_message(message);
        let mut members = self.members(message, direction);
        let mut directives = Vec::new();
        if direction == Direction::Output {
            directives = self.entity_directives(message, &members);
            self.add_references(message, &mut members);
            // Any other subgraph may be generated from the same message.
            directives.push("@shareable".to_owned());
            directives.extend(ours.has("private").then(|| "@private".to_owned()));
        } else if !options::resource(message).is_object() {
            // An update sends only a part of a resource, and a required message could require itself.
            let is_required = |field: &FieldDescriptor| {
                behaves(field, "REQUIRED") && (field.is_list() || field.kind().as_message().is_none())
            };
            for (field, member) in &mut members {
                if is_required(field) && Self::can_be_required(field) {
                    member.ty.push('!');
                }
            }
        }
        directives.extend(ours.tags());
        let description = self.types.comments.get(&message.parent_file(), message.path());
        let members: Vec<_> = members.into_iter().map(|(_, member)| member).collect();
        let text = print::definition(&description, format!("{} {name}", direction.keyword()), &directives, &members);
        self.types.define(message.package_name(), direction.file(), &name, text);
    }

    pub fn can_be_required(field: &FieldDescriptor) -> bool {
        !flag(&field.options(), "deprecated") && field.containing_oneof().is_none_or(|oneof| oneof.is_synthetic())
    }

    pub fn is_private(field: &FieldDescriptor) -> bool {
        let ours = Ours::of_field(field);
        ours.has("private") || ours.has("sealed") || flag(&field.options(), "debug_redact")
    }

    /// In the order of the `.proto` file.
    pub fn members(&mut self, message: &MessageDescriptor, direction: Direction) -> Members {
        let declared =
            message.descriptor_proto().field.iter().filter_map(|field| message.get_field_by_name(field.name()));
        let fields: Vec<_> = declared.collect();
        let wishes = fields.iter().map(|field| {
            let chosen = Ours::of_field(field).name(field_name);
            Wish {
                rank: chosen.is_none().into(),
                names: chosen.into_iter().chain([field_name(field.name())]).collect(),
            }
        });
        let names = naming::settle(&wishes.collect::<Vec<_>>(), &[]);
        let mut members = Vec::new();
        for (field, name) in fields.into_iter().zip(names) {
            if !self.types.is_shown(&field, direction) {
                continue;
            }
            let ours = Ours::of_field(&field);
            let mut directives = Vec::from_iter(
                (find_field(message, &name).as_ref() != Some(&field))
                    .then(|| format!("@proto(name: \"{}\")", field.name())),
            );
            if direction == Direction::Output && Self::is_private(&field) {
                directives.push(if ours.has("sealed") { "@private(sealed: true)" } else { "@private" }.to_owned());
                self.notes.push(format!("private {}: an option says so", field.full_name()));
            }
            directives
                .extend(ours.tags().chain(flag(&field.options(), "deprecated").then(|| "@deprecated".to_owned())));
            let description = self.types.comments.get(&message.parent_file(), field.path());
            let member = Member {
                description,
                name,
                ty: self.types.field_type(&field, direction),
                directives,
                arguments: Vec::new(),
            };
            members.push((field, member));
        }
        members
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
            .filter(|(field, _)| field.kind() == Kind::String && !keys.contains(field) && !Self::is_private(field))
        {
            if ["name", "id"].contains(&field.name()) {
                continue;
            }
            let Some((entity, key)) = self.referenced(field) else { continue };
            let target = self.types.named_type(&Kind::Message(entity.message.clone()), Direction::Output);
            let key = Ours::of_field(&key).name(field_name).unwrap_or_else(|| field_name(key.name()));
            member.ty = if field.is_list() { format!("[{target}]!") } else { target };
            member.directives.retain(|directive| !directive.starts_with("@proto"));
            member.directives.insert(0, format!("@reference(key: {{ {key}: \"$this.{}\" }})", field.name()));
            self.notes.push(format!("reference {}: it names a {}", field.full_name(), entity.message.full_name()));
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
