//! Reads a `@grpc`, and the directives beside it, into a typed declaration. No descriptor is needed yet.

use std::time::Duration;

use apollo_compiler::ast::{Directive, DirectiveList, FieldDefinition, OperationType, Type, Value};
use apollo_compiler::parser::SourceSpan;
use apollo_compiler::{Name, Node};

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
    /// An entity type, of whose changes it tells. The directive is then `@invalidatedBy`.
    Watch,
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
    pub update_mask: Option<Text<'a>>,
    pub page: Option<Page<'a>>,
    pub error: Option<Failure<'a>>,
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
    pub item_error: Option<Failure<'a>>,
}

/// The names that `page` gives. Each that it leaves out has a default.
pub(super) struct Page<'a> {
    pub at: Option<SourceSpan>,
    pub size: Option<Text<'a>>,
    pub token: Option<Text<'a>>,
    pub next: Option<Text<'a>>,
    pub offset: Option<Text<'a>>,
    pub total: Option<Text<'a>>,
}

/// An `error` or an `itemError`.
pub(super) enum Failure<'a> {
    /// The path to a status, or to what is set only on failure.
    Marker(Text<'a>),
    Coded {
        code: Text<'a>,
        message: Option<Text<'a>>,
        codes: &'a [(Name, Node<Value>)],
    },
}

impl<'a> Page<'a> {
    fn read(value: &'a Node<Value>) -> Self {
        let [size, token, next, offset, total] =
            ["size", "token", "next", "offset", "total"].map(|name| member(value, name).map(Text::of));
        Self { at: value.location(), size, token, next, offset, total }
    }
}

impl<'a> Failure<'a> {
    pub fn read(env: Environment<'_>, directive: &'a Directive, argument: &str) -> Checked<Option<Self>> {
        const KEYS: [&str; 3] = ["code", "message", "codes"];
        let Some(value) = directive.argument(argument) else { return Ok(None) };
        if value.as_str().is_some() {
            return Ok(Some(Self::Marker(Text::of(value))));
        }
        if let Some((name, _)) =
            value.as_object().into_iter().flatten().find(|(name, _)| !KEYS.contains(&name.as_str()))
        {
            return Err(env.error(name.location(), format!("`{argument}` has no `{name}`")).suggest(name, KEYS));
        }
        let [code, message, codes] = KEYS.map(|name| member(value, name));
        let is_sound = [code, message].into_iter().flatten().all(|path| path.as_str().is_some())
            && codes.is_none_or(|codes| codes.as_object().is_some());
        match code {
            Some(code) if is_sound => {
                let codes = codes.and_then(|codes| codes.as_object()).unwrap_or_default();
                Ok(Some(Self::Coded { code: Text::of(code), message: message.map(Text::of), codes }))
            }
            _ => Err(env
                .error(value.location(), format!("`{argument}` must be a path, or an object with a `code`"))
                .help(
                    "write it like \"status\", or { code: \"code\", message: \"reason\", codes: { NOT_FOUND: [404] } }",
                )),
        }
    }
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
            ("itemError", directive.argument("batch").is_some(), "needs `batch`; for a whole reply, use `error`"),
            ("page", operation == OperationType::Query, "is only for queries, since each page is one more call"),
            ("updateMask", operation == OperationType::Mutation, "is only for mutations"),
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
            update_mask: Text::argument(directive, "updateMask"),
            page: directive.argument("page").map(Page::read),
            error: Failure::read(env, directive, "error")?,
            metadata: metadata(directive),
            cache: neighbours.get("cache").map(|cache| Cache::read(env, cache, operation)).transpose()?,
            invalidates: neighbours
                .get_all("invalidates")
                .map(|one| Invalidates::read(env, one, operation))
                .collect::<Checked<_>>()?,
        })
    }

    pub fn read_watch(env: Environment<'a>, directive: &'a Node<Directive>, owner: &'a TypeDef) -> Checked<Self> {
        if !env.federation.is_entity(&owner.name) {
            return Err(Diagnostic::error("`@invalidatedBy` is for entities, and this type has no `@key`"));
        }
        let (key, tags) = (directive.argument("key"), directive.items("tags"));
        let type_name = (key.is_some() || tags.is_empty()).then_some(owner.name.as_str());
        Ok(Self {
            directive,
            owner,
            subject: Subject::Watch,
            operation: OperationType::Subscription,
            ty: Type::Named(owner.name.clone()),
            method: Text::argument(directive, "method").unwrap_or_default(),
            backend: directive.text("backend"),
            request: directive.argument("request"),
            result: None,
            batch: None,
            timeout: None,
            mask: None,
            update_mask: None,
            page: None,
            error: Failure::read(env, directive, "error")?,
            metadata: metadata(directive),
            cache: None,
            invalidates: vec![Invalidates {
                at: directive.location(),
                type_name,
                key,
                tags: tags.iter().map(Text::of).collect(),
            }],
        })
    }

    pub fn is_watch(&self) -> bool {
        matches!(self.subject, Subject::Watch)
    }

    pub fn field(&self) -> Option<&'a Node<FieldDefinition>> {
        match self.subject {
            Subject::Field(field) => Some(field),
            Subject::Lookup(_) | Subject::Watch => None,
        }
    }

    pub fn lookup_key(&self) -> Option<&'a FieldSet> {
        match self.subject {
            Subject::Field(_) | Subject::Watch => None,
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
        let item_error = Failure::read(env, directive, "itemError")?;
        let Some(order) = directive.text("batch") else { return Ok(None) };
        let max_items = match directive.argument("maxBatch").map(|value| (value, value.to_i32())) {
            None => DEFAULT_MAX_BATCH,
            Some((_, Some(count @ 1..))) => count as usize,
            Some((value, _)) => return Err(env.error(value.location(), "`maxBatch` must be at least 1")),
        };
        Ok(Some(Self { is_by_key: order == "BY_KEY", pairs: directive.argument("match"), max_items, item_error }))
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

fn metadata(directive: &Directive) -> Vec<(Text<'_>, &Node<Value>)> {
    let pairs = directive.items("metadata").iter();
    pairs.filter_map(|pair| Some((Text::of(member(pair, "name")?), member(pair, "value")?))).collect()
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
