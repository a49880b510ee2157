//! Reads a `@grpc`, and the directives beside it, into a typed declaration. No descriptor is needed yet.

use std::time::Duration;

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, DirectiveList, FieldDefinition, OperationType, Type, Value};
use apollo_compiler::parser::SourceSpan;

use super::environment::{Checked, Environment};
use crate::config;
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, TypeDef};

/// The limit that Google's API guidelines give batch methods.
const DEFAULT_MAX_BATCH: usize = 1000;

/// A string argument, and where it stands.
#[derive(Clone, Copy, Default)]
pub(super) struct Text<'a> {
    pub text: &'a str,
    pub at: Option<SourceSpan>,
}

impl<'a> Text<'a> {
    fn of(value: &'a Node<Value>) -> Self {
        Self { text: value.as_str().unwrap_or_default(), at: value.location() }
    }

    fn argument(directive: &'a Directive, name: &str) -> Option<Self> {
        directive.argument(name).map(Self::of)
    }
}

/// What a `@grpc` stands on.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    Field(&'a Node<FieldDefinition>),
    /// An entity type, which it loads by this key.
    Lookup(&'a FieldSet),
}

pub(super) struct Grpc<'a> {
    pub directive: &'a Node<Directive>,
    pub owner: &'a TypeDef,
    pub subject: Subject<'a>,
    pub operation: OperationType,
    /// The type that it produces.
    pub ty: Type,
    pub method: Text<'a>,
    pub backend: Option<&'a str>,
    pub request: Option<&'a Node<Value>>,
    pub result: Option<Text<'a>>,
    pub batch: Option<Batch<'a>>,
    pub timeout: Option<Duration>,
    pub mask: Option<Text<'a>>,
    /// Each name, with its value.
    pub metadata: Vec<(Text<'a>, &'a Node<Value>)>,
    pub cache: Option<Cache<'a>>,
    pub invalidates: Vec<Invalidates<'a>>,
}

pub(super) struct Batch<'a> {
    pub is_by_key: bool,
    /// The argument `match`.
    pub pairs: Option<&'a Node<Value>>,
    pub max_items: usize,
}

pub(super) struct Cache<'a> {
    pub ttl: Duration,
    pub stale_while_revalidate: Duration,
    pub stale_if_error: Duration,
    pub missing_ttl: Option<Duration>,
    pub is_shared: bool,
    pub tags: Vec<Text<'a>>,
}

pub(super) struct Invalidates<'a> {
    pub at: Option<SourceSpan>,
    pub type_name: Option<&'a str>,
    pub key: Option<&'a Node<Value>>,
    pub tags: Vec<Text<'a>>,
}

impl<'a> Grpc<'a> {
    /// Without a `field`, the directive stands on `owner` itself.
    pub fn read(
        env: Environment<'a>,
        directive: &'a Node<Directive>,
        owner: &'a TypeDef,
        field: Option<&'a Node<FieldDefinition>>,
        operation: OperationType,
    ) -> Checked<Self> {
        for (name, applies, needs) in [
            ("key", field.is_none(), "stands only on a type"),
            ("match", directive.text("batch") == Some("BY_KEY"), "needs `batch: BY_KEY`"),
            ("maxBatch", directive.argument("batch").is_some(), "needs `batch`"),
            ("batch", operation == OperationType::Query, "is only for queries"),
        ] {
            if !applies && let Some(value) = directive.argument(name) {
                return Err(env.error(value.location(), format!("`{name}` {needs}")));
            }
        }
        let (subject, ty, neighbours) = match field {
            Some(field) => (Subject::Field(field), field.ty.clone(), &field.directives),
            None => (
                Subject::Lookup(lookup_key(env, directive, owner)?),
                Type::Named(owner.name.clone()),
                &owner.directives,
            ),
        };
        Ok(Self {
            directive,
            owner,
            subject,
            operation,
            ty,
            method: Text::argument(directive, "method").unwrap_or_default(),
            backend: directive.text("backend"),
            request: directive.argument("request"),
            result: Text::argument(directive, "result"),
            batch: Batch::read(env, directive)?,
            timeout: duration(env, directive, "timeout")?,
            mask: Text::argument(directive, "mask"),
            metadata: directive
                .items("metadata")
                .iter()
                .filter_map(|pair| Some((Text::of(member(pair, "name")?), member(pair, "value")?)))
                .collect(),
            cache: neighbours.get("cache").map(|cache| Cache::read(env, cache, operation)).transpose()?,
            invalidates: neighbours
                .get_all("invalidates")
                .map(|one| Invalidates::read(env, one, operation))
                .collect::<Checked<_>>()?,
        })
    }

