//! The case that a new project starts with. It is found by trying the queries against a made-up reply.

use std::path::Path;

use apollo_compiler::ast::{FieldDefinition, OperationType};
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, ReflectMessage, Value as Proto};
use serde_json::json;

use super::canned::Canned;
use super::case::FORMAT_VERSION;
use super::request::Request;
use super::rig::{self, Rig};
use super::{values, yaml_text};
use crate::diagnostic::Report;
use crate::mock::Mock;
use crate::schema::{Sdl, is_private};
use crate::wire::find_method;

const MOST_TRIES: usize = 8;
const MOST_FIELDS: usize = 3;
const MAX_DEPTH: usize = 3;
const INTRODUCTION: &str = "\
# `outrigger test` runs the cases in this folder, with no backend. Each has a request, the calls that it must make
# with their replies, and the result, which `outrigger test --update` fills in. This reply is made up.
";

/// The text of a file with one case, which passes in the project of `config`.
pub(crate) async fn first_case(config: &Path) -> String {
    let case = find(config).await.unwrap_or_else(|| {
        "name: the subgraph answers\n    query: \"{ __typename }\"\n    data: {__typename: Query}".to_owned()
    });
    format!("{INTRODUCTION}version: {FORMAT_VERSION}\ncases:\n  - {case}\n")
}

async fn find(config: &Path) -> Option<String> {
    let project = rig::load(config, None, &mut Report::default())?;
    let pool = project.pools.first()?.clone();
    let rig = Rig::start(project).await.ok()?;
    let sdl = &rig.subgraph.sdl;
    let queries = sdl.root(OperationType::Query)?.fields.iter().filter_map(|field| Query::of(field, sdl));
    let mut queries: Vec<_> = queries.collect();
    // A lookup by id, with a few fields, shows most.
    queries.sort_by_key(|query| (query.arguments != 1, query.leaves.len() < 2));
    for query in queries.iter().take(MOST_TRIES) {
        if let Some(case) = try_out(&rig, &pool, query).await {
            return Some(case);
        }
    }
    None
}

struct Query {
    field: String,
    text: String,
    arguments: usize,
    leaves: Vec<String>,
}

impl Query {
    fn of(field: &FieldDefinition, sdl: &Sdl) -> Option<Self> {
        let is_id = |name: &str| ["id", "name", "key"].iter().any(|end| name.to_lowercase().ends_with(end));
        let needed = field
            .arguments
            .iter()
            .enumerate()
            .filter(|(index, one)| one.is_required() || (*index == 0 && is_id(&one.name)));
        let arguments = needed.map(|(_, one)| match one.ty.inner_named_type().as_str() {
            "ID" | "String" | "Int64" | "UInt64" => Some(format!("{}: \"1\"", one.name)),
            "Int" | "UInt32" => Some(format!("{}: 1", one.name)),
            _ => None,
        });
        let arguments: Vec<_> = arguments.collect::<Option<_>>()?;
        let given = if arguments.is_empty() { String::new() } else { format!("({})", arguments.join(", ")) };
        let (selection, leaves) = selection(field, sdl, MAX_DEPTH)?;
        let text = format!("{{ {}{given} {selection} }}", field.name);
        Some(Self { field: field.name.to_string(), text, arguments: arguments.len(), leaves })
    }
}

/// A few leaves of the first object inside `field` that has any, and their names.
fn selection(field: &FieldDefinition, sdl: &Sdl, depth: usize) -> Option<(String, Vec<String>)> {
    let object = sdl.composite(field.ty.inner_named_type()).filter(|_| depth > 0)?;
    let mut plain = object.fields.iter().filter(|field| field.arguments.is_empty() && !is_private(&field.directives));
    let leaves = plain.clone().filter(|field| sdl.is_leaf(field.ty.inner_named_type())).take(MOST_FIELDS);
    let leaves: Vec<_> = leaves.map(|field| field.name.to_string()).collect();
    if !leaves.is_empty() {
        return Some((format!("{{ {} }}", leaves.join(" ")), leaves));
    }
    plain.find_map(|inner| {
        let (text, leaves) = selection(inner, sdl, depth - 1)?;
        Some((format!("{{ {} {text} }}", inner.name), leaves))
    })
}

/// The case's text, if the query makes one call and has no error.
async fn try_out(rig: &Rig, pool: &DescriptorPool, query: &Query) -> Option<String> {
    let request = Request { query: query.text.clone(), ..Request::default() };
    let call = rig.send(&request, Vec::new()).await.ok()?.calls.made.pop()?;
    let is_called = |coordinate: &str| coordinate.split_once('.').is_some_and(|(_, field)| field == query.field);
    let rpc = rig.blueprint.rpcs.iter().find(|rpc| is_called(&rpc.coordinate) && rpc.method_name() == call.method)?;
    let answer = Mock { blueprint: rig.blueprint.clone(), pool: pool.clone() }.answer(rpc, &call.bytes, &[], 0);
    let whole = DynamicMessage::decode(find_method(pool, &call.method)?.output(), answer).ok()?;
    let reply = cut_down(&whole, &query.leaves, MAX_DEPTH)?;
    let (method, messages) = (call.method.clone(), vec![reply.encode_to_vec().into()]);
    let canned = Canned {
        place: None,
        backend: call.backend.clone(),
        method,
        request: None,
        metadata: None,
        messages,
        is_endless: false,
        failure: None,
    };
    let seen = rig.send(&request, vec![canned]).await.ok()?;
    if !seen.errors.is_empty() || seen.calls.made.len() != 1 || seen.data[&query.field].is_null() {
        return None;
    }
    Some(format!(
        "name:{}\n    query: |\n      {}\n    calls:\n      - method: {}\n        request:{}\n        reply:{}\n    data:{}",
        yaml_text::after_key(&json!(format!("{} shows what the service gives", query.field)), 4),
        query.text,
        call.method,
        yaml_text::after_key(&call.request, 8),
        yaml_text::after_key(&values::to_json(&reply), 8),
        yaml_text::after_key(&seen.data, 4),
    ))
}

/// The outermost fields that have the names of `leaves`, and one way to them.
fn cut_down(whole: &DynamicMessage, leaves: &[String], depth: usize) -> Option<DynamicMessage> {
    let mut kept = DynamicMessage::new(whole.descriptor());
    for (field, value) in whole.fields().filter(|(field, _)| leaves.iter().any(|leaf| leaf == field.json_name())) {
        kept.set_field(&field, value.clone());
    }
    if kept.fields().next().is_some() {
        return Some(kept);
    }
    let inner = |value: &Proto| cut_down(value.as_message()?, leaves, depth.checked_sub(1)?).map(Proto::Message);
    let (field, value) = whole.fields().find_map(|(field, value)| match value {
        Proto::List(items) => Some((field, Proto::List(vec![inner(items.first()?)?]))),
        one => Some((field, inner(one)?)),
    })?;
    kept.set_field(&field, value);
    Some(kept)
}
