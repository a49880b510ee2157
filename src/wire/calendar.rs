//! `google.type.Date`, `TimeOfDay` and `DateTime` as ISO 8601 text. A date may lack its year, or its day, or both its
//! month and its day.

use std::sync::LazyLock;

use prost::Message;
use prost_types::{Duration, Timestamp};
use regex_lite::Regex;

#[derive(Message)]
pub(super) struct Date {
    #[prost(int32, tag = "1")]
    year: i32,
    #[prost(int32, tag = "2")]
    month: i32,
    #[prost(int32, tag = "3")]
    day: i32,
}

#[derive(Message)]
pub(super) struct TimeOfDay {
    #[prost(int32, tag = "1")]
    hours: i32,
    #[prost(int32, tag = "2")]
    minutes: i32,
    #[prost(int32, tag = "3")]
    seconds: i32,
    #[prost(int32, tag = "4")]
    nanos: i32,
}

#[derive(Message)]
pub(super) struct DateTime {
    #[prost(int32, tag = "1")]
    year: i32,
    #[prost(int32, tag = "2")]
    month: i32,
    #[prost(int32, tag = "3")]
    day: i32,
    #[prost(int32, tag = "4")]
    hours: i32,
    #[prost(int32, tag = "5")]
    minutes: i32,
    #[prost(int32, tag = "6")]
    seconds: i32,
    #[prost(int32, tag = "7")]
    nanos: i32,
    #[prost(message, optional, tag = "8")]
    utc_offset: Option<Duration>,
    #[prost(message, optional, tag = "9")]
    time_zone: Option<TimeZone>,
}

#[derive(Message)]
struct TimeZone {
    #[prost(string, tag = "1")]
    id: String,
}

/// Both ways give `None` for what no calendar or clock has.
pub(super) trait Iso8601: Message + Default {
    fn to_text(&self) -> Option<String>;

    fn from_text(text: &str) -> Option<Self>;
}

const LONGEST_OFFSET_SECONDS: i64 = 18 * 3600;

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is valid")
}

fn number(found: Option<regex_lite::Match<'_>>) -> i32 {
    found.and_then(|digits| digits.as_str().parse().ok()).unwrap_or(0)
}

impl Iso8601 for Date {
    fn to_text(&self) -> Option<String> {
        const LEAP_YEAR: i32 = 2000;
        let Self { year, month, day } = *self;
        let or = |value: i32, default: i32| if value == 0 { default } else { value };
        let (some_month, some_day) = (u8::try_from(or(month, 1)).ok()?, u8::try_from(or(day, 1)).ok()?);
        Timestamp::date(or(year, LEAP_YEAR).into(), some_month, some_day).ok()?;
        match (year, month, day) {
            (1..=9999, 1.., 1..) => Some(format!("{year:04}-{month:02}-{day:02}")),
            (1..=9999, 1.., 0) => Some(format!("{year:04}-{month:02}")),
            (1..=9999, 0, 0) => Some(format!("{year:04}")),
            (0, 1.., 1..) => Some(format!("--{month:02}-{day:02}")),
            _ => None,
        }
    }

    fn from_text(text: &str) -> Option<Self> {
        static FORM: LazyLock<Regex> = LazyLock::new(|| regex(r"^(?:(\d{4})|-)(?:-(\d\d)(?:-(\d\d))?)?$"));
        let parts = FORM.captures(text)?;
        let date = Self { year: number(parts.get(1)), month: number(parts.get(2)), day: number(parts.get(3)) };
        (date.to_text()? == text).then_some(date)
    }
}

impl Iso8601 for TimeOfDay {
    fn to_text(&self) -> Option<String> {
        let Self { hours, minutes, seconds, nanos } = *self;
        // The type allows the end of a day, and a leap second.
        if !matches!((hours, minutes, seconds, nanos), (0..24, 0..60, 0..=60, 0..1_000_000_000) | (24, 0, 0, 0)) {
            return None;
        }
        let fraction = format!(".{nanos:09}");
        Some(format!("{hours:02}:{minutes:02}:{seconds:02}{}", fraction.trim_end_matches("000").trim_end_matches('.')))
    }

