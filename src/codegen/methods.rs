//! Chooses the methods to generate from, and tells queries from mutations.

use apollo_compiler::ast::OperationType;
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, MessageDescriptor, MethodDescriptor, ServiceDescriptor};
use prost_types::method_options::IdempotencyLevel;

use super::effects::{self, Effect};
use super::options::{Ours, extension};
use super::replies::Reply;
use super::settings::{Settings, Style};
use crate::descriptors::{Descriptors, is_part_of_grpc};
use crate::diagnostic::Diagnostic;

const READING_VERBS: [&str; 9] = ["get", "batch_get", "list", "search", "lookup", "find", "read", "describe", "count"];

pub(super) struct Method {
    pub style: Style,
    pub reply: Reply,
    /// Whether it is a mutation only since nothing says otherwise.
    pub is_doubt: bool,
    pub descriptor: MethodDescriptor,
    /// As `@grpc` names it.
    pub path: String,
    pub operation: OperationType,
    pub why: String,
    pub ours: Ours,
}

impl Method {
    /// Whether its stream is collected into a list.
    pub fn is_collected(&self) -> bool {
        self.descriptor.is_server_streaming() && !self.operation.is_subscription()
    }

    pub fn read_mask(&self) -> Option<FieldDescriptor> {
        let mut found =
            ["read_mask", "field_mask"].into_iter().filter_map(|name| named(&self.descriptor.input(), name));
        found.find(|field| is_mask(field) && !field.is_list() && self.operation == OperationType::Query)
    }
}

pub(super) fn is_mask(field: &FieldDescriptor) -> bool {
    field.kind().as_message().is_some_and(|message| message.full_name() == "google.protobuf.FieldMask")
}

/// The field with this name in snake case. grpc-js reports all names in camel case.
pub(super) fn named(message: &MessageDescriptor, name: &str) -> Option<FieldDescriptor> {
    message.fields().find(|field| field.name().to_snake_case() == name)
}

fn matches(pattern: &str, method: &MethodDescriptor) -> bool {
    let service = method.parent_service();
    let expression = pattern.split('*').map(regex_lite::escape).collect::<Vec<_>>().join(".*");
    let names = [service.full_name(), service.name()]
        .into_iter()
        .flat_map(|service| [service.to_owned(), format!("{service}/{}", method.name())]);
    regex_lite::Regex::new(&format!("^{expression}$"))
        .is_ok_and(|whole| names.chain([method.name().to_owned()]).any(|name| whole.is_match(&name)))
}

