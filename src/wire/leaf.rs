//! Converts one protobuf value to JSON and back, by the protobuf JSON mapping.

use std::sync::Arc;

use base64::Engine;
use base64::alphabet::URL_SAFE;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD, STANDARD};
use bumpalo::Bump;
use prost_reflect::MessageDescriptor;

use super::{Encoding, EnumNames, Kind, Raw, Redaction, dynamic, well_known};
use crate::fault::{Code, Fallible, Fault};
use crate::json::{Json, write_plain_string};

const NOT_UTF8: &Fault<'static> = &Fault::new(Code::Internal, "the backend sent a string that is not UTF-8");
const NOT_AN_INT: &Fault<'static> = &Fault::new(Code::OutOfRange, "the backend sent a number that does not fit in Int");
const NOT_FINITE: &Fault<'static> = &Fault::new(Code::OutOfRange, "the backend sent NaN or an infinity");
pub(crate) const UNKNOWN_ENUM: &Fault<'static> =
    &Fault::new(Code::OutOfRange, "the backend sent an enum value that the schema does not have");

/// How an integer looks in GraphQL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IntegerForm {
    /// A number that fits in 32 bits with a sign.
    Int,
    Number,
    /// A decimal string, which JavaScript cannot round.
    Text,
}

#[derive(Clone, Debug)]
pub(crate) enum Leaf {
    String,
    Bytes,
    Bool,
    Float,
    Double,
    Integer(Kind, IntegerForm),
    Enum(Arc<EnumNames>),
    /// A GraphQL enum that the backend holds as a string: pairs of GraphQL name and backend text.
    TextEnum(Arc<[(Box<str>, Box<str>)]>),
    Timestamp,
    Duration,
    /// A message without fields, as `true`.
    Empty,
    /// Any message, in its protobuf JSON form.
    Message(MessageDescriptor, Redaction),
    Encoded(Encoding),
    /// Reads a zero or an empty value as `null`.
    ZeroAsNull(Box<Leaf>),
}

impl Leaf {
    /// A conversion that gives back the very same value, for copying between fields of one type.
    pub fn lossless(kind: Kind) -> Self {
        match kind {
            Kind::String => Self::String,
            Kind::Bytes | Kind::Message | Kind::Group => Self::Bytes,
            Kind::Bool => Self::Bool,
            Kind::Float | Kind::Double => Self::Integer(Kind::UInt64, IntegerForm::Number),
            integer => Self::Integer(integer, IntegerForm::Number),
        }
    }

