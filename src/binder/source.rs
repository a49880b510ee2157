//! Resolves `$this`, `$args`, `$headers` and `$claims` to typed sources.

use std::collections::HashSet;
use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, Type};
use apollo_compiler::{Name, Node};
use http::HeaderName;
use prost_reflect::FieldDescriptor;

use super::environment::{Checked, Environment};
use super::names;
use super::site::Site;
use crate::blueprint::{Holder, Need, Source};
use crate::claim::ClaimName;
use crate::config::is_reserved_header;
use crate::diagnostic::Diagnostic;
use crate::schema::{FieldSet, TypeDef, is_private};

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

/// Where the sources of one binding are read from, and what has been learnt about those met so far.
pub(super) struct Scope<'s, 'a> {
    pub env: Environment<'a>,
    pub site: &'s Site<'a>,
    field: Option<&'a Node<FieldDefinition>>,
    /// The top-level protobuf fields that they read.
    pub reads: Vec<(Holder, Arc<str>)>,
    used_arguments: HashSet<Name>,
    pub is_confidential: bool,
    /// Whether one is a header or a claim.
    pub is_personal: bool,
}

/// The type at the end of a path whose fields have `types`: each list on the way makes a list.
fn path_type(types: &[&Type]) -> Option<Type> {
    let (last, before) = types.split_last()?;
    Some(before.iter().rev().fold((*last).clone(), |inner, outer| {
        let inner = if outer.is_list() { inner.list().non_null() } else { inner };
        if outer.is_non_null() { inner } else { inner.nullable() }
    }))
}

impl<'s, 'a> Scope<'s, 'a> {
    /// Without a `field`, it is the scope of the site's lookup.
    pub fn new(env: Environment<'a>, site: &'s Site<'a>, field: Option<&'a Node<FieldDefinition>>) -> Self {
        Self {
            env,
            site,
            field,
            reads: Vec::new(),
            used_arguments: HashSet::new(),
            is_confidential: false,
            is_personal: false,
        }
    }

    pub fn resolve(&mut self, text: &str) -> Checked<Typed> {
        let (root, path) = text.split_once('.').unwrap_or((text, ""));
        match root {
            "$this" | "$args" | "$headers" | "$claims" if path.is_empty() => {
                Err(Diagnostic::error(format!("`{root}` needs a name after a dot")))
            }
            "$this" => {
                let typed = self.this(path)?;
                if let Typed::Proto { holder, path } = &typed {
                    self.reads.push((*holder, path[0].name().into()));
                }
                self.is_confidential |= !self.is_public(self.site.ty, path);
                Ok(typed)
            }
            "$args" => self.argument(path),
            "$headers" => {
                self.is_personal = true;
                let name = HeaderName::try_from(path).ok().filter(|name| !is_reserved_header(name));
                let name =
                    name.ok_or_else(|| Diagnostic::error(format!("`{path}` is not a header that a binding can read")))?;
                Ok(Typed::Untyped(Source::Header(name)))
            }
            "$claims" if self.env.has_auth => {
                self.is_personal = true;
                Ok(Typed::Untyped(Source::Claim(ClaimName::new(path))))
            }
            "$claims" => Err(Diagnostic::error("`$claims` needs an `auth` block in the config")),
            _ => Err(Diagnostic::error(format!("`{root}` is not a source here; `$$` is a literal dollar"))
                .suggest(root, ["$this", "$args", "$headers", "$claims"])),
        }
    }

    /// Whether the site's objects have a value for each field of `key`.
    pub fn has_key(&self, key: &FieldSet) -> bool {
        key.leaves().iter().all(|leaf| self.this(leaf).is_ok())
    }

    pub fn check_arguments_used(&self) -> Checked<()> {
        let mut arguments = self.field.iter().flat_map(|field| &field.arguments);
        let Some(unused) = arguments.find(|argument| !self.used_arguments.contains(&argument.name)) else {
            return Ok(());
        };
        let error = self.env.error(unused.name.location(), format!("the argument `{}` is not used", unused.name));
        Err(error.help(format!("use it as \"$args.{}\", or remove it", unused.name)))
    }

    fn argument(&mut self, dotted: &str) -> Checked<Typed> {
        let mut inputs = self.field.map_or(&[][..], |field| &field.arguments);
        let (mut path, mut types) = (Vec::new(), Vec::new());
        for name in dotted.split('.') {
            let input = inputs.iter().find(|input| input.name == name).ok_or_else(|| {
                Diagnostic::error(format!("there is no argument `{dotted}`"))
                    .suggest(name, inputs.iter().map(|input| &input.name))
            })?;
            self.is_confidential |= is_private(&input.directives);
            path.push(input.name.clone());
            types.push(&*input.ty);
            inputs = self.env.sdl.types.get(input.ty.inner_named_type()).map_or(&[], |ty| &ty.inputs);
        }
        self.used_arguments.extend(path.first().cloned());
        let ty = path_type(&types).ok_or_else(|| Diagnostic::error("`$args` needs a name"))?;
        Ok(Typed::Graph { source: Source::Argument(path.into()), ty, fields: None, need: Need::Optional })
    }

    /// Whether every client could read the value at `dotted` for itself.
    fn is_public(&self, ty: &TypeDef, dotted: &str) -> bool {
        let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
        ty.field(name).is_some_and(|field| {
            let is_hidden =
                is_private(&ty.directives) || is_private(&field.directives) || self.env.federation.is_external(field);
            !is_hidden
                && self.env.sdl.composite(field.ty.inner_named_type()).is_none_or(|inner| self.is_public(inner, rest))
        })
    }

    /// The parent's value at `dotted`.
    fn this(&self, dotted: &str) -> Checked<Typed> {
        let (site, federation) = (self.site, self.env.federation);
        let first = dotted.split('.').next().unwrap_or_default();
        let required = self.field.and_then(|field| federation.requires(&site.ty.name, &field.name));
        if let Some(given) = required.and_then(|set| self.given(set, dotted)) {
            return Ok(given);
        }
        if site.ty.field(first).is_some_and(|field| federation.is_external(field)) {
            let message =
                format!("`$this.{dotted}` is @external, so the router sends it only if the field requires it");
            return Err(Diagnostic::error(message).help("name it in the field's @requires"));
        }
        if let Some(given) = site.given().and_then(|set| self.given(set, dotted)) {
            return Ok(given);
        }
        let mut failure = Diagnostic::error(format!("there is no `$this.{dotted}` here"));
        failure = failure.suggest(dotted, site.given().map(FieldSet::leaves).unwrap_or_default());
        for store in site.stores() {
            match names::mixed_path(self.env.sdl, Some(site.ty), &store.message, dotted) {
                Ok(path) => return Ok(Typed::Proto { holder: store.holder, path: [store.prefix, path].concat() }),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn given(&self, mut set: &FieldSet, dotted: &str) -> Option<Typed> {
        let (mut ty, mut path, mut types) = (self.site.ty, Vec::new(), Vec::new());
        for name in dotted.split('.') {
            let (field, selected) = ty.field(name).zip(set.get(name))?;
            path.push(field.name.clone());
            types.push(&field.ty);
            set = &selected.fields;
            ty = self.env.sdl.types.get(field.ty.inner_named_type()).unwrap_or(ty);
        }
        let ty = path_type(&types)?;
        let need = if ty.is_non_null() { Need::Required } else { Need::Nullable };
        Some(Typed::Graph { source: Source::Given(path.into()), ty, fields: Some(set.clone()), need })
    }
}
