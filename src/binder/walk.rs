//! Starts at the roots and the entities, follows each field, and outlines every shape that it meets.

use std::collections::HashMap;
use std::rc::Rc;

use apollo_compiler::ast::{Directive, FieldDefinition, OperationType};
use apollo_compiler::parser::SourceSpan;
use apollo_compiler::{Name, Node};

use super::declaration::{Grpc, lookup_key};
use super::environment::{Checked, Environment};
use super::method::Method;
use super::outline::{EntranceOutline, FieldOutline, Outline, Producer, ShapeOutline};
use super::site::{Basis, Giver, Site, Sites, Store};
use super::source::Scope;
use super::{names, plain, reference, relay, value};
use crate::blueprint::{Holder, ShapeId};
use crate::diagnostic::{Diagnostic, Report};
use crate::schema::{Arguments, FieldSet, Selected, TypeDef, TypeKind};

struct Walk<'a> {
    env: Environment<'a>,
    sites: Sites<'a>,
    /// By the place of the directive, and the type that it was compiled for.
    methods: HashMap<(Option<SourceSpan>, Name), Checked<Rc<Method<'a>>>>,
    outline: Outline<'a>,
}

pub(super) fn outline<'a>(env: Environment<'a>, report: &mut Report) -> Outline<'a> {
    let mut walk = Walk { env, sites: Sites::new(env), methods: HashMap::new(), outline: Outline::default() };
    for (&operation, name) in &env.sdl.roots {
        if let Some(root) = env.sdl.types.get(name) {
            walk.outline.roots.push((operation, walk.sites.shape(root, Basis::Root(operation))));
        }
    }
    for ty in env.sdl.types.values() {
        for key in env.federation.keys(&ty.name).iter().filter(|key| key.resolvable) {
            let entrance = walk.entrance(ty, &key.fields);
            walk.outline.entrances.extend(report.keep(env.at(key.directive.location(), entrance)));
        }
    }
    for ty in env.sdl.types.values() {
        for directive in env.sdl.own_directives(&ty.directives, "invalidatedBy") {
            report.keep(env.at(directive.location(), walk.watch(ty, directive)));
        }
    }
    while let Some(site) = walk.sites.all.get(walk.outline.shapes.len()) {
        let shape = walk.shape(site.clone(), report);
        walk.outline.shapes.push(shape);
    }
    walk.outline
}

