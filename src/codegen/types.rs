//! Chooses the GraphQL type of each protobuf type, and writes enums and the entries of maps.

use std::collections::{BTreeMap, HashMap, VecDeque};

use heck::{ToShoutySnakeCase, ToSnakeCase};
use prost_reflect::{EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor};

use super::naming::{self, Namer, Wish};
use super::options::{Comments, Ours, behaves, extension, flag};
use super::print::{self, Member};
use super::secrets::Secrets;
use super::settings::{Style, TYPES};
use super::words;
use crate::wire::{has_presence, short_value_name, wrapped_field};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Direction {
    Input,
    Output,
}

impl Direction {
    pub fn keyword(self) -> &'static str {
        if self == Self::Input { "input" } else { "type" }
    }

    pub fn file(self) -> &'static str {
        if self == Self::Input { "inputs" } else { "types" }
    }

    fn suffix(self) -> &'static str {
        if self == Self::Input { "Input" } else { "" }
    }
}

/// Locks store these ids, and their order decides which of two types with the same names gets a number.
pub(super) fn type_id(message: &MessageDescriptor, direction: Direction) -> String {
    format!("{direction:?} {}", message.full_name())
}

/// The type of a value that needs no definition.
fn built_in(kind: &Kind) -> Option<&'static str> {
    Some(match kind {
        Kind::Double | Kind::Float => "Float",
        Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => "Int",
        Kind::Uint32 | Kind::Fixed32 => "UInt32",
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => "Int64",
        Kind::Uint64 | Kind::Fixed64 => "UInt64",
        Kind::Bool => "Boolean",
        Kind::String => "String",
        Kind::Bytes => "Bytes",
        Kind::Enum(_) => return None,
        Kind::Message(message) => match message.full_name().strip_prefix("google.protobuf.") {
            Some("Timestamp") => "DateTime",
            Some("Duration") => "Duration",
            Some("Struct" | "Value" | "ListValue" | "Any") => "JSON",
            Some("FieldMask") => "[String!]",
            // GraphQL has no type without fields.
            _ if message.fields().len() == 0 => "Boolean",
            _ => return built_in(&wrapped_field(kind)?.kind()),
        },
    })
}

/// The mark after the type of a list's item or a map's value.
pub(super) fn item_mark(kind: &Kind) -> &'static str {
    if kind.as_message().is_some_and(|message| message.full_name() == "google.protobuf.Value") { "" } else { "!" }
}

/// The types that have been named, and the definitions that have been written.
pub(super) struct Types {
    pub style: Style,
    pub secrets: Secrets,
    /// The flat replies that are entities, which are named after their subjects.
    pub flat_entities: Vec<MessageDescriptor>,
    /// The packages of the services.
    pub own_packages: Vec<String>,
    pub namer: Namer,
    pub comments: Comments,
    /// The messages that have a name and no definition yet.
    pub unwritten: VecDeque<(MessageDescriptor, Direction)>,
    expressible: HashMap<(String, Direction), bool>,
    /// By folder and file, and then by name.
    pub definitions: BTreeMap<(String, &'static str), BTreeMap<String, String>>,
}

impl Types {
    pub fn new(style: Style, own_packages: Vec<String>, namer: Namer, comments: Comments, secrets: Secrets) -> Self {
        let (flat_entities, unwritten, expressible, definitions) = Default::default();
        Self { style, secrets, flat_entities, own_packages, namer, comments, unwritten, expressible, definitions }
    }

    /// The names that a value's type would like, best first.
    pub fn names_of(&self, kind: &Kind) -> Vec<String> {
        let mut names = match kind {
            Kind::Message(message) => naming::type_names(message.full_name(), message.package_name()),
            Kind::Enum(values) => naming::type_names(values.full_name(), values.package_name()),
            scalar => return vec![built_in(scalar).unwrap_or_default().to_owned()],
        };
        if self.style.is_idiomatic() {
            names[..2].iter_mut().for_each(|name| *name = naming::without_stutter(name));
            let flat = kind.as_message().filter(|message| self.flat_entities.contains(message));
            let subject = flat.map(words::subject).filter(|subject| !subject.is_empty());
            names.splice(..0, subject.map(|subject| naming::type_name(&subject.join("_"))));
        }
        names
    }

