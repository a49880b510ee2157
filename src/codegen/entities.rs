//! Infers entities, their keys and their lookups from the shapes of methods.

use std::collections::{BTreeMap, BTreeSet};

use apollo_compiler::ast::OperationType;
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::lookups::Lookup;
use super::methods::{Method, named};
use super::options::{self, Ours, behaves};
use crate::diagnostic::Diagnostic;

pub(super) struct Entity {
    pub message: MessageDescriptor,
    pub lookups: Vec<Lookup>,
}

fn can_be_key(field: &FieldDescriptor) -> bool {
    let ours = Ours::of_field(field);
    !field.is_list()
        && !matches!(field.kind(), Kind::Message(_) | Kind::Float | Kind::Double | Kind::Bool)
        && !behaves(field, "INPUT_ONLY")
        && !ours.has("skip")
        && !ours.has("sealed")
}

/// The keys that options give a message: ours, or else the name of a `google.api.resource`.
pub(super) fn declared_keys(message: &MessageDescriptor) -> Result<Vec<Vec<FieldDescriptor>>, Diagnostic> {
    let field = |name: &str| {
        message.get_field_by_name(name).filter(can_be_key).ok_or_else(|| {
            let names = message.fields().filter(can_be_key).map(|field| field.name().to_owned());
            Diagnostic::error(format!("`{name}` cannot be a key of `{}`", message.full_name())).suggest(name, names)
        })
    };
    let ours = Ours::of_message(message);
    let marked: Vec<_> = message
        .fields()
        .filter(|field| Ours::of_field(field).has("key"))
        .map(|field| field.name().to_owned())
        .collect();
    let written = options::texts(&ours.0["key"])
        .map(str::to_owned)
        .chain([marked.join(" ")])
        .filter(|key| !key.trim().is_empty());
    let mut keys: Vec<Vec<_>> =
        written.map(|key| key.split_whitespace().map(field).collect()).collect::<Result<_, _>>()?;
    for key in keys.iter_mut() {
        key.sort_by_key(FieldDescriptor::number);
    }
    let resource = options::resource(message);
    if keys.is_empty() && resource.is_object() {
        keys.extend(field(resource["nameField"].as_str().unwrap_or("name")).map(|name| vec![name]));
    }
    Ok(keys)
}

/// The methods that were `chosen` before stay, whatever else could load their entities now.
pub(super) fn infer(
    methods: &[Method],
    chosen: &BTreeSet<String>,
    notes: &mut Vec<String>,
) -> Result<BTreeMap<String, Entity>, Diagnostic> {
    for message in methods.first().iter().flat_map(|method| method.descriptor.parent_pool().all_messages()) {
        declared_keys(&message)?;
    }
    let mut entities = BTreeMap::new();
    let (old, new): (Vec<_>, Vec<_>) = methods.iter().partition(|method| chosen.contains(&method.path));
    for method in old.into_iter().chain(new).filter(|method| method.operation == OperationType::Query) {
        let Some((message, lookup)) = as_lookup(method).filter(|(message, _)| !Ours::of_message(message).has("skip"))
        else {
            if method.ours.has("lookup") {
                return Err(Diagnostic::error(format!("`{}` says that it is a lookup, and does not have the shape of one", method.path))
                    .help("its request must hold the key's fields, or one list of keys, named like the fields of what it returns"));
            }
            continue;
        };
        let entity = entities.entry(message.full_name().to_owned()).or_insert(Entity { message, lookups: Vec::new() });
        match entity.lookups.iter_mut().find(|other| other.key_fields() == lookup.key_fields()) {
            Some(other) if chosen.contains(&other.method) && !method.ours.has("lookup") => {}
            Some(other) if method.ours.has("lookup") || (lookup.is_batch && !other.is_batch) => *other = lookup,
            Some(_) => {}
            None => entity.lookups.push(lookup),
        }
    }
    // In the order of their methods, as if none had been chosen before.
    if !chosen.is_empty() {
        let first = |lookup: &Lookup| {
            let loads_alike = |(message, other): (MessageDescriptor, Lookup)| {
                other.key_fields() == lookup.key_fields() && message == *lookup.key[0].1.parent_message()
            };
            methods.iter().position(|method| as_lookup(method).is_some_and(loads_alike))
        };
        entities
            .values_mut()
            .filter(|entity| entity.lookups.len() > 1)
            .for_each(|entity| entity.lookups.sort_by_cached_key(first));
    }
    for (name, lookup) in
        entities.iter().flat_map(|(name, entity)| entity.lookups.iter().map(move |lookup| (name, lookup)))
    {
        let key: Vec<_> = lookup.key.iter().map(|(_, field)| field.name()).collect();
        let how = if lookup.is_batch { "in batches" } else { "one by one" };
        notes.push(format!("entity {name}: its key is {}, and {} loads it {how}", key.join(" and "), lookup.method));
    }
    Ok(entities)
}

/// The entity that `method` could load, and how.
pub(super) fn as_lookup(method: &Method) -> Option<(MessageDescriptor, Lookup)> {
    if method.operation != OperationType::Query || method.is_collected() || method.descriptor.is_client_streaming() {
        return None;
    }
    let found = batch_lookup(method).or_else(|| single_lookup(method));
    if !method.style.is_idiomatic() {
        return found;
    }
    let is_sound = |(entity, lookup): &(MessageDescriptor, Lookup)| {
        (lookup.key.len() == 1 || *entity != method.descriptor.input())
            && lookup.key.iter().all(|(_, own)| !super::secrets::looks_secret(own))
    };
    found.filter(is_sound).or_else(|| super::lookups::find(method))
}

