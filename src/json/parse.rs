//! Builds [`Json`] in an arena from serde's events.

use std::fmt;

use bumpalo::Bump;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::Json;

impl<'a> Json<'a> {
    /// Parses JSON text. serde_json refuses more than 128 levels, which bounds every walk of the result.
    pub fn parse(text: &'a str, arena: &'a Bump) -> serde_json::Result<Self> {
        Self::parse_at_most(text, usize::MAX, arena)
    }

    /// More than `values` values give an error for which `is_data` holds.
    pub fn parse_at_most(text: &'a str, values: usize, arena: &'a Bump) -> serde_json::Result<Self> {
        let mut parser = serde_json::Deserializer::from_str(text);
        let value = Builder::new(arena, values).deserialize(&mut parser)?;
        parser.end().map(|()| value)
    }

    pub fn from_serde<D: Deserializer<'a>>(deserializer: D, arena: &'a Bump) -> Result<Self, D::Error> {
        Builder::new(arena, usize::MAX).deserialize(deserializer)
    }
}

/// Collects the children of open lists and objects on two stacks, so that the arena gets exact slices.
struct Builder<'a> {
    arena: &'a Bump,
    items: Vec<Json<'a>>,
    members: Vec<(&'a str, Json<'a>)>,
    values_left: usize,
}

impl<'a> Builder<'a> {
    fn new(arena: &'a Bump, values_left: usize) -> Self {
        Self { arena, items: Vec::new(), members: Vec::with_capacity(16), values_left }
    }

    #[inline]
    fn count<E: Error>(&mut self) -> Result<(), E> {
        self.values_left = self.values_left.checked_sub(1).ok_or_else(|| E::custom("too many values"))?;
        Ok(())
    }
}

impl<'a> DeserializeSeed<'a> for &mut Builder<'a> {
    type Value = Json<'a>;

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<Json<'a>, D::Error> {
        self.count()?;
        deserializer.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for &mut Builder<'a> {
    type Value = Json<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'a>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json<'a>, E> {
        Ok(Json::Bool(value))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Json<'a>, E> {
        Ok(Json::Int(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Json<'a>, E> {
        Ok(Json::unsigned(number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json<'a>, E> {
        Ok(Json::Float(number))
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Json<'a>, E> {
        Ok(Json::String(text))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'a>, E> {
        Ok(Json::String(self.arena.alloc_str(text)))
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut list: A) -> Result<Json<'a>, A::Error> {
        let start = self.items.len();
        while let Some(item) = list.next_element_seed(&mut *self)? {
            self.items.push(item);
        }
        let items = self.arena.alloc_slice_copy(&self.items[start..]);
        self.items.truncate(start);
        Ok(Json::List(items))
    }

    fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> Result<Json<'a>, A::Error> {
        let start = self.members.len();
        while let Some(key) = object.next_key_seed(Key(self.arena))? {
            self.count()?;
            let value = object.next_value_seed(&mut *self)?;
            self.members.push((key, value));
        }
        let members = self.arena.alloc_slice_copy(&self.members[start..]);
        self.members.truncate(start);
        Ok(Json::Object(members))
    }
}

/// Reads the name of a member.
struct Key<'a>(&'a Bump);

impl<'a> DeserializeSeed<'a> for Key<'a> {
    type Value = &'a str;

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<&'a str, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl<'a> Visitor<'a> for Key<'a> {
    type Value = &'a str;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a name")
    }

    fn visit_borrowed_str<E>(self, name: &'a str) -> Result<&'a str, E> {
        Ok(name)
    }

    fn visit_str<E>(self, name: &str) -> Result<&'a str, E> {
        Ok(self.0.alloc_str(name))
    }
}
