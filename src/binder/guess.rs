//! Makes up what a `@grpc` leaves out, by matching names: its `request`, and the `match` of its batch.
//!
//! A guess has exactly one candidate, or is refused.

use apollo_compiler::ast::Value;
use apollo_compiler::{Name, Node};
use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::environment::{Checked, Environment};
use super::literal::{flatten, is_source, mentions, source_text};
use super::names::{self, proto_name};
use super::request::SPREAD;
use super::signature::Signature;
use super::step::Step;
use crate::diagnostic::Diagnostic;
use crate::schema::{FieldSet, TypeDef, TypeKind};
use crate::wire::find_field;

/// The path to a value in an item of the reply, and the source that it must equal.
pub(super) type KeyPair = (Vec<Step>, Node<Value>);

type Members = Vec<(Name, Node<Value>)>;

/// Sets the member at `path`, making the objects on the way.
fn insert(members: &mut Members, path: &[&str], value: Value) {
    let Some((first, rest)) = path.split_first() else { return };
    if rest.is_empty() {
        return members.push((Name::new_unchecked(first), Node::new(value)));
    }
    let existing = members.extract_if(.., |(name, _)| name == first).next();
    let mut inner = existing.and_then(|(_, object)| object.as_object().map(<[_]>::to_vec)).unwrap_or_default();
    insert(&mut inner, rest, value);
    insert(members, &[first], Value::Object(inner));
}

fn field_names(path: &[Step]) -> Vec<&str> {
    path.iter().map(Step::name).collect()
}

fn has_pattern(path: &[Step]) -> bool {
    path.last().and_then(|last| last.form.as_ref()).is_some_and(|form| form.pattern.is_some())
}

pub(super) struct Guesser<'g, 'a> {
    pub env: Environment<'a>,
    pub signature: &'g Signature<'a>,
}

impl Guesser<'_, '_> {
    /// Matches arguments, key fields and required fields to the request's fields by name.
    pub fn request(&self) -> Checked<Node<Value>> {
        let (grpc, input) = (&self.signature.grpc, self.signature.descriptor.input());
        let mut members = self.arguments(&input)?;
        let unclear = |values: &[String], example: &str| {
            Diagnostic::error(format!("it is not clear how `{}` fills `{}`", values.join("`, `"), input.full_name()))
                .help(format!("write `request`, such as {example}"))
        };
        if grpc.batch.is_none() {
            let values = self.parent_values(|value| self.parent_field(&input, value).is_some());
            let is_complete = self.add_parent_values(&mut members, &input, &values);
            if grpc.lookup_key().is_some() && !is_complete {
                return Err(unclear(&values, "{ id: \"$this.id\" }"));
            }
            return Ok(Node::new(Value::Object(members)));
        }
        let is_free = |field: &FieldDescriptor| field.is_list() && members.iter().all(|(name, _)| name != field.name());
        let list = names::sole(input.fields().filter(is_free));
        let values = self.parent_values(|value| list.as_ref().is_some_and(|list| self.is_named_in(list, value)));
        let item = list.as_ref().and_then(|list| self.item(list, &values));
        let (list, item) = list.zip(item).ok_or_else(|| unclear(&values, "{ ids: [\"$this.id\"] }"))?;
        insert(&mut members, &[list.name()], Value::List(vec![Node::new(item)]));
        Ok(Node::new(Value::Object(members)))
    }

    fn arguments(&self, input: &MessageDescriptor) -> Checked<Members> {
        let mut members = Members::new();
        let all = self.signature.grpc.field().into_iter().flat_map(|field| &field.arguments);
        let arguments: Vec<_> = all.filter(|argument| !self.is_taken_elsewhere(&argument.name)).collect();
        for argument in &arguments {
            let (name, source) =
                (proto_name(&argument.name, &argument.directives), format!("$args.{}", argument.name).into());
            let is_object =
                self.env.sdl.types.get(argument.ty.inner_named_type()).is_some_and(|ty| ty.kind == TypeKind::Input);
            match names::path(input, name) {
                Ok(path) => insert(&mut members, &path.iter().map(FieldDescriptor::name).collect::<Vec<_>>(), source),
                Err(_) if self.is_in_metadata(&format!("$args.{}", argument.name)) => {}
                Err(_) if is_object && (arguments.len() == 1 || names::find_oneof(input, name).is_some()) => {
                    insert(&mut members, &[SPREAD], source)
                }
                Err(error) => {
                    let error = error.or_help("name its field with @proto(name:), or write `request`");
                    return self.env.at(argument.name.location(), Err(error));
                }
            }
        }
        Ok(members)
    }

    /// Whether the argument is one of a connection's own.
    fn is_taken_elsewhere(&self, argument: &str) -> bool {
        self.signature.connection.is_some() && matches!(argument, "first" | "after")
    }

