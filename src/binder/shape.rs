//! Binds each field of an object type, given what its objects are made of.

use std::rc::Rc;
use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, OperationType};
use apollo_compiler::{Name, Node};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::method::Method;
use super::names::{self, proto_name};
use super::read::along;
use super::{Binder, Checked};
use crate::blueprint::{Binding, Given, Holder, Resolver, ShapeId};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, TypeDef, TypeKind, is_private, is_sealed};

/// What the objects of a shape are made of.
#[derive(Clone)]
pub(super) enum Basis {
    /// Nothing: a root type, or a namespace under one.
    Root(OperationType),
    /// A message. Fields are looked for in the oneof `member` first.
    Message { message: MessageDescriptor, member: Option<FieldDescriptor> },
    /// Values from a representation or a reference.
    Given { fields: FieldSet, from: Giver },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Giver {
    Representation,
    Reference,
    /// A part of an object, of which no router asks more.
    Part,
}

/// The place where a field is being bound.
#[derive(Clone)]
pub(super) struct Site<'a> {
    pub ty: &'a TypeDef,
    pub basis: Basis,
    pub lookup: Option<Rc<Method<'a>>>,
}

/// A message that holds some of an object's fields, and the way to it from its holder.
pub(super) struct Store {
    pub holder: Holder,
    pub prefix: Vec<FieldDescriptor>,
    pub message: MessageDescriptor,
}

impl Site<'_> {
    pub fn given(&self) -> Option<&FieldSet> {
        if let Basis::Given { fields, .. } = &self.basis { Some(fields) } else { None }
    }

    pub fn is_from(&self, giver: Giver) -> bool {
        matches!(self.basis, Basis::Given { from, .. } if from == giver)
    }

    /// In the order in which they are searched.
    pub fn stores(&self) -> Vec<Store> {
        let mut stores = Vec::new();
        if let Basis::Message { message, member } = &self.basis {
            let inner =
                member.as_ref().and_then(|member| Some((vec![member.clone()], member.kind().as_message()?.clone())));
            let own = inner.into_iter().chain([(Vec::new(), message.clone())]);
            stores.extend(own.map(|(prefix, message)| Store { holder: Holder::Own, prefix, message }));
        }
        let loaded = self.lookup.as_ref().and_then(|lookup| lookup.result_message());
        stores.extend(loaded.map(|message| Store { holder: Holder::Loaded, prefix: Vec::new(), message }));
        stores
    }
}

impl<'a> Binder<'a> {
    pub(super) fn shape(&mut self, ty: &'a TypeDef, basis: Basis) -> ShapeId {
        let key = match &basis {
            Basis::Root(operation) => operation.to_string(),
            Basis::Message { message, member } => {
                let backend = self.environment.backends.iter().position(|(_, pool)| pool == message.parent_pool());
                format!("{backend:?} {} {:?}", message.full_name(), member.as_ref().map(FieldDescriptor::number))
            }
            Basis::Given { fields, from } => format!("{from:?} {:?}", fields.leaves()),
        };
        let key = (ty.name.clone(), key);
        if let Some(&id) = self.shapes.get(&key) {
            return id;
        }
        let id = self.add_shape(ty.name.clone());
        self.out.shapes[id.0].is_serial = matches!(basis, Basis::Root(OperationType::Mutation));
        self.shapes.insert(key, id);
        self.unbound.push_back((id, Site { ty, basis, lookup: None }));
        id
    }

