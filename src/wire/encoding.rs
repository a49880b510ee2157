//! The other ways, beside the protobuf JSON mapping, in which a GraphQL value can stand for a protobuf one.

use bumpalo::Bump;
use heck::ToSnakeCase;
use prost::Message;
use prost_types::Timestamp;

use super::calendar::{Date, DateTime, Iso8601, TimeOfDay};
use super::pattern::Pattern;
use super::well_known::{self, BAD_TIME};
use super::{Kind, MALFORMED, Raw};
use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
use crate::template::{PLAIN_WORD, is_plain_word};

const NOT_UTF8: &Fault<'static> = &Fault::new(Code::OutOfRange, "the backend sent bytes that are not UTF-8");
const NOT_A_UUID: &Fault<'static> = &Fault::new(Code::OutOfRange, "the backend sent a UUID that is not 16 bytes long");
const NO_MATCH: &Fault<'static> =
    &Fault::new(Code::OutOfRange, "the backend sent a name that does not fit the field's pattern");

const UUID_DASHES: [usize; 4] = [8, 13, 18, 23];
const NANOS_PER_SECOND: i128 = 1_000_000_000;

#[derive(Clone, Debug)]
pub(crate) enum Encoding {
    Utf8,
    Hex,
    Uuid,
    /// An integer that counts from 1970, so many times in a second.
    Unix(Kind, i128),
    Date,
    TimeOfDay,
    DateTime,
    /// The value in a name, as text.
    Part(Pattern),
    /// The same, as an `Int`.
    NumberedPart(Pattern),
    /// A path of a `FieldMask`, which may be sent in camel case.
    FieldPath,
}

impl Encoding {
    pub(super) fn decode<'a>(&self, raw: Raw<'a>, arena: &'a Bump) -> Fallible<'static, Json<'a>> {
        let (bytes, text) = (raw.bytes(), || str::from_utf8(raw.bytes()).map_err(|_| NOT_UTF8));
        let owned = match self {
            Self::Utf8 | Self::FieldPath => return text().map(Json::String),
            Self::Part(pattern) => return pattern.read(text()?).map(Json::String).ok_or(NO_MATCH),
            Self::NumberedPart(pattern) => {
                // `007` would not lead back to the same name.
                let number =
                    pattern.read(text()?).and_then(|part| part.parse().ok().filter(|n: &i32| n.to_string() == part));
                return number.map(|number| Json::Int(number.into())).ok_or(NO_MATCH);
            }
            Self::Hex => hex::encode(bytes),
            Self::Uuid if bytes.len() != 16 => return Err(NOT_A_UUID),
            Self::Uuid => UUID_DASHES.iter().fold(hex::encode(bytes), |mut text, &at| {
                text.insert(at, '-');
                text
            }),
            Self::Unix(kind, per_second) => {
                let nanos = kind.integer(raw.bits()) * (NANOS_PER_SECOND / per_second);
                let seconds = i64::try_from(nanos.div_euclid(NANOS_PER_SECOND)).map_err(|_| BAD_TIME)?;
                well_known::timestamp_text(Timestamp { seconds, nanos: nanos.rem_euclid(NANOS_PER_SECOND) as i32 })?
            }
            Self::Date => iso_text::<Date>(bytes)?,
            Self::TimeOfDay => iso_text::<TimeOfDay>(bytes)?,
            Self::DateTime => iso_text::<DateTime>(bytes)?,
        };
        Ok(Json::String(arena.alloc_str(&owned)))
    }

    /// The error says what was expected.
    pub(super) fn encode<'a>(&self, value: Json<'a>, arena: &'a Bump) -> Result<Raw<'a>, &'static str> {
        // An `ID` may be sent as a whole number.
        let text = if value.as_integer().is_some() { value.to_text(arena) } else { value.as_str() };
        let (bytes, expected) = match self {
            Self::Utf8 => return text.map(|text| Raw::Bytes(text.as_bytes())).ok_or("a string"),
            Self::Unix(kind, per_second) => return unix_bits(text, *kind, *per_second).map(Raw::Bits),
            Self::Hex => (text.and_then(|text| hex::decode(text).ok()), "pairs of hexadecimal digits"),
            Self::Uuid => (text.and_then(uuid_bytes), "a UUID, such as \"123e4567-e89b-12d3-a456-426614174000\""),
            Self::Date => (text.and_then(iso_bytes::<Date>), "a date, such as \"2024-05-01\""),
            Self::TimeOfDay => (text.and_then(iso_bytes::<TimeOfDay>), "a time of day, such as \"12:30:00\""),
            Self::DateTime => {
                (text.and_then(iso_bytes::<DateTime>), "a date and a time, such as \"2024-05-01T12:30:00Z\"")
            }
            Self::Part(pattern) | Self::NumberedPart(pattern) => {
                (text.filter(|text| is_plain_word(text)).map(|text| pattern.write(text).into()), PLAIN_WORD)
            }
            Self::FieldPath => (text.map(|path| field_path(path).into()), "a string"),
        };
        bytes.map(|bytes| Raw::Bytes(arena.alloc_slice_copy(&bytes))).ok_or(expected)
    }
}

