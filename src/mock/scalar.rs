//! Values that suit a field's name and type.

use std::hash::{DefaultHasher, Hash, Hasher};

use bumpalo::Bump;
use heck::{ToSnakeCase, ToTitleCase};
use prost_reflect::Kind;

use crate::json::Json;
use crate::wire::{self, Leaf, Raw};

const COLOURS: [&str; 8] = ["amber", "cobalt", "coral", "hazel", "indigo", "olive", "silver", "teal"];
const PLACES: [&str; 8] = ["bay", "cove", "dune", "harbor", "island", "lagoon", "reef", "shore"];
/// The start of 2024. Times lie in the year after it.
const EPOCH: u64 = 1_704_067_200;
const YEAR: u64 = 365 * 86_400;
/// How many items a list has.
pub(super) const LENGTH: usize = 3;

/// An encoded value of any kind.
#[derive(Clone, Hash)]
pub(super) enum Scalar {
    Bits(u64),
    Bytes(Vec<u8>),
}

/// A number that follows from `earlier` and `more` alone.
pub(super) fn seed(earlier: u64, more: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    (earlier, more).hash(&mut hasher);
    hasher.finish()
}

impl From<Raw<'_>> for Scalar {
    fn from(raw: Raw<'_>) -> Self {
        match raw {
            Raw::Bits(bits) => Self::Bits(bits),
            Raw::Bytes(bytes) => Self::Bytes(bytes.into()),
        }
    }
}

impl Scalar {
    pub fn raw(&self) -> Raw<'_> {
        match self {
            Self::Bits(bits) => Raw::Bits(*bits),
            Self::Bytes(bytes) => Raw::Bytes(bytes),
        }
    }

    pub fn encode(leaf: &Leaf, value: Json<'_>) -> Option<Self> {
        leaf.encode(value, &Bump::new()).ok().map(Self::from)
    }

    /// Whether each of `leaves` reads it as a value.
    pub fn suits(&self, leaves: &[&Leaf]) -> bool {
        leaves.iter().all(|leaf| leaf.decode(self.raw(), &Bump::new()).is_ok_and(|value| !value.is_null()))
    }
}

/// For a leaf that reads only a few of the values that its field can hold.
pub(super) fn sample(leaf: &Leaf, luck: u64) -> Option<Scalar> {
    let (number, day) = (1000 + luck % 9000, format!("2024-{:02}-{:02}", 1 + luck % 12, 1 + luck % 28));
    match leaf {
        Leaf::ZeroAsNull(inner) => sample(inner, luck),
        Leaf::TextEnum(pairs) => {
            Some(Scalar::Bytes(pairs.get(luck as usize % pairs.len().max(1))?.1.as_bytes().into()))
        }
        Leaf::Encoded(_) => {
            let texts = [number.to_string(), uuid(luck), format!("{day}T09:30:00Z"), day, "09:30:00".to_owned()];
            let mut forms = texts.iter().map(|text| Json::String(text)).chain([Json::Int(number as i64)]);
            forms.find_map(|form| Scalar::encode(leaf, form).filter(|value| value.suits(&[leaf])))
        }
        _ => None,
    }
}

/// The likeliest values first. `owner` is the full name of the field's message.
pub(super) fn plausible(owner: &str, name: &str, kind: &Kind, luck: u64) -> Vec<Scalar> {
    let name = name.to_snake_case();
    let bits = |number: i128| Scalar::Bits(wire::Kind::of(kind).bits(number).unwrap_or(1));
    let fraction = (100 + luck % 4000) as f64 / 100.0;
    match kind {
        Kind::String => vec![Scalar::Bytes(text(&name, luck).into())],
        Kind::Bytes => vec![Scalar::Bytes(format!("{luck:016x}").into())],
        Kind::Bool => vec![Scalar::Bits(luck % 2), Scalar::Bits(1)],
        Kind::Double => vec![Scalar::Bits(fraction.to_bits())],
        Kind::Float => vec![Scalar::Bits((fraction as f32).to_bits().into())],
        Kind::Enum(values) => {
            let mut numbers: Vec<i32> = values.values().map(|value| value.number()).collect();
            numbers.sort_by_key(|&number| (number == 0, seed(luck, number)));
            numbers.into_iter().map(|number| bits(number.into())).collect()
        }
        Kind::Message(_) => Vec::new(),
        _ => vec![bits(integer(owner, &name, luck).into()), bits(1)],
    }
}

fn last_word(name: &str) -> &str {
    name.rsplit('_').next().unwrap_or(name)
}

fn integer(owner: &str, name: &str, luck: u64) -> u64 {
    match (name, last_word(name)) {
        ("seconds", _) if owner == "google.protobuf.Timestamp" => EPOCH + luck % YEAR,
        ("nanos", _) => 0,
        ("total" | "total_size" | "total_count", _) => LENGTH as u64,
        (_, "at" | "time" | "timestamp") => EPOCH + luck % YEAR,
        (_, "year") => 2024,
        (_, "month" | "day" | "hours" | "minutes" | "seconds") => 1 + luck % 12,
        (_, "id" | "ids") => 1000 + luck % 9000,
        (_, "stars" | "rating") => 1 + luck % 5,
        _ => 1 + luck % 500,
    }
}

fn uuid(luck: u64) -> String {
    format!("{:08x}-0000-4000-8000-{:012x}", luck >> 32, luck & 0xffff_ffff)
}

/// Unless it is prose, it is one plain word, which any template takes. An id is a number, which any kind of key takes.
fn text(name: &str, luck: u64) -> String {
    let (colour, place) = (COLOURS[luck as usize % 8], PLACES[luck as usize / 8 % 8]);
    match (name, last_word(name)) {
        ("next_page_token", _) => String::new(),
        ("display_name", _) | (_, "title" | "label") => format!("{colour} {place}").to_title_case(),
        (_, "description" | "message" | "text" | "body" | "summary" | "comment" | "note") => {
            format!("A few words about the {colour} {place}.")
        }
        ("currency_code", _) | (_, "currency") => "EUR".to_owned(),
        (_, "id" | "ids" | "key" | "keys" | "code" | "sku" | "upc" | "number") => (1000 + luck % 9000).to_string(),
        (_, "uuid") => uuid(luck),
        (_, "email") => format!("{colour}.{place}@example.com"),
        (_, "url" | "uri") => format!("https://example.com/{colour}-{place}"),
        (_, "at" | "time" | "timestamp") => format!("2024-{:02}-{:02}T09:30:00Z", 1 + luck % 12, 1 + luck % 28),
        (_, "name") => format!("{colour}-{place}"),
        _ => place.to_owned(),
    }
}
