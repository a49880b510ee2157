//! Takes private fields out of a message that is served whole, as `JSON`.

use std::sync::Arc;

use foldhash::HashMap;
use prost::Message;
use prost_reflect::{DynamicMessage, ReflectMessage, Value};

use super::MALFORMED;
use crate::fault::Fallible;

/// As deep as protobuf's own parsers go. Each packed `Any` is decoded afresh, and so needs its own count.
const MAX_DEPTH: usize = 100;

/// The full names of the fields on the way to a value, such as `Product.supply` and then `Supply.vendor`.
/// It counts wherever its first message is met. It may also begin with a method, and then counts in its replies.
pub(crate) type Trail = Vec<Box<str>>;

#[derive(Debug, Default)]
pub(crate) struct Trails {
    /// The rest of each, by its first step.
    by_first_step: HashMap<Box<str>, Vec<Trail>>,
}

impl Trails {
    pub fn add(&mut self, trail: &[Box<str>]) {
        if let Some((first, rest)) = trail.split_first() {
            let known = self.by_first_step.entry(first.clone()).or_default();
            if !known.iter().any(|other| other == rest) {
                known.push(rest.to_vec());
            }
        }
    }

    /// What is left of those that are `begun`, and of those that begin here, after one more `step`.
    fn advance<'a>(&'a self, begun: &[&'a [Box<str>]], step: &str) -> Vec<&'a [Box<str>]> {
        let continued =
            begun.iter().filter(|rest| rest.first().is_some_and(|next| **next == *step)).map(|rest| &rest[1..]);
        continued.chain(self.by_first_step.get(step).into_iter().flatten().map(Vec::as_slice)).collect()
    }

    /// Whether `way` ends part of the way along one of them.
    pub fn is_begun(&self, way: &[Box<str>]) -> bool {
        !way.iter().fold(Vec::new(), |begun, step| self.advance(&begun, step)).is_empty()
    }

    /// Whether `way` passes along the whole of one of them.
    pub fn is_on(&self, way: &[Box<str>]) -> bool {
        let mut begun = Vec::new();
        way.iter().any(|step| {
            begun = self.advance(&begun, step);
            begun.iter().any(|rest| rest.is_empty())
        })
    }
}

/// The default takes nothing out.
#[derive(Clone, Debug, Default)]
pub(crate) struct Redaction(Option<Arc<(Arc<Trails>, Vec<Trail>)>>);

impl Redaction {
    /// For the message at the end of `way`.
    pub fn new(trails: &Arc<Trails>, way: &[Box<str>]) -> Self {
        if trails.by_first_step.is_empty() {
            return Self(None);
        }
        let begun = way.iter().fold(Vec::new(), |begun, step| trails.advance(&begun, step));
        Self(Some(Arc::new((trails.clone(), begun.into_iter().map(<[_]>::to_vec).collect()))))
    }

    pub(super) fn apply(&self, message: &mut DynamicMessage) -> Fallible<'static, ()> {
        let Some((trails, begun)) = self.0.as_deref() else { return Ok(()) };
        redact(message, trails, &begun.iter().map(Vec::as_slice).collect::<Vec<_>>(), 0)
    }
}

fn redact(message: &mut DynamicMessage, trails: &Trails, begun: &[&[Box<str>]], depth: usize) -> Fallible<'static, ()> {
    if depth > MAX_DEPTH {
        return Err(MALFORMED);
    }
    if message.descriptor().full_name() == "google.protobuf.Any" {
        return redact_packed(message, trails, depth);
    }
    let mut private = Vec::new();
    for (field, value) in message.fields_mut() {
        let begun = trails.advance(begun, field.full_name());
        if begun.iter().any(|rest| rest.is_empty()) {
            private.push(field);
            continue;
        }
        match (value, field.kind()) {
            (Value::Map(entries), prost_reflect::Kind::Message(entry)) => {
                let begun = trails.advance(&begun, entry.map_entry_value_field().full_name());
                if begun.iter().any(|rest| rest.is_empty()) {
                    private.push(field);
                    continue;
                }
                entries.values_mut().try_for_each(|value| redact_value(value, trails, &begun, depth))?;
            }
            (value, _) => redact_value(value, trails, &begun, depth)?,
        }
    }
    for field in private {
        message.clear_field(&field);
    }
    message.extensions_mut().try_for_each(|(_, value)| redact_value(value, trails, &[], depth))
}

fn redact_value(value: &mut Value, trails: &Trails, begun: &[&[Box<str>]], depth: usize) -> Fallible<'static, ()> {
    match value {
        Value::Message(message) => redact(message, trails, begun, depth + 1),
        Value::List(items) => items.iter_mut().try_for_each(|item| redact_value(item, trails, begun, depth)),
        _ => Ok(()),
    }
}

/// An `Any` of a type that is not known has no JSON form, and fails later.
fn redact_packed(any: &mut DynamicMessage, trails: &Trails, depth: usize) -> Fallible<'static, ()> {
    let (type_url, bytes) = (any.get_field_by_name("type_url"), any.get_field_by_name("value"));
    let name = type_url.as_deref().and_then(Value::as_str).and_then(|url| url.rsplit('/').next());
    let descriptor = name.and_then(|name| any.descriptor().parent_pool().get_message_by_name(name));
    let Some((descriptor, bytes)) = descriptor.zip(bytes.as_deref().and_then(Value::as_bytes)) else { return Ok(()) };
    let mut packed = DynamicMessage::decode(descriptor, &bytes[..]).map_err(|_| MALFORMED)?;
    redact(&mut packed, trails, &[], depth + 1)?;
    any.try_set_field_by_name("value", Value::Bytes(packed.encode_to_vec().into())).map_err(|_| MALFORMED)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trail(steps: &str) -> Trail {
        steps.split(' ').map(Box::from).collect()
    }

    #[test]
    fn a_trail_counts_only_as_a_whole() {
        let mut trails = Trails::default();
        trails.add(&trail("Product.cost Money.amount"));
        assert!(trails.is_on(&trail("Page.items Product.cost Money.amount Amount.units")));
        assert!(!trails.is_on(&trail("Product.price Money.amount")));
        assert!(!trails.is_on(&trail("Product.cost Money.currency")));
    }
}
