//! What binding and code generation must agree on about a descriptor.

use heck::ToSnakeCase;
use prost_reflect::{DescriptorPool, FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor};

/// `path` is `package.Service/Method`.
pub(crate) fn find_method(pool: &DescriptorPool, path: &str) -> Option<MethodDescriptor> {
    let (service, name) = path.split_once('/')?;
    pool.get_service_by_name(service)?.methods().find(|method| method.name() == name)
}

/// The field that a GraphQL name stands for.
pub(crate) fn find_field(message: &MessageDescriptor, name: &str) -> Option<FieldDescriptor> {
    (message.get_field_by_name(name).or_else(|| message.get_field_by_json_name(name)))
        .or_else(|| message.get_field_by_name(&name.to_snake_case()))
}

/// The `value` of a wrapper type such as `Int32Value`.
pub(crate) fn wrapped_field(kind: &Kind) -> Option<FieldDescriptor> {
    let message = kind
        .as_message()
        .filter(|message| message.package_name() == "google.protobuf" && message.name().ends_with("Value"))?;
    message.get_field_by_name("value")
}

/// Whether a reader can tell "unset" from the default value.
pub(crate) fn has_presence(field: &FieldDescriptor) -> bool {
    // `descriptors::editions` marks implicit presence with an explicit `false`.
    field.supports_presence() && field.field_descriptor_proto().proto3_optional != Some(false)
}
