//! What a descriptor says beyond its shape: options and comments.

use std::collections::HashMap;

use prost_reflect::{DynamicMessage, FieldDescriptor, FileDescriptor, MessageDescriptor, ReflectMessage};
use serde_json::Value;

use super::{Style, naming};
use crate::descriptors::validation;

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

/// Whether its behaviour or its validation rules say that a field must be given.
pub(super) fn is_required(field: &FieldDescriptor) -> bool {
    let demands = |name: &&str| validation::demand_a_value(&extension(&field.options(), name).to_string());
    behaves(field, "REQUIRED") || validation::OPTIONS.iter().any(demands)
}

pub(super) fn resource(message: &MessageDescriptor) -> Value {
    extension(&message.options(), "google.api.resource")
}

/// The comments of each file, by the path of the element that they are about.
pub(super) struct Comments(HashMap<String, HashMap<Vec<i32>, String>>, Style);

impl Comments {
    pub fn new(style: Style) -> Self {
        Self(HashMap::new(), style)
    }

    pub fn get(&mut self, file: &FileDescriptor, path: &[i32]) -> String {
        let in_file = self.0.entry(file.name().to_owned()).or_insert_with(|| {
            let locations = file.file_descriptor_proto().source_code_info.iter().flat_map(|info| &info.location);
            locations
                .filter_map(|at| {
                    Some((at.path.clone(), tidy(at.leading_comments.as_ref().or(at.trailing_comments.as_ref())?)))
                })
                .collect()
        });
        let whole = in_file.get(path).map_or("", String::as_str);
        if self.1.is_idiomatic() { brief(whole) } else { whole.to_owned() }
    }
}

/// The first sentences of the first paragraph, on one line.
fn brief(comment: &str) -> String {
    const LONGEST: usize = 200;
    let lines = comment
        .lines()
        .map(|line| line.trim_start_matches(['*', '/', ' ']).trim_end())
        .skip_while(|line| line.is_empty());
    let lines = lines
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("buf:lint") && !line.starts_with("TODO"));
    let paragraph = lines.collect::<Vec<_>>().join(" ");
    // The type says these already.
    let text = ["Required.", "Optional.", "Output only."]
        .iter()
        .fold(&*paragraph, |text, mark| text.trim_start_matches(mark).trim_start());
    if text.len() <= LONGEST {
        return text.to_owned();
    }
    let start = &text[..text.floor_char_boundary(LONGEST)];
    match (start.rfind(". "), start.rfind(' ')) {
        (Some(end), _) => start[..=end].to_owned(),
        (None, end) => format!("{} ...", &start[..end.unwrap_or(start.len())]),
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

pub(super) fn is_private(field: &FieldDescriptor) -> bool {
    let ours = Ours::of_field(field);
    ours.has("private") || ours.has("sealed") || flag(&field.options(), "debug_redact")
}
