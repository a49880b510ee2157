//! Resolves `$this`, `$args`, `$headers` and `$claims` to typed sources.

use std::collections::HashSet;
use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, Type, Value};
use apollo_compiler::{Name, Node};
use http::HeaderName;
use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::names::{self, proto_name};
use super::request::flatten;
use super::shape::Site;
use super::{Binder, Checked};
use crate::blueprint::{Holder, Need, Source};
use crate::claim::ClaimName;
use crate::config::is_reserved_header;
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, TypeDef, is_private};

/// A `@reference` may be built on another, but not on itself.
const MAX_REFERENCE_HOPS: usize = 8;

/// A source, with what is known of its values.
pub(super) enum Typed {
    /// A GraphQL value. Of an object in a representation, only `fields` are there.
    Graph {
        source: Source,
        ty: Type,
        fields: Option<FieldSet>,
        need: Need,
    },
    Proto {
        holder: Holder,
        path: Vec<FieldDescriptor>,
    },
    /// A header or a claim.
    Untyped(Source),
}

/// Where sources are read from, and what has been learnt about those met so far.
pub(super) struct Scope<'s, 'a> {
    pub site: &'s Site<'a>,
    pub field: Option<&'a Node<FieldDefinition>>,
    pub reads: Vec<(Holder, Arc<str>)>,
    pub used_arguments: HashSet<Name>,
    pub is_confidential: bool,
    pub is_personal: bool,
}

impl<'s, 'a> Scope<'s, 'a> {
    pub fn new(site: &'s Site<'a>, field: Option<&'a Node<FieldDefinition>>) -> Self {
        Self {
            site,
            field,
            reads: Vec::new(),
            used_arguments: HashSet::new(),
            is_confidential: false,
            is_personal: false,
        }
    }
}

/// The text of a literal that is a source.
pub(super) fn source_text(literal: &Value) -> Option<&str> {
    literal.as_str().filter(|text| text.starts_with('$') && !text.starts_with("$$"))
}

/// The type at the end of a path whose fields have `types`: each list on the way makes a list.
fn path_type(types: &[&Type]) -> Option<Type> {
    let (last, before) = types.split_last()?;
    Some(before.iter().rev().fold((*last).clone(), |inner, outer| {
        let inner = if outer.is_list() { inner.list().non_null() } else { inner };
        if outer.is_non_null() { inner } else { inner.nullable() }
    }))
}

impl<'a> Binder<'a> {
    pub(super) fn source(&self, scope: &mut Scope<'_, 'a>, text: &str) -> Checked<Typed> {
        let (root, path) = text.split_once('.').unwrap_or((text, ""));
        match root {
            "$this" | "$args" | "$headers" | "$claims" if path.is_empty() => {
                Err(Diagnostic::error(format!("`{root}` needs a name after a dot")))
            }
            "$this" => {
                let typed = self.this(scope.site, scope.field, path)?;
                if let Typed::Proto { holder, path } = &typed {
                    scope.reads.push((*holder, path[0].name().into()));
                }
                scope.is_confidential |= !self.is_public(scope.site.ty, path);
                Ok(typed)
            }
            "$args" => self.argument(scope, path),
            "$headers" => {
                scope.is_personal = true;
                let name = HeaderName::try_from(path).ok().filter(|name| !is_reserved_header(name));
                let name =
                    name.ok_or_else(|| Diagnostic::error(format!("`{path}` is not a header that a binding can read")))?;
                Ok(Typed::Untyped(Source::Header(name)))
            }
            "$claims" if self.environment.has_auth => {
                scope.is_personal = true;
                Ok(Typed::Untyped(Source::Claim(ClaimName::new(path))))
            }
            "$claims" => Err(Diagnostic::error("`$claims` needs an `auth` block in the config")),
            _ => Err(Diagnostic::error(format!("`{root}` is not a source here; `$$` is a literal dollar"))
                .suggest(root, ["$this", "$args", "$headers", "$claims"])),
        }
    }

    fn argument(&self, scope: &mut Scope<'_, 'a>, dotted: &str) -> Checked<Typed> {
        let mut inputs = scope.field.map_or(&[][..], |field| &field.arguments);
        let (mut path, mut types) = (Vec::new(), Vec::new());
        for name in dotted.split('.') {
            let input = inputs.iter().find(|input| input.name == name).ok_or_else(|| {
                Diagnostic::error(format!("there is no argument `{dotted}`"))
                    .suggest(name, inputs.iter().map(|input| &input.name))
            })?;
            scope.is_confidential |= is_private(&input.directives);
            path.push(input.name.clone());
            types.push(&*input.ty);
            inputs = self.sdl.types.get(input.ty.inner_named_type()).map_or(&[], |ty| &ty.inputs);
        }
        scope.used_arguments.extend(path.first().cloned());
        let ty = path_type(&types).ok_or_else(|| Diagnostic::error("`$args` needs a name"))?;
        Ok(Typed::Graph { source: Source::Argument(path.into()), ty, fields: None, need: Need::Optional })
    }

