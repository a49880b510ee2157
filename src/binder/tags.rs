//! Compiles the tags of `@cache`, and what `@invalidates` names.

use apollo_compiler::ast::{FieldDefinition, Type, Value};
use apollo_compiler::{Name, Node};
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind};

use super::declaration::Invalidates;
use super::environment::Checked;
use super::fit::{self, read_natural};
use super::literal::{flatten, source_text, unescaped};
use super::method::Method;
use super::names::{self, is_repeated, proto_name};
use super::site::Sites;
use super::source::{Scope, Typed};
use crate::blueprint::{
    EVERYTHING, Identity, Read, Segment, Source, Template, USER_TAG, key_tag, type_tag, unknown_key_tag,
};
use crate::diagnostic::Diagnostic;
use crate::schema::{TypeDef, is_sealed};
use crate::wire::Field;

fn text(text: impl Into<String>) -> Segment {
    Segment::Texts(vec![text.into()])
}

/// The pieces of a tag, of which every second one was in braces.
fn pieces(tag: &str) -> impl Iterator<Item = &str> {
    tag.split(['{', '}'])
}

pub(super) struct TagBuilder<'b, 's, 'a> {
    pub scope: &'b mut Scope<'s, 'a>,
    pub method: &'b Method<'a>,
    pub identities: &'b foldhash::HashMap<Name, Identity>,
}

