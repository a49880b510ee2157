//! Makes up what a `@grpc` leaves out, by matching names: its `request`, and the `match` of its batch.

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
use crate::schema::TypeKind;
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
        let values = self.parent_values();
        let unclear = |example: &str| {
            Diagnostic::error(format!("it is not clear how `{}` fills `{}`", values.join("`, `"), input.full_name()))
                .help(format!("write `request`, such as {example}"))
        };
        if grpc.batch.is_none() {
            let is_complete = self.add_parent_values(&mut members, &input, &values);
            if grpc.lookup_key().is_some() && !is_complete {
                return Err(unclear("{ id: \"$this.id\" }"));
            }
            return Ok(Node::new(Value::Object(members)));
        }
        let is_free = |field: &FieldDescriptor| field.is_list() && members.iter().all(|(name, _)| name != field.name());
        let list = names::sole(input.fields().filter(is_free));
        let item = list.as_ref().and_then(|list| self.item(list, &values));
        let (list, item) = list.zip(item).ok_or_else(|| unclear("{ ids: [\"$this.id\"] }"))?;
        insert(&mut members, &[list.name()], Value::List(vec![Node::new(item)]));
        Ok(Node::new(Value::Object(members)))
    }

    fn arguments(&self, input: &MessageDescriptor) -> Checked<Members> {
        let mut members = Members::new();
        let arguments = self.signature.grpc.field().map_or(&[][..], |field| &field.arguments);
        for argument in arguments {
            let (name, source) =
                (proto_name(&argument.name, &argument.directives), format!("$args.{}", argument.name).into());
            let is_object =
                self.env.sdl.types.get(argument.ty.inner_named_type()).is_some_and(|ty| ty.kind == TypeKind::Input);
            match names::path(input, name) {
                Ok(path) => insert(&mut members, &path.iter().map(FieldDescriptor::name).collect::<Vec<_>>(), source),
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

    /// The dotted paths of the key's values, and the names of the required fields.
    fn parent_values(&self) -> Vec<String> {
        let (grpc, federation) = (&self.signature.grpc, self.env.federation);
        let key = grpc.lookup_key().or_else(|| federation.keys(&grpc.owner.name).first().map(|key| &key.fields));
        let required = grpc.field().and_then(|field| federation.requires(&grpc.owner.name, &field.name));
        let required = required.iter().flat_map(|set| &set.0).map(|selected| selected.name.to_string());
        key.iter().flat_map(|key| key.leaves()).chain(required).collect()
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

    /// How a `message` of the reply finds its object. `rest` is the way from it to the result, and `item` what was asked.
    pub fn pairs(&self, message: &MessageDescriptor, rest: &[Step], item: &Node<Value>) -> Option<Vec<KeyPair>> {
        let (grpc, federation) = (&self.signature.grpc, self.env.federation);
        let mut sources = flatten(item);
        sources.retain(|(_, value)| mentions(value, "$this"));
        if message.is_map_entry() {
            let (_, source) = names::sole(sources.into_iter())?;
            return Some(vec![(vec![message.map_entry_key_field().into()], source.clone())]);
        }
        let in_result = |leaf: &str| Some([rest, &self.signature.in_result(self.env, leaf).ok()?].concat());
        if let Some(key) = grpc.lookup_key() {
            let path = |leaf: &str| in_result(leaf).or_else(|| self.parent_field(message, leaf));
            // A name that a template writes is found in the field that patterns read the key from.
            if source_text(item).is_some_and(|text| !is_source(text))
                && let Some(paths) = key.leaves().iter().map(|leaf| path(leaf)).collect::<Option<Vec<_>>>()
                && paths.iter().all(|path| *path == paths[0] && has_pattern(path))
            {
                return Some(vec![(paths[0].clone(), item.clone())]);
            }
            return key
                .leaves()
                .iter()
                .map(|leaf| Some((path(leaf)?, Node::new(format!("$this.{leaf}").into()))))
                .collect();
        }
        let first_key = |ty: &Name| federation.keys(ty).first().map(|key| key.fields.leaves()).unwrap_or_default();
        let own_value = source_text(item).and_then(|text| text.strip_prefix("$this."));
        // A request by the parent's own key asks for its children, whatever their key is.
        if own_value.is_some_and(|value| !first_key(&grpc.owner.name).iter().any(|leaf| leaf == value))
            && let [leaf] = &first_key(grpc.ty.inner_named_type())[..]
        {
            return Some(vec![(in_result(leaf)?, item.clone())]);
        }
        let pairs = sources.into_iter().map(|(name, source)| {
            let value = source_text(source)?.strip_prefix("$this.")?;
            let path = names::steps(message, &name).ok().or_else(|| self.parent_field(message, value))?;
            let is_own_key =
                federation.keys(grpc.ty.inner_named_type()).iter().any(|key| key.fields.get(value).is_some());
            // The `id` of a child is not the `id` of its parent.
            (!is_own_key || in_result(value).as_ref() != Some(&path)).then(|| (path, source.clone()))
        });
        pairs.collect()
    }
}
