//! The values in a request, by the names of their fields, so that a reply can echo them.

use heck::ToSnakeCase;
use prost_reflect::{Kind, MessageDescriptor};

use super::scalar::{Scalar, seed};
use crate::wire::{self, Field};

const MAX_DEPTH: usize = 3;
/// These say how to answer, and not what.
const NOT_ECHOED: [&str; 4] = ["page_size", "page_token", "limit", "offset"];

pub(super) struct Asked(Vec<(String, wire::Kind, Scalar)>);

impl Asked {
    pub fn new(descriptor: &MessageDescriptor, request: &[u8]) -> Self {
        let mut asked = Self(Vec::new());
        asked.add(descriptor, request, 0);
        asked
    }

    fn add(&mut self, descriptor: &MessageDescriptor, message: &[u8], depth: usize) {
        for own in descriptor.fields().filter(|field| !NOT_ECHOED.contains(&field.name())) {
            let field = Field::new(&own);
            let _ = field.each(message, |raw| {
                match own.kind() {
                    // A field mask or a time is not made of the caller's values.
                    Kind::Message(inner) if depth >= MAX_DEPTH || inner.package_name() == "google.protobuf" => {}
                    Kind::Message(inner) => self.add(&inner, raw.bytes(), depth + 1),
                    _ => self.0.push((own.name().to_owned(), field.kind, raw.into())),
                }
                Ok(())
            });
        }
    }

    pub fn digest(&self) -> u64 {
        self.0.iter().fold(0, |sum, (name, _, value)| seed(sum, (name, value)))
    }

    /// What was given for the field `name` of `owner`: for a book's `id`, as `id`, `ids`, `book_id` or `book_ids`.
    pub fn values(&self, owner: &MessageDescriptor, name: &str, kind: wire::Kind) -> Vec<&Scalar> {
        let prefix = format!("{}_", owner.name().to_snake_case());
        let bare = |name: &str| name.strip_prefix(&prefix).unwrap_or(name).to_owned();
        let is_it = |given: &str| bare(given) == bare(name) || bare(given) == bare(name) + "s";
        self.0.iter().filter(|(given, own, _)| *own == kind && is_it(given)).map(|(.., value)| value).collect()
    }
}
