//! The names of an enum's numbers, the same in both directions.

use foldhash::HashMap;
use heck::ToShoutySnakeCase;
use prost_reflect::EnumValueDescriptor;

#[derive(Debug, Default)]
pub(crate) struct EnumNames {
    /// `None` stands for a zero value that reads as `null`.
    names: HashMap<i32, Option<Box<str>>>,
    numbers: HashMap<Box<str>, i32>,
}

impl EnumNames {
    /// Adds a name. A number with several names reads as the first.
    pub fn add(&mut self, name: &str, number: i32) {
        self.names.entry(number).or_insert_with(|| Some(name.into()));
        self.numbers.entry(name.into()).or_insert(number);
    }

    /// Lets zero read as `null` if it has no name, for schemas that leave `UNSPECIFIED` out.
    pub fn default_to_null(&mut self) {
        self.names.entry(0).or_insert(None);
    }

    pub(super) fn name(&self, number: i32) -> Option<Option<&str>> {
        self.names.get(&number).map(Option::as_deref)
    }

    pub(super) fn number(&self, name: &str) -> Option<i32> {
        self.numbers.get(name).copied()
    }
}

/// A value's name without the prefix that repeats its enum's name: `RED` for `COLOR_RED`.
pub(crate) fn short_value_name(value: &EnumValueDescriptor) -> &str {
    let name = value.name();
    let prefix = value.parent_enum().name().to_shouty_snake_case().replace('_', "");
    // Compared without underscores, since `HTTPMethod` may be `HTTP_METHOD` or `HTTPMETHOD`.
    name.match_indices('_')
        .find(|&(at, _)| name[..at].replace('_', "").eq_ignore_ascii_case(&prefix))
        .map_or(name, |(at, _)| &name[at + 1..])
}
