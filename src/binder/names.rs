//! Finds the protobuf field that a GraphQL name or a dotted path stands for.

use apollo_compiler::ast::{DirectiveList, Type};
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, OneofDescriptor};

use super::Checked;
use crate::diagnostic::Diagnostic;
use crate::schema::Arguments;
use crate::wire::find_field;

/// The name in `@proto`, or else the element's own.
pub(super) fn proto_name<'a>(name: &'a str, directives: &'a DirectiveList) -> &'a str {
    directives.get("proto").and_then(|proto| proto.text("name")).unwrap_or(name)
}

pub(super) fn find_oneof(message: &MessageDescriptor, name: &str) -> Option<OneofDescriptor> {
    let found = real_oneofs(message).find(|oneof| oneof.name() == name || oneof.name() == name.to_snake_case());
    found.filter(|_| find_field(message, name).is_none())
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
    items.next().filter(|_| items.next().is_none())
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