    pub fn field(&self) -> Option<&'a Node<FieldDefinition>> {
        match self.subject {
            Subject::Field(field) => Some(field),
            Subject::Lookup(_) => None,
        }
    }

    pub fn lookup_key(&self) -> Option<&'a FieldSet> {
        match self.subject {
            Subject::Field(_) => None,
            Subject::Lookup(key) => Some(key),
        }
    }

    /// The directives that it stands among.
    pub fn neighbours(&self) -> &'a DirectiveList {
        self.field().map_or(&self.owner.directives, |field| &field.directives)
    }

    /// The tags that its answers get, or that it invalidates.
    pub fn tags(&self) -> impl Iterator<Item = &Text<'a>> {
        self.cache.iter().flat_map(|cache| &cache.tags).chain(self.invalidates.iter().flat_map(|one| &one.tags))
    }
}

impl<'a> Batch<'a> {
    fn read(env: Environment<'_>, directive: &'a Directive) -> Checked<Option<Self>> {
        let Some(order) = directive.text("batch") else { return Ok(None) };
        let max_items = match directive.argument("maxBatch").map(|value| (value, value.to_i32())) {
            None => DEFAULT_MAX_BATCH,
            Some((_, Some(count @ 1..))) => count as usize,
            Some((value, _)) => return Err(env.error(value.location(), "`maxBatch` must be at least 1")),
        };
        Ok(Some(Self { is_by_key: order == "BY_KEY", pairs: directive.argument("match"), max_items }))
    }
}

impl<'a> Cache<'a> {
    fn read(env: Environment<'_>, directive: &'a Node<Directive>, operation: OperationType) -> Checked<Self> {
        if operation != OperationType::Query {
            return Err(env.error(directive.location(), format!("a {operation} cannot be cached")));
        }
        Ok(Self {
            ttl: duration(env, directive, "ttl")?.unwrap_or_default(),
            stale_while_revalidate: duration(env, directive, "staleWhileRevalidate")?.unwrap_or_default(),
            stale_if_error: duration(env, directive, "staleIfError")?.unwrap_or_default(),
            missing_ttl: duration(env, directive, "missingTtl")?,
            is_shared: directive.text("scope") == Some("SHARED"),
            tags: directive.items("tags").iter().map(Text::of).collect(),
        })
    }
}

impl<'a> Invalidates<'a> {
    fn read(env: Environment<'_>, directive: &'a Node<Directive>, operation: OperationType) -> Checked<Self> {
        let at = directive.location();
        if operation != OperationType::Mutation {
            return Err(env.error(at, "`@invalidates` is only for mutations"));
        }
        let (type_name, key, tags) = (directive.text("type"), directive.argument("key"), directive.items("tags"));
        if type_name.is_none() && (key.is_some() || tags.is_empty()) {
            return Err(env.error(at, "`@invalidates` needs `tags`, a `type`, or a `type` and a `key`"));
        }
        Ok(Self { at, type_name, key, tags: tags.iter().map(Text::of).collect() })
    }
}

/// A member of an object that is there and not `null`.
fn member<'a>(object: &'a Value, name: &str) -> Option<&'a Node<Value>> {
    object.as_object()?.iter().find(|(own, value)| own == name && !value.is_null()).map(|(_, value)| value)
}

fn duration(env: Environment<'_>, directive: &Directive, name: &str) -> Checked<Option<Duration>> {
    let Some(Text { text, at }) = Text::argument(directive, name) else { return Ok(None) };
    config::duration(text).map(Some).map_err(|expected| env.error(at, format!("`{name}` must be {expected}")))
}

/// The key that a `@grpc` on `ty` loads by.
pub(super) fn lookup_key<'a>(env: Environment<'a>, directive: &Directive, ty: &TypeDef) -> Checked<&'a FieldSet> {
    let keys = env.federation.keys(&ty.name);
    let Some(Text { text, at }) = Text::argument(directive, "key") else {
        let mut resolvable = keys.iter().filter(|key| key.resolvable || keys.len() == 1);
        return match (resolvable.next(), resolvable.next()) {
            (Some(key), None) => Ok(&key.fields),
            _ => Err(Diagnostic::error(format!("`{}` has several keys", ty.name))
                .help("say which one this call takes: key: \"...\"")),
        };
    };
    let wanted = env.at(at, FieldSet::parse(text, ty, env.sdl))?;
    let found = keys.iter().map(|key| &key.fields).find(|key| key.contains(&wanted) && wanted.contains(key));
    found.ok_or_else(|| {
        let written = keys.iter().filter_map(|key| key.directive.text("fields"));
        env.error(at, format!("`{}` has no such @key", ty.name)).suggest(text, written)
    })
}
