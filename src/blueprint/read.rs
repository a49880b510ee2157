//! Turns protobuf bytes into GraphQL values, as far down as the next object.

use std::cmp::Ordering;

use bumpalo::Bump;
use bumpalo::collections::Vec as ArenaVec;

use super::ShapeId;
use crate::fault::{Code, Fallible, Fault};
use crate::json::{Json, Members};
use crate::wire::{Field, Kind, Leaf, Raw, Records};

pub(crate) const UNKNOWN_TYPE: &Fault<'static> =
    &Fault::new(Code::OutOfRange, "the backend sent a kind of object that the schema does not have");

#[derive(Clone, Copy, Debug)]
pub(crate) enum Value<'a> {
    Leaf(Json<'a>),
    List(&'a [Value<'a>]),
    Object(Object<'a>),
    Failed(&'a Fault<'a>),
    /// An object whose calls are kept by the executor, under this index.
    Node(usize),
    /// A value that the executor keeps under this index, since a call fills it in.
    Slot(usize),
    /// An object whose finished JSON the executor keeps under this index.
    Finished(usize),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Object<'a> {
    pub shape: ShapeId,
    pub origin: Origin<'a>,
}

/// What an object is made of. Roots and namespaces are made of an empty message.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Origin<'a> {
    Message(&'a [u8]),
    Given(Members<'a>),
}

impl<'a> Value<'a> {
    pub const NULL: Self = Self::Leaf(Json::Null);

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Leaf(Json::Null))
    }

    /// A leaf, or lists of leaves, as JSON.
    pub fn into_json(self, arena: &'a Bump) -> Fallible<'a, Json<'a>> {
        match self {
            Self::Leaf(json) => Ok(json),
            Self::List(items) => {
                Ok(Json::List(arena.alloc_slice_try_fill_iter(items.iter().map(|item| item.into_json(arena)))?))
            }
            Self::Failed(fault) => Err(fault),
            Self::Object(_) | Self::Node(_) | Self::Slot(_) | Self::Finished(_) => Ok(Json::Null),
        }
    }
}

/// How to get a GraphQL value out of a protobuf value.
#[derive(Clone, Debug)]
pub(crate) enum Read {
    Leaf(Leaf),
    Object(ShapeId),
    /// Goes into a singular field of the message. Unset is `null`.
    Field(Field, Box<Read>),
    /// Makes a list of a repeated field.
    Each(Field, Box<Read>),
    /// Makes a list of a map's entries, in key order. The second field is an entry's key.
    Entries(Field, Field, Box<Read>),
    /// Makes a JSON object of a list of `[key, value]` lists.
    Members(Box<Read>),
    Pair(Box<[Read; 2]>),
    /// Gives an empty list in place of `null`.
    OrEmpty(Box<Read>),
    /// Finds the concrete type of an interface or a union.
    Choose(Choice, Vec<Variant>),
}

#[derive(Clone, Debug)]
pub(crate) enum Choice {
    /// By the member that is set, among these field numbers.
    Oneof(Box<[u32]>),
    /// By the value that this reads.
    Discriminator(Box<Read>),
    /// By the name at the end of an `Any`'s type URL, which this reads.
    TypeUrl(Box<Read>),
}

#[derive(Clone, Debug)]
pub(crate) struct Variant {
    /// The oneof member's number, the discriminator's value, or the message's name.
    pub label: Box<str>,
    pub read: Read,
}

