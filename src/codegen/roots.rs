//! Writes a root field for each method.

use std::collections::BTreeMap;

use apollo_compiler::ast::OperationType;
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind};

use super::entities::as_lookup;
use super::messages::{Members, Messages, declared_fields, filling};
use super::methods::{Method, is_mask};
use super::naming::{Wish, field_name};
use super::options::{behaves, flag, is_private};
use super::print::{self, Member};
use super::settings::ROOTS;
use super::types::{Direction, item_mark};
use super::words::{self, is_in, singular};
use super::{connections, invalidation};

/// `container` for `Containers.Get`, `createContainer` for its `Create`, and `members` for `MemberList`.
fn idiomatic_wish(method: &Method) -> Wish {
    let service = method.descriptor.parent_service();
    let (all, topic) = (words::without_version(method.descriptor.name()), words::topic(service).join("_"));
    let (whole, is_query) = (words::words(method.descriptor.name()).join("_"), method.operation.is_query());
    let plural = |noun: String| if singular(&noun) == noun && !noun.ends_with('s') { noun + "s" } else { noun };
    let own = match (&all[..], is_query) {
        ([verb], true) if is_in("get describe", verb) => singular(&topic),
        ([verb], true) if verb == "list" => plural(topic.clone()),
        ([only], _) if singular(only) == singular(&topic) || is_in("login logout authenticate", only) => only.clone(),
        ([verb], false) if singular(&topic) != topic && is_in("create add put update patch delete remove", verb) => {
            format!("{verb}_{}", singular(&topic))
        }
        ([only], _) => format!("{topic}_{only}"),
        ([verb, by, ..], true) if verb == "get" && by == "by" => format!("{}_{}", singular(&topic), all[1..].join("_")),
        ([verb, noun @ ..], true) if is_in("get list describe", verb) => noun.join("_"),
        ([batch, verb, ..], true) if batch == "batch" && verb == "get" && all.len() == 2 => {
            format!("{}_by_ids", plural(topic.clone()))
        }
        ([noun @ .., verb], true) if verb == "get" && noun != ["batch"] => noun.join("_"),
        ([noun @ .., verb], true) if verb == "list" => plural(noun.join("_")),
        _ => all.join("_"),
    };
    let with_topic =
        |name: &str| if name.contains(&singular(&topic)) { name.to_owned() } else { format!("{topic}_{name}") };
    let mut names = vec![own.clone(), with_topic(&own), with_topic(&whole), format!("{}_{whole}", service.full_name())];
    names.dedup();
    let chosen = method.ours.name(field_name);
    // Of `GetJob` and `GetJobAlpha1`, the first has the short name.
    let rank = if chosen.is_some() { 0 } else { 1 + u8::from(all.join("_") != whole) };
    Wish { rank, names: chosen.into_iter().chain(names.iter().map(|name| field_name(name))).collect() }
}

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
    let entities = messages.entities.values().map(|entity| entity.message.clone());
    messages.types.flat_entities = entities.filter(words::is_envelope).collect();
    for method in methods.iter().filter(|method| !method.ours.has("lookup")) {
        let Some(mut field) = call(messages, method, &method.path, None) else {
            messages.notes.push(format!(
                "skipped {}: options leave out all of its reply, or a part of its request that is required",
                method.path
            ));
            continue;
        };
        let wish = || if method.style.is_idiomatic() { idiomatic_wish(method) } else { wish(method) };
        field.name = messages.types.namer.name(ROOTS[method.operation as usize], method.path.clone(), wish).0;
        messages.summary.roots[method.operation as usize] += 1;
        messages.summary.doubts.extend(method.is_doubt.then(|| format!("{} ({})", field.name, method.path)));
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

/// The request's `FieldMask`, if this is an update of one message or of the request's own fields.
fn update_mask(messages: &mut Messages<'_>, method: &Method) -> Option<FieldDescriptor> {
    let request = method.descriptor.input();
    let mask = words::first_named(&request, "update_mask field_mask mask")
        .filter(|field| is_mask(field) && !field.is_list())?;
    let is_update = words::words(method.descriptor.name()).iter().any(|word| is_in("update patch edit modify", word));
    let is_thing = |field: &FieldDescriptor| {
        !field.is_list()
            && !field.is_map()
            && super::scalars::of(field, Direction::Input).is_none()
            && field
                .kind()
                .as_message()
                .is_some_and(|ty| !matches!(ty.package_name(), "google.protobuf" | "google.type"))
    };
    let things: Vec<_> = request.fields().filter(is_thing).collect();
    let fits = match &things[..] {
        [] => {
            request.fields().len() > 2 && words::first_named(&request, "name").is_none()
                || words::first_named(&request, "id").is_some()
        }
        [thing] => {
            messages.types.is_shown(thing, Direction::Input)
                && thing.kind().as_message().is_some_and(|ty| ty.fields().len() > 0)
        }
        _ => false,
    };
    (method.style.is_idiomatic() && method.operation.is_mutation() && is_update && fits).then_some(mask)
}

/// The type of a field that makes the call. It is nullable, so that one failure does not take the rest of a reply.
fn result_type(messages: &mut Messages<'_>, method: &Method, result: Option<&FieldDescriptor>, kind: &Kind) -> String {
    let ty = match (result, &method.reply.pages) {
        (Some(items), Some(pages)) => return connections::connection(&mut messages.types, items, pages.has_total),
        (Some(field), None) => messages.types.field_type(field, Direction::Output).trim_end_matches('!').to_owned(),
        (None, _) => messages.types.named_type(kind, Direction::Output),
    };
    if method.is_collected() && !result.is_some_and(FieldDescriptor::is_list) {
        format!("[{ty}{}]", item_mark(kind))
    } else {
        ty
    }
}

/// A field that calls `method`, as yet without a name. `given` is a field of the request, and the source that fills it.
pub(super) fn call(
    messages: &mut Messages<'_>,
    method: &Method,
    id: &str,
    given: Option<(&FieldDescriptor, String)>,
) -> Option<Member> {
    let (request, is_idiomatic) = (method.descriptor.input(), method.style.is_idiomatic());
    let result = method.reply.result.clone().filter(|field| !is_private(field));
    let pages = method.reply.pages.as_ref().filter(|_| result.is_some());
    let kind = result.as_ref().map_or(Kind::Message(method.descriptor.output()), |field| field.kind());
    let is_shown = result.as_ref().is_none_or(|field| messages.types.is_shown(field, Direction::Output))
        && messages.types.is_expressible(&kind, Direction::Output);
    let sent: Vec<_> =
        request.fields().filter(|field| messages.is_required(field) && !behaves(field, "OUTPUT_ONLY")).collect();
    // A required message in which there is nothing to set is sent empty.
    let unset: Vec<_> = sent.iter().filter(|field| !messages.types.is_shown(field, Direction::Input)).collect();
    if !is_shown || unset.iter().any(|field| field.is_list() || field.is_map() || field.kind().as_message().is_none()) {
        return None;
    }
    let ty = result_type(messages, method, result.as_ref(), &kind);
    // A mask names the fields of a resource, and not those of a page of them.
    let entity = kind.as_message().and_then(|message| messages.entities.get(message.full_name()));
    let mask = entity.and(method.read_mask()).filter(|_| pages.is_none());
    let update_mask = update_mask(messages, method);

    let changes_one =
        is_idiomatic && words::words(method.descriptor.name()).iter().any(|word| is_in("update delete", word));
    let has_literal = !unset.is_empty() || given.is_some();
    let key = as_lookup(method).map(|(_, lookup)| lookup.key).unwrap_or_default();
    let choices = if has_literal { Vec::new() } else { messages.choices(&request) };
    let mut fields = declared_fields(&request);
    let taken = update_mask
        .iter()
        .chain(given.as_ref().map(|(field, _)| *field))
        .chain(pages.iter().flat_map(|pages| &pages.in_request));
    let taken: Vec<_> = taken.collect();
    fields.retain(|field| !taken.contains(&field));
    let mut arguments: Members = messages.members(id, fields, Direction::Input, &choices);
    arguments.retain(|(field, _)| Some(field) != mask.as_ref());
    for (field, argument) in &mut arguments {
        let is_key = key.iter().any(|(own, _)| own == field) || (changes_one && field.name() == "id");
        if (is_key || sent.contains(field)) && Messages::can_be_required(field) && !argument.ty.ends_with('!') {
            argument.ty.push('!');
        }
        argument.directives.extend(method.ours.tags());
    }

    let mut grpc = vec![format!("method: \"{}\"", method.path)];
    if has_literal {
        let sources = given
            .into_iter()
            .chain(arguments.iter().map(|(field, argument)| (field, format!("\"$args.{}\"", argument.name))));
        let values = sources.map(|(field, source)| {
            format!("{}: {}", field.name(), filling(field, &source, is_idiomatic && !field.is_list()))
        });
        let values: Vec<_> = values.chain(unset.iter().map(|field| format!("{}: {{}}", field.name()))).collect();
        grpc.push(format!("request: {{ {} }}", values.join(", ")));
    }
    let named = [("result", &result), ("mask", &mask), ("updateMask", &update_mask)];
    grpc.extend(named.into_iter().filter_map(|(name, field)| Some(format!("{name}: \"{}\"", field.as_ref()?.name()))));
    grpc.extend(pages.map(|pages| format!("page: {}", pages.literal)));
    grpc.extend(method.reply.error.iter().map(|error| format!("error: {error}")));
    let mut directives = vec![format!("@grpc({})", grpc.join(", "))];
    directives.extend(method.ours.call_directives().chain(method.ours.tags()));
    if is_idiomatic && method.operation.is_mutation() {
        directives.extend(invalidation::directives(messages, method, &arguments));
    }
    directives.extend(flag(&method.descriptor.options(), "deprecated").then(|| "@deprecated".to_owned()));
    let window = pages.into_iter().flat_map(|_| [Member::plain("first", "Int"), Member::plain("after", "String")]);
    Some(Member {
        description: messages.types.comments.get(&method.descriptor.parent_file(), method.descriptor.path()),
        name: String::new(),
        arguments: arguments.into_iter().map(|(_, argument)| argument).chain(window).collect(),
        ty,
        directives,
    })
}
