//! Tells the entities of one type apart, so that invalidating one finds every copy of it.

use std::sync::Arc;

use apollo_compiler::Name;
use bumpalo::Bump;

use super::spelling::{Spelling, spell};
use super::tag::Tag;
use crate::json::Json;

pub(crate) struct Identity {
    /// The type itself, then its entity interfaces.
    pub names: Vec<Name>,
    pub keys: Vec<Key>,
}

pub(crate) struct Key {
    /// The paths of its fields, with commas between them.
    pub name: Arc<str>,
    /// Sorted by path.
    pub fields: Vec<KeyField>,
}

pub(crate) struct KeyField {
    /// Dotted, for a nested key.
    pub path: String,
    pub spelling: Option<Spelling>,
}

/// What an object says of one of its keys.
pub(super) struct KeyValues<'a> {
    /// As they were given, and in their one spelling. `None` if one is missing.
    texts: Option<[&'a str; 2]>,
    /// Whether they may not be the entity's. A message cannot tell a zero from a key that was left unset.
    pub is_doubtful: bool,
}

impl<'a> KeyValues<'a> {
    fn each(&self) -> impl Iterator<Item = &'a str> {
        self.texts
            .into_iter()
            .flat_map(|[given, canonical]| std::iter::once(given).chain((canonical != given).then_some(canonical)))
    }
}

impl Key {
    /// `value_at` gives the value at a field's path.
    pub(super) fn values<'a>(&'a self, value_at: impl Fn(&str) -> Option<Json<'a>>, arena: &'a Bump) -> KeyValues<'a> {
        let (mut texts, mut is_doubtful) = ([""; 2], false);
        for (index, field) in self.fields.iter().enumerate() {
            let Some(own) = value_at(&field.path).and_then(|value| spell(value, field.spelling.as_ref(), arena)) else {
                return KeyValues { texts: None, is_doubtful: true };
            };
            is_doubtful |= matches!(own[0], "" | "0");
            let joined = |form: usize| bumpalo::format!(in arena, "{} {}", texts[form], own[form]).into_bump_str();
            texts = if index == 0 { own } else { [0, 1].map(joined) };
        }
        KeyValues { texts: Some(texts), is_doubtful }
    }
}

impl Identity {
    pub(super) fn type_tags(&self) -> impl Iterator<Item = Tag> {
        self.names.iter().map(|name| Tag::of_type(name))
    }

    pub(super) fn add_entity_tags(&self, key: &Key, values: &KeyValues<'_>, tags: &mut impl Extend<Tag>) {
        for text in values.each() {
            tags.extend(self.names.iter().map(|name| Tag::entity(name, &key.name, text)));
        }
    }

    pub(super) fn any_entity_tags(&self, key: &Key) -> impl Iterator<Item = Tag> {
        self.names.iter().map(|name| Tag::any_entity(name, &key.name))
    }

    /// What an invalidation names, for each key that is in `given`.
    pub fn invalidating<'a>(&'a self, given: Json<'a>, arena: &'a Bump) -> Vec<Tag> {
        let (name, mut tags) = (&self.names[0], Vec::new());
        for key in &self.keys {
            let values = key.values(|path| path.split('.').try_fold(given, Json::get), arena);
            if values.texts.is_some() {
                tags.extend(values.each().map(|text| Tag::entity(name, &key.name, text)));
                tags.push(Tag::any_entity(name, &key.name));
            }
        }
        tags
    }

    /// The keys, for a message that asks for one.
    pub fn describe_keys(&self) -> String {
        let keys: Vec<_> = self.keys.iter().map(|key| key.name.replace(',', " ")).collect();
        format!("`{}`", keys.join("`, or `"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_doubtful_if_any_part_may_be_unset() {
        let fields = ["org", "slug"].map(|path| KeyField { path: path.into(), spelling: None });
        let (key, arena) = (Key { name: "org,slug".into(), fields: fields.into() }, Bump::new());
        let is_doubtful =
            |slug| key.values(|path| if path == "org" { Some(Json::String("o")) } else { slug }, &arena).is_doubtful;
        assert_eq!([Some(Json::String("s")), Some(Json::String("")), None].map(is_doubtful), [false, true, true]);
    }
}
