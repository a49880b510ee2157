//! The kinds of tag. Replicas of all releases share their ids through Redis, so the texts are a stored format.

use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use crate::json::Json;

/// What a tag that a user wrote starts with.
pub(super) const USER: &str = "tag ";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tag {
    /// UTF-8. That of an entity is made for each miss, and as a rule needs no allocation.
    text: SmallVec<[u8; 64]>,
    has_key: bool,
}

/// A tag's hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TagId(pub u64);

/// Room for the tags of a plain entity.
pub(crate) type TagIds = SmallVec<[TagId; 3]>;

impl Tag {
    fn new(text: String) -> Self {
        Self { text: text.into_bytes().into(), has_key: false }
    }

    /// Every entry has it.
    pub fn everything() -> Self {
        Self::new("all".to_owned())
    }

    /// Of every entry that holds, or could hold, an entity of this type.
    pub fn of_type(type_name: &str) -> Self {
        Self::new(format!("type {type_name}"))
    }

    /// Of every entry that relies on a type's watches. It is invalidated whenever one of them opens or closes.
    pub fn watched(type_name: &str) -> Self {
        Self::new(format!("watch {type_name}"))
    }

    /// Of one entity. `values` are those of `key`, with a space between them.
    pub(super) fn entity(type_name: &str, key: &str, values: &str) -> Self {
        let mut text = SmallVec::from_slice(b"key");
        for part in [type_name, key, values] {
            text.push(b' ');
            text.extend_from_slice(part.as_bytes());
        }
        Self { text, has_key: true }
    }

    /// Of an entity, or the lack of one, that could have any value for `key`. Every invalidation by that key names it.
    pub(super) fn any_entity(type_name: &str, key: &str) -> Self {
        Self::new(format!("unknown {type_name} {key}"))
    }

    pub(super) fn user(text: &str) -> Self {
        Self::new(format!("{USER}{text}"))
    }

    /// Of an absence whose tags its result would have told. Every invalidation by a user's tag names it.
    pub(super) fn any_user() -> Self {
        Self::new("untagged".to_owned())
    }

    /// What an invalidation of the user's tag `text` names.
    pub fn invalidating_user(text: &str) -> [Self; 2] {
        [Self::user(text), Self::any_user()]
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.text
    }

    /// Each number in a key counts in one spelling, since `01` and `1` are the same entity to a backend whose ids
    /// are integers. For one whose ids are strings, this only drops an entry more.
    pub fn id(&self) -> TagId {
        let mut digest = Sha256::new();
        let words = || self.text.split(|&byte| byte == b' ');
        let number = |word: &[u8]| match word {
            [b'0'..=b'9' | b'+' | b'-' | b'.', ..] => Json::number(str::from_utf8(word).ok()?).as_integer(),
            _ => None,
        };
        if self.has_key && words().any(|word| number(word).is_some()) {
            for (index, word) in words().enumerate() {
                digest.update(if index == 0 { "" } else { " " });
                match number(word) {
                    Some(number) => digest.update(itoa::Buffer::new().format(number)),
                    None => digest.update(word),
                }
            }
        } else {
            digest.update(&self.text);
        }
        let digest = digest.finalize();
        TagId(u64::from_le_bytes(std::array::from_fn(|index| digest[index])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_is_the_start_of_the_texts_sha256() {
        for (tag, text) in [
            (Tag::everything(), "all"),
            (Tag::of_type("Slot"), "type Slot"),
            (Tag::entity("Slot", "place.city,row", "Oslo 07"), "key Slot place.city,row Oslo 7"),
            (Tag::any_entity("Slot", "place.city,row"), "unknown Slot place.city,row"),
            (Tag::user("agent 007"), "tag agent 007"),
        ] {
            assert_eq!(tag.id().0.to_le_bytes(), Sha256::digest(text)[..8], "{text}");
        }
    }
}
