//! Compiles the tags of `@cache`, and what `@invalidates` names.

use apollo_compiler::ast::Type;
use prost_reflect::{FieldDescriptor, Kind};

use super::declaration::{Invalidates, Text};
use super::environment::Checked;
use super::fit::{self, read_natural};
use super::identity::Identities;
use super::literal::{flatten, source_text, unescaped};
use super::method::Method;
use super::names::{self, is_repeated};
use super::request::Filled;
use super::secrecy::{Exposure, Secrets};
use super::site::Sites;
use super::source::{Scope, Typed};
use crate::blueprint::{Read, Segment, Source, Template, TemplateKind};
use crate::diagnostic::Diagnostic;

pub(super) struct TagBuilder<'b, 's, 'a> {
    pub scope: &'b mut Scope<'s, 'a>,
    pub method: &'b Method<'a>,
    /// What the call's request does with its sources.
    pub filled: &'b Filled,
    pub identities: &'b Identities,
    pub secrets: &'b Secrets<'b, 'a>,
    pub warnings: &'b mut Vec<Diagnostic>,
}

impl TagBuilder<'_, '_, '_> {
    pub fn templates(&mut self) -> Checked<Vec<Template>> {
        let (env, grpc, mut templates) = (self.scope.env, self.method.grpc(), Vec::new());
        for tag in grpc.tags() {
            templates.push(env.at(tag.at, self.user_tag(*tag))?);
        }
        for invalidates in &grpc.invalidates {
            templates.extend(env.at(invalidates.at, self.invalidated(invalidates))?);
        }
        Ok(templates)
    }

    fn user_tag(&mut self, Text { text, at }: Text<'_>) -> Checked<Template> {
        // Every second piece stood in braces.
        let (pieces, braces) = (text.split(['{', '}']), text.matches(['{', '}']).collect::<String>());
        if text.is_empty()
            || braces != "{}".repeat(braces.len() / 2)
            || pieces.clone().step_by(2).any(|outside| outside.contains('$'))
        {
            return Err(Diagnostic::error("this is not a valid tag").help("write it like \"seller-{$this.seller_id}\""));
        }
        let is_cached = self.method.grpc().cache.is_some();
        let (mut segments, mut is_for_router) = (Vec::new(), is_cached);
        for (index, piece) in pieces.enumerate() {
            if index % 2 == 0 {
                segments.push(Segment::literal(piece));
                continue;
            }
            let (segment, exposure) = self.segment(piece, None)?;
            segments.push(segment);
            match exposure {
                Exposure::Sealed if is_cached => {
                    let error =
                        Diagnostic::error(format!("`{piece}` is sealed, and a tag would show it to the router"));
                    return Err(error.help("make the tag of a value that is not sealed"));
                }
                Exposure::Hidden if is_cached => {
                    is_for_router = false;
                    let warning = self
                        .scope
                        .env
                        .warning(at, format!("the router does not get this tag, since clients may not see `{piece}`"));
                    self.warnings.push(
                        warning.help("it still invalidates here; for the router's cache, make it of a public field"),
                    );
                }
                _ => {}
            }
        }
        Ok(Template { kind: TemplateKind::User { is_for_router }, segments })
    }

    fn invalidated(&mut self, invalidates: &Invalidates<'_>) -> Checked<Option<Template>> {
        let (env, identities) = (self.scope.env, self.identities);
        let Some(name) = invalidates.type_name else { return Ok(None) };
        let (identity, entity) = identities.get(name).zip(env.sdl.types.get(name)).ok_or_else(|| {
            Diagnostic::error(format!("`{name}` is not an entity of this subgraph")).suggest(name, identities.keys())
        })?;
        let Some(literal) = invalidates.key else {
            return Ok(Some(Template { kind: TemplateKind::Type(entity.name.clone()), segments: Vec::new() }));
        };
        let mut values = flatten(literal);
        values.sort_by(|a, b| a.0.cmp(&b.0));
        let key = identity
            .keys
            .iter()
            .find(|key| key.fields.iter().map(|field| &field.path).eq(values.iter().map(|(path, _)| path)));
        let key = key.ok_or_else(|| {
            env.error(literal.location(), format!("this is no key of `{name}`"))
                .help(format!("give {}", identity.describe_keys()))
        })?;
        let mut segments = Vec::new();
        for (field, (path, value)) in key.fields.iter().zip(values) {
            let ty = names::key_fields(env.sdl, entity, &path)?.pop().map(|(_, field)| &field.ty);
            let mut segment = match source_text(value) {
                Some(source) => env.at(value.location(), self.segment(source, ty))?.0,
                None => Segment::Request(Source::Constant(unescaped(value)), None),
            };
            if let Segment::Request(_, spelling @ None) = &mut segment {
                spelling.clone_from(&field.spelling);
            }
            if !segments.is_empty() {
                segments.push(Segment::literal(" "));
            }
            segments.push(segment);
        }
        Ok(Some(Template { kind: TemplateKind::Entity(entity.name.clone(), key.name.clone()), segments }))
    }

    /// A value of the reply is read as `ty`, if there is one.
    fn segment(&mut self, source: &str, ty: Option<&Type>) -> Checked<(Segment, Exposure)> {
        let own = source.strip_prefix("$this.").or(source.strip_prefix("$key."));
        // What an entity's lookup loads is the entity itself.
        let key = self.method.grpc().lookup_key();
        let loaded = own.filter(|own| key.is_some_and(|key| !key.leaves().iter().any(|leaf| leaf == own)));
        match (source.strip_prefix("$result.").or(loaded), own) {
            (Some(dotted), _) => self.reply_segment(dotted, ty),
            (None, Some(own)) => self.request_segment(&format!("$this.{own}")),
            (None, None) => self.request_segment(source),
        }
    }

    fn reply_segment(&self, dotted: &str, ty: Option<&Type>) -> Checked<(Segment, Exposure)> {
        let env = self.scope.env;
        let path = self.method.signature.in_result(env, dotted)?;
        let kind = path.last().map_or(Kind::String, FieldDescriptor::kind);
        let read = match ty {
            Some(ty) => Read::along(&path, fit::read(&mut Sites::new(env), ty, &kind, &[])?),
            None => read_natural(&path),
        };
        let segment = Segment::Reply(in_answer(self.method, read), fit::spelling(env.sdl, ty, Some(kind)));
        Ok((segment, self.secrets.result_exposure(self.method, &path)))
    }

    fn request_segment(&mut self, text: &str) -> Checked<(Segment, Exposure)> {
        let sdl = self.scope.env.sdl;
        let segment = match self.scope.resolve(text)? {
            Typed::Graph { ty, .. } if !sdl.is_leaf(ty.inner_named_type()) => {
                return Err(Diagnostic::error(format!("`{text}` is an object; name one of its fields")));
            }
            Typed::Graph { source, ty, .. } => {
                Segment::Request(source, fit::spelling(sdl, Some(&ty), self.filled.kind(sdl, text)))
            }
            Typed::Untyped(source) => Segment::Request(source, fit::spelling(sdl, None, self.filled.kind(sdl, text))),
            Typed::Proto { holder, path } => {
                let spelling = fit::spelling(sdl, None, path.last().map(FieldDescriptor::kind));
                Segment::Request(Source::Message(holder, read_natural(&path)), spelling)
            }
        };
        let exposure = self
            .scope
            .provenances
            .last()
            .map(|provenance| self.secrets.exposure(provenance, self.scope.site.id, self.method));
        Ok((segment, exposure.unwrap_or(Exposure::Hidden)))
    }
}

/// Applies `read` to the result inside one answer.
fn in_answer(method: &Method<'_>, read: Read) -> Read {
    let mut path = method.signature.result.clone();
    if method.batch.is_some() {
        path.drain(..path.iter().position(is_repeated).unwrap_or(0));
        if let Some(last) = path.last()
            && last.is_map()
            && let Kind::Message(entry) = last.kind()
        {
            path.push(entry.map_entry_value_field());
        }
    }
    Read::along(&path, read)
}
