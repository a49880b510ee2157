//! What every stage reads, and none changes.

use apollo_compiler::ast::FieldDefinition;
use apollo_compiler::parser::SourceSpan;
use prost_reflect::{DescriptorPool, MessageDescriptor};

use crate::diagnostic::Diagnostic;
use crate::schema::{Federation, Hidden, Sdl, TypeDef};

/// A part of the blueprint, or the mistake that keeps it from being made.
pub(super) type Checked<T> = Result<T, Diagnostic>;

#[derive(Clone, Copy)]
pub(super) struct Environment<'a> {
    pub sdl: &'a Sdl,
    pub federation: &'a Federation,
    /// Each backend's name and descriptors, in the order of the config.
    pub backends: &'a [(&'a str, DescriptorPool)],
    /// Each contract's name, and what it leaves out.
    pub contracts: &'a [(&'a str, Hidden)],
    pub has_auth: bool,
    /// Each backend's own types of error details.
    pub error_details: &'a [Vec<MessageDescriptor>],
}

impl Environment<'_> {
    pub fn error(&self, at: Option<SourceSpan>, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(self.sdl.place(at))
    }

    pub fn warning(&self, at: Option<SourceSpan>, message: impl Into<String>) -> Diagnostic {
        Diagnostic::warning(message).at(self.sdl.place(at))
    }

    /// Gives a failure a place, unless it has a more exact one.
    pub fn at<T>(&self, at: Option<SourceSpan>, result: Checked<T>) -> Checked<T> {
        result.map_err(|error| error.or_at(self.sdl.place(at)))
    }

    /// Says which field a failure is about.
    pub fn in_field<T>(&self, ty: &TypeDef, field: &FieldDefinition, result: Checked<T>) -> Checked<T> {
        self.at(
            field.name.location(),
            result.map_err(|error| error.context(format_args!("`{}.{}`", ty.name, field.name))),
        )
    }

    /// Tells apart two messages of one name that different backends define.
    pub fn backend_of(&self, message: &MessageDescriptor) -> Option<usize> {
        self.backends.iter().position(|(_, pool)| pool == message.parent_pool())
    }
}
