//! Outrigger's own directives and scalars, and a short way to read a directive's arguments.

use std::sync::LazyLock;

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, DirectiveList, Document, Value};

use super::parse;

pub(super) static DEFINITIONS: LazyLock<Document> =
    LazyLock::new(|| parse::built_in(include_str!("directives.graphql")));

/// Scalars that a schema may use without declaring them, with the descriptions that are published.
pub(super) const SCALARS: [(&str, &str); 7] = [
    ("UInt32", "A whole number from 0 to 4294967295."),
    ("Int64", "A signed 64-bit integer, as a decimal string."),
    ("UInt64", "An unsigned 64-bit integer, as a decimal string."),
    ("Bytes", "Binary data, as a base64 string."),
    ("DateTime", "An RFC 3339 time, such as 2024-05-01T12:00:00Z."),
    ("Duration", "A length of time in seconds, such as 1.5s."),
    ("JSON", "Any JSON value."),
];

/// Directives that came after the first release. A schema that defines one of these names means its own.
const YIELDING: [&str; 2] = ["value", "invalidatedBy"];

pub(super) fn yields(name: &str) -> bool {
    YIELDING.contains(&name)
}

pub(super) fn is_ours(name: &str) -> bool {
    DEFINITIONS
        .definitions
        .iter()
        .filter_map(|definition| definition.as_directive_definition())
        .any(|ours| ours.name == name)
}

pub(crate) fn is_private(directives: &DirectiveList) -> bool {
    directives.has("private")
}

pub(crate) fn is_sealed(directives: &DirectiveList) -> bool {
    directives.get("private").and_then(|private| private.argument("sealed")?.to_bool()).unwrap_or(false)
}

pub(crate) trait Arguments {
    /// An argument that is given and not `null`.
    fn argument(&self, name: &str) -> Option<&Node<Value>>;

    /// A string or an enum value.
    fn text(&self, name: &str) -> Option<&str> {
        let value = self.argument(name)?;
        value.as_str().or_else(|| Some(value.as_enum()?.as_str()))
    }

    /// The items of a list. A single value is a list of one.
    fn items(&self, name: &str) -> &[Node<Value>] {
        self.argument(name).map_or(&[], |value| value.as_list().unwrap_or(std::slice::from_ref(value)))
    }
}

impl Arguments for Directive {
    fn argument(&self, name: &str) -> Option<&Node<Value>> {
        self.specified_argument_by_name(name).filter(|value| !value.is_null())
    }
}
