//! Any message in its protobuf JSON form. prost-reflect does the work; where it departs from the mapping, its input is
//! mended first.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bumpalo::Bump;
use prost::Message;
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, ReflectMessage, Value as Proto};
use serde_json::{Map, Value};

use super::well_known::{decode_duration, decode_timestamp, encode_duration, parse_timestamp};
use super::{MALFORMED, Redaction, decode_base64};
use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;

const NO_JSON_FORM: &Fault<'static> = &Fault::new(
    Code::OutOfRange,
    "the backend sent a value that has no JSON form, such as NaN or an Any of an unknown type",
);

/// As deep as protobuf's own parsers go. Each packed `Any` is decoded afresh, and so needs its own count.
const MAX_DEPTH: usize = 100;
/// prost-reflect takes neither an `Any` that is empty nor a type URL without a slash. These stand in for them.
const NOTHING: &str = "nothing.invalid/google.protobuf.Empty";
const BARE: &str = "bare.invalid/";
const EMPTY: &str = "google.protobuf.Empty";

fn type_url(any: &DynamicMessage) -> String {
    any.get_field_by_name("type_url").as_deref().and_then(Proto::as_str).unwrap_or_default().to_owned()
}

fn set_type_url(any: &mut DynamicMessage, url: &str) -> Fallible<'static, ()> {
    any.try_set_field_by_name("type_url", Proto::String(url.to_owned())).map_err(|_| MALFORMED)
}

fn packed_type(any: &MessageDescriptor, url: &str) -> Option<MessageDescriptor> {
    any.parent_pool().get_message_by_name(url.rsplit('/').next()?)
}

/// Visits each message in `message`, and in what is packed in it, from the inside out.
fn visit(
    message: &mut DynamicMessage,
    depth: usize,
    change: &impl Fn(&mut DynamicMessage) -> Fallible<'static, ()>,
) -> Fallible<'static, ()> {
    if depth > MAX_DEPTH {
        return Err(NO_JSON_FORM);
    }
    let descriptor = message.descriptor();
    if descriptor.full_name() == "google.protobuf.Any"
        && let Some(packed) = packed_type(&descriptor, &type_url(message))
        && let Some(Proto::Bytes(bytes)) = message.get_field_by_name_mut("value")
    {
        let mut packed = DynamicMessage::decode(packed, &bytes[..]).map_err(|_| MALFORMED)?;
        visit(&mut packed, depth + 1, change)?;
        *bytes = packed.encode_to_vec().into();
    }
    // These hold neither times nor an `Any`, and may be large.
    if !matches!(
        descriptor.full_name(),
        "google.protobuf.Struct" | "google.protobuf.Value" | "google.protobuf.ListValue"
    ) {
        for (_, value) in message.fields_mut() {
            let values: Vec<&mut Proto> = match value {
                Proto::List(items) => items.iter_mut().collect(),
                Proto::Map(entries) => entries.values_mut().collect(),
                one => vec![one],
            };
            values
                .into_iter()
                .filter_map(Proto::as_message_mut)
                .try_for_each(|inner| visit(inner, depth + 1, change))?;
        }
    }
    change(message)
}

fn before_writing_json(message: &mut DynamicMessage) -> Fallible<'static, ()> {
    match message.descriptor().full_name() {
        "google.protobuf.Timestamp" => decode_timestamp(&message.encode_to_vec()).map(drop),
        "google.protobuf.Duration" => decode_duration(&message.encode_to_vec()).map(drop),
        "google.protobuf.Any" => match type_url(message) {
            _ if message.encoded_len() == 0 => set_type_url(message, NOTHING),
            bare if !bare.contains('/') => set_type_url(message, &format!("{BARE}{bare}")),
            _ => Ok(()),
        },
        _ => Ok(()),
    }
}

fn after_writing_json(any: &mut Map<String, Value>) {
    let Some(Value::String(url)) = any.get_mut("@type") else { return };
    if url == NOTHING {
        return any.clear();
    }
    let is_empty = url.rsplit('/').next() == Some(EMPTY);
    *url = url.trim_start_matches(BARE).to_owned();
    if is_empty {
        any.remove("value");
    }
}

/// Gives `false` if `value` is no `kind`, in a way that prost-reflect would let pass.
fn before_reading_json(value: &mut Value, kind: &Kind) -> bool {
    match (kind, value) {
        (Kind::Int64 | Kind::Uint64 | Kind::Sint64 | Kind::Fixed64 | Kind::Sfixed64, Value::Number(number)) => {
            !number.is_f64() || number.as_f64().map(Json::Float).and_then(Json::as_integer).is_some()
        }
        (Kind::Bytes, Value::String(text)) => decode_base64(text).map(|bytes| *text = STANDARD.encode(bytes)).is_some(),
        (Kind::Message(message), value) => match (message.full_name().strip_prefix("google.protobuf."), value) {
            (Some("Struct" | "Value" | "ListValue"), _) => true,
            (Some("Timestamp"), Value::String(text)) => parse_timestamp(text).is_some(),
            (Some("Duration"), Value::String(text)) => encode_duration(text).is_some(),
            (Some("Any"), Value::Object(members)) => before_reading_any(members, message),
            (_, Value::Object(members)) => before_reading_fields(members, message),
            (_, value) => super::wrapped_field(kind).is_none_or(|wrapped| before_reading_json(value, &wrapped.kind())),
        },
        _ => true,
    }
}

fn before_reading_fields(members: &mut Map<String, Value>, message: &MessageDescriptor) -> bool {
    members.iter_mut().all(|(name, value)| {
        let field = message.get_field_by_json_name(name).or_else(|| message.get_field_by_name(name));
        field.is_none_or(|field| before_reading_field(value, &field))
    })
}