fn iso_text<T: Iso8601>(bytes: &[u8]) -> Fallible<'static, String> {
    T::decode(bytes).map_err(|_| MALFORMED)?.to_text().ok_or(BAD_TIME)
}

fn iso_bytes<T: Iso8601>(text: &str) -> Option<Vec<u8>> {
    T::from_text(text).as_ref().map(Message::encode_to_vec)
}

fn uuid_bytes(text: &str) -> Option<Vec<u8>> {
    if !text.match_indices('-').map(|(at, _)| at).eq(UUID_DASHES) {
        return None;
    }
    hex::decode(text.replace('-', "")).ok().filter(|bytes| bytes.len() == 16)
}

fn unix_bits(text: Option<&str>, kind: Kind, per_second: i128) -> Result<u64, &'static str> {
    let time =
        text.and_then(well_known::parse_timestamp).ok_or("an RFC 3339 time, such as \"2024-05-01T12:00:00Z\"")?;
    let (nanos, unit) =
        (i128::from(time.seconds) * NANOS_PER_SECOND + i128::from(time.nanos), NANOS_PER_SECOND / per_second);
    if nanos % unit != 0 {
        return Err(if per_second == 1 { "a time in whole seconds" } else { "a time in whole milliseconds" });
    }
    kind.bits(nanos / unit).ok_or("a time in the range of the backend's field")
}

/// A step that is in snake case already, or is a map's key in backticks, stays as it is.
fn field_path(path: &str) -> String {
    let is_camel =
        |step: &str| step.starts_with(char::is_lowercase) && !step.contains('_') && step.contains(char::is_uppercase);
    let (names, key) = path.split_at(path.find('`').unwrap_or(path.len()));
    let steps: Vec<_> =
        names.split('.').map(|step| if is_camel(step) { step.to_snake_case() } else { step.to_owned() }).collect();
    steps.join(".") + key
}

#[cfg(test)]
mod tests {
    use super::*;

    fn again(encoding: &Encoding, text: &str) -> Result<String, &'static str> {
        let arena = Bump::new();
        let raw = encoding.encode(Json::String(text), &arena)?;
        Ok(encoding.decode(raw, &arena).unwrap().as_str().unwrap().to_owned())
    }

    #[test]
    fn a_value_comes_back_in_its_one_spelling() {
        let uuid = "123E4567-E89B-12D3-A456-426614174000";
        assert_eq!(again(&Encoding::Uuid, uuid), Ok(uuid.to_lowercase()));
        assert_eq!(again(&Encoding::Hex, "00FF").as_deref(), Ok("00ff"));
        let millis = Encoding::Unix(Kind::SInt64, 1000);
        assert_eq!(again(&millis, "1970-01-01T00:59:59.999+01:00").as_deref(), Ok("1969-12-31T23:59:59.999Z"));
        assert_eq!(
            again(&Encoding::FieldPath, "homeAddress.zip_code.`aKey`").as_deref(),
            Ok("home_address.zip_code.`aKey`")
        );
    }

    #[test]
    fn what_would_be_changed_on_the_way_is_refused() {
        assert!(again(&Encoding::Unix(Kind::Int64, 1), "2024-05-01T12:00:00.5Z").is_err());
        assert!(again(&Encoding::Unix(Kind::UInt32, 1), "1969-05-01T12:00:00Z").is_err());
        assert!(again(&Encoding::Hex, "abc").is_err() && again(&Encoding::Uuid, &"a".repeat(36)).is_err());
        assert!(again(&Encoding::Part(Pattern::parse("books/{}").unwrap()), "../1").is_err());
    }
}
