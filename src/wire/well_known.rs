//! Messages that GraphQL sees as one value: times and durations.

use std::ops::RangeInclusive;

use prost::Message;
use prost_types::{Duration, Timestamp};

use super::MALFORMED;
use crate::fault::{Code, Fallible, Fault};

/// The years 1 to 9999, which RFC 3339 can write.
const TIMESTAMP_SECONDS: RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;
/// 10,000 years either way.
const DURATION_SECONDS: RangeInclusive<i64> = -315_576_000_000..=315_576_000_000;
const NANOS_PER_SECOND: i32 = 1_000_000_000;

pub(super) const BAD_TIME: &Fault<'static> =
    &Fault::new(Code::OutOfRange, "the backend sent a time that is out of range");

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
