//! Writes the `Trace` message of `proto/ftv1/trace.proto` while the reply is written.

use std::time::{Duration, SystemTime};

use prost::Message;

use crate::wire::{close_delimited, open_delimited, put_bytes, put_uint};

mod trace {
    pub const END_TIME: u32 = 3;
    pub const START_TIME: u32 = 4;
    pub const DURATION: u32 = 11;
    pub const ROOT: u32 = 14;
}

pub(crate) mod node {
    pub const RESPONSE_NAME: u32 = 1;
    pub const INDEX: u32 = 2;
    pub const TYPE: u32 = 3;
    pub const START_TIME: u32 = 8;
    pub const END_TIME: u32 = 9;
    pub const ERROR: u32 = 11;
    pub const CHILD: u32 = 12;
    pub const PARENT_TYPE: u32 = 13;
    pub const ORIGINAL_FIELD_NAME: u32 = 14;
}

/// Nanoseconds since the request began.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub start: u64,
    pub end: u64,
}

impl Span {
    pub fn at(time: u64) -> Self {
        Self { start: time, end: time }
    }
}

/// The part of a field's node that is the same for every object.
pub(crate) fn field_head(response_name: &str, name: &str, ty: &str, parent_type: &str) -> Box<[u8]> {
    let mut out = Vec::new();
    put_bytes(node::RESPONSE_NAME, response_name.as_bytes(), &mut out);
    put_bytes(node::TYPE, ty.as_bytes(), &mut out);
    put_bytes(node::PARENT_TYPE, parent_type.as_bytes(), &mut out);
    if response_name != name {
        put_bytes(node::ORIGINAL_FIELD_NAME, name.as_bytes(), &mut out);
    }
    out.into()
}

/// What the writer of a reply tells a trace. Without a trace, all of it compiles to nothing.
pub(crate) trait Tracer {
    const IS_ON: bool;

    fn open_field(&mut self, _head: &[u8], _span: Span) -> usize {
        0
    }

    fn open_item(&mut self, _index: usize) -> usize {
        0
    }

    fn close(&mut self, _opened: usize) {}

    fn error(&mut self, _message: &str, _line: usize, _column: usize, _json: &[u8]) {}

    fn size(&self) -> usize {
        0
    }
}

impl Tracer for () {
    const IS_ON: bool = false;
}

/// The fields of the root node.
#[derive(Default)]
pub(crate) struct Trace {
    out: Vec<u8>,
    /// The last span and its encoding, since most fields share their object's.
    span: (u64, u64, Vec<u8>),
}

impl Tracer for Trace {
    const IS_ON: bool = true;

    #[inline]
    fn open_field(&mut self, head: &[u8], span: Span) -> usize {
        let (start, end, encoded) = &mut self.span;
        // Apollo Router takes a zero for a missing time.
        if (*start, *end) != (span.start.max(1), span.end.max(1)) {
            (*start, *end) = (span.start.max(1), span.end.max(1));
            encoded.clear();
            put_uint(node::START_TIME, *start, encoded);
            put_uint(node::END_TIME, *end, encoded);
        }
        let opened = open_delimited(node::CHILD, &mut self.out);
        self.out.extend_from_slice(head);
        self.out.extend_from_slice(encoded);
        opened
    }

    fn open_item(&mut self, index: usize) -> usize {
        let opened = open_delimited(node::CHILD, &mut self.out);
        put_uint(node::INDEX, index as u64, &mut self.out);
        opened
    }

    #[inline]
    fn close(&mut self, opened: usize) {
        close_delimited(opened, &mut self.out);
    }

    fn error(&mut self, message: &str, line: usize, column: usize, json: &[u8]) {
        let error = open_delimited(node::ERROR, &mut self.out);
        put_bytes(1, message.as_bytes(), &mut self.out);
        let location = open_delimited(2, &mut self.out);
        put_uint(1, line as u64, &mut self.out);
        put_uint(2, column as u64, &mut self.out);
        close_delimited(location, &mut self.out);
        put_bytes(4, json, &mut self.out);
        close_delimited(error, &mut self.out);
    }

    fn size(&self) -> usize {
        self.out.len()
    }
}

impl Trace {
    /// The whole message, for a request that began `duration` ago.
    pub fn finish(self, duration: Duration) -> Vec<u8> {
        let end = SystemTime::now();
        let mut out = Vec::with_capacity(self.out.len() + 64);
        for (number, time) in [(trace::START_TIME, end - duration), (trace::END_TIME, end)] {
            put_bytes(number, &prost_types::Timestamp::from(time).encode_to_vec(), &mut out);
        }
        put_uint(trace::DURATION, duration.as_nanos() as u64, &mut out);
        put_bytes(trace::ROOT, &self.out, &mut out);
        out
    }
}
