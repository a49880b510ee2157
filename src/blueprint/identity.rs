//! Tells which entities an object is and holds, so that invalidating one finds every copy of it.

use std::borrow::Cow;

use apollo_compiler::Name;
use bumpalo::Bump;
use http::HeaderMap;

use super::{Blueprint, Context, Holder, Object, Origin, Resolver, This, Value};
use crate::json::Json;
use crate::wire::Raw;

/// The nesting that protobuf's own parsers allow.
const MAX_DEPTH: usize = 100;

/// How the entities of one type are told apart.
pub(crate) struct Identity {
    /// The type itself, then its entity interfaces.
    pub names: Vec<Name>,
    /// The dotted paths of each key's values, sorted.
    pub keys: Vec<Vec<String>>,
}

pub(crate) fn type_tag(type_name: &str) -> String {
    format!("type {type_name}")
}

/// The tag of one entity is this, followed by a space and each value of the key.
pub(crate) fn key_tag(type_name: &str, key: &[String]) -> String {
    format!("key {type_name} {}", key.join(","))
}

/// Spells each number in a key in one way, since `01` and `1` are the same entity to a backend whose ids
/// are integers. For one whose ids are strings, this only drops an entry more.
pub(crate) fn canonical_tag(tag: &str) -> Cow<'_, str> {
    if !tag.starts_with("key ") {
        return tag.into();
    }
    let words = tag
        .split(' ')
        .map(|word| Json::number(word).as_integer().map_or(word.into(), |number| Cow::from(number.to_string())));
    words.collect::<Vec<_>>().join(" ").into()
}

/// The tag of entities whose value for `key` is not known, and so could be any.
pub(crate) fn unknown_key_tag(type_name: &str, key: &[String]) -> String {
    format!("unknown {type_name} {}", key.join(","))
}

pub(crate) fn is_unknown_key_tag(tag: &str) -> bool {
    tag.starts_with("unknown ")
}

impl Blueprint {
    /// Adds the tags of `object`, if it is an entity.
    pub fn tag_object<'a>(&'a self, object: Object<'a>, loaded: &'a [u8], tags: &mut Vec<String>, arena: &'a Bump) {
        let Some(identity) = self.identities.get(&self[object.shape].type_name) else { return };
        tags.extend(identity.names.iter().map(|name| type_tag(name)));
        for key in &identity.keys {
            let values: Option<Vec<_>> = key.iter().map(|path| self.key_value(object, loaded, path, arena)).collect();
            tags.extend(identity.names.iter().map(|name| match &values {
                Some(values) => format!("{} {}", key_tag(name, key), values.join(" ")),
                None => unknown_key_tag(name, key),
            }));
        }
    }

    /// Adds the tags of every entity whose data is in `value`.
    pub fn tag_all<'a>(&'a self, value: Value<'a>, tags: &mut Vec<String>, arena: &'a Bump) {
        let mut waiting = vec![(value, 0)];
        while let Some((value, depth)) = waiting.pop() {
            match value {
                Value::List(items) => waiting.extend(items.iter().map(|&item| (item, depth))),
                Value::Object(object @ Object { shape, origin: Origin::Message(message) }) if depth < MAX_DEPTH => {
                    self.tag_object(object, &[], tags, arena);
                    for binding in self[shape].fields.values().filter(|binding| !binding.shapes(self).is_empty()) {
                        let inner = match &binding.resolver {
                            Resolver::Read(Holder::Own, read) => read.eval(Raw::Bytes(message), arena),
                            Resolver::Reference(reference) if reference.holds_data => {
                                reference.eval(&alone(This::new(object.origin)), arena).unwrap_or(Value::NULL)
                            }
                            _ => continue,
                        };
                        waiting.push((inner, depth + 1));
                    }
                }
                Value::Object(object) => self.tag_object(object, &[], tags, arena),
                _ => {}
            }
        }
    }

    fn key_value<'a>(&'a self, object: Object<'a>, loaded: &'a [u8], path: &str, arena: &'a Bump) -> Option<&'a str> {
        let this = This { origin: object.origin, loaded };
        if let Some(given) = path.split('.').try_fold(this.given(), Json::get) {
            return given.to_text(arena);
        }
        let (name, rest) = path.split_once('.').unwrap_or((path, ""));
        let binding =
            self[object.shape].fields.get(name).filter(|binding| !binding.needs_lookup() || !loaded.is_empty())?;
        let value = match &binding.resolver {
            Resolver::Read(holder, read) => read.eval(Raw::Bytes(this.message(*holder)), arena),
            Resolver::Reference(reference) => reference.eval(&alone(this), arena).ok()?,
            _ => return None,
        };
        match value {
            Value::Leaf(json) => json.to_text(arena),
            Value::Object(inner) => self.key_value(inner, &[], rest, arena),
            _ => None,
        }
    }
}

/// The context of an object outside any request.
fn alone(this: This<'_>) -> Context<'_> {
    static NO_HEADERS: std::sync::LazyLock<HeaderMap> = std::sync::LazyLock::new(HeaderMap::new);
    Context { this, arguments: Json::Null, headers: &NO_HEADERS, claims: Json::Null }
}