fn before_reading_field(value: &mut Value, field: &FieldDescriptor) -> bool {
    // Only a `Value` can be `null` in a list or a map.
    let item = |item: &mut Value, kind: &Kind| {
        let takes_null = kind.as_message().is_some_and(|message| message.full_name() == "google.protobuf.Value");
        (takes_null || !item.is_null()) && before_reading_json(item, kind)
    };
    match (value, field.kind()) {
        (Value::Object(entries), Kind::Message(entry)) if field.is_map() => {
            entries.values_mut().all(|value| item(value, &entry.map_entry_value_field().kind()))
        }
        (Value::Array(items), kind) if field.is_list() => items.iter_mut().all(|value| item(value, &kind)),
        (value, kind) => before_reading_json(value, &kind),
    }
}

fn before_reading_any(members: &mut Map<String, Value>, any: &MessageDescriptor) -> bool {
    if members.is_empty() {
        members.insert("@type".into(), NOTHING.into());
    }
    let Some(Value::String(url)) = members.get_mut("@type") else { return false };
    if !url.contains('/') {
        url.insert_str(0, BARE);
    }
    let Some(packed) = packed_type(any, url) else { return false };
    if packed.full_name() == EMPTY {
        members.entry("value").or_insert(Map::new().into());
    }
    match members.get_mut("value") {
        Some(value) if packed.package_name() == "google.protobuf" => before_reading_json(value, &Kind::Message(packed)),
        _ => before_reading_fields(members, &packed),
    }
}

fn after_reading_json(message: &mut DynamicMessage) -> Fallible<'static, ()> {
    if message.descriptor().full_name() != "google.protobuf.Any" {
        return Ok(());
    }
    let url = type_url(message);
    set_type_url(message, if url == NOTHING { "" } else { url.trim_start_matches(BARE) })
}

pub(super) fn decode_message<'a>(
    descriptor: &MessageDescriptor,
    redaction: &Redaction,
    bytes: &[u8],
    arena: &'a Bump,
) -> Fallible<'static, Json<'a>> {
    let mut message = DynamicMessage::decode(descriptor.clone(), bytes).map_err(|_| MALFORMED)?;
    redaction.apply(&mut message)?;
    visit(&mut message, 0, &before_writing_json)?;
    // As text first, since only a formatter can bound the depth.
    let mut text = Vec::new();
    let mut serializer = serde_json::Serializer::with_formatter(&mut text, DepthLimit(0));
    serde::Serialize::serialize(&message, &mut serializer).map_err(|_| NO_JSON_FORM)?;
    let mut value: Value = serde_json::from_slice(&text).map_err(|_| NO_JSON_FORM)?;
    value.sort_all_objects();
    tidy(&mut value);
    Json::from_serde(value, arena).map_err(|_| NO_JSON_FORM)
}

/// Stops the serializer before nested `Any` values, each decoded afresh, can exhaust the stack.
struct DepthLimit(usize);

impl serde_json::ser::Formatter for DepthLimit {
    fn begin_object<W: ?Sized + std::io::Write>(&mut self, writer: &mut W) -> std::io::Result<()> {
        self.0 += 1;
        if self.0 > MAX_DEPTH { Err(std::io::ErrorKind::InvalidData.into()) } else { writer.write_all(b"{") }
    }

    fn end_object<W: ?Sized + std::io::Write>(&mut self, writer: &mut W) -> std::io::Result<()> {
        self.0 -= 1;
        writer.write_all(b"}")
    }
}

/// A `Struct` holds every number as a double, but what went in as `1` should not come out as `1.0`.
fn tidy(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(tidy),
        Value::Object(members) => {
            after_writing_json(members);
            members.values_mut().for_each(tidy)
        }
        Value::Number(number) if number.is_f64() => {
            if let Some(whole) = number.as_f64().map(Json::Float).and_then(Json::as_integer) {
                *value = (whole as i64).into();
            }
        }
        _ => {}
    }
}

pub(super) fn encode_message(descriptor: &MessageDescriptor, value: Json<'_>) -> Option<Vec<u8>> {
    let mut value = serde_json::to_value(value).ok()?;
    // prost-types sorts the keys of a `Struct`, so equal values make equal cache keys.
    match (descriptor.full_name(), to_struct_value(&value).kind?) {
        ("google.protobuf.Value", kind) => Some(prost_types::Value::from(kind).encode_to_vec()),
        ("google.protobuf.Struct", prost_types::value::Kind::StructValue(object)) => Some(object.encode_to_vec()),
        _ if !before_reading_json(&mut value, &Kind::Message(descriptor.clone())) => None,
        _ => {
            let mut message = DynamicMessage::deserialize(descriptor.clone(), value).ok()?;
            visit(&mut message, 0, &after_reading_json).ok()?;
            Some(message.encode_to_vec())
        }
    }
}

fn to_struct_value(value: &Value) -> prost_types::Value {
    use prost_types::value::Kind;
    match value {
        Value::Null => Kind::NullValue(0).into(),
        Value::Bool(value) => (*value).into(),
        Value::Number(number) => number.as_f64().unwrap_or_default().into(),
        Value::String(text) => text.as_str().into(),
        Value::Array(items) => items.iter().map(to_struct_value).collect::<Vec<_>>().into(),
        Value::Object(members) => {
            let fields = members.iter().map(|(name, value)| (name.clone(), to_struct_value(value))).collect();
            Kind::StructValue(prost_types::Struct { fields }).into()
        }
    }
}
