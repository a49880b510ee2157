//! Reads a case's YAML as JSON, as headers, or as a protobuf message.

use http::{HeaderMap, HeaderName, HeaderValue};
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, SerializeOptions};
use serde_json::{Map, Value, json};

use crate::config::reader::Setting;
use crate::config::yaml::{Content, Node};
use crate::diagnostic::Diagnostic;

const MOST_VALUES: usize = 1 << 20;
const MAX_DEPTH: usize = 64;

/// Aliases can make a short file stand for a huge or a very deep one.
pub(super) fn within_bounds(root: Node) -> Result<Node, Diagnostic> {
    let (mut open, mut count) = (vec![(&root, 0)], 0);
    while let Some((node, depth)) = open.pop() {
        count += 1;
        if count > MOST_VALUES || depth > MAX_DEPTH {
            return Err(Diagnostic::error("with its aliases, this file is too large or too deep").at(node.place()));
        }
        match &node.content {
            Content::List(items) => open.extend(items.iter().map(|item| (item, depth + 1))),
            Content::Table(pairs) => open.extend(pairs.iter().map(|(_, value)| (value, depth + 1))),
            Content::Null | Content::Text(_) => {}
        }
    }
    Ok(root)
}

/// Text without quotes is a flag or a number where JSON would read it as one.
pub(super) fn json(setting: &Setting<'_>) -> Value {
    match &setting.node.content {
        Content::Null => Value::Null,
        Content::Text(text) => match text.parse() {
            Ok(value @ (Value::Bool(_) | Value::Number(_))) if setting.node.is_plain => value,
            _ => Value::from(&**text),
        },
        Content::List(_) => setting.list(|item| Some(json(item))).into(),
        Content::Table(_) => object(setting).into(),
    }
}

pub(super) fn object(setting: &Setting<'_>) -> Map<String, Value> {
    setting.entries().iter().map(|(name, value)| ((*name).to_owned(), json(value))).collect()
}

/// A list gives a header several times.
pub(super) fn headers(setting: &Setting<'_>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, values) in setting.entries() {
        let Some(name) = HeaderName::try_from(name).ok().or_else(|| values.reject("is not a header's name")) else {
            continue;
        };
        let read = |value: &Setting<'_>| {
            HeaderValue::try_from(value.literal()?).ok().or_else(|| value.reject("must be one line of text"))
        };
        for value in values.list(read) {
            if headers.try_append(&name, value).is_err() {
                return setting.reject("are too many").unwrap_or_default();
            }
        }
    }
    headers
}

/// A message in protobuf's JSON form. A mistake is reported at the field that has it.
pub(super) fn message(setting: &Setting<'_>, descriptor: &MessageDescriptor) -> Option<DynamicMessage> {
    checked(setting, descriptor, message_json(setting, descriptor)?)
}

/// With the names of the `.proto` file.
pub(super) fn to_json(message: &DynamicMessage) -> Value {
    let options = SerializeOptions::new().use_proto_field_name(true);
    let json = message.serialize_with_options(serde_json::value::Serializer, &options);
    json.unwrap_or_else(|_| message.to_string().into())
}

fn checked(setting: &Setting<'_>, descriptor: &MessageDescriptor, json: Value) -> Option<DynamicMessage> {
    DynamicMessage::deserialize(descriptor.clone(), json).map_or_else(
        |error| {
            let message = format!("this does not fit `{}`: {error}", descriptor.full_name());
            setting.report(Diagnostic::error(message).at(setting.place()))
        },
        Some,
    )
}

fn message_json(setting: &Setting<'_>, descriptor: &MessageDescriptor) -> Option<Value> {
    // The well-known types have JSON forms of their own.
    if descriptor.package_name() == "google.protobuf" {
        return Some(json(setting));
    }
    let member = |(name, value): &(&str, Setting<'_>)| {
        let Some(field) = descriptor.get_field_by_name(name).or_else(|| descriptor.get_field_by_json_name(name)) else {
            let unknown = Diagnostic::error(format!("`{}` has no field `{name}`", descriptor.full_name()));
            let known = descriptor.fields().map(|field| field.name().to_owned());
            return value.report(unknown.at(value.key_place()).suggest(name, known));
        };
        let json = field_json(value, &field)?;
        checked(value, descriptor, json!({ field.name(): json }))?;
        Some((field.name().to_owned(), json))
    };
    all(setting.entries().iter().map(member)).map(Value::Object)
}

fn field_json(setting: &Setting<'_>, field: &FieldDescriptor) -> Option<Value> {
    match (&setting.node.content, field.kind()) {
        (Content::Table(_), Kind::Message(entry)) if field.is_map() => {
            let kind = entry.map_entry_value_field().kind();
            let entries = setting.entries();
            all(entries.iter().map(|(key, value)| Some(((*key).to_owned(), one(value, &kind)?)))).map(Value::Object)
        }
        (Content::List(_), kind) if field.is_list() => {
            all(setting.list(|item| Some(one(item, &kind)))).map(Value::Array)
        }
        (_, kind) => one(setting, &kind),
    }
}

fn one(setting: &Setting<'_>, kind: &Kind) -> Option<Value> {
    match (&setting.node.content, kind) {
        (Content::Table(_), Kind::Message(descriptor)) => message_json(setting, descriptor),
        // So that `id: 1` needs no quotes.
        (Content::Text(text), Kind::String) => Some(Value::from(&**text)),
        (Content::Text(text), Kind::Enum(values))
            if text.parse::<i32>().is_err() && values.get_value_by_name(text).is_none() =>
        {
            let unknown = Diagnostic::error(format!("`{}` has no value `{text}`", values.full_name()));
            setting
                .report(unknown.at(setting.place()).suggest(text, values.values().map(|value| value.name().to_owned())))
        }
        _ => Some(json(setting)),
    }
}

/// Reads on after a mistake, so that one run shows all.
fn all<T, C: FromIterator<T>>(items: impl IntoIterator<Item = Option<T>>) -> Option<C> {
    items.into_iter().collect::<Vec<_>>().into_iter().collect()
}
