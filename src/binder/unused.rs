//! Warns of what a call would drop in silence: values that it does not send, and parts of its reply that say it is not whole.

use std::collections::HashSet;

use prost_reflect::{Cardinality, FieldDescriptor, MessageDescriptor};

use super::environment::Environment;
use super::failures::looks_like_a_status;
use super::literal::flatten;
use super::method::Method;
use super::names::is_repeated;
use super::outline::{Outline, ShapeOutline};
use super::source::Provenance;
use super::step::Step;
use crate::blueprint::{Part, Write};
use crate::diagnostic::Diagnostic;

/// The `@requires` values that no source of the call takes. `used` says where its sources come from.
pub(super) fn required_values(
    env: Environment<'_>,
    method: &Method<'_>,
    used: &[Provenance<'_>],
) -> Option<Diagnostic> {
    let (grpc, owner) = (method.grpc(), method.grpc().owner);
    let required = env.federation.requires(&owner.name, &grpc.field()?.name)?.fields(owner, env.sdl);
    let sent = used
        .iter()
        .filter_map(|provenance| if let Provenance::Fields(fields) = provenance { Some(fields) } else { None });
    let sent: HashSet<_> = sent.flatten().map(|(ty, field)| (&ty.name, &field.name)).collect();
    let (_, unsent) = required.iter().find(|(ty, field)| !sent.contains(&(&ty.name, &field.name)))?;
    let message = format!("`{}` is required from the router, and is not sent to the backend", unsent.name);
    Some(
        env.warning(grpc.directive.location(), message)
            .help("write a `request` that uses it, or take it out of @requires"),
    )
}

/// For a guessed request of an entity's field: what it lacks of the entity's key.
pub(super) fn key_values(env: Environment<'_>, method: &Method<'_>, sources: &[&str]) -> Option<Diagnostic> {
    let (grpc, request) = (method.grpc(), method.signature.descriptor.input());
    let keys = env.federation.keys(&grpc.owner.name);
    if grpc.request.is_some() || grpc.field().is_none() || keys.is_empty() {
        return None;
    }
    let own: Vec<_> = sources.iter().filter_map(|source| source.strip_prefix("$this.")).collect();
    let is_sent = |leaf: &String| own.iter().any(|own| leaf == own || leaf.starts_with(&format!("{own}.")));
    let keys: Vec<_> = keys.iter().map(|key| key.fields.leaves()).collect();
    if keys.iter().any(|key| key.iter().all(is_sent)) {
        return None;
    }
    let has_room = request.fields().len() > flatten(&method.request).len();
    let key = match keys.iter().find(|key| key.iter().any(is_sent)) {
        Some(begun) => begun,
        None if own.is_empty() && has_room => &keys[0],
        None => return None,
    };
    let unsent = key.iter().find(|leaf| !is_sent(leaf))?;
    let message =
        format!("no field of `{}` is named like the key's `{unsent}`, so that is not sent", request.full_name());
    Some(
        env.warning(grpc.directive.location(), message)
            .help(format!("write `request`, with \"$this.{unsent}\" if the call needs it")),
    )
}

/// The first `required` field of proto2 that `parts` never fill, in `message` or in a message that they put in it.
pub(super) fn unfilled_field(
    parts: &[&[Part]],
    message: &MessageDescriptor,
    inputs: &[Vec<Part>],
) -> Option<FieldDescriptor> {
    let (mut waiting, mut seen) = (vec![(parts.to_vec(), message.clone())], HashSet::new());
    while let Some((mut lists, message)) = waiting.pop() {
        let mut filled = HashSet::new();
        while let Some(parts) = lists.pop() {
            for part in parts {
                let (field, inner) = match part {
                    Part::Message(field, inner) | Part::Item(field, inner) => (field, Some(&inner[..])),
                    Part::Value { put, .. } => match put.write {
                        Write::Input(id) if seen.insert(id.0) => (&put.field, Some(&inputs[id.0][..])),
                        _ => (&put.field, None),
                    },
                    Part::Spread(.., id) if seen.insert(id.0) => {
                        lists.push(&inputs[id.0]);
                        continue;
                    }
                    Part::When(_, inner) => {
                        lists.push(inner);
                        continue;
                    }
                    Part::Spread(..) => continue,
                };
                filled.insert(field.number);
                let held = message.get_field(field.number).and_then(|field| field.kind().as_message().cloned());
                waiting.extend(inner.map(|inner| vec![inner]).zip(held));
            }
        }
        let mut required = message.fields().filter(|field| field.cardinality() == Cardinality::Required);
        if let Some(unfilled) = required.find(|field| !filled.contains(&field.number())) {
            return Some(unfilled);
        }
    }
    None
}

/// Statuses and page tokens that no field shows, and that no argument of their `@grpc` takes care of.
pub(super) fn in_replies(env: Environment<'_>, outline: &Outline<'_>) -> Vec<Diagnostic> {
    let showings: Vec<_> = outline.shapes.iter().flat_map(ShapeOutline::showings).collect();
    let mut shown: HashSet<&str> =
        showings.iter().flat_map(|showing| showing.path).map(|step| step.field.full_name()).collect();
    // A oneof's member may feed a type of its own.
    let members: Vec<_> =
        outline.shapes.iter().flat_map(|shape| shape.site.stores()).flat_map(|store| store.prefix).collect();
    shown.extend(members.iter().map(|step| step.field.full_name()));
    let warnings = outline.methods.iter().flat_map(|method| {
        let at = method.grpc().directive.location();
        let status = dropped_status(method, &shown).map(|(field, argument)| {
            let message = format!(
                "`{}` looks like a status, and is dropped: a failure would read as no value",
                field.full_name()
            );
            env.warning(at, message).help(format!("say how it reports a failure, with `{argument}`"))
        });
        let pages = drops_later_pages(method).then(|| {
            env.warning(at, "the reply has a `next_page_token`, so this gives only the first page")
                .help("add `page: {}` to read them all")
        });
        status.into_iter().chain(pages)
    });
    warnings.collect()
}

/// With the argument that would take care of it.
fn dropped_status(method: &Method<'_>, shown: &HashSet<&str>) -> Option<(FieldDescriptor, &'static str)> {
    let (signature, grpc) = (&method.signature, method.grpc());
    // A scalar shows all of its message.
    let is_served_whole = method.result_shapes.is_empty();
    let handles_items = grpc.batch.as_ref().is_some_and(|batch| batch.item_error.is_some());
    let (mut message, mut is_in_item) = (signature.descriptor.output(), false);
    for step in signature.result.iter().map(Some).chain([None]) {
        if step.is_some_and(Step::is_stream) {
            is_in_item = grpc.batch.is_some();
            continue;
        }
        let is_envelope =
            step.is_some() || ["Response", "Reply", "Result"].iter().any(|end| message.name().ends_with(end));
        let others = message.fields().filter(|field| step.is_none_or(|step| step.field != *field));
        for field in others.filter(|field| is_envelope && looks_like_a_status(field, step.is_some())) {
            let is_of_items = grpc.batch.is_some() && (is_in_item || is_repeated(&field));
            let is_handled = if is_of_items { handles_items } else { grpc.error.is_some() || is_in_item };
            let is_shown = step.is_none() && (is_served_whole || shown.contains(field.full_name()));
            if !is_handled && !is_shown {
                return Some((field, if is_of_items { "itemError" } else { "error" }));
            }
        }
        let step = step?;
        (message, is_in_item) = (step.kind().as_message()?.clone(), is_in_item || step.is_repeated());
    }
    None
}

fn drops_later_pages(method: &Method<'_>) -> bool {
    let signature = &method.signature;
    let sets_token = flatten(&method.request).iter().any(|(name, _)| matches!(&**name, "page_token" | "pageToken"));
    method.paging.is_none()
        && method.stream().is_none()
        && signature.result.iter().any(Step::is_repeated)
        && signature.descriptor.output().get_field_by_name("next_page_token").is_some()
        && !sets_token
}
