//! Compiles `batch`: which list of the request grows, and how the reply's items find their objects.

use apollo_compiler::Node;
use apollo_compiler::ast::Value;
use prost_reflect::{FieldDescriptor, Kind};

use super::declaration;
use super::environment::{Checked, Environment};
use super::guess::{Guesser, KeyPair};
use super::literal::{flatten, mentions, source_text};
use super::names::{self, is_repeated, wrapped_list};
use super::signature::Signature;
use super::site::Sites;
use super::step::{Step, wires};
use super::{failures, fit};
use crate::blueprint::{Batching, KeyPath, Matching, Read};
use crate::diagnostic::Diagnostic;
use crate::wire::{Field, wrapped_field};

pub(super) struct Batch {
    /// The request's repeated field, and the literal of one item.
    pub list: FieldDescriptor,
    pub item: Node<Value>,
    pub keys: Vec<KeyPair>,
    /// Whether an item is the very value that it is matched by, which then need not be encoded twice.
    pub is_own_key: bool,
    pub batching: Batching,
}

/// The way to the result, cut at the reply's list.
struct Items<'s> {
    before: &'s [Step],
    list: &'s Step,
    rest: Vec<Step>,
}

impl Batch {
    /// Takes the batch's list out of `request`.
    pub fn compile<'a>(
        env: Environment<'a>,
        signature: &Signature<'a>,
        declared: &declaration::Batch<'a>,
        request: &mut Node<Value>,
    ) -> Checked<Self> {
        let ty = &signature.ty;
        let (request_path, list, item) = env.at(request.location(), take_list(signature, request))?;
        let items = Items::of(signature)?;
        let keys = if declared.is_by_key { keys(env, signature, declared, &items, &list, &item)? } else { Vec::new() };
        let collects = declared.is_by_key && ty.is_list() && !items.each_holds_a_list();
        let key_paths: Vec<_> = keys.iter().map(|(path, _)| path.clone()).collect();
        let failures = declared.item_error.as_ref().map(|error| failures::of_items(env, error, signature, &key_paths));
        let is_own_key = match &keys[..] {
            [(path, source)] => *source == item && path.last().is_some_and(|last| last.kind() == list.kind()),
            _ => false,
        };
        let matching = if declared.is_by_key {
            let paths = key_paths.iter().map(|path| key_path(path)).collect();
            Matching::Key { first_number: if is_own_key { list.number() } else { 1 }, paths, collects }
        } else if items.list.field.is_map() {
            return Err(Diagnostic::error("a map has no order").help("use `batch: BY_KEY`"));
        } else {
            Matching::Position { empty_is_missing: env.federation.is_entity(ty.inner_named_type()) && !ty.is_list() }
        };
        let batching = Batching {
            request_path,
            max_items: declared.max_items,
            reply_path: items.before.iter().map(Step::wire).collect(),
            reply_items: Field::synthetic(items.list.field.number(), items.list.wire().kind),
            matching,
            failures: failures.transpose()?,
        };
        Ok(Self { list, item, keys, is_own_key, batching })
    }

    /// Whether an object gets all the reply's items that match it.
    pub fn collects(&self) -> bool {
        matches!(self.batching.matching, Matching::Key { collects: true, .. })
    }

    /// How one object's part of the reply is read.
    pub fn read<'a>(&self, sites: &mut Sites<'a>, signature: &Signature<'a>) -> Checked<Read> {
        let (items, field) = (Items::of(signature)?, self.batching.reply_items.clone());
        let ty = if self.collects() { signature.ty.item_type() } else { &signature.ty };
        let item = Box::new(match &items.rest[..] {
            [] => fit::read_value(sites, ty, &items.list.kind(), items.list.form.as_ref())?,
            rest => fit::read(sites, ty, &items.list.kind(), rest)?,
        });
        Ok(if self.collects() { Read::Each(field, item) } else { Read::Field(field, item) })
    }
}

fn key_path(path: &[Step]) -> KeyPath {
    match path.iter().position(Step::is_repeated) {
        Some(at) => KeyPath { list: Some((wires(&path[..at]), path[at].wire())), value: wires(&path[at + 1..]) },
        None => KeyPath { list: None, value: wires(path) },
    }
}

