//! Which GraphQL scalars and enums fit which protobuf types.

use std::sync::Arc;

use apollo_compiler::ast::Type;
use prost_reflect::{EnumDescriptor, Kind};

use crate::binder::environment::Checked;
use crate::binder::names::{check_proto_name, is_named, kind_name, mismatch, proto_name};
use crate::diagnostic::Diagnostic;
use crate::schema::{Sdl, TypeDef, TypeKind};
use crate::wire::{self, EnumNames, IntegerForm, Leaf, Redaction, short_value_name, wrapped_field};

/// The form that the protobuf JSON mapping gives a type.
pub(in crate::binder) fn natural(kind: &Kind) -> Leaf {
    match kind {
        Kind::String => Leaf::String,
        Kind::Bytes => Leaf::Bytes,
        Kind::Bool => Leaf::Bool,
        Kind::Float => Leaf::Float,
        Kind::Double => Leaf::Double,
        Kind::Enum(values) => {
            let mut names = EnumNames::default();
            for value in declared_values(values) {
                names.add(value.name(), value.number());
            }
            for value in declared_values(values) {
                names.add(short_value_name(&value), value.number());
            }
            Leaf::Enum(Arc::new(names))
        }
        Kind::Message(message) => match message.full_name() {
            "google.protobuf.Timestamp" => Leaf::Timestamp,
            "google.protobuf.Duration" => Leaf::Duration,
            _ => Leaf::Message(message.clone(), Redaction::default()),
        },
        Kind::Int64 | Kind::Uint64 | Kind::Sint64 | Kind::Fixed64 | Kind::Sfixed64 => {
            Leaf::Integer(wire::Kind::of(kind), IntegerForm::Text)
        }
        _ => Leaf::Integer(wire::Kind::of(kind), IntegerForm::Number),
    }
}

/// In the order of the `.proto` file, where the first of two aliases is the name.
fn declared_values(values: &EnumDescriptor) -> impl Iterator<Item = prost_reflect::EnumValueDescriptor> {
    values.enum_descriptor_proto().value.iter().filter_map(|value| values.get_value_by_name(value.name()))
}

/// The GraphQL type that suits `kind`, for the help of a mismatch.
fn usual_scalar(leaf: &Leaf) -> &'static str {
    match leaf {
        Leaf::String => "`String` or `ID`",
        Leaf::Bytes => "`Bytes`",
        Leaf::Bool => "`Boolean`",
        Leaf::Float | Leaf::Double => "`Float`",
        Leaf::Integer(_, IntegerForm::Text) => "`Int64`, `UInt64`, `ID` or `String`",
        Leaf::Integer(..) => "`Int` or `UInt32`",
        Leaf::Enum(_) | Leaf::TextEnum(_) => "an enum",
        Leaf::Timestamp => "`DateTime`",
        Leaf::Duration => "`Duration`",
        Leaf::Empty | Leaf::Message(..) | Leaf::Encoded(_) | Leaf::ZeroAsNull(_) => "an object type or `JSON`",
    }
}

pub(super) fn misfit(ty: &Type, kind: &Kind) -> Diagnostic {
    let plain = wrapped_field(kind).map_or_else(|| kind.clone(), |value| value.kind());
    mismatch(ty, &kind_name(kind)).help(format!("use {}", usual_scalar(&natural(&plain))))
}