    fn is_in_metadata(&self, source: &str) -> bool {
        self.signature.grpc.metadata.iter().any(|(_, value)| super::literal::sources(value).contains(&source))
    }

    /// Whether a batch's `list` has a place for one of the parent's values, by its name.
    fn is_named_in(&self, list: &FieldDescriptor, value: &str) -> bool {
        if let Some(message) = list.kind().as_message() {
            return self.parent_field(message, value).is_some();
        }
        let (owner, own) = (self.signature.grpc.owner, names::singular(list.name()));
        let spelled = owner.field(value).map_or(value, |field| proto_name(value, &field.directives));
        let is_it = |name: &str| {
            [name.to_owned(), format!("{}_{name}", owner.name)]
                .iter()
                .any(|name| heck::ToSnakeCase::to_snake_case(&**name) == own)
        };
        is_it(value) || is_it(spelled)
    }

    /// One item of a batch's `list`.
    fn item(&self, list: &FieldDescriptor, values: &[String]) -> Option<Value> {
        match (list.kind().as_message(), values) {
            (None, [only]) => Some(format!("$this.{only}").into()),
            (None, _) => None,
            (Some(message), _) => {
                let mut item = Members::new();
                let is_complete = self.add_parent_values(&mut item, message, values);
                let is_enough = is_complete || (self.signature.grpc.lookup_key().is_none() && !item.is_empty());
                is_enough.then_some(Value::Object(item))
            }
        }
    }

    /// The values of the lookup's key, or else of the first key that the request has places for; then the required fields.
    fn parent_values(&self, has_place: impl Fn(&str) -> bool) -> Vec<String> {
        let (grpc, federation) = (&self.signature.grpc, self.env.federation);
        let keys: Vec<&FieldSet> = match grpc.lookup_key() {
            Some(key) => vec![key],
            None => federation.keys(&grpc.owner.name).iter().map(|key| &key.fields).collect(),
        };
        let keys: Vec<_> = keys.into_iter().map(|key| self.values_of(key, grpc.owner)).collect();
        let key = keys.iter().find(|key| key.iter().all(|value| has_place(value))).or(keys.first());
        let required = grpc.field().and_then(|field| federation.requires(&grpc.owner.name, &field.name));
        let required = required.iter().flat_map(|set| &set.0).map(|selected| selected.name.to_string());
        let mut values: Vec<String> = key.cloned().unwrap_or_default();
        values.extend(required.filter(|name| key.is_none_or(|key| !key.contains(name))));
        values.retain(|value| has_place(value) || !self.is_in_metadata(&format!("$this.{value}")));
        values
    }

    /// The dotted path of each value of `key`. A list is one value.
    fn values_of(&self, key: &FieldSet, ty: &TypeDef) -> Vec<String> {
        let values = key.0.iter().flat_map(|selected| {
            let field = ty.field(&selected.name).filter(|field| !field.ty.is_list());
            match field.and_then(|field| self.env.sdl.composite(field.ty.inner_named_type())) {
                Some(inner) => self
                    .values_of(&selected.fields, inner)
                    .iter()
                    .map(|rest| format!("{}.{rest}", selected.name))
                    .collect(),
                None => vec![selected.name.to_string()],
            }
        });
        values.collect()
    }

    /// The field of `message` for one of the parent's values: `product_upc`, or else `upc`.
    fn parent_field(&self, message: &MessageDescriptor, value: &str) -> Option<Vec<Step>> {
        let (owner, flat) = (self.signature.grpc.owner, value.replace('.', "_"));
        let prefixed = find_field(message, &format!("{}_{flat}", owner.name)).map(|field| vec![field.into()]);
        (prefixed.or_else(|| names::mixed_path(self.env.sdl, Some(owner), message, value).ok()))
            .or_else(|| names::steps(message, value).ok())
            .or_else(|| names::steps(message, &flat).ok())
    }

    /// Whether each of `values` found a field.
    fn add_parent_values(&self, members: &mut Members, message: &MessageDescriptor, values: &[String]) -> bool {
        let mut is_complete = true;
        let taken: Vec<Name> = members.iter().map(|(name, _)| name.clone()).collect();
        for value in values {
            match self.parent_field(message, value).filter(|path| taken.iter().all(|name| name != path[0].name())) {
                Some(path) => insert(members, &field_names(&path), format!("$this.{value}").into()),
                None => is_complete = false,
            }
        }
        is_complete
    }

