//! Compares what has happened with what a case says, and points at the line that is wrong.

use http::HeaderMap;
use regex_lite::Regex;
use serde_json::{Map, Value, json};
use similar::{ChangeTag, TextDiff};

use super::case::Case;
use super::seen::{Seen, SeenError};
use super::stand_in::{Made, Script};
use super::yaml_text;
use crate::config::yaml::{Content, Node};
use crate::diagnostic::{Diagnostic, nearest};
use crate::schema::Subgraph;

const UPDATE: &str = "if the result is right, `outrigger test --update` writes it into the case";
const CONTEXT_LINES: usize = 4;

/// Lines with `-` are the case's, and those with `+` are what was found.
fn diff(expected: &Value, found: &Value) -> Vec<String> {
    let (expected, found) = (format!("{expected:#}\n"), format!("{found:#}\n"));
    let diff = TextDiff::from_lines(&expected, &found);
    let mut lines = vec!["(- the case, + what happened)".to_owned()];
    for (index, group) in diff.grouped_ops(CONTEXT_LINES).iter().enumerate() {
        lines.extend((index > 0).then(|| "  ...".to_owned()));
        lines.extend(group.iter().flat_map(|op| diff.iter_changes(op)).map(|change| {
            let sign = match change.tag() {
                ChangeTag::Delete => '-',
                ChangeTag::Insert => '+',
                ChangeTag::Equal => ' ',
            };
            format!("{sign} {}", change.value().trim_end())
        }));
    }
    lines
}

/// An operation that is not valid, in a case that does not say so.
pub(super) fn operation(case: &Case, seen: &Seen, subgraph: &Subgraph) -> Vec<Diagnostic> {
    let is_slip = |error: &&SeenError| {
        ["GRAPHQL_VALIDATION_FAILED", "GRAPHQL_PARSE_FAILED", "BAD_USER_INPUT"].contains(&error.code.as_str())
            && !case.errors.iter().any(|expected| expected.contains(&error.code))
    };
    let place = case.place_of(if case.request.is_for_entities { "select" } else { "query" });
    let slips = seen.errors.iter().filter(is_slip).map(|error| {
        let problem = Diagnostic::error(&error.message).at(place.clone());
        match misspelt(&error.message, subgraph) {
            Some((wrong, known)) => problem.suggest(&wrong, known),
            None => problem,
        }
    });
    slips.collect()
}

/// Entities of types that there are not, in a case that expects no error.
pub(super) fn type_names(case: &Case, subgraph: &Subgraph) -> Vec<Diagnostic> {
    let (request, types) = (&case.request, &subgraph.sdl.types);
    let given = request
        .variables
        .get("r")
        .and_then(Value::as_array)
        .filter(|_| request.is_for_entities && case.errors.is_empty());
    let names = given.into_iter().flatten().filter_map(|entity| entity["__typename"].as_str());
    let unknown = names.filter(|name| !types.contains_key(*name)).map(|name| {
        Diagnostic::error(format!("there is no type `{name}`"))
            .at(case.place_of("entities"))
            .suggest(name, types.keys())
    });
    unknown.collect()
}

/// The name that a validation error is about, and those that could stand in its place.
fn misspelt(message: &str, subgraph: &Subgraph) -> Option<(String, Vec<String>)> {
    let types = &subgraph.sdl.types;
    let find = |pattern: &str| Regex::new(pattern).ok()?.captures(message);
    if let Some(found) = find(r"type `(\w+)` does not have a field `(\w+)`") {
        return Some((found[2].to_owned(), types.get(&found[1])?.member_names().map(ToString::to_string).collect()));
    }
    let found = find(r"argument `(\w+)` is not supported by `(\w+)\.(\w+)`")?;
    let arguments = &types.get(&found[2])?.field(&found[3])?.arguments;
    Some((found[1].to_owned(), arguments.iter().map(|argument| argument.name.to_string()).collect()))
}

fn metadata_json(metadata: &HeaderMap) -> Value {
    let mut members = Map::new();
    for name in metadata.keys() {
        let values: Vec<_> =
            metadata.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
        members.insert(name.to_string(), if let [only] = &values[..] { json!(only) } else { json!(values) });
    }
    members.sort_keys();
    members.into()
}

