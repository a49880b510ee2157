//! What went wrong for one field: the part of a GraphQL error that does not depend on its path.

use bumpalo::Bump;

/// The stable values of `extensions.code` that Outrigger itself gives to fields.
pub(crate) mod code {
    pub const INTERNAL: &str = "INTERNAL";
    pub const INVALID_ARGUMENT: &str = "INVALID_ARGUMENT";
    pub const OUT_OF_RANGE: &str = "OUT_OF_RANGE";
    pub const FAILED_PRECONDITION: &str = "FAILED_PRECONDITION";
    pub const FORBIDDEN: &str = "FORBIDDEN";
    pub const UNAUTHENTICATED: &str = "UNAUTHENTICATED";
}

/// A field error. Messages that Outrigger writes never quote a value, which may be private.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Fault<'a> {
    pub code: &'static str,
    pub message: &'a str,
    /// More members of `extensions`, as JSON text that starts with a comma; or nothing.
    pub details: &'a str,
}

pub(crate) type Fallible<'a, T> = Result<T, &'a Fault<'a>>;

impl<'a> Fault<'a> {
    pub const fn new(code: &'static str, message: &'a str) -> Self {
        Self { code, message, details: "" }
    }

    pub fn format(arena: &'a Bump, code: &'static str, message: std::fmt::Arguments<'_>) -> &'a Self {
        arena.alloc(Self::new(code, arena.alloc_str(&message.to_string())))
    }
}
