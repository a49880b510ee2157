//! Tells which cached entities a mutation changes.

use prost_reflect::{FieldDescriptor, Kind};

use super::lookups::{key_field, noun_of};
use super::messages::{Members, Messages};
use super::methods::Method;
use super::options::Ours;
use super::scalars::bare_kind;
use super::types::{Direction, type_id};
use super::words::{singular, topic, words};

/// A `@invalidates` for each cached entity that a mutation with these `arguments` is about.
pub(super) fn directives(messages: &mut Messages<'_>, method: &Method, arguments: &Members) -> Vec<String> {
    let result = method.reply.result.as_ref().map_or(Kind::Message(method.descriptor.output()), FieldDescriptor::kind);
    let spoken = words(method.descriptor.name());
    let spoken = if spoken.len() == 1 { topic(method.descriptor.parent_service()) } else { spoken };
    let spoken = format!("_{}_", spoken.iter().map(|word| singular(word)).collect::<Vec<_>>().join("_"));
    let mut directives = Vec::new();
    for entity in messages.entities.values() {
        let (own, noun) = (Kind::Message(entity.message.clone()), noun_of(&entity.message));
        let is_cached = Ours::of_message(&entity.message).0["cache"].is_object()
            || messages.types.namer.pins.cached.contains(&type_id(&entity.message, Direction::Output));
        if !is_cached {
            continue;
        }
        let is_named = spoken.contains(&format!("_{noun}_"));
        let argument = |key: &FieldDescriptor| {
            arguments.iter().find_map(|(field, argument)| {
                let name = words(field.name()).join("_");
                let is_it = key_field(&entity.message, &name, &bare_kind(field)).as_ref() == Some(key)
                    && (is_named || name.starts_with(&noun));
                (is_it && !field.is_list()).then(|| format!("$args.{}", argument.name))
            })
        };
        let fields = entity.lookups[0].key_fields();
        let from_result = || {
            let is_one = !method.descriptor.is_server_streaming();
            (result == own && is_one)
                .then(|| fields.iter().map(|key| format!("$result.{}", messages.key_name(key))).collect())
        };
        let key = match fields.iter().map(argument).collect::<Option<Vec<_>>>().or_else(from_result) {
            Some(sources) => {
                let pairs =
                    fields.iter().zip(sources).map(|(key, source)| format!("{}: \"{source}\"", messages.key_name(key)));
                format!(", key: {{ {} }}", pairs.collect::<Vec<_>>().join(", "))
            }
            None if is_named || arguments.iter().any(|(field, _)| field.kind() == own) => String::new(),
            None => continue,
        };
        directives.push(format!("@invalidates(type: \"{}\"{key})", messages.types.named_type(&own, Direction::Output)));
    }
    directives
}