pub(super) fn calls(case: &Case, script: &Script) -> Vec<Diagnostic> {
    let mut unexpected: Vec<&Made> = script.made.iter().filter(|call| !call.was_expected).collect();
    let mut problems = Vec::new();
    for canned in &script.waiting {
        let method = &canned.method;
        let problem = match unexpected.iter().position(|call| call.method == *method).map(|at| unexpected.remove(at)) {
            None => Diagnostic::error(format!("this call of {method} was not made")),
            Some(call) if call.backend != canned.backend => {
                Diagnostic::error(format!("{method} was called on `{}`, and not on `{}`", call.backend, canned.backend))
            }
            Some(call) => match (&canned.request, &canned.metadata) {
                (Some(request), _) if *request != call.request => {
                    Diagnostic::error(format!("{method} got another request")).showing(diff(request, &call.request))
                }
                (_, metadata) => {
                    let expected = metadata.clone().unwrap_or_default();
                    let lines = diff(&metadata_json(&expected), &metadata_json(&call.metadata_beside(&expected)));
                    Diagnostic::error(format!("{method} got other metadata")).showing(lines)
                }
            },
        };
        problems.push(problem.at(canned.place.clone()));
    }
    problems.extend(unexpected.iter().map(|call| {
        let line = yaml_text::inline(&json!({ "method": call.method, "request": call.request, "reply": {} }));
        Diagnostic::error(format!("a call of {} was made that the case does not list", call.method))
            .at(case.place_of("calls"))
            .help(format!("if it is right, add it to `calls` and fill in its reply: {line}"))
    }));
    problems
}

/// The order of members counts, since it is part of a GraphQL result. `1` and `1.0` are the same.
fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.0 == b.0 && is_same(a.1, b.1))
        }
        (Value::Number(a), Value::Number(b)) if a.is_f64() || b.is_f64() => a.as_f64() == b.as_f64(),
        _ => a == b,
    }
}

/// The innermost part of `node` that holds the first difference, and for a misspelt member the right name.
fn first_difference<'a>(node: &'a Node, expected: &Value, found: &'a Value) -> Option<(&'a Node, Option<&'a str>)> {
    match (&node.content, expected, found) {
        (Content::List(nodes), Value::Array(expected), Value::Array(found)) => {
            let (node, (expected, found)) =
                nodes.iter().zip(expected.iter().zip(found)).find(|(_, (a, b))| !is_same(a, b))?;
            first_difference(node, expected, found).or(Some((node, None)))
        }
        (Content::Table(_), Value::Object(expected), Value::Object(found)) => {
            let (name, value) =
                expected.iter().find(|(name, value)| found.get(*name).is_none_or(|found| !is_same(value, found)))?;
            let (key, node) = node.pair(name)?;
            let Some(found) = found.get(name) else {
                let others: Vec<_> =
                    found.keys().filter(|name| !expected.contains_key(*name)).map(String::as_str).collect();
                return Some((key, nearest(name, &others)));
            };
            first_difference(node, value, found).or(Some((key, None)))
        }
        _ => None,
    }
}

pub(super) fn data(case: &Case, seen: &Seen) -> Option<Diagnostic> {
    if is_same(&case.data, &seen.data) {
        return None;
    }
    let difference = case.node.pair("data").and_then(|(_, node)| first_difference(node, &case.data, &seen.data));
    let place = difference.map_or_else(|| case.place_of("data"), |(node, _)| node.place());
    let problem = Diagnostic::error("the data differs").at(place).showing(diff(&case.data, &seen.data));
    Some(match difference {
        Some((_, Some(name))) => problem.help(format!("did you mean `{name}`?")),
        _ => problem.help(UPDATE),
    })
}

pub(super) fn errors(case: &Case, seen: &Seen) -> Option<Diagnostic> {
    // One that fits is shown in the case's words, so that it makes no difference.
    let found = seen.errors.iter().enumerate().map(|(index, error)| {
        case.errors.get(index).filter(|expected| error.fits(expected)).cloned().unwrap_or_else(|| error.to_string())
    });
    let found: Vec<_> = found.collect();
    (found != case.errors).then(|| {
        let lines = diff(&json!(case.errors), &json!(found));
        Diagnostic::error("the errors differ").at(case.place_of("errors")).showing(lines).help(UPDATE)
    })
}

pub(super) fn texts(case: &Case, seen: &Seen) -> Vec<Diagnostic> {
    let missing = case.has.iter().filter(|(text, _)| !seen.has(text)).map(|wanted| ("lacks", wanted));
    let present = case.lacks.iter().filter(|(text, _)| seen.has(text)).map(|unwanted| ("has", unwanted));
    let problems = missing.chain(present).map(|(verb, (text, place))| {
        Diagnostic::error(format!("the reply {verb} `{text}`"))
            .at(place.clone())
            .showing(seen.headers.lines().chain(seen.body.lines()).map(str::to_owned))
    });
    problems.collect()
}