    pub(super) fn check_arguments_used(&self, scope: &Scope<'_, 'a>) -> Checked<()> {
        let arguments = scope.field.iter().flat_map(|field| &field.arguments);
        arguments.into_iter().find(|argument| !scope.used_arguments.contains(&argument.name)).map_or(Ok(()), |unused| {
            let message = format!("the argument `{}` is not used", unused.name);
            Err(self
                .error(unused.name.location(), message)
                .help(format!("use it as \"$args.{}\", or remove it", unused.name)))
        })
    }

    /// Whether every client could read the value at `dotted` for itself.
    fn is_public(&self, ty: &TypeDef, dotted: &str) -> bool {
        let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
        ty.field(name).is_some_and(|field| {
            let inner = self.sdl.types.get(field.ty.inner_named_type()).filter(|inner| !self.sdl.is_leaf(&inner.name));
            let is_hidden =
                is_private(&ty.directives) || is_private(&field.directives) || self.federation.is_external(field);
            !is_hidden && inner.is_none_or(|inner| self.is_public(inner, rest))
        })
    }

    /// The parent's value at `dotted`, for the binding of `field`.
    pub(super) fn this(&self, site: &Site<'a>, field: Option<&Node<FieldDefinition>>, dotted: &str) -> Checked<Typed> {
        let first = dotted.split('.').next().unwrap_or_default();
        let required = field.and_then(|field| self.federation.requires(&site.ty.name, &field.name));
        if let Some(given) = required.and_then(|set| self.given(site.ty, set, dotted)) {
            return Ok(given);
        }
        if site.ty.field(first).is_some_and(|field| self.federation.is_external(field)) {
            return Err(Diagnostic::error(format!(
                "`$this.{dotted}` is @external, so the router sends it only if the field requires it"
            ))
            .help("name it in the field's @requires"));
        }
        if let Some(given) = site.given().and_then(|set| self.given(site.ty, set, dotted)) {
            return Ok(given);
        }
        let mut failure = Diagnostic::error(format!("there is no `$this.{dotted}` here"));
        failure = failure.suggest(dotted, site.given().map(FieldSet::leaves).unwrap_or_default());
        for store in site.stores() {
            match self.proto_path(Some(site.ty), &store.message, dotted) {
                Ok(path) => return Ok(Typed::Proto { holder: store.holder, path: [store.prefix, path].concat() }),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn given(&self, mut ty: &'a TypeDef, mut set: &FieldSet, dotted: &str) -> Option<Typed> {
        let (mut path, mut types) = (Vec::new(), Vec::new());
        for name in dotted.split('.') {
            let (field, selected) = ty.field(name).zip(set.get(name))?;
            path.push(field.name.clone());
            types.push(&field.ty);
            set = &selected.fields;
            ty = self.sdl.types.get(field.ty.inner_named_type()).unwrap_or(ty);
        }
        let ty = path_type(&types)?;
        let need = if ty.is_non_null() { Need::Required } else { Need::Nullable };
        Some(Typed::Graph { source: Source::Given(path.into()), ty, fields: Some(set.clone()), need })
    }

    /// The fields along `dotted`, each name being a GraphQL field of `ty` or else a protobuf field.
    pub(super) fn proto_path(
        &self,
        ty: Option<&TypeDef>,
        message: &MessageDescriptor,
        dotted: &str,
    ) -> Checked<Vec<FieldDescriptor>> {
        let mut dotted = dotted;
        for _ in 0..MAX_REFERENCE_HOPS {
            let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
            let field = ty.and_then(|ty| ty.field(name)).filter(|field| !field.directives.has("grpc"));
            let reference = field.and_then(|field| field.directives.get("reference")?.argument("key"));
            let key_value = reference.and_then(|key| flatten(key).into_iter().find(|(path, _)| path == rest));
            if let Some(own) = key_value.and_then(|(_, value)| value.as_str()?.strip_prefix("$this.")) {
                dotted = own;
                continue;
            }
            let field = field.filter(|_| reference.is_none());
            let mut path = names::path(message, field.map_or(name, |field| proto_name(name, &field.directives)))?;
            if let Some(last) = path.last().filter(|_| !rest.is_empty()) {
                let inner = field.and_then(|field| self.sdl.types.get(field.ty.inner_named_type()));
                path.extend(self.proto_path(inner, &names::message_of(last)?, rest)?);
            }
            return Ok(path);
        }
        Err(Diagnostic::error(format!("`{dotted}` is a @reference that is built from itself")))
    }
}
