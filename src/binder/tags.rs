//! Compiles the tags of `@cache`, and what `@invalidates` names.

use apollo_compiler::ast::FieldDefinition;
use prost_reflect::Kind;

use super::declaration::{Invalidates, Text};
use super::environment::Checked;
use super::fit::{self, read_natural};
use super::form::Form;
use super::identity::Identities;
use super::literal::{flatten, is_source, pieces, source_text, unescaped};
use super::method::Method;
use super::names;
use super::request::Filled;
use super::secrecy::{Exposure, Secrets};
use super::site::Sites;
use super::source::{Scope, Typed};
use super::step::{Step, along};
use crate::blueprint::{Segment, Source, Template, TemplateKind};
use crate::diagnostic::Diagnostic;
use crate::template::{Escape, Piece};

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
            let definition = names::key_fields(env.sdl, entity, &path)?.pop().map(|(_, field)| field);
            if !segments.is_empty() {
                segments.push(Segment::literal(" "));
            }
            let mut segment = match source_text(value) {
                Some(text) if !is_source(text) => {
                    segments.extend(env.at(value.location(), self.key_template(text))?);
                    continue;
                }
                Some(source) => env.at(value.location(), self.segment(source, definition))?.0,
                None => Segment::Request(Source::Constant(unescaped(value)), None),
            };
            if let Segment::Request(_, spelling @ None) = &mut segment {
                spelling.clone_from(&field.spelling);
            }
            segments.push(segment);
        }
        Ok(Some(Template { kind: TemplateKind::Entity(entity.name.clone(), key.name.clone()), segments }))
    }

    /// A key only names an entity, so no value in it can do harm, and none is refused.
    fn key_template(&mut self, text: &str) -> Checked<Vec<Segment>> {
        let pieces = pieces(text).map_err(Diagnostic::error)?.into_iter().map(|piece| match piece {
            Piece::Text(text) => Ok(Segment::literal(&text)),
            Piece::Value(_, Escape::Quote) => Err(Diagnostic::error("`|quote` has no place in a key")),
            Piece::Value(source, _) => Ok(self.segment(source, None)?.0),
        });
        pieces.collect()
    }

    /// A value of the reply is read as the `key` field would be, if there is one.
    fn segment(&mut self, source: &str, key: Option<&FieldDefinition>) -> Checked<(Segment, Exposure)> {
        let own = source.strip_prefix("$this.").or(source.strip_prefix("$key."));
        // What an entity's lookup loads is the entity itself.
        let lookup_key = self.method.grpc().lookup_key();
        let loaded = own.filter(|own| lookup_key.is_some_and(|key| !key.leaves().iter().any(|leaf| leaf == own)));
        match (source.strip_prefix("$result.").or(loaded), own) {
            (Some(dotted), _) => self.reply_segment(dotted, key),
            (None, Some(own)) => self.request_segment(&format!("$this.{own}")),
            (None, None) => self.request_segment(source),
        }
    }

    fn reply_segment(&self, dotted: &str, key: Option<&FieldDefinition>) -> Checked<(Segment, Exposure)> {
        let env = self.scope.env;
        let path = self.method.signature.in_result(env, dotted)?;
        let (kind, own_form) = path.last().map_or((Kind::String, None), |last| (last.kind(), last.form.clone()));
        let read = |ty, form: Option<&Form>| {
            let read = fit::read_value(&mut Sites::new(env), ty, &kind, form)?;
            Checked::Ok((along(&path, read), fit::spelling(env.sdl, Some(ty), Some(kind.clone()), form)))
        };
        let (read, spelling) = match (&own_form, key) {
            (Some(form), _) => read(form.ty.item_type(), Some(form))?,
            (None, Some(key)) => {
                let is_for_the_whole =
                    |form: &Form| !names::is_named_for_the_part(&path[path.len() - 1].field, key, form);
                let form = Form::of_field(env.sdl, &key.directives, &key.ty)?.filter(is_for_the_whole);
                read(&key.ty, form.as_ref()).or_else(|_| read(&key.ty, None))?
            }
            (None, None) => (read_natural(&path), fit::spelling(env.sdl, None, Some(kind.clone()), None)),
        };
        let segment = Segment::Reply(along(&self.method.signature.in_answer(), read), spelling);
        Ok((segment, self.secrets.result_exposure(self.method, &path)))
    }

    fn request_segment(&mut self, text: &str) -> Checked<(Segment, Exposure)> {
        let (sdl, known) = (self.scope.env.sdl, self.scope.provenances.len());
        let segment = match self.scope.resolve(text)? {
            Typed::Graph { ty, .. } if !sdl.is_leaf(ty.inner_named_type()) => {
                return Err(Diagnostic::error(format!("`{text}` is an object; name one of its fields")));
            }
            Typed::Graph { source, ty, form, .. } => {
                Segment::Request(source, fit::spelling(sdl, Some(&ty), self.filled.kind(sdl, text), form.as_ref()))
            }
            Typed::Untyped(source) => {
                Segment::Request(source, fit::spelling(sdl, None, self.filled.kind(sdl, text), None))
            }
            Typed::Proto { holder, path } => {
                let spelling = fit::spelling(sdl, None, path.last().map(Step::kind), None);
                Segment::Request(Source::Message(holder, read_natural(&path)), spelling)
            }
        };
        let parts = self.scope.provenances[known..].iter();
        let exposure = parts.map(|provenance| self.secrets.exposure(provenance, self.scope.site.id, self.method)).max();
        Ok((segment, exposure.unwrap_or(Exposure::Hidden)))
    }
}
