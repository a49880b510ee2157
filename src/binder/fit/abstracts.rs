//! Compiles how the concrete type of an interface or a union is found.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, OneofDescriptor};

use super::leaf::natural;
use crate::binder::environment::Checked;
use crate::binder::names::{self, is_named, real_oneofs, sole};
use crate::binder::site::{Basis, Sites};
use crate::binder::step::{Step, along};
use crate::blueprint::{Choice, Read, Variant};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, TypeDef};
use crate::wire::{Field, IntegerForm, Leaf, short_value_name};

fn is_alike(a: &str, b: &str) -> bool {
    a.replace('_', "").eq_ignore_ascii_case(&b.replace('_', ""))
}

/// The member of `oneof` that `object` stands for: by its message's name, or else by its own.
pub(super) fn members_for(object: &TypeDef, oneof: &OneofDescriptor) -> Vec<FieldDescriptor> {
    let messages = || oneof.fields().filter_map(|member| Some((member.kind().as_message()?.clone(), member)));
    let by_message: Vec<_> =
        messages().filter(|(message, _)| is_named(object, message.full_name())).map(|found| found.1).collect();
    if !by_message.is_empty() || object.directives.has("proto") {
        return by_message;
    }
    messages().map(|found| found.1).filter(|member| is_alike(member.name(), &object.name)).collect()
}

pub(super) fn choose<'a>(sites: &mut Sites<'a>, ty: &'a TypeDef, message: &MessageDescriptor) -> Checked<Read> {
    let objects = sites.env.sdl.possible_types(ty);
    if let Some(field) = ty.directives.get("discriminator").and_then(|directive| directive.argument("field")) {
        let read = by_discriminator(sites, &objects, message, field.as_str().unwrap_or_default());
        return sites.env.at(field.location(), read);
    }
    if message.full_name() == "google.protobuf.Any" {
        return by_type_url(sites, &objects, message);
    }
    if let Some(object) = sole(objects.iter().filter(|object| is_named(object, message.full_name()))) {
        return Ok(self::object(sites, object, message, None));
    }
    let fitting =
        real_oneofs(message).filter(|oneof| objects.iter().any(|object| !members_for(object, oneof).is_empty()));
    match (sole(fitting), &objects[..]) {
            (Some(oneof), _) => by_oneof(sites, ty, &oneof, true),
            (None, [only]) => Ok(object(sites, only, message, None)),
            (None, _) => Err(Diagnostic::error(format!("nothing in `{}` tells which `{}` it is", message.full_name(), ty.name)).help(
                "name each type like a oneof member's message (or say @proto(name:)), or add @discriminator(field: \"...\")",
            )),
        }
}

/// With `shares_fields`, a variant also has the fields that stand beside the oneof.
pub(in crate::binder) fn by_oneof<'a>(
    sites: &mut Sites<'a>,
    ty: &'a TypeDef,
    oneof: &OneofDescriptor,
    shares_fields: bool,
) -> Checked<Read> {
    let mut variants = Vec::new();
    for object in sites.env.sdl.possible_types(ty) {
        for member in members_for(object, oneof) {
            let read = if shares_fields {
                self::object(sites, object, oneof.parent_message(), Some(member.clone()))
            } else {
                Read::Field(
                    Field::new(&member),
                    Box::new(self::object(sites, object, &names::message_of(&member)?, None)),
                )
            };
            variants.push(Variant { label: member.number().to_string().into(), read });
        }
    }
    if variants.is_empty() {
        let message = format!("no type of `{}` is named like a message in the oneof `{}`", ty.name, oneof.full_name());
        return Err(Diagnostic::error(message).help("give each type its message's name with @proto(name:)"));
    }
    Ok(Read::Choose(Choice::Oneof(oneof.fields().map(|member| member.number()).collect()), variants))
}

fn by_type_url<'a>(sites: &mut Sites<'a>, objects: &[&'a TypeDef], any: &MessageDescriptor) -> Checked<Read> {
    let mut variants = Vec::new();
    for object in objects {
        let named = any.parent_pool().all_messages().filter(|message| is_named(object, message.full_name()));
        let message = sole(named).ok_or_else(|| {
            sites
                .env
                .error(
                    object.name.location(),
                    format!("`{}` comes in an `Any`, and no single message has its name", object.name),
                )
                .help("give the message's full name with @proto(name:), and load the file that defines it")
        })?;
        let read = along(&names::steps(any, "value")?, self::object(sites, object, &message, None));
        variants.push(Variant { label: message.full_name().into(), read });
    }
    let type_url = along(&names::steps(any, "type_url")?, Read::Leaf(Leaf::String));
    Ok(Read::Choose(Choice::TypeUrl(Box::new(type_url)), variants))
}

fn by_discriminator<'a>(
    sites: &mut Sites<'a>,
    objects: &[&'a TypeDef],
    message: &MessageDescriptor,
    field: &str,
) -> Checked<Read> {
    let path = names::steps(message, field)?;
    let kind = path.last().map_or(Kind::String, Step::kind);
    if path.iter().any(Step::is_repeated) || kind.as_message().is_some() {
        return Err(Diagnostic::error("a discriminator must be one string, enum, number or boolean"));
    }
    let mut variants: Vec<Variant> = Vec::new();
    for object in objects {
        let declared = object.directives.get("discriminator").and_then(|directive| directive.text("value"));
        let wanted = declared.unwrap_or(&object.name);
        let label = match &kind {
            Kind::Enum(values) => {
                let found =
                    values.values().find(|value| value.name() == wanted || is_alike(short_value_name(value), wanted));
                let unknown = || {
                    sites
                        .env
                        .error(
                            object.name.location(),
                            format!("the enum `{}` has no value for `{wanted}`", values.full_name()),
                        )
                        .help("name the value with @discriminator(value: \"...\")")
                };
                found.ok_or_else(unknown)?.number().to_string()
            }
            _ => wanted.to_owned(),
        };
        if variants.iter().any(|other| *other.label == label) {
            return Err(sites
                .env
                .error(object.name.location(), format!("two types have the discriminator value `{wanted}`")));
        }
        variants.push(Variant { label: label.into(), read: self::object(sites, object, message, None) });
    }
    let leaf = if kind.as_enum().is_some() {
        Leaf::Integer(crate::wire::Kind::Int32, IntegerForm::Number)
    } else {
        natural(&kind)
    };
    Ok(Read::Choose(Choice::Discriminator(Box::new(along(&path, Read::Leaf(leaf)))), variants))
}

pub(super) fn object<'a>(
    sites: &mut Sites<'a>,
    ty: &'a TypeDef,
    message: &MessageDescriptor,
    member: Option<FieldDescriptor>,
) -> Read {
    Read::Object(sites.shape(ty, Basis::Message { message: message.clone(), member }))
}