impl TagBuilder<'_, '_, '_> {
    pub fn templates(&mut self) -> Checked<Vec<Template>> {
        let (env, grpc, mut templates) = (self.scope.env, self.method.grpc(), Vec::new());
        for tag in grpc.tags() {
            templates.push(env.at(tag.at, self.user_tag(tag.text))?);
        }
        for invalidates in &grpc.invalidates {
            templates.extend(env.at(invalidates.at, self.invalidated(invalidates))?);
        }
        Ok(templates)
    }

    fn user_tag(&mut self, tag: &str) -> Checked<Template> {
        let braces: String = tag.matches(['{', '}']).collect();
        if tag.is_empty()
            || braces != "{}".repeat(braces.len() / 2)
            || pieces(tag).step_by(2).any(|outside| outside.contains('$'))
        {
            return Err(Diagnostic::error("this is not a valid tag").help("write it like \"seller-{$this.seller_id}\""));
        }
        let mut segments = vec![text(USER_TAG)];
        for (index, piece) in pieces(tag).enumerate() {
            segments.push(if index % 2 == 0 { text(piece) } else { self.segment(piece, None)? });
        }
        Ok(Template { segments, fallback: EVERYTHING.to_owned() })
    }

    fn invalidated(&mut self, invalidates: &Invalidates<'_>) -> Checked<Vec<Template>> {
        let Some(name) = invalidates.type_name else { return Ok(Vec::new()) };
        let (identity, entity) =
            self.identities.get(name).zip(self.scope.env.sdl.types.get(name)).ok_or_else(|| {
                Diagnostic::error(format!("`{name}` is not an entity of this subgraph"))
                    .suggest(name, self.identities.keys())
            })?;
        let template = |segments| Template { segments, fallback: type_tag(name) };
        let Some(literal) = invalidates.key else { return Ok(vec![template(vec![text(type_tag(name))])]) };
        let mut values = flatten(literal);
        values.sort_by(|a, b| a.0.cmp(&b.0));
        let key: Vec<String> = values.iter().map(|(path, _)| path.clone()).collect();
        if !identity.keys.contains(&key) {
            let known: Vec<_> = identity.keys.iter().map(|key| key.join(" ")).collect();
            return Err(self
                .scope
                .env
                .error(literal.location(), format!("this is no key of `{name}`"))
                .help(format!("give `{}`", known.join("`, or `"))));
        }
        let mut segments = vec![text(key_tag(name, &key))];
        for (path, value) in values {
            let fields = names::key_fields(self.scope.env.sdl, entity, &path)?;
            let segment = self.key_segment(value, &fields[fields.len() - 1].1.ty);
            segments.extend([text(" "), self.scope.env.at(value.location(), segment)?]);
        }
        Ok(vec![template(segments), template(vec![text(unknown_key_tag(name, &key))])])
    }

    fn key_segment(&mut self, value: &Node<Value>, ty: &Type) -> Checked<Segment> {
        match source_text(value) {
            Some(source) => self.segment(source, Some(ty)),
            None => Ok(Segment::Request(Source::Constant(unescaped(value)))),
        }
    }

    fn leads_to_seal(&self, ty: &TypeDef, dotted: &str) -> bool {
        let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
        let is_named = |field: &&Node<FieldDefinition>| {
            [&*field.name, proto_name(&field.name, &field.directives)]
                .iter()
                .any(|own| own.to_snake_case() == name.to_snake_case())
        };
        ty.fields.iter().filter(is_named).any(|field| {
            is_sealed(&field.directives)
                || self
                    .scope
                    .env
                    .sdl
                    .types
                    .get(field.ty.inner_named_type())
                    .is_some_and(|inner| !rest.is_empty() && self.leads_to_seal(inner, rest))
        })
    }

    /// A value of the reply is spelled as `ty` spells it, if there is one.
    fn segment(&mut self, source: &str, ty: Option<&Type>) -> Checked<Segment> {
        let (method, written) = (self.method, self.method.grpc());
        let own = source.strip_prefix("$this.").or(source.strip_prefix("$key."));
        let returned = self.scope.env.sdl.types.get(written.ty.inner_named_type());
        let read_from = own.map(|own| (written.owner, own)).or(returned.zip(source.strip_prefix("$result.")));
        if written.neighbours().has("cache") && read_from.is_some_and(|(ty, dotted)| self.leads_to_seal(ty, dotted)) {
            return Err(Diagnostic::error(format!("`{source}` is sealed, and a tag would show it to the router")));
        }
        // What an entity's lookup loads is the entity itself.
        let loaded =
            own.filter(|own| written.lookup_key().is_some_and(|key| !key.leaves().iter().any(|leaf| leaf == own)));
        if let Some(dotted) = source.strip_prefix("$result.").or(loaded) {
            let path = method.signature.in_result(self.scope.env, dotted)?;
            let read = match ty {
                Some(ty) => Read::along(
                    &path,
                    fit::read(
                        &mut Sites::new(self.scope.env),
                        ty,
                        &path.last().map_or(Kind::String, FieldDescriptor::kind),
                        &[],
                    )?,
                ),
                None => read_natural(&path),
            };
            return Ok(Segment::Reply(in_answer(method, read)));
        }
        Ok(Segment::Request(
            match self.scope.resolve(&own.map_or_else(|| source.to_owned(), |own| format!("$this.{own}")))? {
                Typed::Graph { ty, .. } if !self.scope.env.sdl.is_leaf(ty.inner_named_type()) => {
                    return Err(Diagnostic::error(format!("`{source}` is an object; name one of its fields")));
                }
                Typed::Graph { source, .. } | Typed::Untyped(source) => source,
                Typed::Proto { holder, path } => Source::Message(holder, read_natural(&path)),
            },
        ))
    }
}

/// Applies `read` to the result inside one answer.
fn in_answer(method: &Method<'_>, read: Read) -> Read {
    let mut path = method.signature.result.clone();
    if method.batch.is_none() {
        return Read::along(&path, read);
    }
    path.drain(..path.iter().position(is_repeated).unwrap_or(0));
    match path.last().filter(|last| last.is_map()).map(FieldDescriptor::kind) {
        Some(Kind::Message(entry)) => {
            Read::along(&path, Read::Field(Field::new(&entry.map_entry_value_field()), Box::new(read)))
        }
        _ => Read::along(&path, read),
    }
}
