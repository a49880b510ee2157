//! Finds the protobuf field that a GraphQL name or a dotted path stands for.

use apollo_compiler::Node;
use apollo_compiler::ast::{DirectiveList, FieldDefinition, Type};
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, OneofDescriptor};

use super::environment::Checked;
use super::literal::flatten;
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, Sdl, TypeDef};
use crate::wire::find_field;

/// A `@reference` may be built on another, but not on itself.
const MAX_REFERENCE_HOPS: usize = 8;

/// The name in `@proto`, or else the element's own.
pub(super) fn proto_name<'a>(name: &'a str, directives: &'a DirectiveList) -> &'a str {
    directives.get("proto").and_then(|proto| proto.text("name")).unwrap_or(name)
}

pub(super) fn find_oneof(message: &MessageDescriptor, name: &str) -> Option<OneofDescriptor> {
    if find_field(message, name).is_some() {
        return None;
    }
    real_oneofs(message).find(|oneof| oneof.name() == name || oneof.name() == name.to_snake_case())
}

pub(super) fn real_oneofs(message: &MessageDescriptor) -> impl Iterator<Item = OneofDescriptor> {
    message.oneofs().filter(|oneof| !oneof.is_synthetic())
}

pub(super) fn field(message: &MessageDescriptor, name: &str) -> Checked<FieldDescriptor> {
    find_field(message, name).ok_or_else(|| {
        let names = message.fields().map(|field| field.name().to_owned());
        Diagnostic::error(format!("the message `{}` has no field `{name}`", message.full_name())).suggest(name, names)
    })
}

pub(super) fn path(message: &MessageDescriptor, dotted: &str) -> Checked<Vec<FieldDescriptor>> {
    let mut path: Vec<FieldDescriptor> = Vec::new();
    for name in dotted.split('.') {
        let owner = path.last().map_or_else(|| Ok(message.clone()), message_of)?;
        path.push(field(&owner, name)?);
    }
    Ok(path)
}

/// The fields along `dotted`, each name being a GraphQL field of `ty` or else a protobuf field.
pub(super) fn mixed_path(
    sdl: &Sdl,
    ty: Option<&TypeDef>,
    message: &MessageDescriptor,
    dotted: &str,
) -> Checked<Vec<FieldDescriptor>> {
    let mut dotted = dotted;
    for _ in 0..MAX_REFERENCE_HOPS {
        let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
        let mut field = ty.and_then(|ty| ty.field(name)).filter(|field| !field.directives.has("grpc"));
        if let Some(key) = field.and_then(|field| field.directives.get("reference")?.argument("key")) {
            let value = flatten(key).into_iter().find(|(path, _)| path == rest);
            if let Some(own) = value.and_then(|(_, value)| value.as_str()?.strip_prefix("$this.")) {
                dotted = own;
                continue;
            }
            field = None;
        }
        let mut found = path(message, field.map_or(name, |field| proto_name(name, &field.directives)))?;
        if !rest.is_empty()
            && let Some(last) = found.last()
        {
            let inner = field.and_then(|field| sdl.types.get(field.ty.inner_named_type()));
            found.extend(mixed_path(sdl, inner, &message_of(last)?, rest)?);
        }
        return Ok(found);
    }
    Err(Diagnostic::error(format!("`{dotted}` is a @reference that is built from itself")))
}

/// A GraphQL field, and the type that has it.
pub(super) type Coordinate<'a> = (&'a TypeDef, &'a FieldDefinition);

/// The GraphQL fields along `dotted`, which must end in a scalar or an enum.
pub(super) fn key_fields<'a>(sdl: &'a Sdl, entity: &'a TypeDef, dotted: &str) -> Checked<Vec<Coordinate<'a>>> {
    let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
    let field: &Node<FieldDefinition> = entity.field(name).ok_or_else(|| {
        Diagnostic::error(format!("`{}` has no field `{name}`", entity.name)).suggest(name, entity.member_names())
    })?;
    match sdl.composite(field.ty.inner_named_type()) {
        None if rest.is_empty() => Ok(vec![(entity, field)]),
        Some(inner) if !rest.is_empty() => Ok([vec![(entity, &**field)], key_fields(sdl, inner, rest)?].concat()),
        _ => Err(Diagnostic::error(format!(
            "this does not have the shape of `{}.{name}`, which is `{}`",
            entity.name, field.ty
        ))),
    }
}

/// The field of a message that is only there to hold a list.
pub(super) fn wrapped_list(kind: &Kind) -> Option<FieldDescriptor> {
    sole(kind.as_message()?.fields()).filter(is_repeated)
}

/// Whether the type's name, or the one in its `@proto`, is the end of `full_name`.
pub(super) fn is_named(ty: &TypeDef, full_name: &str) -> bool {
    let rest = full_name.strip_suffix(proto_name(&ty.name, &ty.directives).trim_start_matches('.'));
    rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// A type with `@proto` is fed only by the protobuf type that it names.
pub(super) fn check_proto_name(ty: &TypeDef, full_name: &str) -> Checked<()> {
    if !ty.directives.has("proto") || is_named(ty, full_name) {
        return Ok(());
    }
    let wanted = proto_name(&ty.name, &ty.directives);
    Err(Diagnostic::error(format!(
        "`{}` says that its protobuf type is `{wanted}`, and here it is `{full_name}`",
        ty.name
    )))
}

pub(super) fn message_of(field: &FieldDescriptor) -> Checked<MessageDescriptor> {
    let message = field.kind().as_message().cloned();
    message.ok_or_else(|| {
        Diagnostic::error(format!("`{}` is `{}`, which has no fields", field.full_name(), field_type(field)))
    })
}

pub(super) fn is_repeated(field: &FieldDescriptor) -> bool {
    field.is_list() || field.is_map()
}

/// The one item, if there is exactly one.
pub(super) fn sole<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    match (items.next(), items.next()) {
        (only, None) => only,
        _ => None,
    }
}

/// A type as a `.proto` file spells it.
pub(super) fn kind_name(kind: &Kind) -> String {
    match kind {
        Kind::Message(message) => message.full_name().to_owned(),
        Kind::Enum(values) => values.full_name().to_owned(),
        scalar => format!("{scalar:?}"),
    }
}

pub(super) fn field_type(field: &FieldDescriptor) -> String {
    match field.kind() {
        Kind::Message(entry) if field.is_map() => {
            format!(
                "map<{}, {}>",
                kind_name(&entry.map_entry_key_field().kind()),
                kind_name(&entry.map_entry_value_field().kind())
            )
        }
        kind if field.is_list() => format!("repeated {}", kind_name(&kind)),
        kind => kind_name(&kind),
    }
}

pub(super) fn mismatch(ty: &Type, proto: &str) -> Diagnostic {
    Diagnostic::error(format!("the GraphQL type `{ty}` does not fit the protobuf type `{proto}`"))
}
