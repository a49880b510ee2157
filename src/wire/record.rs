//! The protobuf wire format: a message is a run of records, each a field number and a value.

use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint};

use super::MALFORMED;
use crate::fault::Fallible;

/// The nesting that protobuf's own parsers allow.
const MAX_GROUP_DEPTH: u32 = 100;

/// A value as it stands on the wire, before its type is applied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Raw<'a> {
    Bits(u64),
    Bytes(&'a [u8]),
}

impl<'a> Raw<'a> {
    #[inline]
    pub fn bits(self) -> u64 {
        match self {
            Self::Bits(bits) => bits,
            Self::Bytes(_) => 0,
        }
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        match self {
            Self::Bits(_) => &[],
            Self::Bytes(bytes) => bytes,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Record<'a> {
    pub number: u32,
    pub wire_type: WireType,
    pub raw: Raw<'a>,
}

/// A cursor over the records of one message.
#[derive(Clone, Copy)]
pub(crate) struct Records<'a> {
    rest: &'a [u8],
}

impl<'a> Records<'a> {
    #[inline]
    pub fn new(message: &'a [u8]) -> Self {
        Self { rest: message }
    }

    #[inline]
    pub fn remaining(&self) -> usize {
        self.rest.len()
    }

    #[inline(always)]
    pub fn next(&mut self) -> Fallible<'static, Option<Record<'a>>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let (number, wire_type) = self.tag().ok_or(MALFORMED)?;
        let raw = match wire_type {
            WireType::StartGroup => self.group(number, MAX_GROUP_DEPTH).map(Raw::Bytes),
            _ => self.value(wire_type),
        };
        Ok(Some(Record { number, wire_type, raw: raw.ok_or(MALFORMED)? }))
    }

    /// The next record, and all its bytes from the tag on.
    pub fn next_with_bytes(&mut self) -> Fallible<'static, Option<(Record<'a>, &'a [u8])>> {
        let start = self.rest;
        Ok(self.next()?.map(|record| (record, &start[..start.len() - self.rest.len()])))
    }

    /// Reads a value that is not a group.
    #[inline(always)]
    pub(super) fn value(&mut self, wire_type: WireType) -> Option<Raw<'a>> {
        match wire_type {
            WireType::Varint => self.varint().map(Raw::Bits),
            WireType::LengthDelimited => {
                let length = usize::try_from(self.varint()?).ok()?;
                self.rest.split_off(..length).map(Raw::Bytes)
            }
            WireType::SixtyFourBit => self.fixed().map(|bytes| Raw::Bits(u64::from_le_bytes(bytes))),
            WireType::ThirtyTwoBit => self.fixed().map(|bytes| Raw::Bits(u32::from_le_bytes(bytes).into())),
            WireType::StartGroup | WireType::EndGroup => None,
        }
    }

    #[inline(always)]
    fn tag(&mut self) -> Option<(u32, WireType)> {
        let tag = u32::try_from(self.varint()?).ok().filter(|&tag| tag >= 8)?;
        let wire_type = match tag & 7 {
            0 => WireType::Varint,
            1 => WireType::SixtyFourBit,
            2 => WireType::LengthDelimited,
            3 => WireType::StartGroup,
            4 => WireType::EndGroup,
            5 => WireType::ThirtyTwoBit,
            _ => return None,
        };
        Some((tag >> 3, wire_type))
    }

    #[inline(always)]
    fn varint(&mut self) -> Option<u64> {
        match *self.rest {
            [byte @ ..0x80, ref rest @ ..] => {
                self.rest = rest;
                Some(byte.into())
            }
            [low, high @ ..0x80, ref rest @ ..] => {
                self.rest = rest;
                Some(u64::from(low & 0x7f) | u64::from(high) << 7)
            }
            _ => {
                let mut rest = self.rest;
                let number = prost::encoding::decode_varint(&mut rest).ok();
                self.rest = rest;
                number
            }
        }
    }

    #[inline]
    fn fixed<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (bytes, rest) = self.rest.split_first_chunk()?;
        self.rest = rest;
        Some(*bytes)
    }

    /// Reads up to the end of group `number`, and returns what is inside.
    #[cold]
    fn group(&mut self, number: u32, depth_left: u32) -> Option<&'a [u8]> {
        let start = self.rest;
        loop {
            let inside = &start[..start.len() - self.rest.len()];
            match self.tag()? {
                (end, WireType::EndGroup) => return (end == number).then_some(inside),
                (inner, WireType::StartGroup) => _ = self.group(inner, depth_left.checked_sub(1)?)?,
                (_, wire_type) => _ = self.value(wire_type)?,
            }
        }
    }
}

#[inline]
pub(crate) fn put_uint(number: u32, value: u64, out: &mut Vec<u8>) {
    encode_key(number, WireType::Varint, out);
    encode_varint(value, out);
}

#[inline]
pub(crate) fn put_bytes(number: u32, bytes: &[u8], out: &mut Vec<u8>) {
    match (number, bytes.len()) {
        (..0x10, length @ ..0x80) => out.extend([(number as u8) << 3 | WireType::LengthDelimited as u8, length as u8]),
        (_, length) => {
            encode_key(number, WireType::LengthDelimited, out);
            encode_varint(length as u64, out);
        }
    }
    out.extend_from_slice(bytes);
}

/// Starts a record whose length is not known yet. Pass the result to [`close_delimited`].
#[inline]
pub(crate) fn open_delimited(number: u32, out: &mut Vec<u8>) -> usize {
    encode_key(number, WireType::LengthDelimited, out);
    out.push(0);
    out.len()
}

#[inline]
pub(crate) fn close_delimited(start: usize, out: &mut Vec<u8>) {
    let end = out.len();
    let length = (end - start) as u64;
    if length < 0x80 {
        out[start - 1] = length as u8;
        return;
    }
    let extra = encoded_len_varint(length) - 1;
    out.resize(end + extra, 0);
    out.copy_within(start..end, start + extra);
    encode_varint(length, &mut &mut out[start - 1..]);
}

/// Copies `message` without the field at `path`.
pub(crate) fn strip(message: &[u8], path: &[u32]) -> Vec<u8> {
    let (mut out, mut cursor) = (Vec::new(), Records::new(message));
    while let Ok(Some((record, bytes))) = cursor.next_with_bytes() {
        match path.split_first() {
            Some((&number, [])) if number == record.number => {}
            Some((&number, deeper)) if number == record.number => {
                put_bytes(number, &strip(record.raw.bytes(), deeper), &mut out)
            }
            _ => out.extend_from_slice(bytes),
        }
    }
    out
}

/// Copies `message` with `records` added to the nested message at `path`.
///
/// Appending a second piece of the nested message would be simpler, and right by the wire spec, but
/// protobuf.js keeps only the last piece.
pub(crate) fn splice(message: &[u8], path: &[u32], records: &[u8]) -> Vec<u8> {
    let Some((&number, deeper)) = path.split_first() else {
        return [message, records].concat();
    };
    let mut out = Vec::with_capacity(message.len() + records.len() + 8);
    let mut nested: &[u8] = &[];
    let mut cursor = Records::new(message);
    while let Ok(Some((record, bytes))) = cursor.next_with_bytes() {
        if record.number == number {
            nested = record.raw.bytes();
        } else {
            out.extend_from_slice(bytes);
        }
    }
    put_bytes(number, &splice(nested, deeper, records), &mut out);
    out
}