    fn from_text(text: &str) -> Option<Self> {
        static FORM: LazyLock<Regex> = LazyLock::new(|| regex(r"^(\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?$"));
        let parts = FORM.captures(text)?;
        let nanos = format!("{:0<9}", parts.get(4).map_or("", |digits| digits.as_str())).parse().ok()?;
        let [hours, minutes, seconds] = [1, 2, 3].map(|index| number(parts.get(index)));
        Some(Self { hours, minutes, seconds, nanos }).filter(|time| time.to_text().is_some())
    }
}

impl Iso8601 for DateTime {
    fn to_text(&self) -> Option<String> {
        let Self { year, month, day: day @ 1.., hours, minutes, seconds, nanos, .. } = *self else { return None };
        let (date, time) =
            (Date { year, month, day }.to_text()?, TimeOfDay { hours, minutes, seconds, nanos }.to_text()?);
        let zone = match (self.utc_offset, &self.time_zone) {
            (None, None) => String::new(),
            (None, Some(zone)) => format!("[{}]", zone.id),
            (Some(Duration { seconds: 0, nanos: 0 }), _) => "Z".to_owned(),
            (Some(Duration { seconds, nanos: 0 }), _)
                if seconds % 60 == 0 && (-LONGEST_OFFSET_SECONDS..=LONGEST_OFFSET_SECONDS).contains(&seconds) =>
            {
                let (sign, minutes) = (if seconds < 0 { '-' } else { '+' }, seconds.abs() / 60);
                format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60)
            }
            (Some(_), _) => return None,
        };
        Some(format!("{date}T{time}{zone}"))
    }

    fn from_text(text: &str) -> Option<Self> {
        static FORM: LazyLock<Regex> =
            LazyLock::new(|| regex(r"^([\d-]+)T([\d:.]+)(?:(Z)|([+-])(\d\d):([0-5]\d)|\[([\w/+-]+)\])?$"));
        let parts = FORM.captures(text)?;
        let Date { year, month, day } = Date::from_text(&parts[1])?;
        let TimeOfDay { hours, minutes, seconds, nanos } = TimeOfDay::from_text(&parts[2])?;
        let offset = i64::from(number(parts.get(5)) * 3600 + number(parts.get(6)) * 60);
        let utc_offset = parts
            .get(3)
            .or(parts.get(4))
            .map(|sign| Duration { seconds: if sign.as_str() == "-" { -offset } else { offset }, nanos: 0 });
        let time_zone = parts.get(7).map(|id| TimeZone { id: id.as_str().to_owned() });
        Some(Self { year, month, day, hours, minutes, seconds, nanos, utc_offset, time_zone })
            .filter(|time| time.to_text().is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn again<T: Iso8601>(text: &str) -> Option<String> {
        T::from_text(text)?.to_text()
    }

    #[test]
    fn dates_may_be_partial_and_must_exist() {
        for text in ["2024-02-29", "0001-01-01", "2024-05", "2024", "--02-29"] {
            assert_eq!(again::<Date>(text).as_deref(), Some(text));
        }
        for text in ["2023-02-29", "2024-00-01", "2024-13", "0000-01-01", "-", "--05", "2024-5-1", "2024-05-00"] {
            assert_eq!(again::<Date>(text), None, "{text}");
        }
    }

    #[test]
    fn times_keep_their_fraction_and_their_zone() {
        assert_eq!(again::<TimeOfDay>("09:30").as_deref(), Some("09:30:00"));
        assert_eq!(again::<TimeOfDay>("23:59:59.5").as_deref(), Some("23:59:59.500"));
        assert_eq!(again::<TimeOfDay>("24:01"), None);
        for zone in ["", "Z", "-05:30", "[Europe/Berlin]"] {
            let text = format!("2024-05-01T12:00:00{zone}");
            assert_eq!(again::<DateTime>(&text), Some(text));
        }
        assert_eq!(again::<DateTime>("2024-05T12:00:00"), None);
    }
}
