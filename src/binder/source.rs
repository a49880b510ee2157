//! Resolves `$this`, `$args`, `$headers` and `$claims` to typed sources.

use std::collections::HashSet;
use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, Type, Value};
use apollo_compiler::{Name, Node, ty};
use http::HeaderName;
use prost_reflect::Kind;

use super::environment::{Checked, Environment};
use super::form::Form;
use super::names::{self, Coordinate, list_depth};
use super::site::{Giver, Site, Sites};
use super::step::{Step, along};
use super::{fit, literal};
use crate::blueprint::{Holder, Need, Read, Source};
use crate::claim::ClaimName;
use crate::config::is_reserved_header;
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, FromContext, is_private};
use crate::template::Piece;
use crate::wire::{Leaf, wrapped_field};

/// A source, with what is known of its values.
pub(super) enum Typed {
    /// A GraphQL value. Of an object in a representation, only `fields` are there.
    Graph {
        source: Source,
        ty: Type,
        fields: Option<FieldSet>,
        need: Need,
        form: Option<Form>,
    },
    Proto {
        holder: Holder,
        path: Vec<Step>,
    },
    /// A header or a claim.
    Untyped(Source),
}

/// A source of one value that can be written as text.
pub(super) struct Text {
    pub source: Source,
    pub need: Need,
    /// Whether its text is the base64 of bytes.
    pub is_bytes: bool,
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
    Message(Holder, Vec<Step>),
}

