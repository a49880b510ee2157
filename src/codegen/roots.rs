//! Writes a root field for each method.

use std::collections::BTreeMap;

use apollo_compiler::ast::OperationType;
use heck::ToSnakeCase;
use prost_reflect::Kind;

use super::entities::as_lookup;
use super::messages::Messages;
use super::methods::Method;
use super::naming::{Wish, field_name};
use super::options::{behaves, flag};
use super::print::{self, Member};
use super::types::Direction;

/// `book` for `GetBook`, then `getBook`, then names with the service and the package in them.
fn wish(method: &Method) -> Wish {
    let service = method.descriptor.parent_service();
    let (words, topic) = (method.descriptor.name().to_snake_case(), service.name().to_snake_case());
    let topic = topic.strip_suffix("_service").unwrap_or(&topic);
    let is_query = method.operation == OperationType::Query;
    let noun = ["get_", "list_"]
        .iter()
        .find_map(|verb| words.strip_prefix(verb))
        .filter(|noun| is_query && !noun.starts_with("by_"));
    // A verb alone would say nothing in a graph that many services share.
    let own =
        if words.contains('_') && !words.contains("get_by_") { words.clone() } else { format!("{topic}_{words}") };
    let inferred =
        [noun.unwrap_or(&own), &own, &format!("{topic}_{words}"), &format!("{}_{words}", service.full_name())]
            .map(field_name);
    let chosen = method.ours.name(field_name);
    Wish { rank: chosen.is_none().into(), names: chosen.into_iter().chain(inferred).collect() }
}

pub(super) fn write(messages: &mut Messages<'_>, methods: &[Method]) {
    let mut fields: BTreeMap<(String, &'static str), (OperationType, Vec<Member>)> = BTreeMap::new();
    for method in methods.iter().filter(|method| !method.ours.has("lookup")) {
        let Some(field) = root_field(messages, method) else {
            messages.notes.push(format!(
                "skipped {}: options leave out all of its reply, or a part of its request that is required",
                method.path
            ));
            continue;
        };
        messages.notes.push(format!("{} {}: {}, since {}", method.operation, field.name, method.path, method.why));
        let package = method.descriptor.parent_service().package_name().to_owned();
        fields.entry((package, method.operation.name())).or_insert((method.operation, Vec::new())).1.push(field);
    }
    for ((package, file), (operation, fields)) in fields {
        messages.types.define(
            &package,
            file,
            "",
            print::definition("", format!("extend type {}", operation.default_type_name()), &[], &fields),
        );
    }
    for entity in messages.entities.values() {
        messages.types.named_type(&Kind::Message(entity.message.clone()), Direction::Output);
    }
}

fn root_field(messages: &mut Messages<'_>, method: &Method) -> Option<Member> {
    let (request, reply, result) = (method.descriptor.input(), method.descriptor.output(), method.enveloped());
    let result = result.filter(|field| !Messages::is_private(field));
    let kind = result.as_ref().map_or(Kind::Message(reply), |field| field.kind());
    let is_shown = result.as_ref().is_none_or(|field| messages.types.is_shown(field, Direction::Output))
        && messages.types.is_expressible(&kind, Direction::Output);
    let is_sent = |field: &prost_reflect::FieldDescriptor| behaves(field, "REQUIRED") && !behaves(field, "OUTPUT_ONLY");
    // A required message in which there is nothing to set is sent empty.
    let unset: Vec<_> =
        request.fields().filter(|field| is_sent(field) && !messages.types.is_shown(field, Direction::Input)).collect();
    if !is_shown || unset.iter().any(|field| field.is_list() || field.is_map() || field.kind().as_message().is_none()) {
        return None;
    }
    // Nullable, so that one failed call does not take the rest of a reply with it.
    let ty = match &result {
        Some(field) => messages.types.field_type(field, Direction::Output).trim_end_matches('!').to_owned(),
        None => messages.types.named_type(&kind, Direction::Output),
    };
    // A mask names the fields of a resource, and not those of a page of them.
    let entity = kind.as_message().and_then(|message| messages.entities.get(message.full_name()));
    let mask = entity.and(method.read_mask());
    let key = as_lookup(method).map(|(_, lookup)| lookup.key).unwrap_or_default();
    let mut arguments = messages.members(&request, Direction::Input);
    arguments.retain(|(field, _)| Some(field) != mask.as_ref());
    for (field, argument) in &mut arguments {
        let is_key = key.iter().any(|(own, _)| own == field);
        if (is_key || is_sent(field)) && Messages::can_be_required(field) && !argument.ty.ends_with('!') {
            argument.ty.push('!');
        }
    }
    let named = [("result", &result), ("mask", &mask)]
        .into_iter()
        .filter_map(|(name, field)| Some(format!(", {name}: \"{}\"", field.as_ref()?.name())));
    let values = arguments.iter().map(|(field, argument)| format!("{}: \"$args.{}\"", field.name(), argument.name));
    let values: Vec<_> = values.chain(unset.iter().map(|field| format!("{}: {{}}", field.name()))).collect();
    let literal = if unset.is_empty() { String::new() } else { format!(", request: {{ {} }}", values.join(", ")) };
    let mut directives = vec![format!("@grpc(method: \"{}\"{literal}{})", method.path, named.collect::<String>())];
    directives.extend(method.ours.call_directives().chain(method.ours.tags()));
    for (_, argument) in arguments.iter_mut() {
        argument.directives.extend(method.ours.tags());
    }
    directives.extend(flag(&method.descriptor.options(), "deprecated").then(|| "@deprecated".to_owned()));
    Some(Member {
        description: messages.types.comments.get(&method.descriptor.parent_file(), method.descriptor.path()),
        name: messages.types.namer.name(method.operation.name(), method.path.clone(), || wish(method)).0,
        arguments: arguments.into_iter().map(|(_, argument)| argument).collect(),
        ty,
        directives,
    })
}
