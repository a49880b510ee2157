//! Gives a value one spelling in tags, whichever source it comes from.
//!
//! An argument says `BOOKS` or `2024-05-01T14:00:00+02:00` where a reply says `CATEGORY_BOOKS` or
//! `2024-05-01T12:00:00Z`. Both are turned into the protobuf value, and that into text.

use bumpalo::Bump;

use crate::json::Json;
use crate::wire::Leaf;

#[derive(Clone, Debug)]
pub(crate) struct Spelling {
    /// How the source's values become protobuf values.
    pub from: Leaf,
    pub to: Leaf,
}

/// Some text of a tag.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Spelled {
    /// As its source gave it. That counts too, since other replicas and callers of the admin route may know only it.
    pub(super) given: String,
    /// Its one spelling, if that is another.
    canonical: Option<String>,
}

/// A value as its source gave it, and in its one spelling. `None` for `null`, a list or an object.
pub(super) fn spell<'a>(value: Json<'a>, spelling: Option<&'a Spelling>, arena: &'a Bump) -> Option<[&'a str; 2]> {
    let given = value.to_text(arena)?;
    let canonical = spelling
        .and_then(|Spelling { from, to }| to.decode(from.encode(value, arena).ok()?, arena).ok()?.to_text(arena));
    Some([given, canonical.unwrap_or(given)])
}

impl Spelled {
    pub(super) fn literal(text: &str) -> Self {
        Self { given: text.to_owned(), canonical: None }
    }

    /// `None` for `null`, a list or an object.
    pub(super) fn of<'a>(value: Json<'a>, spelling: Option<&'a Spelling>, arena: &'a Bump) -> Option<Self> {
        let [given, canonical] = spell(value, spelling, arena)?;
        Some(Self { given: given.to_owned(), canonical: (canonical != given).then(|| canonical.to_owned()) })
    }

    pub(super) fn canonical(&self) -> &str {
        self.canonical.as_deref().unwrap_or(&self.given)
    }

    pub(super) fn each(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.given.as_str()).chain(self.canonical.as_deref())
    }

    pub(super) fn push(&mut self, more: &Self) {
        if self.canonical.is_some() || more.canonical.is_some() {
            self.canonical = Some([self.canonical(), more.canonical()].concat());
        }
        self.given += &more.given;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_one_spelling_and_keeps_the_given_one() {
        let (arena, time) = (Bump::new(), Spelling { from: Leaf::Timestamp, to: Leaf::Timestamp });
        let mut text = Spelled::literal("day-");
        text.push(&Spelled::of(Json::String("2024-05-01T14:00:00+02:00"), Some(&time), &arena).unwrap());
        assert_eq!(text.each().collect::<Vec<_>>(), ["day-2024-05-01T14:00:00+02:00", "day-2024-05-01T12:00:00Z"]);
        assert_eq!(Spelled::of(Json::String("soon"), Some(&time), &arena), Some(Spelled::literal("soon")));
    }
}