pub(super) fn select(
    descriptors: &Descriptors,
    filter: &Settings,
    notes: &mut Vec<String>,
) -> Result<Vec<Method>, Diagnostic> {
    let (style, is_idiomatic) = (filter.style, filter.style.is_idiomatic());
    let own = descriptors.files.iter().filter(|name| !is_idiomatic || !descriptors.foreign.contains(*name));
    let files = own.filter_map(|name| descriptors.pool.get_file_by_name(name));
    let mut services: Vec<_> = files.flat_map(|file| file.services().collect::<Vec<_>>()).collect();
    services.sort_by(|a, b| a.full_name().cmp(b.full_name()));
    services.dedup();
    let is_borrowed = |service: &str| {
        service.starts_with("google.")
            || if is_idiomatic { is_part_of_grpc(service) } else { service.starts_with("grpc.") }
    };
    // The plain style goes by a service's package, which for `google.Echo` is not under `google.`.
    let borrowed_name = |service: &ServiceDescriptor| {
        if is_idiomatic { service.full_name() } else { service.package_name() }.to_owned()
    };
    let has_own = services.iter().any(|service| !is_borrowed(&borrowed_name(service)));
    let is_own_message = |message: &MessageDescriptor| !message.package_name().starts_with("google.protobuf");
    let nouns = descriptors
        .pool
        .all_messages()
        .filter(is_own_message)
        .flat_map(|message| effects::nouns_of(&message))
        .collect();
    let all: Vec<_> = services.iter().flat_map(|service| service.methods()).collect();
    if let Some(unused) =
        filter.include.iter().chain(&filter.exclude).find(|pattern| !all.iter().any(|method| matches(pattern, method)))
    {
        let names = all.iter().map(MethodDescriptor::name).chain(services.iter().map(|service| service.name()));
        return Err(Diagnostic::error(format!("no method matches `{unused}`")).suggest(unused, names));
    }
    let mut methods = Vec::new();
    for descriptor in all {
        let path = format!("{}/{}", descriptor.parent_service().full_name(), descriptor.name());
        let ours = Ours(extension(&descriptor.options(), "outrigger.v1.method"));
        let is_in = |patterns: &[String]| patterns.iter().any(|pattern| matches(pattern, &descriptor));
        let has_no_side_effects = has_no_side_effects(&descriptor) || ours.has("lookup");
        let judged = effects::judge(&descriptor, &nouns, has_no_side_effects);
        let reasons = [
            (is_in(&filter.exclude), "it matches --exclude"),
            (!filter.include.is_empty() && !is_in(&filter.include), "it matches no --include"),
            (
                filter.include.is_empty() && has_own && is_borrowed(&borrowed_name(descriptor.parent_service())),
                "it is a standard service; name it in --include to take it",
            ),
            (ours.has("skip"), "its option says skip"),
            (descriptor.is_client_streaming() && !is_idiomatic, "GraphQL has no client streams"),
            (
                descriptor.is_client_streaming() && judged.operation.is_mutation(),
                "it takes a stream, and one request may not be all that it needs",
            ),
        ];
        match reasons.iter().find(|reason| reason.0) {
            Some((_, reason)) => notes.push(format!("skipped {path}: {reason}")),
            None => {
                let (Effect { operation, why, is_doubt }, reply) = match style {
                    Style::Idiomatic => {
                        let reply = Reply::idiomatic(&descriptor, judged.operation);
                        (judged, reply)
                    }
                    Style::Plain => {
                        let (operation, why) = classify(&descriptor, &ours);
                        if !operation.is_mutation() && judged.operation.is_mutation() && !judged.is_doubt {
                            notes.push(format!("warning: {path} is taken for a {operation}, though {}", judged.why));
                        }
                        (Effect::sure(operation, why), Reply::plain(&descriptor))
                    }
                };
                methods.push(Method { style, reply, is_doubt, descriptor, path, operation, why, ours });
            }
        }
    }
    Ok(methods)
}

fn has_no_side_effects(method: &MethodDescriptor) -> bool {
    let options = method.method_descriptor_proto().options.as_ref();
    options.is_some_and(|options| options.idempotency_level() == IdempotencyLevel::NoSideEffects)
}

/// As the plain style does: by a method's options and its first word.
fn classify(method: &MethodDescriptor, ours: &Ours) -> (OperationType, String) {
    let words = method.name().to_snake_case() + "_";
    // `GetOrCreateCart` and `FindAndModify` begin like reads.
    let verb = READING_VERBS
        .iter()
        .find(|verb| words.starts_with(&format!("{verb}_")) && !words.contains("_or_") && !words.contains("_and_"));
    let http = extension(&method.options(), "google.api.http");
    let writing = ["put", "patch", "delete"].into_iter().find(|name| http[name].is_string());
    match (writing, verb) {
        _ if method.is_server_streaming() => (OperationType::Subscription, "the server streams".into()),
        _ if has_no_side_effects(method) => (OperationType::Query, "it has no side effects".into()),
        _ if ours.has("lookup") => (OperationType::Query, "its option says lookup".into()),
        _ if http["get"].is_string() => (OperationType::Query, "it is an HTTP GET".into()),
        (Some(name), _) => (OperationType::Mutation, format!("it is an HTTP {}", name.to_uppercase())),
        (None, Some(verb)) => (OperationType::Query, format!("its verb is {}", verb.replace('_', " "))),
        (None, None) => (OperationType::Mutation, "nothing says that it only reads".into()),
    }
}
