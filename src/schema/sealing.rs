//! What `@private(sealed: true)` demands of a schema, and how it is published.

use apollo_compiler::ast::{Directive, Type};
use apollo_compiler::{Name, Node, name};

use super::directives::is_sealed;
use super::federation::Federation;
use super::field_set::FieldSet;
use super::sdl::{Sdl, TypeDef, TypeKind};
use crate::diagnostic::{Diagnostic, Report};

pub(crate) const SEALED_SCALAR: Name = name!("OutriggerSealed");

pub(super) fn check(sdl: &Sdl, federation: &Federation, report: &mut Report) {
    let mut refuse = |name: &Name, message: &str, help: &str| {
        report.push(
            Diagnostic::error(format!("`{name}` cannot be sealed: {message}"))
                .at(sdl.place(name.location()))
                .help(help),
        );
    };
    for ty in sdl.types.values() {
        if is_sealed(&ty.directives) {
            refuse(&ty.name, "it is a type", "seal its fields one by one");
        }
        for field in ty.fields.iter().filter(|field| is_sealed(&field.directives)) {
            let mut interfaces = ty.interfaces.iter().filter_map(|name| sdl.types.get(name));
            if !sdl.is_leaf(field.ty.inner_named_type()) {
                refuse(&field.name, "it is an object", "seal the object's fields one by one");
            } else if ty.kind == TypeKind::Interface
                || interfaces.any(|interface| interface.field(&field.name).is_some())
            {
                refuse(&field.name, "it belongs to an interface", "leave it out of the interface");
            }
        }
        for key in federation.keys(&ty.name) {
            sealed_in(sdl, ty, &key.fields, &mut |name| {
                refuse(name, "it is part of a key", "the router must be able to compare keys; use plain @private")
            });
        }
    }
}

fn sealed_in(sdl: &Sdl, ty: &TypeDef, set: &FieldSet, found: &mut impl FnMut(&Name)) {
    for (field, selected) in set.0.iter().filter_map(|selected| Some((ty.field(&selected.name)?, selected))) {
        if is_sealed(&field.directives) {
            found(&field.name);
        }
        sdl.types
            .get(field.ty.inner_named_type())
            .into_iter()
            .for_each(|inner| sealed_in(sdl, inner, &selected.fields, found));
    }
}

/// Gives each sealed field an opaque type, which keeps only its nullability.
pub(super) fn make_opaque(sdl: &mut Sdl) {
    let mut is_used = false;
    for field in sdl.types.values_mut().flat_map(|ty| &mut ty.fields).filter(|field| is_sealed(&field.directives)) {
        field.make_mut().ty =
            if field.ty.is_non_null() { Type::NonNullNamed(SEALED_SCALAR) } else { Type::Named(SEALED_SCALAR) };
        is_used = true;
    }
    if is_used {
        let mut scalar = TypeDef::new(TypeKind::Scalar, SEALED_SCALAR);
        scalar.description = Some(Node::new_str("An encrypted value, which only other Outrigger sidecars can read."));
        scalar.directives.push(Directive::new(name!("private")));
        sdl.types.insert(SEALED_SCALAR, scalar);
    }
}