impl Read {
    /// A fault inside a list stays in its item.
    #[inline]
    pub fn eval<'a>(&'a self, raw: Raw<'a>, arena: &'a Bump) -> Value<'a> {
        self.try_eval(raw, arena).unwrap_or_else(Value::Failed)
    }

    fn try_eval<'a>(&'a self, raw: Raw<'a>, arena: &'a Bump) -> Fallible<'a, Value<'a>> {
        let message = raw.bytes();
        Ok(match self {
            Self::Leaf(leaf) => Value::Leaf(leaf.decode(raw, arena)?),
            Self::Object(shape) => Value::Object(Object { shape: *shape, origin: Origin::Message(message) }),
            Self::Field(field, inner) => field.get(message, arena)?.map_or(Value::NULL, |raw| inner.eval(raw, arena)),
            Self::Each(field, item) => {
                let mut items = ArenaVec::new_in(arena);
                field.each(message, |raw| {
                    items.push(item.eval(raw, arena));
                    Ok(())
                })?;
                Value::List(items.into_bump_slice())
            }
            Self::Entries(field, key, item) => {
                let entries = sorted_entries(field, key, message, arena)?;
                Value::List(arena.alloc_slice_fill_iter(entries.iter().map(|&(_, entry)| item.eval(entry, arena))))
            }
            Self::Members(pairs) => Value::Leaf(members(pairs.eval(raw, arena).into_json(arena)?, arena)),
            Self::Pair(reads) => {
                Value::List(arena.alloc_slice_fill_iter(reads.iter().map(|read| read.eval(raw, arena))))
            }
            Self::OrEmpty(list) => {
                Some(list.eval(raw, arena)).filter(|list| !list.is_null()).unwrap_or(Value::List(&[]))
            }
            Self::Choose(choice, variants) => match choice.label(message, arena)? {
                None => Value::NULL,
                Some(label) => {
                    variants.iter().find(|variant| &*variant.label == label).ok_or(UNKNOWN_TYPE)?.read.eval(raw, arena)
                }
            },
        })
    }

    /// The one field of the message that this reads, if it reads just one.
    pub fn field(&self) -> Option<&Field> {
        match self {
            Self::Field(field, _) | Self::Each(field, _) | Self::Entries(field, ..) => Some(field),
            Self::OrEmpty(inner) | Self::Members(inner) => inner.field(),
            _ => None,
        }
    }

    /// The leaves that make up its value, down to the next object.
    pub fn leaves_mut(&mut self) -> Vec<&mut Leaf> {
        match self {
            Self::Leaf(leaf) => vec![leaf],
            Self::Field(_, inner)
            | Self::Each(_, inner)
            | Self::Entries(.., inner)
            | Self::Members(inner)
            | Self::OrEmpty(inner) => inner.leaves_mut(),
            Self::Pair(reads) => reads.iter_mut().flat_map(Self::leaves_mut).collect(),
            Self::Object(_) | Self::Choose(..) => Vec::new(),
        }
    }

    /// The shapes that its objects can have.
    pub fn shapes(&self) -> Vec<ShapeId> {
        match self {
            Self::Leaf(_) | Self::Members(_) | Self::Pair(_) => Vec::new(),
            Self::Object(shape) => vec![*shape],
            Self::Field(_, inner) | Self::Each(_, inner) | Self::Entries(.., inner) | Self::OrEmpty(inner) => {
                inner.shapes()
            }
            Self::Choose(_, variants) => variants.iter().flat_map(|variant| variant.read.shapes()).collect(),
        }
    }
}

impl Choice {
    fn label<'a>(&'a self, message: &'a [u8], arena: &'a Bump) -> Fallible<'a, Option<&'a str>> {
        let label = match self {
            Self::Oneof(members) => {
                let mut records = Records::new(message);
                let mut last = Json::Null;
                while let Some(record) = records.next()? {
                    if members.contains(&record.number) {
                        last = Json::Int(record.number.into());
                    }
                }
                last
            }
            Self::Discriminator(read) | Self::TypeUrl(read) => {
                read.eval(Raw::Bytes(message), arena).into_json(arena)?
            }
        };
        let label = label.to_text(arena);
        Ok(if matches!(self, Self::TypeUrl(_)) { label.and_then(|url| url.rsplit('/').next()) } else { label })
    }
}

/// A map's entries as pairs of key and entry. Of two with one key, the later counts.
fn sorted_entries<'a>(
    field: &Field,
    key: &'a Field,
    message: &'a [u8],
    arena: &'a Bump,
) -> Fallible<'a, Vec<(Raw<'a>, Raw<'a>)>> {
    let mut entries = Vec::new();
    field.each(message, |entry| {
        entries.push((key.get(entry.bytes(), arena)?.unwrap_or(Raw::Bits(0)), entry));
        Ok(())
    })?;
    let compare = |a: &Raw<'_>, b: &Raw<'_>| match key.kind {
        Kind::String => a.bytes().cmp(b.bytes()),
        kind => kind.integer(a.bits()).cmp(&kind.integer(b.bits())),
    };
    entries.reverse();
    entries.sort_by(|a, b| compare(&a.0, &b.0));
    entries.dedup_by(|a, b| compare(&a.0, &b.0) == Ordering::Equal);
    Ok(entries)
}

fn members<'a>(pairs: Json<'a>, arena: &'a Bump) -> Json<'a> {
    let Json::List(pairs) = pairs else { return Json::Null };
    Json::Object(arena.alloc_slice_fill_iter(pairs.iter().map(|pair| match *pair {
        Json::List(&[key, value]) => (key.to_text(arena).unwrap_or_default(), value),
        _ => ("", Json::Null),
    })))
}
