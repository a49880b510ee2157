//! One field of a message, read and written by the rules of the wire spec.

use bumpalo::Bump;
use prost::encoding::{WireType, encode_key, encode_varint};
use prost_reflect::{FieldDescriptor, Kind as ProtoKind, Value};

use super::record::{Raw, Records, close_delimited, open_delimited, put_bytes};
use super::{MALFORMED, has_presence};
use crate::fault::Fallible;

/// How a value is encoded. Enums are `Int32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Double,
    Float,
    Int32,
    Int64,
    UInt32,
    UInt64,
    SInt32,
    SInt64,
    Fixed32,
    Fixed64,
    SFixed32,
    SFixed64,
    Bool,
    String,
    Bytes,
    Message,
    Group,
}

impl Kind {
    pub fn of(kind: &ProtoKind) -> Self {
        match kind {
            ProtoKind::Double => Self::Double,
            ProtoKind::Float => Self::Float,
            ProtoKind::Int32 | ProtoKind::Enum(_) => Self::Int32,
            ProtoKind::Int64 => Self::Int64,
            ProtoKind::Uint32 => Self::UInt32,
            ProtoKind::Uint64 => Self::UInt64,
            ProtoKind::Sint32 => Self::SInt32,
            ProtoKind::Sint64 => Self::SInt64,
            ProtoKind::Fixed32 => Self::Fixed32,
            ProtoKind::Fixed64 => Self::Fixed64,
            ProtoKind::Sfixed32 => Self::SFixed32,
            ProtoKind::Sfixed64 => Self::SFixed64,
            ProtoKind::Bool => Self::Bool,
            ProtoKind::String => Self::String,
            ProtoKind::Bytes => Self::Bytes,
            ProtoKind::Message(_) => Self::Message,
        }
    }

    #[inline]
    fn wire_type(self) -> WireType {
        match self {
            Self::Int32 | Self::Int64 | Self::UInt32 | Self::UInt64 | Self::SInt32 | Self::SInt64 | Self::Bool => {
                WireType::Varint
            }
            Self::Double | Self::Fixed64 | Self::SFixed64 => WireType::SixtyFourBit,
            Self::Float | Self::Fixed32 | Self::SFixed32 => WireType::ThirtyTwoBit,
            Self::String | Self::Bytes | Self::Message => WireType::LengthDelimited,
            Self::Group => WireType::StartGroup,
        }
    }

    fn is_numeric(self) -> bool {
        !matches!(self, Self::String | Self::Bytes | Self::Message | Self::Group)
    }

    /// The number that `bits` stand for. Excess bits are dropped, as every protobuf library does.
    #[inline]
    pub fn integer(self, bits: u64) -> i128 {
        let unzigzag = |bits: u64| (bits >> 1) as i64 ^ -((bits & 1) as i64);
        match self {
            Self::Int32 | Self::SFixed32 => (bits as i32).into(),
            Self::Int64 | Self::SFixed64 => (bits as i64).into(),
            Self::UInt32 | Self::Fixed32 => (bits as u32).into(),
            Self::SInt32 => unzigzag((bits as u32).into()).into(),
            Self::SInt64 => unzigzag(bits).into(),
            Self::Bool => (bits != 0).into(),
            _ => bits.into(),
        }
    }

    /// The bits of `number`, if this kind can hold it.
    #[inline]
    pub fn bits(self, number: i128) -> Option<u64> {
        let bits = match self {
            Self::SInt32 | Self::SInt64 => ((number << 1) ^ (number >> 127)) as u64,
            _ => number as u64,
        };
        (self.integer(bits) == number).then_some(bits)
    }

    /// The one spelling of a value that the wire lets a sender spell in several ways.
    #[inline]
    pub fn canonical(self, raw: Raw<'_>) -> Raw<'_> {
        match raw {
            Raw::Bits(bits) => Raw::Bits(self.bits(self.integer(bits)).unwrap_or(bits)),
            bytes => bytes,
        }
    }
}

#[derive(Clone, Debug)]
enum Unset {
    Absent,
    Bits(u64),
    Bytes(Box<[u8]>),
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub number: u32,
    pub kind: Kind,
    unset: Unset,
    /// Whether a zero is written, and not left to be the default.
    writes_zero: bool,
    packed: bool,
    /// All members of this field's oneof, itself included; empty if it is in none.
    oneof: Box<[u32]>,
    /// Set if it stands for one item of a repeated field, and so reads like a singular one.
    pub item: Option<u32>,
}

impl Field {
    pub fn new(descriptor: &FieldDescriptor) -> Self {
        let kind = if descriptor.is_group() { Kind::Group } else { Kind::of(&descriptor.kind()) };
        let oneof = descriptor.containing_oneof().filter(|oneof| !oneof.is_synthetic());
        let in_map = descriptor.parent_message().is_map_entry();
        let declares_default = descriptor.field_descriptor_proto().default_value.is_some() && oneof.is_none();
        let reads_default = in_map || declares_default || !has_presence(descriptor);
        Self {
            number: descriptor.number(),
            kind,
            unset: if reads_default { default_of(kind, &descriptor.default_value()) } else { Unset::Absent },
            writes_zero: in_map || has_presence(descriptor) || descriptor.is_list() || descriptor.is_map(),
            packed: descriptor.is_packed(),
            oneof: oneof.iter().flat_map(|oneof| oneof.fields()).map(|member| member.number()).collect(),
            item: None,
        }
    }

