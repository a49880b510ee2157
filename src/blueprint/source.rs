//! The values that a binding's `$this`, `$args` and other sources stand for in one request.

use std::sync::LazyLock;

use apollo_compiler::{Name, Node, ast};
use bumpalo::Bump;
use http::{HeaderMap, HeaderName};

use super::{Object, Origin, Read, ShapeId, Value};
use crate::claim::ClaimName;
use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
use crate::template::{PLAIN_WORD, Piece};
use crate::wire::Raw;

/// It names no field: the field may be private to the subgraph that owns it.
const NOT_IN_REPRESENTATION: &Fault<'static> =
    &Fault::new(Code::InvalidArgument, "the representation lacks a key or required value that is needed here");
const WRONG_IN_REPRESENTATION: &Fault<'static> =
    &Fault::new(Code::InvalidArgument, "a value in the representation does not have its field's type");

/// Which of an object's two possible messages holds a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    /// The message that the object came from.
    Own,
    /// The message that its entity lookup gave.
    Loaded,
}

/// All that is known of one object.
#[derive(Clone, Copy, Debug)]
pub(crate) struct This<'a> {
    pub origin: Origin<'a>,
    pub loaded: &'a [u8],
}

impl<'a> This<'a> {
    pub fn new(origin: Origin<'a>) -> Self {
        Self { origin, loaded: &[] }
    }

    #[inline]
    pub fn message(&self, holder: Holder) -> &'a [u8] {
        match (holder, self.origin) {
            (Holder::Loaded, _) => self.loaded,
            (Holder::Own, Origin::Message(message)) => message,
            (Holder::Own, Origin::Given(_)) => &[],
        }
    }

    #[inline]
    pub fn given(&self) -> Json<'a> {
        match self.origin {
            Origin::Given(members) => Json::Object(members),
            Origin::Message(_) => Json::Null,
        }
    }
}

/// What sources are read from.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub this: This<'a>,
    pub arguments: Json<'a>,
    pub headers: &'a HeaderMap,
    pub claims: Json<'a>,
}

impl<'a> Context<'a> {
    /// The context of an object outside any request.
    pub fn alone(this: This<'a>) -> Self {
        static NO_HEADERS: LazyLock<HeaderMap> = LazyLock::new(HeaderMap::new);
        Self { this, arguments: Json::Null, headers: &NO_HEADERS, claims: Json::Null }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    Constant(Node<ast::Value>),
    Argument(Box<[Name]>),
    /// A value in the representation or the reference.
    Given(Box<[Name]>),
    /// The same, where only objects of some types have it.
    GivenInFragment(Box<[Name]>),
    /// A member of the input object that is being written.
    Member(Box<[Name]>),
    Message(Holder, Read),
    Header(HeaderName),
    Claim(ClaimName),
    Template(Box<[Piece<(Source, Need)>]>),
}

/// What it means when a source has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    /// The caller chose to leave it out.
    Optional,
    /// It must be there, and may be `null`.
    Nullable,
    Required,
    /// For a template: it is left out if an optional part is, and `null` if a nullable part is.
    AsItsParts,
    /// `null` is written like any other value, or refused by what it is written as.
    Verbatim,
}

/// What a source gives, once its [`Need`] has been met.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Presence<'a> {
    Given(Json<'a>),
    LeftOut,
    Null,
}

