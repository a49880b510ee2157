//! Chooses the methods to generate from, and tells queries from mutations.

use apollo_compiler::ast::OperationType;
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor};
use prost_types::method_options::IdempotencyLevel;

use super::options::{Ours, extension};
use crate::descriptors::Descriptors;
use crate::diagnostic::Diagnostic;

const READING_VERBS: [&str; 9] = ["get", "batch_get", "list", "search", "lookup", "find", "read", "describe", "count"];

#[derive(Clone, Default, clap::Args)]
pub(crate) struct Filter {
    /// Take only these methods: package.Service/Method, Service or Method, with * for any text (repeatable)
    #[arg(long, value_name = "PATTERN")]
    pub include: Vec<String>,
    /// Leave these methods out (repeatable)
    #[arg(long, value_name = "PATTERN")]
    pub exclude: Vec<String>,
}

pub(super) struct Method {
    pub descriptor: MethodDescriptor,
    /// As `@grpc` names it.
    pub path: String,
    pub operation: OperationType,
    pub why: String,
    pub ours: Ours,
}

impl Method {
    /// The one field of a reply that is only an envelope.
    pub fn enveloped(&self) -> Option<FieldDescriptor> {
        let reply = self.descriptor.output();
        let is_envelope =
            reply.fields().len() == 1 && ["Response", "Reply", "Resp"].iter().any(|end| reply.name().ends_with(end));
        if is_envelope { reply.fields().next() } else { None }
    }

    pub fn read_mask(&self) -> Option<FieldDescriptor> {
        let is_mask = |field: &FieldDescriptor| matches!(field.kind(), Kind::Message(message) if message.full_name() == "google.protobuf.FieldMask");
        let mut found =
            ["read_mask", "field_mask"].into_iter().filter_map(|name| named(&self.descriptor.input(), name));
        found.find(|field| is_mask(field) && !field.is_list() && self.operation == OperationType::Query)
    }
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
    filter: &Filter,
    notes: &mut Vec<String>,
) -> Result<Vec<Method>, Diagnostic> {
    let files = descriptors.files.iter().filter_map(|name| descriptors.pool.get_file_by_name(name));
    let mut services: Vec<_> = files.flat_map(|file| file.services().collect::<Vec<_>>()).collect();
    services.sort_by(|a, b| a.full_name().cmp(b.full_name()));
    services.dedup();
    let is_borrowed = |package: &str| package.starts_with("google.") || package.starts_with("grpc.");
    let has_own = services.iter().any(|service| !is_borrowed(service.package_name()));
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
        let reasons = [
            (is_in(&filter.exclude), "it matches --exclude"),
            (!filter.include.is_empty() && !is_in(&filter.include), "it matches no --include"),
            (
                filter.include.is_empty() && has_own && is_borrowed(descriptor.parent_service().package_name()),
                "it is a standard service; name it in --include to take it",
            ),
            (ours.has("skip"), "its option says skip"),
            (descriptor.is_client_streaming(), "GraphQL has no client streams"),
        ];
        match reasons.iter().find(|reason| reason.0) {
            Some((_, reason)) => notes.push(format!("skipped {path}: {reason}")),
            None => {
                let (operation, why) = classify(&descriptor, &ours);
                methods.push(Method { descriptor, path, operation, why, ours });
            }
        }
    }
    Ok(methods)
}

fn classify(method: &MethodDescriptor, ours: &Ours) -> (OperationType, String) {
    let words = method.name().to_snake_case() + "_";
    // `GetOrCreateCart` and `FindAndModify` begin like reads.
    let verb = READING_VERBS
        .iter()
        .find(|verb| words.starts_with(&format!("{verb}_")) && !words.contains("_or_") && !words.contains("_and_"));
    let http = extension(&method.options(), "google.api.http");
    let idempotency = method.method_descriptor_proto().options.as_ref().map(|options| options.idempotency_level());
    let writing = ["put", "patch", "delete"].into_iter().find(|name| http[name].is_string());
    match (writing, verb) {
        _ if method.is_server_streaming() => (OperationType::Subscription, "the server streams".into()),
        _ if idempotency == Some(IdempotencyLevel::NoSideEffects) => {
            (OperationType::Query, "it has no side effects".into())
        }
        _ if ours.has("lookup") => (OperationType::Query, "its option says lookup".into()),
        _ if http["get"].is_string() => (OperationType::Query, "it is an HTTP GET".into()),
        (Some(name), _) => (OperationType::Mutation, format!("it is an HTTP {}", name.to_uppercase())),
        (None, Some(verb)) => (OperationType::Query, format!("its verb is {}", verb.replace('_', " "))),
        (None, None) => (OperationType::Mutation, "nothing says that it only reads".into()),
    }
}
