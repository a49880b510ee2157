//! Compiles `error` and `itemError`, and warns of a status that a binding would drop without them.

use apollo_compiler::ast::Value;
use apollo_compiler::{Name, Node};
use bumpalo::Bump;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::declaration::{Failure, Text};
use super::environment::{Checked, Environment};
use super::fit::natural;
use super::names::{self, field_type, is_repeated};
use super::signature::Signature;
use super::step::{Step, wires};
use crate::blueprint::{CodeValue, Codes, FailureList, ItemVerdict, KeyPath, Sign, Verdict};
use crate::diagnostic::Diagnostic;
use crate::fault::Code;
use crate::json::Json;
use crate::wire::{self, Raw};

const RPC_STATUS: &str = "google.rpc.Status";
/// What the text of a failure is called in a message that is set only then.
const TEXT_NAMES: [&str; 8] = ["message", "error_message", "msg", "reason", "description", "detail", "error", "text"];

/// Finds the steps to a path, from the message that is judged.
type Finder<'f> = &'f dyn Fn(Text<'_>) -> Checked<Vec<Step>>;

/// `error`, which is about each message that the method gives.
pub(super) fn of_reply(env: Environment<'_>, failure: &Failure<'_>, reply: &MessageDescriptor) -> Checked<Verdict> {
    verdict(env, failure, &Kind::Message(reply.clone()), &|path| env.at(path.at, names::steps(reply, path.text)))
}

/// `keys` are the ways to the values by which an item of the results finds its object.
pub(super) fn of_items(
    env: Environment<'_>,
    failure: &Failure<'_>,
    signature: &Signature<'_>,
    keys: &[Vec<Step>],
) -> Checked<ItemVerdict> {
    let steps = |path: Text<'_>| env.at(path.at, from_the_reply(signature, path.text));
    let (Failure::Marker(main) | Failure::Coded { code: main, .. }) = *failure;
    let way = steps(main)?;
    let Some(at) = way.iter().position(Step::is_repeated) else {
        let error = env.error(main.at, format!("`{}` is in no list or map, so it is about no one item", main.text));
        return Err(error.help("give the whole path, such as \"results.error\"; for the reply as a whole, use `error`"));
    };
    let (to_list, list) = (&way[..=at], &way[at]);
    let in_item = |path: Text<'_>| {
        let way = steps(path)?;
        way.strip_prefix(to_list)
            .map(<[_]>::to_vec)
            .ok_or_else(|| env.error(path.at, format!("this is not in `{}`", list.name())))
    };
    let verdict = verdict(env, failure, &list.kind(), &in_item)?;
    if signature.result.starts_with(to_list) {
        return Ok(ItemVerdict { apart: None, verdict });
    }
    let key = key_of_failure(list, keys);
    if list.field.is_map() && key.is_none() {
        let error = env.error(main.at, format!("the keys of `{}` are not the batch's", field_type(&list.field)));
        return Err(error.help("a map of failures needs `batch: BY_KEY`, and one key value of the same type"));
    }
    Ok(ItemVerdict { apart: Some(FailureList { path: wires(&way[..at]), list: list.wire(), key }), verdict })
}

/// The fields that are read to judge a reply, which a `mask` must not leave out.
pub(super) fn steps_read(failure: &Failure<'_>, signature: &Signature<'_>) -> Vec<Step> {
    let paths = match *failure {
        Failure::Marker(path) => [Some(path), None],
        Failure::Coded { code, message, .. } => [Some(code), message],
    };
    paths.into_iter().flatten().flat_map(|path| from_the_reply(signature, path.text).unwrap_or_default()).collect()
}

/// A map stands for its values, and a stream for its messages.
fn from_the_reply(signature: &Signature<'_>, dotted: &str) -> Checked<Vec<Step>> {
    let mut steps: Vec<Step> = signature.result.iter().take(1).filter(|step| step.is_stream()).cloned().collect();
    let mut names = dotted.split('.').peekable();
    while let Some(name) = names.next() {
        let message = steps.last().map_or_else(|| Ok(signature.descriptor.output()), names::message_at)?;
        let step = steps.push_mut(names::field(&message, name)?.into());
        if let (true, Kind::Message(entry)) = (step.field.is_map(), step.kind()) {
            names.next_if_eq(&"value");
            steps.push(entry.map_entry_value_field().into());
        }
    }
    Ok(steps)
}

/// A map's key, or the fields that are named like the results' keys.
fn key_of_failure(list: &Step, keys: &[Vec<Step>]) -> Option<Vec<KeyPath>> {
    let message = list.kind().as_message()?.clone();
    let path = |key: &Vec<Step>| {
        let wanted = key.last()?;
        let field = if list.field.is_map() {
            message.map_entry_key_field()
        } else {
            message.get_field_by_name(wanted.name())?
        };
        (field.kind() == wanted.kind() && !field.is_list())
            .then(|| KeyPath { list: None, value: vec![wire::Field::new(&field)] })
    };
    if keys.is_empty() || (list.field.is_map() && keys.len() > 1) {
        return None;
    }
    keys.iter().map(path).collect()
}