    pub(super) fn bind_shape(&mut self, id: ShapeId, mut site: Site<'a>) {
        // Without its lookup, each field of an entity would repeat the lookup's mistake.
        let lookup = self.lookup_for(&site);
        let Some(lookup) = self.report.keep(lookup) else { return };
        site.lookup = lookup;
        let mut needs_lookup = site.is_from(Giver::Representation);
        let ty = site.ty;
        // Validation has reported the others.
        let is_valid = |field: &&Node<FieldDefinition>| {
            self.sdl.is_defined(field.ty.inner_named_type())
                && field.directives.get("grpc").is_none_or(|grpc| grpc.text("method").is_some())
        };
        for field in ty.fields.iter().filter(is_valid).collect::<Vec<_>>() {
            let bound =
                self.field(&site, field).map_err(|error| error.context(format_args!("`{}.{}`", ty.name, field.name)));
            let Some(mut binding) =
                self.report.keep(bound.map_err(|error| error.or_at(self.sdl.place(field.name.location()))))
            else {
                continue;
            };
            binding.is_private = is_private(&field.directives) || is_private(&ty.directives);
            binding.seal = is_sealed(&field.directives).then(|| format!("{}.{}", ty.name, field.name).into());
            binding.guards = self.field_guards(ty, field);
            needs_lookup |= binding.needs_lookup();
            self.out.shapes[id.0].fields.insert(field.name.clone(), Arc::new(binding));
        }
        if let Some(lookup) = site.lookup.take().filter(|_| needs_lookup) {
            let call = self.call(&site, &lookup);
            self.out.shapes[id.0].lookup = self.report.keep(call).map(Arc::new);
        }
    }

    fn field(&mut self, site: &Site<'a>, field: &'a Node<FieldDefinition>) -> Checked<Binding> {
        if self.federation.requires(&site.ty.name, &field.name).is_some() && !site.is_from(Giver::Representation) {
            return Ok(Binding::new(Resolver::Unavailable));
        }
        if let Some(directive) = field.directives.get("grpc") {
            let operation = if let Basis::Root(operation) = site.basis { operation } else { OperationType::Query };
            let method = self.method(directive, site.ty, Some(field), operation)?;
            let call = self.call(site, &method)?;
            return Ok(Binding { reads: call.reads.clone(), ..Binding::new(Resolver::Call(Arc::new(call))) });
        }
        let given = site.given().and_then(|given| given.get(&field.name));
        if let Some(directive) = field.directives.get("reference").filter(|_| given.is_none()) {
            return self.reference(site, field, directive);
        }
        if let Some(argument) = field.arguments.first().filter(|_| !self.federation.is_external(field)) {
            return Err(self.error(
                argument.name.location(),
                "a field with arguments needs a `@grpc` or a `@reference` that uses them",
            ));
        }
        if let Some(namespace) = self.namespace(site, field)? {
            return Ok(Binding::new(Resolver::Namespace(namespace)));
        }
        match given {
            Some(given) => self.given_field(site, field, &given.fields),
            None => self.message_field(site, field),
        }
    }

    fn namespace(&mut self, site: &Site<'a>, field: &FieldDefinition) -> Checked<Option<ShapeId>> {
        let inner = self
            .sdl
            .types
            .get(field.ty.inner_named_type())
            .filter(|ty| ty.kind == TypeKind::Object && !field.ty.is_list());
        let is_query = |ty: &TypeDef| self.sdl.roots.get(&OperationType::Query) == Some(&ty.name);
        let groups_calls = |ty: &TypeDef| {
            !self.federation.is_entity(&ty.name)
                && ty
                    .fields
                    .iter()
                    .all(|field| field.directives.has("grpc") || !self.sdl.is_leaf(field.ty.inner_named_type()))
        };
        match (inner, &site.basis) {
            (_, Basis::Root(OperationType::Subscription)) => Err(Diagnostic::error("a subscription needs a `@grpc`")),
            (Some(inner), _) if is_query(inner) => Ok(Some(self.shape(inner, Basis::Root(OperationType::Query)))),
            (Some(inner), Basis::Root(operation)) if groups_calls(inner) => {
                Ok(Some(self.shape(inner, Basis::Root(*operation))))
            }
            (_, Basis::Root(_)) => {
                Err(Diagnostic::error("nothing produces this field")
                    .help("add @grpc(method: \"package.Service/Method\")"))
            }
            _ => Ok(None),
        }
    }

