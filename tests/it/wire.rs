//! Random messages of a kitchen-sink proto, read and written by Outrigger and by prost-reflect.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use prost_reflect::{
    DynamicMessage, FieldDescriptor, Kind, MapKey, MessageDescriptor, ReflectMessage, SerializeOptions, Value,
};
use serde_json::{Value as Json, json};

use crate::support::{self, Answer, Backend, Project};

const DEPTH: u32 = 2;

fn is_well_known(message: &MessageDescriptor) -> bool {
    message.package_name() == "google.protobuf"
}

fn bits(rng: &mut Rng) -> u64 {
    [0, 1, u64::MAX, 1 << 63, 1 << 31, rng.u64(..), rng.u64(..300)][rng.usize(..7)]
}

fn text(rng: &mut Rng) -> String {
    (0..rng.usize(..4))
        .map(|_| ["a", "\"", "\\", "\n", "\0", "é", "😀", &"long".repeat(40)][rng.usize(..8)].to_owned())
        .collect()
}

fn value(kind: &Kind, depth: u32, rng: &mut Rng) -> Value {
    match kind {
        Kind::Double => {
            Value::F64(Some(f64::from_bits(rng.u64(..))).filter(|number| number.is_finite()).unwrap_or(0.1))
        }
        Kind::Float => Value::F32(Some(f32::from_bits(rng.u32(..))).filter(|number| number.is_finite()).unwrap_or(0.1)),
        Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => Value::I32(bits(rng) as i32),
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => Value::I64(bits(rng) as i64),
        Kind::Uint32 | Kind::Fixed32 => Value::U32(bits(rng) as u32),
        Kind::Uint64 | Kind::Fixed64 => Value::U64(bits(rng)),
        Kind::Bool => Value::Bool(rng.bool()),
        Kind::String => Value::String(text(rng)),
        Kind::Bytes => Value::Bytes((0..rng.usize(..5)).map(|_| rng.u8(..)).collect()),
        Kind::Enum(values) => Value::EnumNumber(values.values().nth(rng.usize(..3)).unwrap().number()),
        Kind::Message(descriptor) => Value::Message(message(descriptor, depth, rng)),
    }
}

fn message(descriptor: &MessageDescriptor, depth: u32, rng: &mut Rng) -> DynamicMessage {
    let mut message = DynamicMessage::new(descriptor.clone());
    if descriptor.name() == "Struct" {
        return DynamicMessage::deserialize(descriptor.clone(), json!({ text(rng): [1.5, null, { "b": rng.bool() }] }))
            .unwrap();
    } else if let "Timestamp" | "Duration" = descriptor.name() {
        message.set_field_by_name("seconds", Value::I64(rng.i64(0..250_000_000_000)));
        message.set_field_by_name("nanos", Value::I32([0, 5_000_000, rng.i32(0..1_000_000_000)][rng.usize(..3)]));
        return message;
    }
    for field in descriptor.fields() {
        let entry = field.kind().as_message().filter(|_| field.is_map()).cloned();
        let kind = entry.as_ref().map_or(field.kind(), |entry| entry.map_entry_value_field().kind());
        let nests = kind.as_message().is_some_and(|inner| !is_well_known(inner));
        if rng.u8(..3) != 0 || (nests && depth == 0) {
            continue;
        }
        let depth = depth - u32::from(nests);
        let new = match entry {
            Some(entry) => {
                let pair = |_| {
                    (
                        value(&entry.map_entry_key_field().kind(), 0, rng).into_map_key().unwrap(),
                        value(&kind, depth, rng),
                    )
                };
                Value::Map((0..3).map(pair).collect::<HashMap<MapKey, _>>())
            }
            None if field.is_list() => Value::List((0..rng.usize(..4)).map(|_| value(&kind, depth, rng)).collect()),
            None => value(&kind, depth, rng),
        };
        message.set_field(&field, new);
    }
    message
}

/// Several messages in one run of bytes, with fields in any order, lists unpacked, and unknown fields.
fn scrambled(pieces: &[DynamicMessage], rng: &mut Rng) -> Vec<u8> {
    let mut records = vec![b"\xd0\x3e\x01\xda\x3e\x02hi\xe3\x3e\x08\x01\xe4\x3e".to_vec()];
    for (piece, (field, value)) in pieces.iter().flat_map(|piece| piece.fields().map(move |field| (piece, field))) {
        let mut only = DynamicMessage::new(piece.descriptor());
        only.set_field(&field, value.clone());
        let mut record = only.encode_to_vec();
        if let Some(colors) = value.as_list().filter(|_| field.name() == "colors" && rng.bool()) {
            record.clear();
            for color in colors {
                encode_key(field.number(), WireType::Varint, &mut record);
                encode_varint(i64::from(color.as_enum_number().unwrap()) as u64, &mut record);
            }
        }
        records.push(record);
    }
    rng.shuffle(&mut records);
    let mut holder = Vec::new();
    prost::encoding::bytes::encode(1, &records.concat(), &mut holder);
    holder
}