/// `kind` is that of what is judged.
fn verdict(env: Environment<'_>, failure: &Failure<'_>, kind: &Kind, find: Finder<'_>) -> Checked<Verdict> {
    let single = |path: Text<'_>| {
        let steps = find(path)?;
        if steps.iter().any(Step::is_repeated) {
            return Err(env
                .error(path.at, format!("`{}` goes through a list", path.text))
                .help("for the items of a batch, use `itemError`"));
        }
        Ok((steps.last().map_or_else(|| kind.clone(), Step::kind), steps))
    };
    match *failure {
        Failure::Marker(path) => single(path).and_then(|(kind, steps)| env.at(path.at, marker(&kind, steps))),
        Failure::Coded { code, message, codes } => {
            let text = |path| match single(path)? {
                (Kind::String, steps) => Ok(wires(&steps)),
                (other, _) => Err(env.error(
                    path.at,
                    format!("`message` must be a `string`, and this is `{}`", names::kind_name(&other)),
                )),
            };
            let (kind, steps) = single(code)?;
            let meanings = env.at(code.at, meanings(env, &kind, codes))?;
            let codes = Codes { path: wires(&steps), kind: wire::Kind::of(&kind), meanings, shown: natural(&kind) };
            Ok(Verdict { sign: Sign::Code(codes), message: message.map(text).transpose()? })
        }
    }
}

fn marker(kind: &Kind, steps: Vec<Step>) -> Checked<Verdict> {
    let path = wires(&steps);
    match kind {
        Kind::Message(message) if message.full_name() == RPC_STATUS => {
            Ok(Verdict { sign: Sign::Status(path), message: None })
        }
        Kind::Message(message) => {
            let is_text = |field: &FieldDescriptor| field.kind() == Kind::String && !field.is_list();
            let text = TEXT_NAMES.iter().find_map(|name| message.get_field_by_name(name).filter(is_text));
            Ok(Verdict {
                message: text.map(|text| wires(&[steps, vec![text.into()]].concat())),
                sign: Sign::Message(path),
            })
        }
        Kind::String => Ok(Verdict { sign: Sign::Text(path.clone()), message: Some(path) }),
        other => Err(Diagnostic::error(format!(
            "this is `{}`, which is no status, message or string",
            names::kind_name(other)
        ))
        .help("for a code, write { code: \"...\", codes: { OK: [0] } }")),
    }
}

fn meanings(
    env: Environment<'_>,
    kind: &Kind,
    codes: &[(Name, Node<Value>)],
) -> Checked<Vec<(CodeValue, Option<Code>)>> {
    if matches!(kind, Kind::Message(_) | Kind::Bytes | Kind::Float | Kind::Double) {
        return Err(Diagnostic::error(format!(
            "a code is a number, an enum, a boolean or a string, and this is `{}`",
            names::kind_name(kind)
        )));
    }
    let (leaf, encoded, arena) = (natural(kind), wire::Kind::of(kind), Bump::new());
    let mut meanings = Vec::new();
    for (name, values) in codes {
        let code = Code::GRPC.into_iter().find(|code| code.name() == name.as_str());
        if code.is_none() && name != "OK" {
            return Err(env
                .error(name.location(), format!("`{name}` is no gRPC code"))
                .suggest(name, Code::GRPC.map(Code::name)));
        }
        for value in values.as_list().unwrap_or(std::slice::from_ref(values)) {
            let raw = leaf.encode(Json::from_literal(value, &|_| None, &arena).unwrap_or_default(), &arena);
            let raw = raw.map_err(|expected| {
                env.error(
                    value.location(),
                    format!("the code is `{}`, so this must be {expected}", names::kind_name(kind)),
                )
            })?;
            if meanings.iter().any(|(known, _)| *known == CodeValue::new(encoded, raw)) {
                return Err(env.error(value.location(), "this value has a meaning already"));
            }
            meanings.push((CodeValue::new(encoded, raw), code));
        }
    }
    if meanings.iter().all(|(_, code)| code.is_some()) {
        let zero = CodeValue::new(encoded, Raw::Bits(0));
        if meanings.iter().any(|(known, _)| *known == zero) {
            return Err(Diagnostic::error("no value means `OK`").help("list those that do under `OK` in `codes`"));
        }
        meanings.push((zero, None));
    }
    Ok(meanings)
}

/// Whether `field` looks like a report of failure. Beside a result, even a bare `code` or `status` does.
pub(super) fn looks_like_a_status(field: &FieldDescriptor, is_beside_the_result: bool) -> bool {
    let name = heck::ToSnakeCase::to_snake_case(field.name());
    let kind = match field.kind() {
        Kind::Message(entry) if field.is_map() => entry.map_entry_value_field().kind(),
        kind => kind,
    };
    let name = if is_repeated(field) { names::singular(&name) } else { &name };
    let is_weak = matches!(name, "code" | "status" | "status_code" | "ret_code" | "result_code" | "success" | "ok");
    kind.as_message().is_some_and(|message| message.full_name() == RPC_STATUS)
        || matches!(
            name,
            "error" | "err" | "failure" | "error_code" | "err_code" | "errcode" | "error_message" | "err_msg"
        )
        || (is_weak && is_beside_the_result)
}
