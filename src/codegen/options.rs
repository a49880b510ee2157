//! What a descriptor says beyond its shape: options and comments.

use std::collections::HashMap;

use prost_reflect::{DynamicMessage, FieldDescriptor, FileDescriptor, MessageDescriptor, ReflectMessage};
use serde_json::Value;

use super::naming;

/// The value of the extension `name` in its JSON form, or `null`.
pub(super) fn extension(options: &DynamicMessage, name: &str) -> Value {
    let Some((descriptor, value)) = options.extensions().find(|(descriptor, _)| descriptor.full_name() == name) else {
        return Value::Null;
    };
    let mut only = DynamicMessage::new(options.descriptor());
    only.set_extension(&descriptor, value.clone());
    serde_json::to_value(only).map_or(Value::Null, |mut all| all[format!("[{name}]")].take())
}

pub(super) fn flag(options: &DynamicMessage, name: &str) -> bool {
    options.get_field_by_name(name).and_then(|value| value.as_bool()).unwrap_or(false)
}

pub(super) fn texts(list: &Value) -> impl Iterator<Item = &str> {
    list.as_array().into_iter().flatten().filter_map(Value::as_str)
}

/// One of the messages in `outrigger/v1/options.proto`.
pub(super) struct Ours(pub Value);

impl Ours {
    pub fn of_field(field: &FieldDescriptor) -> Self {
        Self(extension(&field.options(), "outrigger.v1.field"))
    }

    pub fn of_message(message: &MessageDescriptor) -> Self {
        Self(extension(&message.options(), "outrigger.v1.type"))
    }

    pub fn has(&self, flag: &str) -> bool {
        self.0[flag] == true
    }

    /// The chosen name, made valid by `style` if it is not.
    pub fn name(&self, style: fn(&str) -> String) -> Option<String> {
        self.0["name"].as_str().map(|name| if naming::is_valid(name) { name.to_owned() } else { style(name) })
    }

    pub fn tags(&self) -> impl Iterator<Item = String> {
        texts(&self.0["tag"]).map(|tag| format!("@tag(name: {})", Value::from(tag)))
    }

    /// The directives that stand beside a `@grpc`.
    pub fn call_directives(&self) -> impl Iterator<Item = String> {
        let cache = &self.0["cache"];
        let scope = if cache["shared"] == true { ", scope: SHARED" } else { "" };
        let cache = cache
            .is_object()
            .then(|| format!("@cache(ttl: {}{scope})", Value::from(cache["ttl"].as_str().unwrap_or_default())));
        cache.into_iter().chain(self.has("public").then(|| "@public".to_owned()))
    }
}

/// Whether `google.api.field_behavior` says `behavior`. A proto2 `required` field is `REQUIRED` too.
pub(super) fn behaves(field: &FieldDescriptor, behavior: &str) -> bool {
    (behavior == "REQUIRED" && field.cardinality() == prost_reflect::Cardinality::Required)
        || texts(&extension(&field.options(), "google.api.field_behavior")).any(|found| found == behavior)
}

pub(super) fn resource(message: &MessageDescriptor) -> Value {
    extension(&message.options(), "google.api.resource")
}

/// The comments of each file, by the path of the element that they are about.
#[derive(Default)]
pub(super) struct Comments(HashMap<String, HashMap<Vec<i32>, String>>);

impl Comments {
    pub fn get(&mut self, file: &FileDescriptor, path: &[i32]) -> String {
        let in_file = self.0.entry(file.name().to_owned()).or_insert_with(|| {
            let locations = file.file_descriptor_proto().source_code_info.iter().flat_map(|info| &info.location);
            locations
                .filter_map(|at| {
                    Some((at.path.clone(), tidy(at.leading_comments.as_ref().or(at.trailing_comments.as_ref())?)))
                })
                .collect()
        });
        in_file.get(path).cloned().unwrap_or_default()
    }
}

/// Drops the space after each `//`, and the `(-- notes --)` that are meant for the API's authors.
fn tidy(comment: &str) -> String {
    let mut text = comment.to_owned();
    while let Some((before, (_, after))) =
        text.split_once("(--").and_then(|(before, rest)| Some((before, rest.split_once("--)")?)))
    {
        text = format!("{before}{after}");
    }
    let lines = text.lines().map(|line| {
        line.strip_prefix(' ').unwrap_or(line).trim_end().replace(|c: char| c.is_control() || c == '\u{feff}', " ")
    });
    lines.collect::<Vec<_>>().join("\n").trim().to_owned()
}