    /// How a `message` of the reply finds its object; nothing if there is no candidate.
    /// `rest` is the way from it to the result, and `item` what was asked for in the request's `list`.
    pub fn pairs(
        &self,
        message: &MessageDescriptor,
        rest: &[Step],
        list: &FieldDescriptor,
        item: &Node<Value>,
    ) -> Checked<Vec<KeyPair>> {
        let mut sources = flatten(item);
        sources.retain(|(_, value)| mentions(value, "$this"));
        let reply = Reply { guesser: self, message, rest };
        if message.is_map_entry() {
            let pair = names::sole(sources.into_iter())
                .map(|(_, source)| (vec![message.map_entry_key_field().into()], source.clone()));
            return Ok(Vec::from_iter(pair));
        }
        if let Some(key) = self.signature.grpc.lookup_key() {
            return Ok(reply.by_own_key(key, item).unwrap_or_default());
        }
        let mut pairs = Vec::new();
        for (name, source) in sources {
            let asked_as = if name.is_empty() { names::singular(list.name()) } else { &name };
            let Some(path) = reply.field_for(source, asked_as, name.is_empty())? else { return Ok(Vec::new()) };
            pairs.push((path, source.clone()));
        }
        Ok(pairs)
    }
}

/// One item of a batch's reply.
struct Reply<'r, 'g, 'a> {
    guesser: &'r Guesser<'g, 'a>,
    message: &'r MessageDescriptor,
    /// The way from it to the result.
    rest: &'r [Step],
}

impl Reply<'_, '_, '_> {
    fn in_result(&self, dotted: &str) -> Option<Vec<Step>> {
        Some([self.rest, &self.guesser.signature.in_result(self.guesser.env, dotted).ok()?].concat())
    }

    fn by_own_key(&self, key: &FieldSet, item: &Node<Value>) -> Option<Vec<KeyPair>> {
        let leaves = key.leaves();
        let path = |leaf: &String| self.in_result(leaf).or_else(|| self.guesser.parent_field(self.message, leaf));
        let paths: Vec<_> = leaves.iter().map(path).collect::<Option<_>>()?;
        // A name that a template writes is found in the field that patterns read the key from.
        let is_template = source_text(item).is_some_and(|text| !is_source(text));
        if is_template && paths.iter().all(|path| *path == paths[0] && has_pattern(path)) {
            return Some(vec![(paths[0].clone(), item.clone())]);
        }
        Some(
            paths
                .into_iter()
                .zip(leaves)
                .map(|(path, leaf)| (path, Node::new(format!("$this.{leaf}").into())))
                .collect(),
        )
    }

    /// The field that gives back `source`, which the request calls `asked_as`. With `is_alone`, it is all that is asked.
    fn field_for(&self, source: &Node<Value>, asked_as: &str, is_alone: bool) -> Checked<Option<Vec<Step>>> {
        let Guesser { env, signature } = *self.guesser;
        let keys_of = |ty: &Name| env.federation.keys(ty).iter().map(|key| key.fields.leaves()).collect::<Vec<_>>();
        let result_keys = keys_of(signature.ty.inner_named_type());
        let named = names::steps(self.message, asked_as).ok().or_else(|| self.in_result(asked_as));
        let value = source_text(source).filter(|text| is_source(text)).and_then(|text| text.strip_prefix("$this."));
        let Some(value) = value else { return Ok(named) };
        let like_the_parents = self.guesser.parent_field(self.message, value).or_else(|| {
            let inner = self.guesser.parent_field(&signature.result_message()?, value)?;
            Some([self.rest, &inner].concat())
        });
        let is_parents_key = keys_of(&signature.grpc.owner.name).concat().iter().any(|leaf| leaf == value);
        let candidates: Vec<Vec<Step>> = if is_parents_key || !is_alone {
            // The `id` of a child is not the `id` of its parent.
            let own_keys: Vec<_> = result_keys
                .concat()
                .iter()
                .filter(|leaf| *leaf == value)
                .filter_map(|leaf| self.in_result(leaf))
                .collect();
            let is_foreign = |path: &Vec<Step>| !own_keys.contains(path);
            match named.filter(is_foreign) {
                Some(named) if !is_alone => vec![named],
                named => named.into_iter().chain(like_the_parents.filter(is_foreign)).collect(),
            }
        } else if let Some(named) = named {
            vec![named]
        } else {
            let single_keys = result_keys.iter().filter(|key| key.len() == 1);
            single_keys.filter_map(|key| self.in_result(&key[0])).chain(like_the_parents).collect()
        };
        match candidates.iter().find(|other| **other != candidates[0]) {
            None => Ok(candidates.into_iter().next()),
            Some(other) => {
                let [one, other] = [&candidates[0], other].map(|path| field_names(path).join("."));
                Err(Diagnostic::error(format!(
                    "`$this.{value}` could be the `{one}` or the `{other}` of a `{}`",
                    self.message.full_name()
                ))
                .help(format!("say which, as in match: {{ {one}: \"$this.{value}\" }}")))
            }
        }
    }
}
