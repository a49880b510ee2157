//! Reads any bytes as the kitchen-sink message. The reader must not panic, must write valid JSON, and
//! must give the same value for a field from its stretch as from the whole message.

#![no_main]
#![allow(dead_code, unused_imports, reason = "the modules are private, so they are included whole")]

#[path = "../../src/fault.rs"]
mod fault;
#[path = "../../src/json/mod.rs"]
mod json;
#[path = "../../src/template.rs"]
mod template;
#[path = "../../src/wire/mod.rs"]
mod wire;

use std::sync::LazyLock;

use bumpalo::Bump;
use prost_reflect::Kind;
use wire::{Field, Layout, Leaf, Raw};

const MAX_DEPTH: usize = 4;

struct Column {
    field: Field,
    slot: usize,
    is_repeated: bool,
    /// `None` for a nested `Sink`.
    leaf: Option<Leaf>,
}

static SINK: LazyLock<(Layout, Vec<Column>)> = LazyLock::new(|| {
    let mut compiler = protox::Compiler::new([concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/sink")]).expect("the folder exists");
    let pool = compiler.open_file("api.proto").expect("the proto compiles").descriptor_pool();
    let sink = pool.get_message_by_name("sink.Sink").expect("the proto has the message");
    let mut layout = Layout::default();
    let columns = sink.fields().map(|descriptor| {
        let leaf = match descriptor.kind() {
            Kind::Message(message) if message == sink => None,
            Kind::Message(message) if message.name() == "Timestamp" => Some(Leaf::Timestamp),
            Kind::Message(message) if message.name() == "Duration" => Some(Leaf::Duration),
            Kind::Message(message) => Some(Leaf::Message(message, Default::default())),
            Kind::Float => Some(Leaf::Float),
            Kind::Double => Some(Leaf::Double),
            scalar => Some(Leaf::lossless(wire::Kind::of(&scalar))),
        };
        let field = Field::new(&descriptor);
        Column { slot: layout.add(&field), is_repeated: descriptor.is_list() || descriptor.is_map(), field, leaf }
    });
    let columns = columns.collect();
    (layout, columns)
});

fn values<'a>(column: &'a Column, message: &'a [u8], arena: &'a Bump) -> Option<Vec<Raw<'a>>> {
    if !column.is_repeated {
        return column.field.get(message, arena).ok().map(Vec::from_iter);
    }
    let mut all = Vec::new();
    let visited = column.field.each(message, |raw| {
        all.push(raw);
        Ok(())
    });
    visited.ok().map(|()| all)
}

fn read(message: &[u8], depth: usize, arena: &Bump) {
    let (layout, columns) = &*SINK;
    let mut stretches = Vec::new();
    let is_sound = layout.scan(message, &mut stretches).is_ok();
    for column in columns {
        let found = values(column, message, arena);
        assert!(!is_sound || found == values(column, &message[stretches[column.slot].clone()], arena));
        for raw in found.into_iter().flatten() {
            match column.leaf.as_ref().map(|leaf| leaf.decode(raw, arena)) {
                Some(Ok(value)) => {
                    let mut text = Vec::new();
                    value.write(&mut text);
                    serde_json::from_slice::<serde::de::IgnoredAny>(&text).expect("the JSON is valid");
                }
                None if depth < MAX_DEPTH => read(raw.bytes(), depth + 1, arena),
                _ => {}
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|message: &[u8]| read(message, 0, &Bump::new()));