    pub fn define(&mut self, package: &str, file: &'static str, name: &str, text: String) {
        let folder = if package.is_empty() { "default" } else { package };
        self.definitions.entry((folder.to_owned(), file)).or_default().insert(name.to_owned(), text);
    }

    /// Whether anything is left of `kind` once options have had their say.
    pub fn is_expressible(&mut self, kind: &Kind, direction: Direction) -> bool {
        let (Some(message), None) = (kind.as_message(), built_in(kind)) else { return true };
        let key = (message.full_name().to_owned(), direction);
        if let Some(&known) = self.expressible.get(&key) {
            return known;
        }
        // A message that leads back to itself has that field, at least.
        self.expressible.insert(key.clone(), !Ours::of_message(message).has("skip"));
        let answer = match message.is_map_entry() {
            true => self.is_expressible(&message.map_entry_value_field().kind(), direction),
            false => self.expressible[&key] && message.fields().any(|field| self.is_shown(&field, direction)),
        };
        self.expressible.insert(key, answer);
        answer
    }

    pub fn is_shown(&mut self, field: &FieldDescriptor, direction: Direction) -> bool {
        let other_way = if direction == Direction::Input { "OUTPUT_ONLY" } else { "INPUT_ONLY" };
        !behaves(field, other_way)
            && !Ours::of_field(field).has("skip")
            && self.is_expressible(&field.kind(), direction)
            && (direction == Direction::Input || !self.leaves_out_as_secret(field))
    }

    fn leaves_out_as_secret(&mut self, field: &FieldDescriptor) -> bool {
        !super::options::is_private(field) && self.secrets.meet(field) && self.style.is_idiomatic()
    }

    /// An input is nullable here. Whether it is required depends on where it stands.
    pub fn field_type(&mut self, field: &FieldDescriptor, direction: Direction) -> String {
        let name = field.name().to_snake_case();
        let is_id = ["id", "ids"].iter().any(|id| name == *id || name.ends_with(&format!("_{id}")));
        let ty = match self.named_type(&field.kind(), direction) {
            text if is_id && text == "Bytes" && self.style.is_idiomatic() => "ID".to_owned(),
            text if is_id && ["String", "Int64", "UInt64"].contains(&text.as_str()) => "ID".to_owned(),
            other => other,
        };
        let is_repeated = field.is_list() || field.is_map();
        let ty = if is_repeated { format!("[{ty}{}]", item_mark(&field.kind())) } else { ty };
        let is_always_there =
            is_repeated || !has_presence(field) || field.cardinality() == prost_reflect::Cardinality::Required;
        if direction == Direction::Output && is_always_there { ty + "!" } else { ty }
    }

    pub fn named_type(&mut self, kind: &Kind, direction: Direction) -> String {
        match (built_in(kind), kind) {
            (None, Kind::Enum(values)) => self.enumeration(values),
            (None, Kind::Message(entry)) if entry.is_map_entry() => self.entry(entry, direction),
            (None, Kind::Message(message)) => {
                let rank = self.rank(message.package_name()) + if direction == Direction::Input { 3 } else { 0 };
                let (inferred, may_stutter) = (self.names_of(kind), !self.style.is_idiomatic());
                let (name, is_new) = self.namer.name(TYPES, type_id(message, direction), || {
                    let chosen = Ours::of_message(message).name(naming::type_name);
                    let rank = if chosen.is_some() && direction == Direction::Output { 0 } else { rank };
                    let suffix = direction.suffix();
                    let named =
                        |name: String| if !may_stutter && name.ends_with(suffix) { name } else { name + suffix };
                    Wish { rank, names: chosen.into_iter().chain(inferred).map(named).collect() }
                });
                self.unwritten.extend(is_new.then(|| (message.clone(), direction)));
                name
            }
            (name, _) => name.unwrap_or_default().to_owned(),
        }
    }

