//! What an argument with `@fromContext(field: "$shop { margin }")` is given by the router.

use apollo_compiler::ast::{FieldDefinition, InputValueDefinition};

use super::directives::Arguments;
use super::field_set::FieldSet;
use super::link::Link;
use super::sdl::{Sdl, TypeDef};

pub(crate) struct FromContext<'a> {
    /// Without its dollar.
    pub name: &'a str,
    pub selection: &'a str,
    /// The types that set this context.
    pub types: Vec<&'a TypeDef>,
}

impl<'a> FromContext<'a> {
    pub fn of(argument: &'a InputValueDefinition, sdl: &'a Sdl, link: &Link) -> Option<Self> {
        let text = argument.directives.get(link.name("fromContext"))?.text("field").unwrap_or_default();
        let text = text.trim_start().trim_start_matches('$').trim_start();
        let (name, selection) =
            text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len()));
        let sets_it = |ty: &&TypeDef| {
            ty.directives.get_all(link.name("context")).any(|context| context.text("name") == Some(name))
        };
        Some(Self { name, selection, types: sdl.types.values().filter(sets_it).collect() })
    }

    /// The fields that the value is taken from, or `None` if they cannot be told.
    pub fn fields(&self, sdl: &'a Sdl) -> Option<Vec<(&'a TypeDef, &'a FieldDefinition)>> {
        let mut fields = Vec::new();
        for ty in &self.types {
            fields.extend(FieldSet::parse(self.selection, ty, sdl).ok()?.fields(ty, sdl));
        }
        (!fields.is_empty()).then_some(fields)
    }
}