impl<'a> Walk<'a> {
    fn entrance(&mut self, ty: &'a TypeDef, key: &'a FieldSet) -> Checked<EntranceOutline<'a>> {
        let Environment { sdl, federation, .. } = self.env;
        let mut fields = key.clone();
        let requires: Vec<_> =
            ty.fields.iter().filter_map(|field| federation.requires(&ty.name, &field.name)).collect();
        let interface = if ty.kind == TypeKind::Interface && ty.directives.has("grpc") {
            Some(ty)
        } else if !ty.directives.has("grpc") && requires.is_empty() {
            let mut interfaces = ty.interfaces.iter().filter_map(|name| sdl.types.get(name));
            interfaces
                .find(|interface| interface.directives.has("grpc"))
                .or((ty.kind == TypeKind::Interface).then_some(ty))
        } else {
            None
        };
        if let Some(interface) = interface {
            let shape = self.sites.shape(interface, Basis::Given { fields, from: Giver::Representation });
            let decider = self.lookup(&self.sites.all[shape.0].clone())?.ok_or_else(|| {
                Diagnostic::error(format!("nothing loads a `{}` by this key", interface.name))
                    .help("add a @grpc to the interface")
            })?;
            return Ok(EntranceOutline { type_name: &ty.name, key, shape, decider: Some(decider) });
        }
        for required in requires.iter().flat_map(|set| &set.0) {
            if ty.field(&required.name).is_some_and(|field| federation.is_external(field)) {
                fields.add(required.clone());
            }
        }
        let shape = self.sites.shape(ty, Basis::Given { fields, from: Giver::Representation });
        Ok(EntranceOutline { type_name: &ty.name, key, shape, decider: None })
    }

    fn watch(&mut self, ty: &'a TypeDef, directive: &'a Node<Directive>) -> Checked<()> {
        let grpc = Grpc::read_watch(self.env, directive, ty)?;
        let method = Rc::new(Method::compile(&mut self.sites, self.outline.methods.len(), grpc)?);
        self.outline.methods.push(method.clone());
        self.outline.watches.push(method);
        Ok(())
    }

    fn shape(&mut self, site: Site<'a>, report: &mut Report) -> ShapeOutline<'a> {
        let (env, ty) = (self.env, site.ty);
        let mut shape = ShapeOutline { site, lookup: None, fields: Vec::new() };
        // No object is of an interface's shape, which only holds the key for its lookup.
        if ty.kind == TypeKind::Interface {
            return shape;
        }
        // Without its lookup, each field of an entity would repeat the lookup's mistake.
        let Some(lookup) = report.keep(self.lookup(&shape.site)) else { return shape };
        shape.site.loaded = lookup.as_ref().and_then(|lookup| lookup.signature.result_message());
        shape.lookup = lookup;
        // Validation has reported the others.
        let is_valid = |field: &&Node<FieldDefinition>| {
            env.sdl.is_defined(field.ty.inner_named_type())
                && field.directives.get("grpc").is_none_or(|grpc| grpc.text("method").is_some())
        };
        for field in ty.fields.iter().filter(is_valid) {
            let outline = self.field(&shape.site, field);
            shape.fields.extend(report.keep(env.in_field(ty, field, outline)));
        }
        shape
    }

    /// The first of the type's lookups whose key the objects of `site` have.
    fn lookup(&mut self, site: &Site<'a>) -> Checked<Option<Rc<Method<'a>>>> {
        if self.env.federation.keys(&site.ty.name).is_empty() {
            return Ok(None);
        }
        for directive in site.ty.directives.get_all("grpc") {
            let key = self.env.at(directive.location(), lookup_key(self.env, directive, site.ty))?;
            if Scope::new(self.env, site, None).has_key(key) {
                return self.method(directive, site.ty, None, OperationType::Query).map(Some);
            }
        }
        Ok(None)
    }

    fn method(
        &mut self,
        directive: &'a Node<Directive>,
        owner: &'a TypeDef,
        field: Option<&'a Node<FieldDefinition>>,
        operation: OperationType,
    ) -> Checked<Rc<Method<'a>>> {
        let Self { env, sites, methods, outline } = self;
        let compile = || {
            let grpc = Grpc::read(*env, directive, owner, field, operation);
            let method =
                env.at(directive.location(), grpc.and_then(|grpc| Method::compile(sites, outline.methods.len(), grpc)));
            method.map(Rc::new).inspect(|method| outline.methods.push(method.clone()))
        };
        let method = methods.entry((directive.location(), owner.name.clone())).or_insert_with(compile).clone()?;
        if method.grpc().operation != operation {
            return Err(Diagnostic::error(format!("`{}` is reached from both queries and mutations", owner.name))
                .help("give each a type of its own"));
        }
        Ok(method)
    }

    fn field(&mut self, site: &Site<'a>, field: &'a Node<FieldDefinition>) -> Checked<FieldOutline<'a>> {
        let outline = |producer| FieldOutline { definition: field, producer, shortcut: None };
        let given = site.given().and_then(|given| given.get(&field.name));
        if let Some(producer) = self.declared(site, field, given.is_some())? {
            return Ok(outline(producer));
        }
        if let Some(namespace) = self.namespace(site, field)? {
            return Ok(outline(Producer::Namespace(namespace)));
        }
        if let Basis::Relay(relay) = &site.basis
            && let Some(reading) = relay::field(&mut self.sites, relay, field)?
        {
            return Ok(outline(Producer::Read(reading)));
        }
        let Some(selected) = given else { return plain::from_message(&mut self.sites, site, field).map(outline) };
        let given = plain::given(&mut self.sites, field, &selected.fields);
        if site.loaded.is_some() && self.is_given_in_part(field, &selected.fields) {
            let whole = outline(plain::from_message(&mut self.sites, site, field)?);
            return Ok(FieldOutline { shortcut: Some((selected.fields.clone(), given)), ..whole });
        }
        Ok(outline(Producer::Given(given)))
    }

    /// What the field's own directives say produces it, if they do.
    fn declared(
        &mut self,
        site: &Site<'a>,
        field: &'a Node<FieldDefinition>,
        is_given: bool,
    ) -> Checked<Option<Producer<'a>>> {
        let federation = self.env.federation;
        if let Some(required) = federation.requires(&site.ty.name, &field.name)
            && !site.is_from(Giver::Representation)
            && !self.is_provided(site, required)
        {
            return Ok(Some(Producer::Unavailable));
        }
        if let (Some(value), Basis::Root(OperationType::Subscription)) =
            (self.env.sdl.own_directive(&field.directives, "value"), &site.basis)
        {
            return Err(self.env.error(value.location(), "a subscription needs a `@grpc`"));
        }
        if let Some(directive) = field.directives.get("grpc") {
            let operation = if let Basis::Root(operation) = site.basis { operation } else { OperationType::Query };
            return Ok(Some(Producer::Call(self.method(directive, site.ty, Some(field), operation)?)));
        }
        if !is_given && let Some(directive) = field.directives.get("reference") {
            return Ok(Some(Producer::Reference(reference::compile(&mut self.sites, site, field, directive)?)));
        }
        if !is_given && let Some(value) = self.env.sdl.own_directive(&field.directives, "value") {
            let from = value.argument("from").ok_or_else(|| Diagnostic::error("`from` needs a value"));
            let producer =
                from.and_then(|from| self.env.at(from.location(), value::compile(&mut self.sites, site, field, from)));
            return producer.map(Some);
        }
        match field.arguments.first() {
            Some(argument) if !federation.is_external(field) => Err(self.env.error(
                argument.name.location(),
                "a field with arguments needs a `@grpc`, a `@reference` or a `@value` that uses them",
            )),
            _ => Ok(None),
        }
    }

    /// Whether the objects of `site` have all of `required` themselves, and some field tells the router so.
    fn is_provided(&self, site: &Site<'a>, required: &FieldSet) -> bool {
        let Environment { sdl, federation, .. } = self.env;
        let has = |selected: &Selected| {
            let is_in = |store: &Store| {
                store.holder == Holder::Own
                    && names::mixed_path(sdl, Some(site.ty), &store.message, &selected.name).is_ok()
            };
            site.given().is_some_and(|given| given.get(&selected.name).is_some()) || site.stores().iter().any(is_in)
        };
        required.0.iter().all(|selected| federation.is_provided(&site.ty.name, &selected.name) && has(selected))
    }

    /// Whether the field is an object of which only a lookup has all.
    fn is_given_in_part(&self, field: &FieldDefinition, subfields: &FieldSet) -> bool {
        let Environment { sdl, federation, .. } = self.env;
        let Some(ty) = sdl.composite(field.ty.inner_named_type()) else { return false };
        !federation.is_entity(&ty.name) && !federation.is_external(field) && !plain::covers(sdl, ty, subfields)
    }

    fn namespace(&mut self, site: &Site<'a>, field: &FieldDefinition) -> Checked<Option<ShapeId>> {
        let Environment { sdl, federation, .. } = self.env;
        let inner =
            sdl.types.get(field.ty.inner_named_type()).filter(|ty| ty.kind == TypeKind::Object && !field.ty.is_list());
        let is_query = |ty: &TypeDef| sdl.roots.get(&OperationType::Query) == Some(&ty.name);
        let groups_calls = |ty: &TypeDef| {
            !federation.is_entity(&ty.name)
                && ty.fields.iter().all(|field| {
                    field.directives.has("grpc")
                        || sdl.own_directive(&field.directives, "value").is_some()
                        || !sdl.is_leaf(field.ty.inner_named_type())
                })
        };
        match (inner, &site.basis) {
            (_, Basis::Root(OperationType::Subscription)) => Err(Diagnostic::error("a subscription needs a `@grpc`")),
            (Some(inner), _) if is_query(inner) => Ok(Some(self.sites.shape(inner, Basis::Root(OperationType::Query)))),
            (Some(inner), Basis::Root(operation)) if groups_calls(inner) => {
                Ok(Some(self.sites.shape(inner, Basis::Root(*operation))))
            }
            (_, Basis::Root(_)) => {
                Err(Diagnostic::error("nothing produces this field")
                    .help("add @grpc(method: \"package.Service/Method\")"))
            }
            _ => Ok(None),
        }
    }
}