impl Source {
    #[inline]
    pub fn get<'a>(
        &'a self,
        need: Need,
        context: &Context<'a>,
        input: Json<'a>,
        arena: &'a Bump,
    ) -> Fallible<'a, Presence<'a>> {
        match (self.eval(context, input, arena)?, need) {
            (None | Some(Json::Null), Need::Optional) | (None, Need::AsItsParts) => Ok(Presence::LeftOut),
            (Some(Json::Null), Need::Nullable | Need::AsItsParts) => Ok(Presence::Null),
            (Some(value), Need::Verbatim) => Ok(Presence::Given(value)),
            (None | Some(Json::Null), _) => Err(self.missing(arena)),
            (Some(value), _) => Ok(Presence::Given(value)),
        }
    }

    pub fn reads_its_object(&self) -> bool {
        match self {
            Self::Given(_) | Self::GivenInFragment(_) | Self::Message(..) => true,
            Self::Template(pieces) => {
                pieces.iter().any(|piece| matches!(piece, Piece::Value((source, _), _) if source.reads_its_object()))
            }
            Self::Constant(_) | Self::Argument(_) | Self::Member(_) | Self::Header(_) | Self::Claim(_) => false,
        }
    }

    /// A number or a boolean counts as its text.
    pub fn text_of<'a>(&self, value: Json<'a>, arena: &'a Bump) -> Fallible<'a, &'a str> {
        value.to_text(arena).ok_or_else(|| self.refused("text, a number or a boolean", arena))
    }

    /// `None` if the value is not there at all, which is not the same as `null`.
    #[inline]
    pub fn eval<'a>(
        &'a self,
        context: &Context<'a>,
        input: Json<'a>,
        arena: &'a Bump,
    ) -> Fallible<'a, Option<Json<'a>>> {
        Ok(match self {
            Self::Constant(literal) => Json::from_literal(literal, &|_| None, arena),
            Self::Argument(path) => follow(context.arguments, path, Some(Json::Null), arena),
            Self::Given(path) => follow(context.this.given(), path, None, arena),
            Self::GivenInFragment(path) => follow(context.this.given(), path, Some(Json::Null), arena),
            Self::Member(path) => follow(input, path, None, arena),
            Self::Claim(name) => name.find(context.claims, Json::get),
            Self::Message(holder, read) => {
                Some(read.eval(Raw::Bytes(context.this.message(*holder)), arena).into_json(arena)?)
            }
            Self::Template(pieces) => fill(pieces, context, arena)?,
            Self::Header(name) => {
                let value = context.headers.get(name).map(|value| str::from_utf8(value.as_bytes()).map(Json::String));
                value.transpose().map_err(|_| self.refused("UTF-8 text", arena))?
            }
        })
    }

    pub(super) fn missing<'a>(&self, arena: &'a Bump) -> &'a Fault<'a> {
        match self {
            Self::Header(name) => {
                Fault::format(arena, Code::InvalidArgument, format_args!("the request needs the header `{name}`"))
            }
            Self::Claim(name) => Fault::format(arena, Code::Unauthenticated, format_args!("{}", name.missing())),
            Self::Argument(path) => Fault::format(
                arena,
                Code::InvalidArgument,
                format_args!("the argument `{}` is needed here", path.join(".")),
            ),
            _ => NOT_IN_REPRESENTATION,
        }
    }

    pub(super) fn refused<'a>(&self, expected: &str, arena: &'a Bump) -> &'a Fault<'a> {
        let dotted = |path: &[Name]| path.iter().map(Name::as_str).collect::<Vec<_>>().join(".");
        let subject = match self {
            Self::Argument(path) => format!("the argument `{}`", dotted(path)),
            Self::Member(path) => format!("the input field `{}`", dotted(path)),
            Self::Header(name) => format!("the header `{name}`"),
            Self::Claim(name) => format!("the claim `{name}`"),
            Self::Constant(_) | Self::Template(_) => "this value".to_owned(),
            Self::Given(_) | Self::GivenInFragment(_) | Self::Message(..) => {
                "a value that this call is built from".to_owned()
            }
        };
        Fault::format(arena, Code::InvalidArgument, format_args!("{subject} must be {expected}"))
    }
}

/// The text has no holes: if a part has no value, neither has the whole.
#[inline(never)]
fn fill<'a>(
    pieces: &'a [Piece<(Source, Need)>],
    context: &Context<'a>,
    arena: &'a Bump,
) -> Fallible<'a, Option<Json<'a>>> {
    let (mut text, mut is_left_out, mut is_null) = (bumpalo::collections::String::new_in(arena), false, false);
    for piece in pieces {
        match piece {
            Piece::Text(literal) => text.push_str(literal),
            Piece::Value((source, need), escape) => match source.get(*need, context, Json::Null, arena)? {
                Presence::Given(value) => {
                    let escaped = escape.apply(source.text_of(value, arena)?);
                    text.push_str(&escaped.ok_or_else(|| source.refused(PLAIN_WORD, arena))?)
                }
                Presence::LeftOut => is_left_out = true,
                Presence::Null => is_null = true,
            },
        }
    }
    Ok(match (is_null, is_left_out) {
        (true, _) => Some(Json::Null),
        (false, true) => None,
        (false, false) => Some(Json::String(text.into_bump_str())),
    })
}

/// The value at `path`. A list on the way gives the list of each item's value, with `gap` for an item that has none.
#[inline]
fn follow<'a>(mut value: Json<'a>, path: &[Name], gap: Option<Json<'a>>, arena: &'a Bump) -> Option<Json<'a>> {
    for (depth, name) in path.iter().enumerate() {
        value = match value {
            Json::Null if depth > 0 => break,
            Json::List(items) => return follow_each(items, &path[depth..], gap, arena),
            _ => value.get(name)?,
        };
    }
    Some(value)
}

fn follow_each<'a>(items: &[Json<'a>], path: &[Name], gap: Option<Json<'a>>, arena: &'a Bump) -> Option<Json<'a>> {
    let values = items
        .iter()
        .map(|&item| if item.is_null() { Ok(item) } else { follow(item, path, gap, arena).or(gap).ok_or(()) });
    arena.alloc_slice_try_fill_iter(values).ok().map(|values| Json::List(values))
}

/// How a value in a representation is given back as a field.
#[derive(Clone, Debug)]
pub(crate) enum Given {
    Int,
    Float,
    Boolean,
    /// `String` or `ID`.
    Text,
    Enum(Box<[Name]>),
    /// A custom scalar.
    Any,
    /// The shape for each `__typename`, which is needed only when there are several.
    Object(Vec<(Name, ShapeId)>),
}