    /// A field outside any descriptor, which is always written and reads as absent when unset.
    pub fn synthetic(number: u32, kind: Kind) -> Self {
        Self { number, kind, unset: Unset::Absent, writes_zero: true, packed: false, oneof: Box::default(), item: None }
    }

    /// The item at `index` of this repeated field.
    pub fn item(self, index: u32) -> Self {
        Self { item: Some(index), ..self }
    }

    pub fn oneof(&self) -> &[u32] {
        &self.oneof
    }

    /// The value of a singular field: the last one, or for a message all its pieces merged.
    #[inline]
    pub fn get<'a>(&'a self, message: &'a [u8], arena: &'a Bump) -> Fallible<'static, Option<Raw<'a>>> {
        if let Some(index) = self.item {
            return self.nth(message, index);
        }
        let mut records = Records::new(message);
        let mut found = None;
        while let Some(record) = records.next()? {
            if record.number == self.number {
                if record.wire_type != self.kind.wire_type() {
                    return Err(MALFORMED);
                }
                if found.is_some() && matches!(self.kind, Kind::Message | Kind::Group) {
                    return self.merge(message, arena);
                }
                found = Some(record.raw);
            } else if self.oneof.contains(&record.number) {
                found = None;
            }
        }
        Ok(found.or_else(|| self.default()))
    }

    #[inline(never)]
    fn nth<'a>(&self, message: &'a [u8], index: u32) -> Fallible<'static, Option<Raw<'a>>> {
        let (mut found, mut position) = (None, 0);
        self.each(message, |raw| {
            if position == index {
                found = Some(raw);
            }
            position += 1;
            Ok(())
        })?;
        Ok(found)
    }

    /// The value, if `stretch` is one sound record of this field or its default applies. Else see [`Field::get`].
    #[inline(always)]
    pub fn get_plain<'a>(&'a self, stretch: &'a [u8]) -> Option<Raw<'a>> {
        let mut records = Records::new(stretch);
        match records.next().ok()? {
            None => self.default(),
            Some(record) => {
                (record.number == self.number && record.wire_type == self.kind.wire_type() && records.remaining() == 0)
                    .then_some(record.raw)
            }
        }
    }

    #[inline]
    fn default(&self) -> Option<Raw<'_>> {
        match &self.unset {
            Unset::Absent => None,
            Unset::Bits(bits) => Some(Raw::Bits(*bits)),
            Unset::Bytes(bytes) => Some(Raw::Bytes(bytes)),
        }
    }

    /// Merging messages is concatenating their bytes.
    #[cold]
    fn merge<'a>(&self, message: &[u8], arena: &'a Bump) -> Fallible<'static, Option<Raw<'a>>> {
        let mut records = Records::new(message);
        let mut merged: Option<Vec<u8>> = None;
        while let Some(record) = records.next()? {
            if record.number != self.number {
                merged.take_if(|_| self.oneof.contains(&record.number));
            } else if record.wire_type == self.kind.wire_type() {
                merged.get_or_insert_default().extend_from_slice(record.raw.bytes());
            } else {
                return Err(MALFORMED);
            }
        }
        Ok(merged.map(|bytes| Raw::Bytes(arena.alloc_slice_copy(&bytes))))
    }

    /// Visits the values of a repeated field, packed or not, in order.
    #[inline]
    pub fn each<'a, 'e>(
        &self,
        message: &'a [u8],
        mut visit: impl FnMut(Raw<'a>) -> Fallible<'e, ()>,
    ) -> Fallible<'e, ()> {
        let wire_type = self.kind.wire_type();
        let mut records = Records::new(message);
        while let Some(record) = records.next()? {
            if record.number != self.number {
                continue;
            }
            if record.wire_type == wire_type {
                visit(record.raw)?;
            } else if record.wire_type == WireType::LengthDelimited && self.kind.is_numeric() {
                let mut packed = Records::new(record.raw.bytes());
                while packed.remaining() > 0 {
                    visit(packed.value(wire_type).ok_or(MALFORMED)?)?;
                }
            } else {
                return Err(MALFORMED);
            }
        }
        Ok(())
    }

    /// Writes one value. A zero without presence is left out, so that equal requests have equal bytes.
    #[inline]
    pub fn put(&self, raw: Raw<'_>, out: &mut Vec<u8>) {
        match raw {
            Raw::Bits(0) | Raw::Bytes([]) if !self.writes_zero => {}
            Raw::Bits(bits) => {
                encode_key(self.number, self.kind.wire_type(), out);
                self.put_bits(bits, out);
            }
            Raw::Bytes(bytes) if self.kind == Kind::Group => {
                let start = self.open(out);
                out.extend_from_slice(bytes);
                self.close(start, out);
            }
            Raw::Bytes(bytes) => put_bytes(self.number, bytes, out),
        }
    }

    /// Writes the values of a repeated field.
    pub fn put_all(&self, values: &[Raw<'_>], out: &mut Vec<u8>) {
        if !self.packed || values.is_empty() {
            return values.iter().for_each(|&raw| self.put(raw, out));
        }
        let start = open_delimited(self.number, out);
        for raw in values.iter() {
            self.put_bits(raw.bits(), out);
        }
        close_delimited(start, out);
    }

    fn put_bits(&self, bits: u64, out: &mut Vec<u8>) {
        match self.kind.wire_type() {
            WireType::SixtyFourBit => out.extend_from_slice(&bits.to_le_bytes()),
            WireType::ThirtyTwoBit => out.extend_from_slice(&(bits as u32).to_le_bytes()),
            _ => encode_varint(bits, out),
        }
    }

    /// Starts a nested message. Pass the result to [`Field::close`].
    pub fn open(&self, out: &mut Vec<u8>) -> usize {
        if self.kind != Kind::Group {
            return open_delimited(self.number, out);
        }
        encode_key(self.number, WireType::StartGroup, out);
        out.len()
    }

    pub fn close(&self, start: usize, out: &mut Vec<u8>) {
        match self.kind {
            Kind::Group => encode_key(self.number, WireType::EndGroup, out),
            _ => close_delimited(start, out),
        }
    }
}

