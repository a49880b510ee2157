//! What `@private(sealed: true)` demands of a schema, and how it is published.

use apollo_compiler::ast::{Directive, FieldDefinition, Type};
use apollo_compiler::{Name, Node, name};

use super::context::FromContext;
use super::directives::is_sealed;
use super::federation::Federation;
use super::field_set::FieldSet;
use super::hiding::Hidden;
use super::sdl::{Sdl, TypeDef, TypeKind};
use crate::diagnostic::{Diagnostic, Report};

pub(crate) const SEALED_SCALAR: Name = name!("OutriggerSealed");

pub(super) fn check(sdl: &Sdl, federation: &Federation, report: &mut Report) {
    let mut refuse = |name: &Name, why: Diagnostic| {
        report.push(why.context(format_args!("`{name}` cannot be sealed")).at(sdl.place(name.location())));
    };
    for ty in sdl.types.values() {
        if is_sealed(&ty.directives) {
            refuse(
                &ty.name,
                Diagnostic::error("it is a type").help("seal the fields that return it, or its own fields"),
            );
        }
        for field in ty.fields.iter().filter(|field| is_sealed(&field.directives)) {
            if let Err(why) = check_field(sdl, federation, ty, field) {
                refuse(&field.name, why);
            }
        }
        let in_keys = federation.keys(&ty.name).iter().flat_map(|key| key.fields.fields(ty, sdl));
        for (_, field) in in_keys.filter(|(_, field)| is_sealed(&field.directives)) {
            let help = "the router must be able to compare keys; use plain @private";
            refuse(&field.name, Diagnostic::error("it is part of a key").help(help));
        }
        let contexts =
            ty.input_values().filter_map(|argument| FromContext::of(argument, sdl, &federation.link)?.fields(sdl));
        for (_, field) in contexts.flatten().filter(|(_, field)| is_sealed(&field.directives)) {
            let help = "the router passes a context as an argument of the field's own type; use plain @private";
            refuse(&field.name, Diagnostic::error("a @fromContext reads it").help(help));
        }
    }
}

fn check_field(sdl: &Sdl, federation: &Federation, ty: &TypeDef, field: &FieldDefinition) -> Result<(), Diagnostic> {
    let mut interfaces = ty.interfaces.iter().filter_map(|name| sdl.types.get(name));
    if ty.kind == TypeKind::Interface || interfaces.any(|interface| interface.field(&field.name).is_some()) {
        return Err(Diagnostic::error("it belongs to an interface").help("leave it out of the interface"));
    }
    let Some(object) = sdl.composite(field.ty.inner_named_type()) else { return Ok(()) };
    const HELP: &str = "an object is sealed with all its fields; give it a type that has only those to be passed on";
    for (owner, inner) in FieldSet::whole(object, sdl).map_err(|why| why.help(HELP))?.fields(object, sdl) {
        // The reader opens what the owner has resolved.
        let needs_router = !federation.is_external(field)
            && (federation.is_external(inner) || federation.requires(&owner.name, &inner.name).is_some());
        if needs_router || !inner.arguments.is_empty() {
            let needs = if needs_router { "another subgraph" } else { "arguments" };
            return Err(Diagnostic::error(format!("`{}.{}` needs {needs}", owner.name, inner.name)).help(HELP));
        }
    }
    Ok(())
}

/// The types that are found only inside sealed objects. No router ever meets one.
pub(super) fn inner_types(sdl: &Sdl, federation: &Federation) -> Vec<Name> {
    let mut inner = Vec::new();
    for field in sdl.types.values().flat_map(|ty| &ty.fields).filter(|field| is_sealed(&field.directives)) {
        let Some(object) = sdl.composite(field.ty.inner_named_type()) else { continue };
        inner.push(&object.name);
        for (owner, field) in FieldSet::whole(object, sdl).unwrap_or_default().fields(object, sdl) {
            inner.extend([&owner.name, field.ty.inner_named_type()]);
        }
    }
    if inner.is_empty() {
        return Vec::new();
    }
    let is_start = |name: &&Name| !inner.contains(name) || sdl.is_root(name) || federation.is_entity(name);
    let in_directives = sdl.directive_definitions.values().flat_map(|directive| &directive.arguments);
    let starts = sdl.types.keys().filter(is_start).chain(in_directives.map(|argument| argument.ty.inner_named_type()));
    let mut hidden = Hidden::marked(sdl, is_sealed);
    hidden.add_unreachable(&sdl.types, starts);
    sdl.types.keys().filter(|name| hidden.has_type(name)).cloned().collect()
}

/// The type that a sealed field is published with, which keeps only its nullability.
pub(crate) fn opaque(ty: &Type) -> Type {
    if ty.is_non_null() { Type::NonNullNamed(SEALED_SCALAR) } else { Type::Named(SEALED_SCALAR) }
}

pub(super) fn make_opaque(sdl: &mut Sdl) {
    let mut is_used = false;
    for field in sdl.types.values_mut().flat_map(|ty| &mut ty.fields).filter(|field| is_sealed(&field.directives)) {
        field.make_mut().ty = opaque(&field.ty);
        is_used = true;
    }
    if is_used {
        let mut scalar = TypeDef::new(TypeKind::Scalar, SEALED_SCALAR);
        scalar.description = Some(Node::new_str("An encrypted value, which only other Outrigger sidecars can read."));
        scalar.directives.push(Directive::new(name!("private")));
        sdl.types.insert(SEALED_SCALAR, scalar);
    }
}

/// The text of a selection of all that `set` names. It says which type each abstract value has.
pub(super) fn selection_text(set: &FieldSet) -> String {
    let mut text = String::from(if set.0.iter().any(|selected| selected.on.is_some()) { "{ __typename" } else { "{" });
    for selected in &set.0 {
        let inner = if selected.fields.0.is_empty() { String::new() } else { selection_text(&selected.fields) };
        text += &match &selected.on {
            Some(on) => format!(" ... on {on} {{ {} {inner} }}", selected.name),
            None => format!(" {} {inner}", selected.name),
        };
    }
    text + "}"
}