/// The entity's field that a request's field of this name and kind stands for.
fn key_field(entity: &MessageDescriptor, name: &str, kind: &Kind) -> Option<FieldDescriptor> {
    let prefix = entity.name().to_snake_case() + "_";
    let names = [name.to_owned(), name.strip_prefix(&prefix).unwrap_or(name).to_owned(), format!("{prefix}{name}")];
    names.iter().filter_map(|name| named(entity, name)).find(|field| can_be_key(field) && field.kind() == *kind)
}

/// With a declared key, a request may have more fields, if none is required. Without, it is all key.
fn lookup(
    method: &Method,
    entity: MessageDescriptor,
    result: Option<FieldDescriptor>,
    is_batch: bool,
) -> Option<(MessageDescriptor, Lookup)> {
    let mask = method.read_mask();
    let (mut key, mut others) = (Vec::new(), Vec::new());
    for field in method.descriptor.input().fields().filter(|field| Some(field) != mask.as_ref()) {
        let words = field.name().to_snake_case();
        let name = if is_batch { words.strip_suffix('s').or(words.strip_suffix("_list")) } else { Some(&*words) };
        match name.and_then(|name| key_field(&entity, name, &field.kind())) {
            Some(own) if field.is_list() == is_batch && key.iter().all(|(_, other)| *other != own) => {
                key.push((field, own))
            }
            _ => others.push(field),
        }
    }
    let declared = declared_keys(&entity).ok()?;
    let has = |wanted: &FieldDescriptor| key.iter().any(|(_, own)| own == wanted);
    if let Some(wanted) = declared.iter().find(|wanted| wanted.iter().all(has)) {
        others.extend(key.extract_if(.., |(_, own)| !wanted.contains(own)).map(|(field, _)| field));
        others.retain(|field| behaves(field, "REQUIRED"));
    }
    let is_choice = key.len() > 1 && key.iter().any(|(field, _)| field.containing_oneof().is_some());
    let fits = !key.is_empty()
        && others.is_empty()
        && !is_choice
        && (!is_batch || key.len() == 1)
        && !entity.package_name().starts_with("google.protobuf");
    let directives = if method.ours.has("lookup") { method.ours.call_directives().collect() } else { Vec::new() };
    let error = method.reply.error.clone();
    fits.then(|| (entity, Lookup { method: method.path.clone(), key, result, mask, error, is_batch, directives }))
}

/// What follows the verb in a method's name, in snake case.
fn noun<'a>(words: &'a str, verbs: &[&str]) -> Option<&'a str> {
    verbs.iter().find_map(|verb| words.strip_prefix(verb)).map(|rest| rest.trim_start_matches('_'))
}

fn single_lookup(method: &Method) -> Option<(MessageDescriptor, Lookup)> {
    let result = method.reply.result.clone();
    let entity = match &result {
        Some(field) if field.is_list() || field.is_map() => return None,
        Some(field) => field.kind().as_message()?.clone(),
        None => method.descriptor.output(),
    };
    let (words, own) = (method.descriptor.name().to_snake_case(), entity.name().to_snake_case());
    let rest = noun(&words, &["get", "lookup", "find", "read"])
        .map(|noun| noun.strip_prefix(&own).unwrap_or(noun).trim_start_matches('_'));
    let is_named_so = rest.is_some_and(|rest| rest.is_empty() || rest.starts_with("by_")) && !own.ends_with("response");
    (is_named_so || method.ours.has("lookup")).then(|| lookup(method, entity, result, false))?
}

fn batch_lookup(method: &Method) -> Option<(MessageDescriptor, Lookup)> {
    let reply = method.descriptor.output();
    let mut lists =
        reply.fields().filter(|field| (field.is_list() || field.is_map()) && field.kind().as_message().is_some());
    let (Some(list), None, None) = (lists.next(), lists.next(), named(&reply, "next_page_token")) else { return None };
    let item = list.kind().as_message()?.clone();
    let entity = if list.is_map() { item.map_entry_value_field().kind().as_message()?.clone() } else { item.clone() };
    let words = method.descriptor.name().to_snake_case();
    let is_named_so = noun(&words, &["batch_get", "get", "lookup", "find"]).is_some();
    let (entity, lookup) =
        (is_named_so || method.ours.has("lookup")).then(|| lookup(method, entity, Some(list.clone()), true))??;
    let own = &lookup.key[0].1;
    // `GetReviews(product_ids)` lists each product's reviews. Only a review's own id names one review.
    let name = own.name().to_snake_case();
    let is_own_key = !name.ends_with("_id") || name == format!("{}_id", entity.name().to_snake_case());
    let is_declared = declared_keys(&entity).ok()?.iter().any(|key| key[..] == [own.clone()]);
    let is_unique = is_declared
        || method.ours.has("lookup")
        || list.is_map()
        || (is_own_key && (words.starts_with("batch_get") || name.ends_with("id")));
    (is_unique && (!list.is_map() || item.map_entry_key_field().kind() == own.kind())).then_some((entity, lookup))
}