impl Given {
    #[inline]
    pub fn eval<'a>(&self, value: Option<Json<'a>>, ty: &ast::Type, arena: &'a Bump) -> Value<'a> {
        let Some(value) = value else { return Value::Failed(NOT_IN_REPRESENTATION) };
        let checked = match (self, value) {
            (_, Json::Null) => Some(value),
            (_, Json::List(items)) if ty.is_list() => {
                return Value::List(
                    arena.alloc_slice_fill_iter(items.iter().map(|&item| self.eval(Some(item), ty.item_type(), arena))),
                );
            }
            _ if ty.is_list() => None,
            (Self::Text, Json::String(_)) | (Self::Boolean, Json::Bool(_)) | (Self::Any, _) => Some(value),
            (Self::Text, Json::Int(_) | Json::UInt(_)) => value.to_text(arena).map(Json::String),
            (Self::Int, _) => {
                value.as_integer().and_then(|number| i32::try_from(number).ok()).map(|number| Json::Int(number.into()))
            }
            (Self::Float, _) => value.as_float().map(|_| value),
            (Self::Enum(names), Json::String(text)) => names.iter().any(|name| name == text).then_some(value),
            (Self::Object(shapes), Json::Object(members)) => {
                let type_name = value.get("__typename").and_then(Json::as_str);
                let found = shapes.iter().find(|(name, _)| shapes.len() == 1 || Some(name.as_str()) == type_name);
                let object = found.map(|&(_, shape)| Value::Object(Object { shape, origin: Origin::Given(members) }));
                return object.unwrap_or(Value::Failed(WRONG_IN_REPRESENTATION));
            }
            _ => None,
        };
        checked.map_or(Value::Failed(WRONG_IN_REPRESENTATION), Value::Leaf)
    }
}

/// An entity made from key values. It is a representation, built here and not by the router.
#[derive(Clone, Debug)]
pub(crate) struct Reference {
    pub shape: ShapeId,
    pub values: Vec<KeyValue>,
    pub is_list: bool,
    pub is_nullable: bool,
    /// Whether a zero in the key makes no object, and so no item of a list.
    pub zero_is_none: bool,
    /// Whether it is built from headers or claims.
    pub is_personal: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct KeyValue {
    pub path: Vec<Name>,
    pub source: Source,
    /// Whether the source gives one value for each item of the list of references.
    pub is_repeated: bool,
    /// Whether there is no entity without it.
    pub is_required: bool,
}

impl Reference {
    pub fn eval<'a>(&'a self, context: &Context<'a>, arena: &'a Bump) -> Fallible<'a, Value<'a>> {
        const UNEVEN: &Fault<'static> =
            &Fault::new(Code::Internal, "the lists that make up these keys differ in length");
        let values = &*arena.alloc_slice_try_fill_iter(self.values.iter().map(|value| {
            match value.source.eval(context, Json::Null, arena)? {
                None if !matches!(
                    value.source,
                    Source::Argument(_) | Source::Template(_) | Source::GivenInFragment(_)
                ) =>
                {
                    Err(value.source.missing(arena))
                }
                found => Ok(found.unwrap_or_default()),
            }
        }))?;
        if !self.is_list {
            return Ok(self.object(values, arena));
        }
        let items = |value: Json<'a>| if let Json::List(items) = value { items } else { &[] };
        let mut lengths =
            self.values.iter().zip(values).filter(|(key, _)| key.is_repeated).map(|(_, &value)| items(value).len());
        let length = lengths.next().unwrap_or(0);
        if lengths.any(|other| other != length) {
            return Err(UNEVEN);
        }
        let objects = (0..length).map(|index| {
            let values = self.values.iter().zip(values);
            let values = values.map(|(key, &value)| if key.is_repeated { items(value)[index] } else { value });
            self.object(arena.alloc_slice_fill_iter(values), arena)
        });
        let objects = objects.filter(|object| !(self.zero_is_none && object.is_null()));
        Ok(Value::List(bumpalo::collections::Vec::from_iter_in(objects, arena).into_bump_slice()))
    }

    fn object<'a>(&'a self, values: &[Json<'a>], arena: &'a Bump) -> Value<'a> {
        // Without presence, an empty string is how protobuf says that there is no such entity.
        let is_unset = |value: Json<'_>| match value {
            Json::Null => true,
            Json::String("") => self.is_nullable || self.zero_is_none,
            Json::Int(0) => self.zero_is_none,
            _ => false,
        };
        if self.values.iter().zip(values).any(|(key, &value)| key.is_required && is_unset(value)) {
            return Value::NULL;
        }
        Value::Object(Object { shape: self.shape, origin: Origin::Given(nest(&self.values, values, 0, arena)) })
    }
}

/// Builds objects from values whose paths are sorted, so that those of one object are neighbours.
fn nest<'a>(keys: &'a [KeyValue], mut values: &[Json<'a>], depth: usize, arena: &'a Bump) -> crate::json::Members<'a> {
    let members = keys.chunk_by(|a, b| a.path[depth] == b.path[depth]).map(|group| {
        let own = values.split_off(..group.len()).unwrap_or_default();
        let path = &group[0].path;
        (
            path[depth].as_str(),
            if path.len() == depth + 1 { own[0] } else { Json::Object(nest(group, own, depth + 1, arena)) },
        )
    });
    bumpalo::collections::Vec::from_iter_in(members, arena).into_bump_slice()
}