/// The value at the end of `path`, whose fields are singular.
#[inline]
pub(crate) fn follow<'a>(path: &'a [Field], mut raw: Raw<'a>, arena: &'a Bump) -> Fallible<'static, Option<Raw<'a>>> {
    for field in path {
        let Some(inner) = field.get(raw.bytes(), arena)? else { return Ok(None) };
        raw = inner;
    }
    Ok(Some(raw))
}

fn default_of(kind: Kind, value: &Value) -> Unset {
    let integer = |number: i128| Unset::Bits(kind.bits(number).unwrap_or_default());
    match value {
        Value::Bool(value) => integer((*value).into()),
        Value::I32(number) | Value::EnumNumber(number) => integer((*number).into()),
        Value::I64(number) => integer((*number).into()),
        Value::U32(number) => integer((*number).into()),
        Value::U64(number) => integer((*number).into()),
        Value::F32(number) => Unset::Bits(number.to_bits().into()),
        Value::F64(number) => Unset::Bits(number.to_bits()),
        Value::String(text) => Unset::Bytes(text.as_bytes().into()),
        Value::Bytes(bytes) => Unset::Bytes(bytes[..].into()),
        Value::Message(_) => Unset::Bytes(Box::default()),
        Value::List(_) | Value::Map(_) => Unset::Absent,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_bits_only_in_a_kind_that_holds_it() {
        assert_eq!(
            [Kind::SInt32.bits(-1), Kind::Int32.bits(-1), Kind::UInt32.bits(-1)],
            [Some(1), Some(u64::MAX), None]
        );
        assert_eq!(Kind::Int32.bits(1 << 31), None);
    }

    #[test]
    fn the_last_scalar_wins_and_pieces_of_a_message_merge() {
        let (arena, message) = (Bump::new(), b"\x0a\x01a\x10\x05\x0a\x01b");
        let get = |kind| Field::synthetic(1, kind).get(message, &arena).unwrap().unwrap().bytes().to_vec();
        assert_eq!([get(Kind::String), get(Kind::Message)], [&b"b"[..], b"ab"]);
        assert!(Field::synthetic(2, Kind::String).get(message, &arena).is_err());
    }

    #[test]
    fn a_list_may_be_packed_in_part() {
        let mut values = Vec::new();
        let visit = |raw: Raw<'_>| {
            values.push(raw.bits());
            Ok(())
        };
        Field::synthetic(1, Kind::Int32).each(b"\x08\x01\x0a\x02\x02\x03", visit).unwrap();
        assert_eq!(values, [1, 2, 3]);
    }
}
