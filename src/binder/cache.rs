//! Compiles `@cache` and `@invalidates`.

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, FieldDefinition, OperationType, Type, Value};
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind};
use sha2::{Digest, Sha256};

use super::method::{Method, Written};
use super::names::{is_repeated, proto_name};
use super::read::{along, read_natural};
use super::request::{flatten, unescaped};
use super::source::{Scope, Typed, source_text};
use super::{Binder, Checked};
use crate::blueprint::{
    CachePolicy, EVERYTHING, Read, Segment, Source, Template, USER_TAG, key_tag, type_tag, unknown_key_tag,
};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, TypeDef, is_sealed};
use crate::wire::Field;

fn text(text: impl Into<String>) -> Segment {
    Segment::Texts(vec![text.into()])
}

/// The pieces of a tag, of which every second one was in braces.
fn pieces(tag: &str) -> impl Iterator<Item = &str> {
    tag.split(['{', '}'])
}

/// The paths that the tags and keys beside a `@grpc` may read from its result.
pub(super) fn reply_paths(written: &Written<'_>) -> Vec<String> {
    let directives =
        written.neighbours().iter().filter(|directive| directive.name == "cache" || directive.name == "invalidates");
    let values = directives.flat_map(|directive| {
        let key_values = directive.argument("key").map(flatten).unwrap_or_default();
        directive.items("tags").iter().chain(key_values.into_iter().map(|(_, value)| value))
    });
    let sources = values.filter_map(|value| value.as_str()).flat_map(pieces);
    sources
        .filter_map(|source| source.strip_prefix("$result.").or(source.strip_prefix("$this.")))
        .map(str::to_owned)
        .collect()
}

impl<'a> Binder<'a> {
    pub(super) fn cache_policy(
        &mut self,
        written: &Written<'a>,
        operation: OperationType,
    ) -> Checked<Option<CachePolicy>> {
        if let Some(misplaced) =
            written.neighbours().get("invalidates").filter(|_| operation != OperationType::Mutation)
        {
            return Err(self.error(misplaced.location(), "`@invalidates` is only for mutations"));
        }
        let Some(directive) = written.neighbours().get("cache") else { return Ok(None) };
        if operation != OperationType::Query {
            return Err(self.error(directive.location(), format!("a {operation} cannot be cached")));
        }
        self.out.uses_cache = true;
        let coordinate =
            format!("{} {:?} {}", written.owner.name, written.field.map(|field| &field.name), written.directive);
        let digest = Sha256::new().chain_update(self.version()).chain_update(coordinate).finalize();
        let returned = self.sdl.types.get(written.ty.inner_named_type());
        let types =
            returned.iter().flat_map(|ty| self.sdl.possible_types(ty)).filter(|ty| self.federation.is_entity(&ty.name));
        Ok(Some(CachePolicy {
            fingerprint: std::array::from_fn(|index| digest[index]),
            types: types.map(|ty| ty.name.clone()).collect(),
            ttl: self.duration(directive, "ttl")?.unwrap_or_default(),
            stale_while_revalidate: self.duration(directive, "staleWhileRevalidate")?.unwrap_or_default(),
            stale_if_error: self.duration(directive, "staleIfError")?.unwrap_or_default(),
            missing_ttl: self.duration(directive, "missingTtl")?,
            is_shared: directive.text("scope") == Some("SHARED"),
        }))
    }

    fn version(&mut self) -> [u8; 32] {
        *self.version.get_or_insert_with(|| {
            let mut digest = Sha256::new().chain_update(self.sdl.to_document().to_string());
            for (name, pool) in self.environment.backends {
                let mut files: Vec<_> = pool.files().collect();
                files.sort_by(|a, b| a.name().cmp(b.name()));
                digest.update(name);
                files.iter().for_each(|file| digest.update(file.encode_to_vec()));
            }
            digest.finalize().into()
        })
    }

    pub(super) fn tags(&mut self, scope: &mut Scope<'_, 'a>, method: &Method<'a>) -> Checked<Vec<Template>> {
        let mut templates = Vec::new();
        for directive in method
            .written
            .neighbours()
            .iter()
            .filter(|directive| directive.name == "cache" || directive.name == "invalidates")
        {
            for tag in directive.items("tags") {
                let template = self.user_tag(scope, method, tag.as_str().unwrap_or_default());
                templates.push(self.at(tag.location(), template)?);
            }
            if directive.name == "invalidates" {
                let invalidated = self.invalidated(scope, method, directive);
                templates.extend(self.at(directive.location(), invalidated)?);
            }
        }
        Ok(templates)
    }

    fn user_tag(&mut self, scope: &mut Scope<'_, 'a>, method: &Method<'a>, tag: &str) -> Checked<Template> {
        let braces: String = tag.matches(['{', '}']).collect();
        if tag.is_empty()
            || braces != "{}".repeat(braces.len() / 2)
            || pieces(tag).step_by(2).any(|outside| outside.contains('$'))
        {
            return Err(Diagnostic::error("this is not a valid tag").help("write it like \"seller-{$this.seller_id}\""));
        }
        let mut segments = vec![text(USER_TAG)];
        for (index, piece) in pieces(tag).enumerate() {
            segments.push(if index % 2 == 0 { text(piece) } else { self.segment(scope, method, piece, None)? });
        }
        Ok(Template { segments, fallback: EVERYTHING.to_owned() })
    }