    /// A service's own types keep their plain names, whatever it comes to import.
    fn rank(&self, package: &str) -> u8 {
        if self.own_packages.iter().any(|own| own == package) { 1 } else { 2 }
    }

    /// Maps with the same key and value share one type.
    fn entry(&mut self, entry: &MessageDescriptor, direction: Direction) -> String {
        let kinds = [entry.map_entry_key_field().kind(), entry.map_entry_value_field().kind()];
        let types = kinds.each_ref().map(|kind| self.named_type(kind, direction) + item_mark(kind));
        let [key, value] = kinds.each_ref().map(|kind| self.names_of(kind));
        let key = if key[0] == "String" { String::new() } else { format!("{}To", key[0]) };
        let id = format!("{direction:?} entry {key} {value:?}");
        let wish = || Wish {
            rank: 6,
            names: value
                .iter()
                .chain(&value[value.len() - 1..])
                .zip(["", "Map", "Map", "Map"])
                .map(|(value, map)| format!("{key}{value}{map}Entry{}", direction.suffix()))
                .collect(),
        };
        let (name, is_new) = self.namer.name(TYPES, id, wish);
        if is_new {
            let members: Vec<_> = ["key", "value"]
                .into_iter()
                .zip(types)
                .map(|(name, ty)| Member { name: name.into(), ty, ..Member::default() })
                .collect();
            let directives = Vec::from_iter((direction == Direction::Output).then(|| "@shareable".to_owned()));
            self.define(
                "maps",
                direction.file(),
                &name,
                print::definition(
                    "One entry of a map.",
                    format!("{} {name}", direction.keyword()),
                    &directives,
                    &members,
                ),
            );
        }
        name
    }

    fn enumeration(&mut self, values: &EnumDescriptor) -> String {
        let (ours, rank) =
            (Ours(extension(&values.options(), "outrigger.v1.enum_type")), self.rank(values.package_name()));
        let chosen = ours.name(naming::type_name);
        let rank = if chosen.is_some() { 0 } else { rank };
        let (id, inferred) = (format!("enum {}", values.full_name()), self.names_of(&Kind::Enum(values.clone())));
        let wish = || Wish { rank, names: chosen.into_iter().chain(inferred).collect() };
        let (name, is_new) = self.namer.name(TYPES, id.clone(), wish);
        if !is_new {
            return name;
        }
        let declared: Vec<_> = values
            .enum_descriptor_proto()
            .value
            .iter()
            .filter_map(|value| values.get_value_by_name(value.name()))
            .collect();
        let wishes = declared.iter().map(|value| {
            let upper = |name: &str| {
                if name.contains(|c: char| c.is_ascii_lowercase()) {
                    name.to_shouty_snake_case()
                } else {
                    name.to_owned()
                }
            };
            let names = [upper(short_value_name(value)), upper(value.name()), format!("VALUE_{}", value.name())];
            let rank = (names[0] != value.name()).into();
            (
                value.name().to_owned(),
                Wish { rank, names: names.into_iter().filter(|name| naming::is_valid(name)).collect() },
            )
        });
        let names = self.namer.members(&id, wishes.collect());
        let members = declared.iter().zip(names).map(|(value, name)| {
            let found = values
                .get_value_by_name(&name)
                .or_else(|| values.values().find(|other| short_value_name(other) == name));
            let proto = (found.as_ref() != Some(value)).then(|| format!("@proto(name: \"{}\")", value.name()));
            let directives = proto
                .into_iter()
                .chain(flag(&value.options(), "deprecated").then(|| "@deprecated".to_owned()))
                .collect();
            Member {
                description: self.comments.get(&values.parent_file(), value.path()),
                name,
                directives,
                ..Member::default()
            }
        });
        let members: Vec<_> = members.collect();
        let description = self.comments.get(&values.parent_file(), values.path());
        self.define(
            values.package_name(),
            "enums",
            &name,
            print::definition(&description, format!("enum {name}"), &Vec::from_iter(ours.tags()), &members),
        );
        name
    }
}