/// Where the sources of one binding are read from, and what has been learnt about those met so far.
pub(super) struct Scope<'s, 'a> {
    pub env: Environment<'a>,
    pub site: &'s Site<'a>,
    field: Option<&'a Node<FieldDefinition>>,
    /// The top-level protobuf fields that they read.
    pub reads: Vec<(Holder, Arc<str>)>,
    used_arguments: HashSet<Name>,
    /// The fields whose `@value` is being resolved.
    pub computing: Vec<Name>,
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
            computing: Vec::new(),
            provenances: Vec::new(),
            is_personal: false,
        }
    }

    /// `text` is a source or a template.
    pub fn resolve(&mut self, text: &str) -> Checked<Typed> {
        self.resolve_for(text, Need::Required)
    }

    /// `header` says what it means if a header in a template is missing.
    pub fn resolve_for(&mut self, text: &str, header: Need) -> Checked<Typed> {
        if !literal::is_source(text) {
            return self.template(text, header);
        }
        if let Some(from) = self.computed(text) {
            return self.resolve_computed(text, from, header);
        }
        let (typed, provenance) = self.find(text)?;
        if let Provenance::Message(holder, path) = &provenance {
            self.reads.push((*holder, path[0].name().into()));
        }
        if let Typed::Graph { source: Source::Argument(path), .. } = &typed {
            self.used_arguments.extend(path.first().cloned());
        }
        self.is_personal |= matches!(typed, Typed::Untyped(_));
        self.provenances.push(provenance);
        Ok(typed)
    }

    /// A source or a template that must be one value, to be written as text.
    pub fn resolve_text(&mut self, text: &str, header: Need) -> Checked<Text> {
        let sdl = self.env.sdl;
        let not_text = |what: &str| Diagnostic::error(format!("`{text}` is `{what}`, which cannot be written as text"));
        match self.resolve_for(text, header)? {
            Typed::Graph { ty, .. } if ty.is_list() || !sdl.is_leaf(ty.inner_named_type()) => {
                Err(not_text(&ty.to_string()))
            }
            Typed::Graph { source, need, ty, .. } => {
                Ok(Text { source, need, is_bytes: ty.inner_named_type() == "Bytes" })
            }
            Typed::Untyped(source) => {
                let need = if matches!(source, Source::Header(_)) { header } else { Need::Required };
                Ok(Text { source, need, is_bytes: false })
            }
            Typed::Proto { holder, mut path } => {
                path.extend(path.last().and_then(|last| wrapped_field(&last.kind())).map(Step::from));
                let last = &path[path.len() - 1];
                let leaf = fit::canonical(sdl, &last.kind());
                if path.iter().any(Step::is_repeated) || matches!(leaf, Leaf::Message(..)) {
                    return Err(not_text(&names::field_type(&last.field)));
                }
                let source = Source::Message(holder, along(&path, Read::Leaf(leaf)));
                Ok(Text { source, need: Need::Nullable, is_bytes: last.kind() == Kind::Bytes })
            }
        }
    }

    fn template(&mut self, text: &str, header: Need) -> Checked<Typed> {
        let mut pieces = Vec::new();
        for piece in literal::pieces(text).map_err(Diagnostic::error)? {
            pieces.push(match piece {
                Piece::Text(text) => Piece::Text(text),
                Piece::Value(part, escape) => {
                    let Text { source, need, .. } = self.resolve_text(part, header)?;
                    Piece::Value((source, need), escape)
                }
            });
        }
        // Else a caller could leave out an argument to be rid of the whole text, and of the header or claim in it.
        if pieces.iter().any(|piece| matches!(piece, Piece::Value((Source::Header(_) | Source::Claim(_), _), _))) {
            for piece in &mut pieces {
                if let Piece::Value((Source::Argument(_), need), _) = piece {
                    *need = Need::Required;
                }
            }
        }
        let form = Some(Form { encoding: Some("UTF8".into()), ..Form::plain(ty!(String)) });
        Ok(Typed::Graph {
            source: Source::Template(pieces.into()),
            ty: ty!(String),
            fields: None,
            need: Need::AsItsParts,
            form,
        })
    }

    /// For `$this.x`, the field `x` and what its `@value` makes it from, unless the object is given that field.
    fn computed(&self, text: &str) -> Option<(&'a FieldDefinition, &'a Node<Value>)> {
        let name = text.strip_prefix("$this.")?;
        let field = self.site.ty.field(name)?;
        let from = self.env.sdl.own_directive(&field.directives, "value")?.argument("from")?;
        // A field may be named like the protobuf field that it is made from.
        let is_plain = self.site.given().is_some_and(|given| given.get(name).is_some())
            || self.computing.contains(&field.name)
            || from.as_str() == Some("$this")
            // Its form is applied on the way through the message.
            || field.directives.has("proto");
        (!is_plain).then_some((field, from))
    }

    fn resolve_computed(
        &mut self,
        text: &str,
        (field, from): (&FieldDefinition, &Node<Value>),
        header: Need,
    ) -> Checked<Typed> {
        if !field.arguments.is_empty() {
            return Err(Diagnostic::error(format!("`{text}` has arguments, so it has no one value")));
        }
        let Some(inner) = literal::source_text(from) else {
            let source = Source::Constant(literal::unescaped(from));
            self.provenances.push(Provenance::Caller);
            return Ok(Typed::Graph { source, ty: field.ty.clone(), fields: None, need: Need::Nullable, form: None });
        };
        self.computing.push(field.name.clone());
        let typed = self.resolve_for(inner, header);
        self.computing.pop();
        typed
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
        let has = |leaf: &String| Scope::new(self.env, self.site, self.field).resolve(&format!("$this.{leaf}")).is_ok();
        key.leaves().iter().all(has)
    }

    /// For arguments that are used, though by no source.
    pub fn take_arguments(&mut self, names: [Name; 2]) {
        self.used_arguments.extend(names);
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
        let (mut path, mut types, mut form) = (Vec::new(), Vec::new(), None);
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
            form = Form::of_input(sdl, &input.directives, &input.ty)?;
            inputs = self.env.sdl.types.get(input.ty.inner_named_type()).map_or(&[], |ty| &ty.inputs);
        }
        let ty = path_type(&types).ok_or_else(|| Diagnostic::error("`$args` needs a name"))?;
        Ok((
            Typed::Graph { source: Source::Argument(path.into()), ty, fields: None, need: Need::Optional, form },
            provenance,
        ))
    }

    /// The parent's value at `dotted`.
    fn this(&self, dotted: &str) -> Checked<(Typed, Provenance<'a>)> {
        let (site, federation) = (self.site, self.env.federation);
        let first = dotted.split('.').next().unwrap_or_default();
        let required = self.field.and_then(|field| federation.requires(&site.ty.name, &field.name));
        // Any other object has its required values only if the subgraph provides them itself.
        if site.is_from(Giver::Representation)
            && let Some(given) = required.and_then(|set| self.given(set, dotted))
        {
            return Ok(given);
        }
        let is_key = federation.keys(&site.ty.name).iter().any(|key| key.fields.get(first).is_some());
        let is_provided = !site.is_from(Giver::Representation) && required.is_some_and(|set| set.get(first).is_some());
        if site.ty.field(first).is_some_and(|field| federation.is_external(field)) && !is_key && !is_provided {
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
                    return Ok((self.in_message(holder, &path)?, Provenance::Message(holder, path)));
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    /// A value that a GraphQL field reads in a form of its own is that field's value, and not the protobuf one.
    fn in_message(&self, holder: Holder, path: &[Step]) -> Checked<Typed> {
        let Some(form) = path.last().and_then(|last| last.form.as_ref()) else {
            return Ok(Typed::Proto { holder, path: path.to_vec() });
        };
        let mut ty = form.ty.clone();
        let lists = path.iter().filter(|step| step.is_repeated()).count();
        while list_depth(&ty) < lists {
            ty = ty.list();
        }
        if ty.is_list() && path.last().is_some_and(|last| last.index.is_some()) && lists == 0 {
            ty = ty.item_type().clone();
        }
        let message = Kind::Message(path[0].field.parent_message().clone());
        let source = Source::Message(holder, fit::read(&mut Sites::new(self.env), &ty, &message, path)?);
        Ok(Typed::Graph { source, ty, fields: None, need: Need::Nullable, form: Some(form.clone()) })
    }

    fn given(&self, mut set: &FieldSet, dotted: &str) -> Option<(Typed, Provenance<'a>)> {
        let (mut owner, mut fields) = (self.site.ty, Vec::<Coordinate<'a>>::new());
        let mut is_in_fragment = false;
        for name in dotted.split('.') {
            let selected = set.get(name)?;
            if let Some(condition) = &selected.on {
                (owner, is_in_fragment) = (self.env.sdl.types.get(condition)?, true);
            }
            let field = owner.field(name)?;
            fields.push((owner, field));
            set = &selected.fields;
            owner = self.env.sdl.types.get(field.ty.inner_named_type()).unwrap_or(owner);
        }
        let ty = path_type(&fields.iter().map(|(_, field)| &field.ty).collect::<Vec<_>>())?;
        // An object of another type does not have it, which is no mistake.
        let need = match (is_in_fragment, ty.is_non_null()) {
            (true, _) => Need::Optional,
            (false, true) => Need::Required,
            (false, false) => Need::Nullable,
        };
        let path = fields.iter().map(|(_, field)| field.name.clone()).collect();
        let source = if is_in_fragment { Source::GivenInFragment(path) } else { Source::Given(path) };
        // A mistake in it is reported where the field is read.
        let form = fields.last().and_then(|(_, last)| Form::of_field(self.env.sdl, &last.directives, &last.ty).ok()?);
        fields.extend(set.fields(owner, self.env.sdl));
        Some((Typed::Graph { source, ty, fields: Some(set.clone()), need, form }, Provenance::Fields(fields)))
    }
}