pub(in crate::binder) fn leaf(sdl: &Sdl, ty: &Type, kind: &Kind) -> Checked<Leaf> {
    let name = ty.inner_named_type();
    if let Some(definition) = sdl.types.get(name).filter(|definition| definition.kind == TypeKind::Enum) {
        return enum_leaf(sdl, ty, definition, kind);
    }
    let is_message = |name: &str| kind.as_message().is_some_and(|message| message.full_name() == name);
    Ok(match (name.as_str(), natural(kind)) {
        ("Int", Leaf::Integer(kind, _)) => Leaf::Integer(kind, IntegerForm::Int),
        ("UInt32", Leaf::Integer(kind @ (wire::Kind::UInt32 | wire::Kind::Fixed32), form)) => Leaf::Integer(kind, form),
        ("Float", Leaf::Integer(kind, IntegerForm::Number)) => Leaf::Integer(kind, IntegerForm::Number),
        ("Int64" | "UInt64" | "ID" | "String", Leaf::Integer(kind, _)) => Leaf::Integer(kind, IntegerForm::Text),
        ("String" | "ID", leaf @ (Leaf::String | Leaf::Bytes | Leaf::Enum(_) | Leaf::Timestamp | Leaf::Duration))
        | ("Float", leaf @ (Leaf::Float | Leaf::Double))
        | ("Boolean", leaf @ Leaf::Bool)
        | ("Bytes", leaf @ Leaf::Bytes)
        | ("DateTime", leaf @ (Leaf::Timestamp | Leaf::String))
        | ("Duration", leaf @ (Leaf::Duration | Leaf::String)) => leaf,
        ("String", leaf) if is_message("google.protobuf.FieldMask") => leaf,
        ("Boolean", Leaf::Message(message, _)) if message.fields().len() == 0 => Leaf::Empty,
        (
            "Int" | "UInt32" | "Int64" | "UInt64" | "Float" | "String" | "ID" | "Boolean" | "Bytes" | "DateTime"
            | "Duration",
            _,
        ) => {
            return Err(misfit(ty, kind));
        }
        (_, leaf) => leaf,
    })
}

/// Whether `ty` is `JSON` or a scalar of the author's own, which can hold any value.
pub(super) fn is_opaque(sdl: &Sdl, ty: &Type) -> bool {
    let name = ty.inner_named_type();
    let is_typed = ["UInt32", "Int64", "UInt64", "Bytes", "DateTime", "Duration"].contains(&name.as_str());
    !ty.is_list() && !is_typed && sdl.types.get(name).is_some_and(|ty| ty.kind == TypeKind::Scalar)
}

fn enum_leaf(sdl: &Sdl, ty: &Type, definition: &TypeDef, kind: &Kind) -> Checked<Leaf> {
    let spelled = definition.values.iter().map(|value| (&value.value, proto_name(&value.value, &value.directives)));
    let values = match kind {
        Kind::String => {
            return Ok(Leaf::TextEnum(spelled.map(|(name, text)| (name.as_str().into(), text.into())).collect()));
        }
        Kind::Enum(values) => values,
        _ => return Err(misfit(ty, kind)),
    };
    let mut names = enum_names(sdl, definition, values)?;
    names.default_to_null();
    Ok(Leaf::Enum(Arc::new(names)))
}

fn enum_names(sdl: &Sdl, definition: &TypeDef, values: &EnumDescriptor) -> Checked<EnumNames> {
    check_proto_name(definition, values.full_name())?;
    let mut names = EnumNames::default();
    for (name, wanted) in
        definition.values.iter().map(|value| (&value.value, proto_name(&value.value, &value.directives)))
    {
        let found = values
            .get_value_by_name(wanted)
            .or_else(|| values.values().find(|value| short_value_name(value) == wanted));
        let value = found.ok_or_else(|| {
            let known = values.values().map(|value| short_value_name(&value).to_owned());
            Diagnostic::error(format!("the enum `{}` has no value `{wanted}`", values.full_name()))
                .at(sdl.place(name.location()))
                .suggest(wanted, known)
        })?;
        names.add(name, value.number());
    }
    Ok(names)
}

/// The one form of a protobuf value in tags. An enum's is the schema's name for it, or else its own without the prefix.
pub(in crate::binder) fn canonical(sdl: &Sdl, kind: &Kind) -> Leaf {
    let Kind::Enum(values) = kind else { return natural(kind) };
    let enums = sdl.types.values().filter(|ty| ty.kind == TypeKind::Enum);
    let fitting = enums.filter_map(|ty| Some((ty, enum_names(sdl, ty, values).ok()?)));
    let closest = fitting.max_by_key(|(ty, _)| (is_named(ty, values.full_name()), ty.values.len(), ty.name.clone()));
    let mut names = closest.map(|(_, names)| names).unwrap_or_default();
    for value in declared_values(values) {
        names.add(short_value_name(&value), value.number());
    }
    Leaf::Enum(Arc::new(names))
}
