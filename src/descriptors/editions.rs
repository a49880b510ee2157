//! Rewrites editions descriptors as proto2, which prost-reflect reads, by resolving their features.
//!
//! proto2 can say all that editions can, but for implicit presence. That is marked with an explicit
//! `proto3_optional: false`, which `wire::has_presence` understands. The rewrite works on bytes, so
//! that custom options survive, and by appending, since the last value of a field wins.

use crate::fault::Fallible;
use crate::wire::{Raw, Records, put_bytes, put_uint};

// Field numbers and enum values of descriptor.proto.
const SET_FILE: u32 = 1;
const FILE_MESSAGE: u32 = 4;
const FILE_SYNTAX: u32 = 12;
const FILE_FEATURES: [u32; 2] = [8, 50];
const MESSAGE_FIELD: u32 = 2;
const MESSAGE_NESTED: u32 = 3;
const MESSAGE_FEATURES: [u32; 2] = [7, 12];
const MESSAGE_MAP_ENTRY: [u32; 2] = [7, 7];
const MESSAGE_NAME: u32 = 1;
const FIELD_LABEL: u32 = 4;
const FIELD_TYPE: u32 = 5;
const FIELD_TYPE_NAME: u32 = 6;
const FIELD_OPTIONS: u32 = 8;
const FIELD_ONEOF: u32 = 9;
const FIELD_PROTO3_OPTIONAL: u32 = 17;
const FIELD_FEATURES: [u32; 2] = [FIELD_OPTIONS, 21];
const OPTION_PACKED: u32 = 2;
const LABEL_REQUIRED: u64 = 2;
const LABEL_REPEATED: u64 = 3;
const TYPE_GROUP: u64 = 10;
const TYPE_MESSAGE: u64 = 11;
const PRESENCE_EXPLICIT: u64 = 1;
const PRESENCE_IMPLICIT: u64 = 2;
const PRESENCE_REQUIRED: u64 = 3;
const REPEATED_PACKED: u64 = 1;
const MESSAGE_LENGTH_PREFIXED: u64 = 1;
const MESSAGE_DELIMITED: u64 = 2;
const MAX_NESTING: u32 = 100;

/// The features that change what is on the wire.
#[derive(Clone, Copy)]
struct Features {
    presence: u64,
    repeated_encoding: u64,
    message_encoding: u64,
}

impl Features {
    /// The same in every edition so far.
    const DEFAULT: Self = Self {
        presence: PRESENCE_EXPLICIT,
        repeated_encoding: REPEATED_PACKED,
        message_encoding: MESSAGE_LENGTH_PREFIXED,
    };

    fn overridden_by(self, descriptor: &[u8], [options, features]: [u32; 2]) -> Self {
        let feature = |number| find(descriptor, &[options, features, number]).map(Raw::bits);
        Self {
            presence: feature(1).unwrap_or(self.presence),
            repeated_encoding: feature(3).unwrap_or(self.repeated_encoding),
            message_encoding: feature(5).unwrap_or(self.message_encoding),
        }
    }
}

pub(super) fn lower(set: &[u8]) -> Result<Vec<u8>, String> {
    rewrite(set, SET_FILE, lower_file).map_err(|_| "it is not a binary FileDescriptorSet".to_owned())
}

fn lower_file(file: &[u8]) -> Fallible<'static, Vec<u8>> {
    if find(file, &[FILE_SYNTAX]) != Some(Raw::Bytes(b"editions")) {
        return Ok(file.to_vec());
    }
    let features = Features::DEFAULT.overridden_by(file, FILE_FEATURES);
    let mut out = rewrite(file, FILE_MESSAGE, |message| lower_message(message, features, 0))?;
    put_bytes(FILE_SYNTAX, b"proto2", &mut out);
    Ok(out)
}

fn lower_message(message: &[u8], inherited: Features, depth: u32) -> Fallible<'static, Vec<u8>> {
    if depth > MAX_NESTING {
        return Err(crate::wire::MALFORMED);
    }
    if is_map_entry(message) {
        return Ok(message.to_vec());
    }
    let features = inherited.overridden_by(message, MESSAGE_FEATURES);
    let mut map_entries = Vec::new();
    let out = rewrite(message, MESSAGE_NESTED, |nested| {
        if is_map_entry(nested) {
            map_entries.extend(find(nested, &[MESSAGE_NAME]).map(|name| [b".", name.bytes()].concat()));
        }
        lower_message(nested, features, depth + 1)
    })?;
    rewrite(&out, MESSAGE_FIELD, |field| Ok(lower_field(field, features, &map_entries)))
}

fn is_map_entry(message: &[u8]) -> bool {
    find(message, &MESSAGE_MAP_ENTRY) == Some(Raw::Bits(1))
}

fn lower_field(field: &[u8], inherited: Features, map_entries: &[Vec<u8>]) -> Vec<u8> {
    let features = inherited.overridden_by(field, FIELD_FEATURES);
    let is_message = find(field, &[FIELD_TYPE]) == Some(Raw::Bits(TYPE_MESSAGE));
    let type_name = find(field, &[FIELD_TYPE_NAME]).map(Raw::bytes).unwrap_or_default();
    let mut out = field.to_vec();
    if is_message
        && features.message_encoding == MESSAGE_DELIMITED
        && !map_entries.iter().any(|name| type_name.ends_with(name))
    {
        put_uint(FIELD_TYPE, TYPE_GROUP, &mut out);
    }
    if find(field, &[FIELD_LABEL]) == Some(Raw::Bits(LABEL_REPEATED)) {
        let mut options = find(field, &[FIELD_OPTIONS]).map(Raw::bytes).unwrap_or_default().to_vec();
        put_uint(OPTION_PACKED, (features.repeated_encoding == REPEATED_PACKED).into(), &mut options);
        put_bytes(FIELD_OPTIONS, &options, &mut out);
    } else if features.presence == PRESENCE_REQUIRED {
        put_uint(FIELD_LABEL, LABEL_REQUIRED, &mut out);
    } else if features.presence == PRESENCE_IMPLICIT && !is_message && find(field, &[FIELD_ONEOF]).is_none() {
        put_uint(FIELD_PROTO3_OPTIONAL, 0, &mut out);
    }
    out
}

/// Copies `message`, passing each nested message in field `number` through `change`.
fn rewrite(
    message: &[u8],
    number: u32,
    mut change: impl FnMut(&[u8]) -> Fallible<'static, Vec<u8>>,
) -> Fallible<'static, Vec<u8>> {
    let mut out = Vec::with_capacity(message.len());
    let mut records = Records::new(message);
    while let Some((record, bytes)) = records.next_with_bytes()? {
        if record.number == number {
            put_bytes(number, &change(record.raw.bytes())?, &mut out);
        } else {
            out.extend_from_slice(bytes);
        }
    }
    Ok(out)
}

/// The last value at `path`.
fn find<'a>(message: &'a [u8], path: &[u32]) -> Option<Raw<'a>> {
    let (&number, deeper) = path.split_first()?;
    let mut records = Records::new(message);
    std::iter::from_fn(|| records.next().ok()?)
        .filter(|record| record.number == number)
        .filter_map(|record| if deeper.is_empty() { Some(record.raw) } else { find(record.raw.bytes(), deeper) })
        .last()
}