impl<'s> Items<'s> {
    fn of(signature: &'s Signature<'_>) -> Checked<Self> {
        let result = &signature.result;
        let at = result.iter().position(Step::is_repeated).ok_or_else(|| {
            Diagnostic::error("a batch needs a repeated field or a map in its reply").help("name it with `result`")
        })?;
        let (list, mut rest) = (&result[at], result[at + 1..].to_vec());
        if list.field.is_map()
            && rest.is_empty()
            && let Kind::Message(entry) = list.kind()
        {
            rest.push(Step::with_form(entry.map_entry_value_field(), list.form.clone()));
        }
        Ok(Self { before: &result[..at], list, rest })
    }

    /// Whether one item has all the values of a list field, so that there is nothing to collect.
    fn each_holds_a_list(&self) -> bool {
        let end = self.rest.last().unwrap_or(self.list).kind();
        self.rest.iter().any(Step::is_repeated) || (self.list.field.is_map() && wrapped_list(&end).is_some())
    }
}

/// The numbers of the messages on the way to the request's list, that list, and the literal of its item.
fn take_list(
    signature: &Signature<'_>,
    request: &mut Node<Value>,
) -> Checked<(Vec<u32>, FieldDescriptor, Node<Value>)> {
    let mut lists = Vec::new();
    take_lists(request, "", &mut lists);
    let (dotted, item) = names::sole(lists.into_iter()).ok_or_else(|| {
        Diagnostic::error("a batch needs exactly one one-item list that mentions `$this`")
            .help("write it like { ids: [\"$this.id\"] }")
    })?;
    let mut path = names::path(&signature.descriptor.input(), &dotted)?;
    let list = path
        .pop()
        .filter(is_repeated)
        .ok_or_else(|| Diagnostic::error(format!("`{dotted}` is not a repeated field")))?;
    Ok((path.iter().map(FieldDescriptor::number).collect(), list, item))
}

/// Takes the one-item lists that mention `$this` out of `literal`.
fn take_lists(literal: &mut Node<Value>, path: &str, found: &mut Vec<(String, Node<Value>)>) {
    let Value::Object(members) = literal.make_mut() else { return };
    members.retain_mut(|(name, value)| {
        let path = if path.is_empty() { name.to_string() } else { format!("{path}.{name}") };
        if let Some([item]) = value.as_list()
            && mentions(item, "$this")
        {
            found.push((path, item.clone()));
            return false;
        }
        take_lists(value, &path, found);
        true
    });
}

fn keys<'a>(
    env: Environment<'a>,
    signature: &Signature<'a>,
    declared: &declaration::Batch<'a>,
    items: &Items<'_>,
    list: &FieldDescriptor,
    item: &Node<Value>,
) -> Checked<Vec<KeyPair>> {
    let message =
        names::message_at(items.list).map_err(|error| error.help("values without a key need `batch: BY_POSITION`"))?;
    let mut keys = Vec::new();
    match declared.pairs {
        None => keys = Guesser { env, signature }.pairs(&message, &items.rest, list, item)?,
        Some(literal) => {
            for (dotted, source) in flatten(literal) {
                if source_text(source).is_none() || !mentions(source, "$this") {
                    return Err(env.error(source.location(), "`match` pairs a reply's field with a `$this` source"));
                }
                keys.push((env.at(source.location(), names::steps(&message, &dotted))?, source.clone()));
            }
        }
    }
    for (path, _) in &mut keys {
        path.extend(path.last().and_then(|last| wrapped_field(&last.kind())).map(Step::from));
    }
    // A list in the reply can only equal a list in the key.
    let is_plain = |(path, source): &KeyPair| {
        let is_list =
            source_text(source).is_some_and(|text| names::goes_through_a_list(env.sdl, signature.grpc.owner, text));
        path.iter().filter(|step| step.is_repeated()).count() == usize::from(is_list)
            && path.last().is_some_and(|last| !matches!(last.kind(), Kind::Message(_) | Kind::Float | Kind::Double))
    };
    if keys.is_empty() || !keys.iter().all(is_plain) {
        return Err(Diagnostic::error(format!(
            "it is not clear which object each `{}` belongs to",
            message.full_name()
        ))
        .help("pair its string or integer fields with the object's: match: { product_upc: \"$this.upc\" }"));
    }
    Ok(keys)
}
