//! Resolves `$this`, `$args`, `$headers` and `$claims` to typed sources.

use std::collections::HashSet;
use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, Type};
use apollo_compiler::{Name, Node};
use http::HeaderName;
use prost_reflect::FieldDescriptor;

use super::environment::{Checked, Environment};
use super::names::{self, Coordinate};
use super::site::Site;
use crate::blueprint::{Holder, Need, Source};
use crate::claim::ClaimName;
use crate::config::is_reserved_header;
use crate::diagnostic::Diagnostic;
use crate::schema::{FieldSet, FromContext, is_private};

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

/// Where a source's value comes from, which decides who may see it.
#[derive(Clone)]
pub(super) enum Provenance<'a> {
    /// It is the caller's own, or a constant.
    Caller,
    /// The router or a reference gives it, from these fields.
    Fields(Vec<Coordinate<'a>>),
    /// Only the router can have given it, and the schema does not say from where.
    Router,
    Message(Holder, Vec<FieldDescriptor>),
}

/// Where the sources of one binding are read from, and what has been learnt about those met so far.
pub(super) struct Scope<'s, 'a> {
    pub env: Environment<'a>,
    pub site: &'s Site<'a>,
    field: Option<&'a Node<FieldDefinition>>,
    /// The top-level protobuf fields that they read.
    pub reads: Vec<(Holder, Arc<str>)>,
    used_arguments: HashSet<Name>,
    /// One for each, in order.
    pub provenances: Vec<Provenance<'a>>,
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
            provenances: Vec::new(),
            is_personal: false,
        }
    }

    pub fn resolve(&mut self, text: &str) -> Checked<Typed> {
        let (typed, provenance) = self.find(text)?;
        if let Typed::Proto { holder, path } = &typed {
            self.reads.push((*holder, path[0].name().into()));
        }
        if let Typed::Graph { source: Source::Argument(path), .. } = &typed {
            self.used_arguments.extend(path.first().cloned());
        }
        self.is_personal |= matches!(typed, Typed::Untyped(_));
        self.provenances.push(provenance);
        Ok(typed)
    }

    /// Whether the source `text` is a GraphQL list.
    pub fn is_list(&self, text: &str) -> bool {
        matches!(self.find(text), Ok((Typed::Graph { ty, .. }, _)) if ty.is_list())
    }

    fn find(&self, text: &str) -> Checked<(Typed, Provenance<'a>)> {
        let (root, path) = text.split_once('.').unwrap_or((text, ""));
        match root {
            "$this" | "$args" | "$headers" | "$claims" if path.is_empty() => {
                Err(Diagnostic::error(format!("`{root}` needs a name after a dot")))
            }
            "$this" => self.this(path),
            "$args" => self.argument(path),
            "$headers" => {
                let name = HeaderName::try_from(path).ok().filter(|name| !is_reserved_header(name));
                let name =
                    name.ok_or_else(|| Diagnostic::error(format!("`{path}` is not a header that a binding can read")))?;
                Ok((Typed::Untyped(Source::Header(name)), Provenance::Caller))
            }
            "$claims" if self.env.has_auth => {
                Ok((Typed::Untyped(Source::Claim(ClaimName::new(path))), Provenance::Caller))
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

    fn argument(&self, dotted: &str) -> Checked<(Typed, Provenance<'a>)> {
        let (sdl, mut provenance) = (self.env.sdl, Provenance::Caller);
        let mut inputs = self.field.map_or(&[][..], |field| &field.arguments);
        let (mut path, mut types) = (Vec::new(), Vec::new());
        for name in dotted.split('.') {
            let input = inputs.iter().find(|input| input.name == name).ok_or_else(|| {
                Diagnostic::error(format!("there is no argument `{dotted}`"))
                    .suggest(name, inputs.iter().map(|input| &input.name))
            })?;
            if let Some(context) = FromContext::of(input, sdl, &self.env.federation.link) {
                provenance = context.fields(sdl).map_or(Provenance::Router, Provenance::Fields);
            } else if is_private(&input.directives) {
                provenance = Provenance::Router;
            }
            path.push(input.name.clone());
            types.push(&*input.ty);
            inputs = self.env.sdl.types.get(input.ty.inner_named_type()).map_or(&[], |ty| &ty.inputs);
        }
        let ty = path_type(&types).ok_or_else(|| Diagnostic::error("`$args` needs a name"))?;
        Ok((Typed::Graph { source: Source::Argument(path.into()), ty, fields: None, need: Need::Optional }, provenance))
    }

    /// The parent's value at `dotted`.
    fn this(&self, dotted: &str) -> Checked<(Typed, Provenance<'a>)> {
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
                Ok(path) => {
                    let (holder, path) = (store.holder, [store.prefix, path].concat());
                    return Ok((Typed::Proto { holder, path: path.clone() }, Provenance::Message(holder, path)));
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn given(&self, mut set: &FieldSet, dotted: &str) -> Option<(Typed, Provenance<'a>)> {
        let (mut owner, mut fields) = (self.site.ty, Vec::<Coordinate<'a>>::new());
        for name in dotted.split('.') {
            let (field, selected) = owner.field(name).zip(set.get(name))?;
            fields.push((owner, field));
            set = &selected.fields;
            owner = self.env.sdl.types.get(field.ty.inner_named_type()).unwrap_or(owner);
        }
        let ty = path_type(&fields.iter().map(|(_, field)| &field.ty).collect::<Vec<_>>())?;
        let need = if ty.is_non_null() { Need::Required } else { Need::Nullable };
        let source = Source::Given(fields.iter().map(|(_, field)| field.name.clone()).collect());
        fields.extend(set.fields(owner, self.env.sdl));
        Some((Typed::Graph { source, ty, fields: Some(set.clone()), need }, Provenance::Fields(fields)))
    }
}
