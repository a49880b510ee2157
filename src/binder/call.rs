//! Compiles one use of a `@grpc`, and makes up the request of one that has none.

use apollo_compiler::ast::Value;
use apollo_compiler::{Name, Node};
use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::method::{Method, Written};
use super::names::{self, proto_name};
use super::request::SPREAD;
use super::shape::Site;
use super::source::Scope;
use super::{Binder, Checked};
use crate::blueprint::{Call, Part, Secrecy};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, TypeKind, is_private};
use crate::wire::{Field, find_field};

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

fn field_names(path: &[FieldDescriptor]) -> Vec<&str> {
    path.iter().map(FieldDescriptor::name).collect()
}

impl<'a> Binder<'a> {
    pub(super) fn call(&mut self, site: &Site<'a>, method: &Method<'a>) -> Checked<Call> {
        let call = self.new_call(site, method);
        self.at(method.written.directive.location(), call)
    }

    fn new_call(&mut self, site: &Site<'a>, method: &Method<'a>) -> Checked<Call> {
        let written = &method.written;
        let mut scope = Scope::new(site, written.field);
        let request = self.message_parts(&mut scope, &method.request, &written.descriptor.input())?;
        let mut key = Vec::new();
        let (head, item) = match &method.batch {
            None => (Vec::new(), request),
            Some(batch) => {
                for (number, (path, source)) in (1..).zip(&batch.keys).filter(|_| !batch.is_own_key) {
                    let mut parts = self.field_parts(&mut scope, source, &path[path.len() - 1], true)?;
                    if let [Part::Value { put, can_be_unset, .. }] = &mut parts[..] {
                        put.field = Field::synthetic(number, put.field.kind);
                        *can_be_unset = false;
                    }
                    key.extend(parts);
                }
                let item = self.field_parts(&mut scope, &batch.item, &batch.list, true);
                let keep_place = |part| match part {
                    Part::Message(field, parts) => Part::Item(field, parts),
                    other => other,
                };
                (request, self.at(batch.item.location(), item)?.into_iter().map(keep_place).collect())
            }
        };
        self.check_arguments_used(&scope)?;
        let is_confidential =
            scope.is_confidential || is_private(written.neighbours()) || is_private(&written.owner.directives);
        let tags = self.tags(&mut scope, method)?;
        let Scope { reads, is_personal, .. } = scope;
        Ok(Call {
            rpc: method.rpc.clone(),
            head,
            item,
            key,
            reads,
            secrecy: if is_confidential { Secrecy::Private } else { Secrecy::Public },
            is_personal,
            tags,
            is_field: written.field.is_some(),
        })
    }

    /// Matches arguments, key fields and required fields to the request's fields by name.
    pub(super) fn default_request(&self, written: &Written<'a>) -> Checked<Node<Value>> {
        let input = written.descriptor.input();
        let mut members = Members::new();
        let arguments = written.field.map_or(&[][..], |field| &field.arguments);
        for argument in arguments {
            let (name, source) =
                (proto_name(&argument.name, &argument.directives), format!("$args.{}", argument.name).into());
            let is_object =
                self.sdl.types.get(argument.ty.inner_named_type()).is_some_and(|ty| ty.kind == TypeKind::Input);
            match names::path(&input, name) {
                Ok(path) => insert(&mut members, &field_names(&path), source),
                Err(_) if is_object && (arguments.len() == 1 || names::find_oneof(&input, name).is_some()) => {
                    insert(&mut members, &[SPREAD], source)
                }
                Err(error) => {
                    return self.at(
                        argument.name.location(),
                        Err(error.or_help("name its field with @proto(name:), or write `request`")),
                    );
                }
            }
        }
        let values = self.parent_values(written);
        let unclear = || {
            Diagnostic::error(format!("it is not clear how `{}` fills `{}`", values.join("`, `"), input.full_name()))
        };
        if written.directive.argument("batch").is_none() {
            let is_complete = self.add_parent_values(&mut members, written, &input, &values);
            if written.key.is_some() && !is_complete {
                return Err(unclear().help("write `request`, such as { id: \"$this.id\" }"));
            }
            return Ok(Node::new(Value::Object(members)));
        }
        let unclear = || unclear().help("write `request`, such as { ids: [\"$this.id\"] }");
        let is_free = |field: &FieldDescriptor| field.is_list() && members.iter().all(|(name, _)| name != field.name());
        let list = names::sole(input.fields().filter(is_free)).ok_or_else(unclear)?;
        let item = match (list.kind().as_message(), &values[..]) {
            (None, [only]) => format!("$this.{only}").into(),
            (None, _) => return Err(unclear()),
            (Some(message), _) => {
                let mut item = Members::new();
                if !self.add_parent_values(&mut item, written, message, &values)
                    && (written.key.is_some() || item.is_empty())
                {
                    return Err(unclear());
                }
                Value::Object(item)
            }
        };
        insert(&mut members, &[list.name()], Value::List(vec![Node::new(item)]));
        Ok(Node::new(Value::Object(members)))
    }

    /// The dotted paths of the key's values, and the names of the required fields.
    pub(super) fn parent_values(&self, written: &Written<'a>) -> Vec<String> {
        let key = written.key.or_else(|| self.federation.keys(&written.owner.name).first().map(|key| &key.fields));
        let required = written.field.and_then(|field| self.federation.requires(&written.owner.name, &field.name));
        let required = required.iter().flat_map(|set| &set.0).map(|selected| selected.name.to_string());
        key.iter().flat_map(|key| key.leaves()).chain(required).collect()
    }

    /// The field of `message` for one of the parent's values: `product_upc`, or else `upc`.
    pub(super) fn parent_field(
        &self,
        written: &Written<'a>,
        message: &MessageDescriptor,
        value: &str,
    ) -> Option<Vec<FieldDescriptor>> {
        let flat = value.replace('.', "_");
        let prefixed = find_field(message, &format!("{}_{flat}", written.owner.name)).map(|field| vec![field]);
        (prefixed.or_else(|| self.proto_path(Some(written.owner), message, value).ok()))
            .or_else(|| names::path(message, value).ok())
            .or_else(|| names::path(message, &flat).ok())
    }

    /// Whether each of `values` found a field.
    fn add_parent_values(
        &self,
        members: &mut Members,
        written: &Written<'a>,
        message: &MessageDescriptor,
        values: &[String],
    ) -> bool {
        let mut is_complete = true;
        let taken: Vec<Name> = members.iter().map(|(name, _)| name.clone()).collect();
        for value in values {
            match self
                .parent_field(written, message, value)
                .filter(|path| taken.iter().all(|name| name != path[0].name()))
            {
                Some(path) => insert(members, &field_names(&path), format!("$this.{value}").into()),
                None => is_complete = false,
            }
        }
        is_complete
    }
}