    #[inline]
    pub fn decode<'a>(&'a self, raw: Raw<'a>, arena: &'a Bump) -> Fallible<'static, Json<'a>> {
        match self {
            Self::String => str::from_utf8(raw.bytes()).map(Json::String).map_err(|_| NOT_UTF8),
            Self::Bool => Ok(Json::Bool(raw.bits() != 0)),
            Self::Integer(kind, form) => {
                let number = kind.integer(raw.bits());
                match (form, i64::try_from(number)) {
                    (IntegerForm::Int, _) => i32::try_from(number).map(|n| Json::Int(n.into())).map_err(|_| NOT_AN_INT),
                    (IntegerForm::Number, signed) => Ok(signed.map_or(Json::UInt(number as u64), Json::Int)),
                    (IntegerForm::Text, Ok(signed)) => Ok(decimal(signed, arena)),
                    (IntegerForm::Text, Err(_)) => Ok(decimal(number as u64, arena)),
                }
            }
            Self::Double => finite(f64::from_bits(raw.bits())),
            Self::Enum(names) => {
                Ok(names.name(raw.bits() as i32).ok_or(UNKNOWN_ENUM)?.map_or(Json::Null, Json::String))
            }
            _ => self.decode_rare(raw, arena),
        }
    }

    /// Writes the commonest values as [`Leaf::decode`] would give them. For others, it gives `false`.
    #[inline(always)]
    pub fn write_plain(&self, raw: Raw<'_>, out: &mut Vec<u8>) -> bool {
        let value = match self {
            Self::String => return write_plain_string(raw.bytes(), out),
            Self::Integer(Kind::Int32, IntegerForm::Int) => Json::Int((raw.bits() as i32).into()),
            Self::Bool => Json::Bool(raw.bits() != 0),
            Self::Double if f64::from_bits(raw.bits()).is_finite() => Json::Float(f64::from_bits(raw.bits())),
            _ => return false,
        };
        value.write(out);
        true
    }

    /// Whether it is clear at a glance that `raw` is not malformed. It may still be out of range.
    #[inline]
    pub fn is_plainly_sound(&self, raw: Raw<'_>) -> bool {
        match self {
            Self::String => raw.bytes().is_ascii(),
            Self::Bytes | Self::Bool | Self::Float | Self::Double | Self::Integer(..) | Self::Enum(_) => true,
            Self::Timestamp => <prost_types::Timestamp as prost::Message>::decode(raw.bytes()).is_ok(),
            _ => false,
        }
    }

    fn decode_rare<'a>(&'a self, raw: Raw<'a>, arena: &'a Bump) -> Fallible<'static, Json<'a>> {
        let text = |text: String| Json::String(arena.alloc_str(&text));
        match self {
            // Through its shortest text, so that 0.1 is not widened to 0.10000000149011612.
            Self::Float => {
                finite(ryu::Buffer::new().format(f32::from_bits(raw.bits() as u32)).parse().unwrap_or(f64::NAN))
            }
            Self::Bytes => Ok(text(STANDARD.encode(raw.bytes()))),
            Self::TextEnum(pairs) => match pairs.iter().find(|(_, text)| text.as_bytes() == raw.bytes()) {
                Some((name, _)) => Ok(Json::String(name)),
                None if raw.bytes().is_empty() => Ok(Json::Null),
                None => Err(UNKNOWN_ENUM),
            },
            Self::Timestamp => well_known::decode_timestamp(raw.bytes()).map(text),
            Self::Duration => well_known::decode_duration(raw.bytes()).map(text),
            Self::Message(descriptor, redaction) => dynamic::decode_message(descriptor, redaction, raw.bytes(), arena),
            Self::Encoded(encoding) => encoding.decode(raw, arena),
            Self::ZeroAsNull(_) if matches!(raw, Raw::Bits(0) | Raw::Bytes([])) => Ok(Json::Null),
            Self::ZeroAsNull(leaf) => leaf.decode(raw, arena),
            _ => Ok(Json::Bool(true)),
        }
    }

    /// The error says what was expected, and never quotes the value.
    #[inline]
    pub fn encode<'a>(&'a self, value: Json<'a>, arena: &'a Bump) -> Result<Raw<'a>, &'static str> {
        let owned = |bytes: Vec<u8>| Raw::Bytes(arena.alloc_slice_copy(&bytes));
        let text = value.as_str();
        let (raw, expected) = match self {
            Self::String => {
                // An `ID` may be sent as a whole number.
                let digits = || Some(&*arena.alloc_str(itoa::Buffer::new().format(value.as_integer()?)));
                (text.or_else(digits).map(|text| Raw::Bytes(text.as_bytes())), "a string")
            }
            Self::Integer(kind, _) => {
                let bits = text.map_or(value, Json::number).as_integer().and_then(|number| kind.bits(number));
                (bits.map(Raw::Bits), "a whole number in the range of the backend's field")
            }
            Self::Bool => {
                (if let Json::Bool(value) = value { Some(Raw::Bits(value.into())) } else { None }, "a boolean")
            }
            Self::Double => (float(value).map(|number| Raw::Bits(number.to_bits())), "a number"),
            Self::Float => {
                let narrow = float(value).filter(|&number| number.is_finite() == (number as f32).is_finite());
                (
                    narrow.map(|number| Raw::Bits((number as f32).to_bits().into())),
                    "a number in the range of a 32-bit float",
                )
            }
            Self::Enum(names) => {
                let number = text.map_or(value.as_integer(), |name| names.number(name).map(i128::from));
                (number.and_then(|number| Kind::Int32.bits(number)).map(Raw::Bits), "a value of the enum")
            }
            Self::TextEnum(pairs) => {
                let pair = pairs.iter().find(|(name, _)| Some(&**name) == text);
                (pair.map(|(_, text)| Raw::Bytes(text.as_bytes())), "a value of the enum")
            }
            Self::Bytes => (text.and_then(decode_base64).map(owned), "base64 text"),
            Self::Timestamp => (
                text.and_then(well_known::encode_timestamp).map(owned),
                "an RFC 3339 time, such as \"2024-05-01T12:00:00Z\"",
            ),
            Self::Duration => {
                (text.and_then(well_known::encode_duration).map(owned), "a duration in seconds, such as \"1.5s\"")
            }
            Self::Encoded(encoding) => return encoding.encode(value, arena),
            Self::ZeroAsNull(leaf) => return leaf.encode(value, arena),
            Self::Empty => ((value == Json::Bool(true)).then_some(Raw::Bytes(&[])), "true"),
            Self::Message(descriptor, _) => {
                (dynamic::encode_message(descriptor, value).map(owned), "the JSON form of the backend's message")
            }
        };
        raw.ok_or(expected)
    }
}

#[inline]
fn decimal(number: impl itoa::Integer, arena: &Bump) -> Json<'_> {
    Json::String(arena.alloc_str(itoa::Buffer::new().format(number)))
}

#[inline]
fn finite(number: f64) -> Fallible<'static, Json<'static>> {
    if number.is_finite() { Ok(Json::Float(number)) } else { Err(NOT_FINITE) }
}

fn float(value: Json<'_>) -> Option<f64> {
    match value {
        Json::String("NaN") => Some(f64::NAN),
        Json::String("Infinity") => Some(f64::INFINITY),
        Json::String("-Infinity") => Some(f64::NEG_INFINITY),
        _ => value.as_str().map_or(value, Json::number).as_float().filter(|number| number.is_finite()),
    }
}

/// Either alphabet, with or without padding.
pub(crate) fn decode_base64(text: &str) -> Option<Vec<u8>> {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(&URL_SAFE, NO_PAD.with_decode_allow_trailing_bits(true));
    LENIENT.decode(text.trim_end_matches('=').replace('+', "-").replace('/', "_")).ok()
}