    fn invalidated(
        &mut self,
        scope: &mut Scope<'_, 'a>,
        method: &Method<'a>,
        directive: &Directive,
    ) -> Checked<Vec<Template>> {
        let Some(name) = directive.text("type") else {
            let is_useful = directive.argument("key").is_none() && !directive.items("tags").is_empty();
            return if is_useful {
                Ok(Vec::new())
            } else {
                Err(Diagnostic::error("`@invalidates` needs `tags`, a `type`, or a `type` and a `key`"))
            };
        };
        let (identity, entity) = self.out.identities.get(name).zip(self.sdl.types.get(name)).ok_or_else(|| {
            Diagnostic::error(format!("`{name}` is not an entity of this subgraph"))
                .suggest(name, self.out.identities.keys())
        })?;
        let template = |segments| Template { segments, fallback: type_tag(name) };
        let Some(literal) = directive.argument("key") else { return Ok(vec![template(vec![text(type_tag(name))])]) };
        let mut values = flatten(literal);
        values.sort_by(|a, b| a.0.cmp(&b.0));
        let key: Vec<String> = values.iter().map(|(path, _)| path.clone()).collect();
        if !identity.keys.contains(&key) {
            let known: Vec<_> = identity.keys.iter().map(|key| key.join(" ")).collect();
            return Err(self
                .error(literal.location(), format!("this is no key of `{name}`"))
                .help(format!("give `{}`", known.join("`, or `"))));
        }
        let mut segments = vec![text(key_tag(name, &key))];
        for (path, value) in values {
            let segment = self.key_segment(scope, method, value, self.key_field(entity, &path)?.1);
            segments.extend([text(" "), self.at(value.location(), segment)?]);
        }
        Ok(vec![template(segments), template(vec![text(unknown_key_tag(name, &key))])])
    }

    fn key_segment(
        &mut self,
        scope: &mut Scope<'_, 'a>,
        method: &Method<'a>,
        value: &Node<Value>,
        ty: &Type,
    ) -> Checked<Segment> {
        match source_text(value) {
            Some(source) => self.segment(scope, method, source, Some(ty)),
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
                    .sdl
                    .types
                    .get(field.ty.inner_named_type())
                    .is_some_and(|inner| !rest.is_empty() && self.leads_to_seal(inner, rest))
        })
    }

    /// A value of the reply is spelled as `ty` spells it, if there is one.
    fn segment(
        &mut self,
        scope: &mut Scope<'_, 'a>,
        method: &Method<'a>,
        source: &str,
        ty: Option<&Type>,
    ) -> Checked<Segment> {
        let written = &method.written;
        let own = source.strip_prefix("$this.").or(source.strip_prefix("$key."));
        let returned = self.sdl.types.get(written.ty.inner_named_type());
        let read_from = own.map(|own| (written.owner, own)).or(returned.zip(source.strip_prefix("$result.")));
        if written.neighbours().has("cache") && read_from.is_some_and(|(ty, dotted)| self.leads_to_seal(ty, dotted)) {
            return Err(Diagnostic::error(format!("`{source}` is sealed, and a tag would show it to the router")));
        }
        // What an entity's lookup loads is the entity itself.
        let loaded = own.filter(|own| written.key.is_some_and(|key| !key.leaves().iter().any(|leaf| leaf == own)));
        if let Some(dotted) = source.strip_prefix("$result.").or(loaded) {
            let message = method
                .result_message()
                .ok_or_else(|| Diagnostic::error("the result is no message, so it has no fields"))?;
            let path = self.proto_path(self.sdl.types.get(written.ty.inner_named_type()), &message, dotted)?;
            let read = match ty {
                Some(ty) => along(&path, self.read(ty, &path.last().map_or(Kind::String, FieldDescriptor::kind), &[])?),
                None => read_natural(&path),
            };
            return Ok(Segment::Reply(in_answer(method, read)));
        }
        Ok(Segment::Request(
            match self.source(scope, &own.map_or_else(|| source.to_owned(), |own| format!("$this.{own}")))? {
                Typed::Graph { ty, .. } if !self.sdl.is_leaf(ty.inner_named_type()) => {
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
    let mut path = method.written.result.clone();
    if method.batch.is_none() {
        return along(&path, read);
    }
    path.drain(..path.iter().position(is_repeated).unwrap_or(0));
    match path.last().filter(|last| last.is_map()).map(FieldDescriptor::kind) {
        Some(Kind::Message(entry)) => {
            along(&path, Read::Field(Field::new(&entry.map_entry_value_field()), Box::new(read)))
        }
        _ => along(&path, read),
    }
}