    /// A field that the representation or the reference holds, with `subfields` of it.
    fn given_field(&mut self, site: &Site<'a>, field: &'a FieldDefinition, subfields: &FieldSet) -> Checked<Binding> {
        let name = field.ty.inner_named_type();
        let definition = self.sdl.types.get(name);
        let mut is_partial = false;
        let given = match (name.as_str(), definition) {
            ("Int", _) => Given::Int,
            ("Float", _) => Given::Float,
            ("Boolean", _) => Given::Boolean,
            (_, None) => Given::Text,
            (_, Some(ty)) if ty.kind == TypeKind::Enum => {
                Given::Enum(ty.values.iter().map(|value| value.value.clone()).collect())
            }
            (_, Some(ty)) if self.sdl.is_leaf(&ty.name) => Given::Any,
            (_, Some(ty)) => {
                is_partial = !self.federation.is_entity(name)
                    && !self.federation.is_external(field)
                    && !self.covers(ty, subfields);
                let basis = Basis::Given { fields: subfields.clone(), from: Giver::Part };
                let objects = self.sdl.possible_types(ty);
                Given::Object(
                    objects
                        .into_iter()
                        .map(|object| (object.name.clone(), self.shape(object, basis.clone())))
                        .collect(),
                )
            }
        };
        let mut binding = Binding::new(Resolver::Given(field.name.clone(), given));
        if is_partial && site.lookup.is_some() {
            binding.is_private = is_private(&field.directives) || is_private(&site.ty.directives);
            binding.guards = self.field_guards(site.ty, field);
            return Ok(Binding {
                shortcut: Some((subfields.clone(), Arc::new(binding))),
                ..self.message_field(site, field)?
            });
        }
        Ok(binding)
    }

    /// Whether `set` holds every field of `ty`.
    fn covers(&self, ty: &TypeDef, set: &FieldSet) -> bool {
        ty.fields.iter().all(|field| {
            let inner = self.sdl.types.get(field.ty.inner_named_type());
            set.get(&field.name).is_some_and(|selected| inner.is_none_or(|inner| self.covers(inner, &selected.fields)))
        })
    }

    fn message_field(&mut self, site: &Site<'a>, field: &'a FieldDefinition) -> Checked<Binding> {
        let name = proto_name(&field.name, &field.directives);
        let is_external = self.federation.is_external(field);
        let mut failure = None;
        for store in site.stores().into_iter().filter(|store| !is_external || store.holder == Holder::Own) {
            let (read, fields) = match (names::path(&store.message, name), names::find_oneof(&store.message, name)) {
                (Ok(path), _) => {
                    let path = [&store.prefix[..], &path].concat();
                    (self.read(&field.ty, &Kind::Message(store.message), &path), vec![path[0].clone()])
                }
                (Err(_), Some(oneof)) => {
                    let ty = self.sdl.types.get(field.ty.inner_named_type());
                    let ty =
                        ty.filter(|ty| !field.ty.is_list() && matches!(ty.kind, TypeKind::Interface | TypeKind::Union));
                    let ty = ty.ok_or_else(|| {
                        names::mismatch(&field.ty, &format!("oneof {name}")).help("use a union or an interface")
                    })?;
                    (self.by_oneof(ty, &oneof, false).map(|read| along(&store.prefix, read)), oneof.fields().collect())
                }
                (Err(error), None) => {
                    failure = Some(error);
                    continue;
                }
            };
            let reads = fields.iter().map(|field| (store.holder, field.name().into())).collect();
            return Ok(Binding { reads, ..Binding::new(Resolver::Read(store.holder, read?)) });
        }
        let is_key = |name: &Name| self.federation.keys(&site.ty.name).iter().any(|key| key.fields.get(name).is_some());
        match failure {
            _ if is_external => Ok(Binding::new(Resolver::Unavailable)),
            Some(error) => {
                Err(error.or_help("name the protobuf field with @proto(name:), or load the field with @grpc"))
            }
            None if site.is_from(Giver::Part) || is_key(&field.name) => Ok(Binding::new(Resolver::Unavailable)),
            None => {
                let given = site.given().map(FieldSet::leaves).unwrap_or_default().join(" ");
                Err(Diagnostic::error(format!(
                    "nothing loads this field when `{}` is known only by `{given}`",
                    site.ty.name
                ))
                .help("add a @grpc to the type, which loads it by that key, or to the field"))
            }
        }
    }
}
