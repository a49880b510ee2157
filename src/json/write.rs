//! Appends JSON text to a buffer.

use super::{Json, Members};

const BLOCK: usize = 32;

/// Text that is written often. It is padded, since copying a fixed size takes no call.
pub(crate) struct Snippet {
    padded: Box<[u8]>,
    length: usize,
}

impl Snippet {
    pub fn new(text: String) -> Self {
        let (length, mut padded) = (text.len(), text.into_bytes());
        padded.resize(length.max(BLOCK), 0);
        Self { padded: padded.into(), length }
    }

    #[inline(always)]
    pub fn write(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.length;
        match self.padded.as_array::<BLOCK>() {
            Some(block) => out.extend_from_slice(block),
            None => out.extend_from_slice(&self.padded),
        }
        out.truncate(end);
    }
}

#[inline(always)]
pub(super) fn write_json(value: &Json<'_>, out: &mut Vec<u8>) {
    match *value {
        Json::String(text) => write_string(text, out),
        Json::Int(number) => out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
        Json::Bool(true) => out.extend_from_slice(b"true"),
        Json::Bool(false) => out.extend_from_slice(b"false"),
        Json::Object(members) => write_members(members, out),
        _ => write_with_serde(value, out),
    }
}

fn write_members(members: Members<'_>, out: &mut Vec<u8>) {
    out.push(b'{');
    for (index, (name, value)) in members.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write_string(name, out);
        out.push(b':');
        write_json(value, out);
    }
    out.push(b'}');
}

#[inline]
pub(crate) fn write_string(text: &str, out: &mut Vec<u8>) {
    if !write_plain_string(text.as_bytes(), out) {
        write_with_serde(&Json::String(text), out);
    }
}

/// Writes ASCII that needs no escape, which most text is. For anything else, it gives `false`.
#[inline]
pub(crate) fn write_plain_string(bytes: &[u8], out: &mut Vec<u8>) -> bool {
    // Folds without an early exit compile to vector instructions. The last block overlaps the one before.
    let is_plain = |block: &[u8]| {
        block.iter().fold(true, |all, &byte| all & (byte as i8 >= 0x20) & (byte != b'"') & (byte != b'\\'))
    };
    let all_plain = match (bytes.last_chunk::<16>(), bytes.first_chunk::<8>().zip(bytes.last_chunk::<8>())) {
        (Some(last), _) => bytes.as_chunks::<16>().0.iter().all(|block| is_plain(block)) && is_plain(last),
        (None, Some((first, last))) => is_plain(first) & is_plain(last),
        (None, None) => is_plain(bytes),
    };
    if all_plain {
        out.reserve(bytes.len() + 2);
        out.push(b'"');
        out.extend_from_slice(bytes);
        out.push(b'"');
    }
    all_plain
}

fn write_with_serde(value: &Json<'_>, out: &mut Vec<u8>) {
    // This cannot fail: the writer is a `Vec`, and every key is a string.
    let _ = serde_json::to_writer(out, value);
}