/// prost-reflect's JSON for a `Sink`, with maps as sorted lists and unset fields as `null`.
fn as_graphql(sink: &DynamicMessage) -> Json {
    // Through text, in which a float has its shortest form.
    let mut text = serde_json::Serializer::new(Vec::new());
    sink.serialize_with_options(&mut text, &SerializeOptions::new().skip_default_fields(false)).unwrap();
    let json: Json = serde_json::from_slice(&text.into_inner()).unwrap();
    let nested = |value: &Value, json: &Json| {
        value.as_message().filter(|inner| !is_well_known(&inner.descriptor())).map_or(json.clone(), as_graphql)
    };
    let convert = |field: &FieldDescriptor, json: &Json| match &*sink.get_field(field) {
        _ if field.supports_presence() && !sink.has_field(field) => Json::Null,
        Value::List(items) => {
            items.iter().zip(json.as_array().unwrap()).map(|(item, json)| nested(item, json)).collect()
        }
        Value::Map(entries) => {
            let mut entries: Vec<_> = entries.iter().collect();
            entries.sort_by_key(|&(key, _)| key);
            let entry = |(key, value): (&MapKey, _)| {
                let key = match key {
                    MapKey::String(text) => json!(text),
                    MapKey::Bool(flag) => json!(flag),
                    MapKey::I32(number) => json!(number),
                    MapKey::U32(number) => json!(number),
                    MapKey::I64(number) => json!(number.to_string()),
                    MapKey::U64(number) => json!(number.to_string()),
                };
                json!({ "value": nested(value, &json[key.as_str().map_or(key.to_string(), str::to_owned)]), "key": key })
            };
            entries.into_iter().map(entry).collect()
        }
        one => nested(one, json),
    };
    sink.descriptor()
        .fields()
        .map(|field| (field.json_name().to_owned(), convert(&field, &json[field.json_name()])))
        .collect()
}

fn query(sink: &MessageDescriptor) -> String {
    let fragments = (0..=DEPTH).map(|depth| {
        let below = if depth == 0 { "{ __typename }".to_owned() } else { format!("{{ ...S{} }}", depth - 1) };
        let under = |kind: Kind| if kind.as_message() == Some(sink) { below.as_str() } else { "" };
        let fields = sink.fields().map(|field| match field.kind() {
            Kind::Message(entry) if field.is_map() => {
                format!("{} {{ key value {} }} ", field.json_name(), under(entry.map_entry_value_field().kind()))
            }
            kind => format!("{} {} ", field.json_name(), under(kind)),
        });
        format!("fragment S{depth} on Sink {{ {} }}\n", fields.collect::<String>())
    });
    format!(
        "query($sink: SinkInput) {{ echo(sink: $sink) {{ sink {{ ...S{DEPTH} }} }} }}\n{}",
        fragments.collect::<String>()
    )
}

#[tokio::test]
async fn reading_and_writing_agree_with_prost_reflect() {
    let project = Project::copy_of(&support::path("tests/fixtures/sink"));
    project.run(&["generate", "--proto", "api.proto", "--out", "schema"]).await.ok();
    let next_reply = Arc::new(Mutex::new(Vec::new()));
    let reply = next_reply.clone();
    let backend = Backend::start(&project, move |_| Answer::Bytes(reply.lock().unwrap().clone())).await;
    let sidecar = project.serve(&backend.address, json!({ "schema": "schema" })).await;
    let holder = project.pool().get_message_by_name("sink.Holder").unwrap();
    let sink = holder.parent_pool().get_message_by_name("sink.Sink").unwrap();
    let query = query(&sink);
    let decode = |bytes: &[u8]| {
        DynamicMessage::decode(holder.clone(), bytes)
            .unwrap()
            .get_field_by_name("sink")
            .unwrap()
            .as_message()
            .unwrap()
            .clone()
    };

    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let sent = message(&sink, DEPTH, rng);
        let bytes = scrambled(&[message(&sink, DEPTH, rng), message(&sink, DEPTH, rng)], rng);
        let expected = as_graphql(&decode(&bytes));
        *next_reply.lock().unwrap() = bytes;

        let reply = sidecar.post(json!({ "query": query, "variables": { "sink": as_graphql(&sent) } }), &[]).await;
        assert_eq!(reply.data()["echo"]["sink"], expected, "reading, seed {seed}");
        let received = decode(&backend.take_calls()[0].message.encode_to_vec());
        assert_eq!(as_graphql(&received), as_graphql(&sent), "writing, seed {seed}");
    }
}

#[tokio::test]
async fn nesting_past_the_limit_is_an_error_in_both_directions() {
    let project = Project::copy_of(&support::path("tests/fixtures/sink"));
    project.run(&["generate", "--proto", "api.proto", "--out", "schema"]).await.ok();
    let groups = [vec![0x0a, 0xa0, 0x9c, 0x01], b"\xe3\x3e".repeat(5000), b"\xe4\x3e".repeat(5000)].concat();
    let backend = Backend::start(&project, move |_| Answer::Bytes(groups.clone())).await;
    let sidecar = project.serve(&backend.address, json!({ "schema": "schema" })).await;
    assert_eq!(
        sidecar.query("{ echo { sink { fBool } } }").await.message(),
        "the backend's reply is not valid protobuf"
    );
    let deep = format!("{{ echo(sink: {}{{}}{}) {{ __typename }} }}", "{child: ".repeat(1000), "}".repeat(1000));
    assert!(sidecar.query(&deep).await.message().contains("nested too deeply"));
}
