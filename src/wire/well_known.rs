//! Messages that GraphQL sees as one value: times, durations, and anything served as `JSON`.

use std::ops::RangeInclusive;

use bumpalo::Bump;
use prost::Message;
use prost_reflect::{DynamicMessage, MessageDescriptor};
use prost_types::{Duration, Timestamp};
use serde_json::Value;

use super::{MALFORMED, Redaction};
use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;

/// The years 1 to 9999, which RFC 3339 can write.
const TIMESTAMP_SECONDS: RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;
/// 10,000 years either way.
const DURATION_SECONDS: RangeInclusive<i64> = -315_576_000_000..=315_576_000_000;
const NANOS_PER_SECOND: i32 = 1_000_000_000;

pub(super) const BAD_TIME: &Fault<'static> =
    &Fault::new(Code::OutOfRange, "the backend sent a time that is out of range");
const NO_JSON_FORM: &Fault<'static> = &Fault::new(
    Code::OutOfRange,
    "the backend sent a value that has no JSON form, such as NaN or an Any of an unknown type",
);

fn is_valid_timestamp(time: &Timestamp) -> bool {
    TIMESTAMP_SECONDS.contains(&time.seconds) && (0..NANOS_PER_SECOND).contains(&time.nanos)
}

fn is_valid_duration(duration: &Duration) -> bool {
    DURATION_SECONDS.contains(&duration.seconds)
        && duration.nanos.unsigned_abs() < NANOS_PER_SECOND.unsigned_abs()
        && duration.seconds.signum() * i64::from(duration.nanos.signum()) >= 0
}

pub(super) fn decode_timestamp(bytes: &[u8]) -> Fallible<'static, String> {
    timestamp_text(Timestamp::decode(bytes).map_err(|_| MALFORMED)?)
}

pub(super) fn timestamp_text(time: Timestamp) -> Fallible<'static, String> {
    is_valid_timestamp(&time).then(|| time.to_string()).ok_or(BAD_TIME)
}

pub(super) fn decode_duration(bytes: &[u8]) -> Fallible<'static, String> {
    let duration = Duration::decode(bytes).map_err(|_| MALFORMED)?;
    is_valid_duration(&duration).then(|| duration.to_string()).ok_or(BAD_TIME)
}

pub(super) fn encode_timestamp(text: &str) -> Option<Vec<u8>> {
    parse_timestamp(text).as_ref().map(Timestamp::encode_to_vec)
}

pub(super) fn parse_timestamp(text: &str) -> Option<Timestamp> {
    if !text.is_ascii() {
        return None;
    }
    // prost also takes a bare date, or a time without a zone, and would guess UTC.
    let clock = text.get("2000-01-01".len()..)?.strip_prefix('T')?;
    let has_zone = clock.ends_with('Z') || clock.contains(['+', '-']);
    text.parse().ok().filter(|time| has_zone && is_valid_timestamp(time))
}

pub(super) fn encode_duration(text: &str) -> Option<Vec<u8>> {
    let duration = text.parse().ok().filter(is_valid_duration)?;
    Some(Duration::encode_to_vec(&duration))
}

pub(super) fn decode_message<'a>(
    descriptor: &MessageDescriptor,
    redaction: &Redaction,
    bytes: &[u8],
    arena: &'a Bump,
) -> Fallible<'static, Json<'a>> {
    let mut message = DynamicMessage::decode(descriptor.clone(), bytes).map_err(|_| MALFORMED)?;
    redaction.apply(&mut message)?;
    // As text first, since only a formatter can bound the depth.
    let mut text = Vec::new();
    let mut serializer = serde_json::Serializer::with_formatter(&mut text, DepthLimit(0));
    serde::Serialize::serialize(&message, &mut serializer).map_err(|_| NO_JSON_FORM)?;
    let mut value: Value = serde_json::from_slice(&text).map_err(|_| NO_JSON_FORM)?;
    value.sort_all_objects();
    whole_floats_to_integers(&mut value);
    Json::from_serde(value, arena).map_err(|_| NO_JSON_FORM)
}

/// Stops the serializer before nested `Any` values, each decoded afresh, can exhaust the stack.
struct DepthLimit(u32);

impl serde_json::ser::Formatter for DepthLimit {
    fn begin_object<W: ?Sized + std::io::Write>(&mut self, writer: &mut W) -> std::io::Result<()> {
        const MAX_DEPTH: u32 = 100;
        self.0 += 1;
        if self.0 > MAX_DEPTH { Err(std::io::ErrorKind::InvalidData.into()) } else { writer.write_all(b"{") }
    }

    fn end_object<W: ?Sized + std::io::Write>(&mut self, writer: &mut W) -> std::io::Result<()> {
        self.0 -= 1;
        writer.write_all(b"}")
    }
}

/// A `Struct` holds every number as a double, but what went in as `1` should not come out as `1.0`.
fn whole_floats_to_integers(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(whole_floats_to_integers),
        Value::Object(members) => members.values_mut().for_each(whole_floats_to_integers),
        Value::Number(number) if number.is_f64() => {
            if let Some(whole) = number.as_f64().map(Json::Float).and_then(Json::as_integer) {
                *value = (whole as i64).into();
            }
        }
        _ => {}
    }
}

pub(super) fn encode_message(descriptor: &MessageDescriptor, value: Json<'_>) -> Option<Vec<u8>> {
    let value = serde_json::to_value(value).ok()?;
    // prost-types sorts the keys of a `Struct`, so equal values make equal cache keys.
    match (descriptor.full_name(), to_struct_value(&value).kind?) {
        ("google.protobuf.Value", kind) => Some(prost_types::Value::from(kind).encode_to_vec()),
        ("google.protobuf.Struct", prost_types::value::Kind::StructValue(object)) => Some(object.encode_to_vec()),
        _ => Some(DynamicMessage::deserialize(descriptor.clone(), value).ok()?.encode_to_vec()),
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
