//! Writes a request message from the parts that its binding was compiled to.

use apollo_compiler::Name;
use bumpalo::Bump;
use bumpalo::collections::Vec as ArenaVec;
use foldhash::HashSet;

use super::{Context, InputId, Need, Presence, Source};
use crate::fault::{Code, Fault};
use crate::json::Json;
use crate::wire::{Field, Leaf, Raw, Records};

/// Writes some of the fields of one message.
#[derive(Clone, Debug)]
pub(crate) enum Part {
    Value {
        source: Source,
        need: Need,
        put: Put,
        /// Whether leaving the field out tells the backend "no value", and not "zero".
        can_be_unset: bool,
    },
    /// A nested message. It is left out if nothing is in it, unless it is written as `{}`.
    Message(Field, Vec<Part>),
    /// A message that is one item of a batch. It keeps its place even if nothing is in it.
    Item(Field, Vec<Part>),
    /// An input object whose members are fields of this very message.
    Spread(Source, Need, InputId),
    /// The parts of a fragment in `@requires`.
    When(Fragment, Vec<Part>),
}

impl Part {
    /// Whether two objects can get different bytes from it.
    pub fn reads_its_object(&self) -> bool {
        self.values_of_its_object() > 0
    }

    pub fn values_of_its_object(&self) -> usize {
        match self {
            Self::Value { source, .. } | Self::Spread(source, ..) => source.reads_its_object().into(),
            Self::Message(_, parts) | Self::Item(_, parts) | Self::When(_, parts) => {
                parts.iter().map(Self::values_of_its_object).sum()
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fragment {
    pub types: Vec<Name>,
    pub fields: Vec<Name>,
}

impl Fragment {
    /// Apollo Gateway sends no `__typename` unless the field set names it, and then the fields must tell.
    fn applies_to(&self, object: Json<'_>) -> bool {
        match object.get("__typename").and_then(Json::as_str) {
            Some(type_name) => self.types.iter().any(|name| name == type_name),
            None => self.fields.iter().all(|name| object.get(name).is_some()),
        }
    }
}

/// How a JSON value fills one field.
#[derive(Clone, Debug)]
pub(crate) struct Put {
    pub field: Field,
    pub arity: Arity,
    pub write: Write,
}

#[derive(Clone, Debug)]
pub(crate) enum Arity {
    One,
    List,
    /// A list, from one field of each item of another. An item that does not have it is passed over.
    Picked,
    /// A map, from a list of `{ key, value }`. The field is an entry's key.
    Entries(Field),
    /// A map, from a JSON object, each member of which is written as a `{ key, value }`.
    Members(Field),
}

#[derive(Clone, Debug)]
pub(crate) enum Write {
    Leaf(Leaf),
    Input(InputId),
    /// A message that holds the value in its only field: a wrapper type, or a list in a list.
    Wrap(Box<Put>),
}

/// Why there is no request.
#[derive(Debug)]
pub(crate) enum Stop<'a> {
    Failed(&'a Fault<'a>),
    /// A value is `null` and the request cannot say so. The backend gets no zero in its place.
    Null,
}

impl<'a> From<&'a Fault<'a>> for Stop<'a> {
    fn from(fault: &'a Fault<'a>) -> Self {
        Self::Failed(fault)
    }
}

pub(crate) struct Encoder<'a, 'e> {
    pub inputs: &'a [Vec<Part>],
    pub context: &'e Context<'a>,
    pub arena: &'a Bump,
    pub out: &'e mut Vec<u8>,
}

impl<'a> Encoder<'a, '_> {
    /// The bytes of a whole message. `out` is only scratch space.
    #[inline]
    pub fn message(&mut self, parts: &'a [Part]) -> Result<&'a [u8], Stop<'a>> {
        if parts.is_empty() {
            return Ok(&[]);
        }
        self.out.clear();
        self.parts(parts, Json::Null, 0)?;
        Ok(self.arena.alloc_slice_copy(self.out))
    }

    /// `start` is where the enclosing message begins in `out`.
    fn parts(&mut self, parts: &'a [Part], input: Json<'a>, start: usize) -> Result<(), Stop<'a>> {
        for part in parts {
            match part {
                Part::Value { source, need, put, can_be_unset } => match self.value(source, *need, input)? {
                    Presence::Given(value) => {
                        self.claim_oneof(&put.field, start)?;
                        // A representation's members may be private, so errors do not name them.
                        let named = if matches!(need, Need::Optional | Need::Verbatim)
                            || !matches!(source, Source::Member(_))
                        {
                            source
                        } else {
                            &ANONYMOUS
                        };
                        self.put(put, value, named)?;
                    }
                    Presence::Null if !can_be_unset => return Err(Stop::Null),
                    Presence::Null | Presence::LeftOut => {}
                },
                Part::Message(field, parts) => {
                    let before = self.out.len();
                    let inside = field.open(self.out);
                    self.parts(parts, input, inside)?;
                    if self.out.len() == inside && !parts.is_empty() && !self.has_values(parts, input) {
                        self.out.truncate(before);
                    } else {
                        field.close(inside, self.out);
                        self.claim_oneof(field, start)?;
                    }
                }
                Part::Item(field, parts) => {
                    let inside = field.open(self.out);
                    self.parts(parts, input, inside)?;
                    field.close(inside, self.out);
                }
                Part::Spread(source, need, id) => match self.value(source, *need, input)? {
                    Presence::Given(value) => self.parts(&self.inputs[id.0], value, start)?,
                    Presence::LeftOut => {}
                    Presence::Null => return Err(Stop::Null),
                },
                Part::When(fragment, parts) if fragment.applies_to(input) => self.parts(parts, input, start)?,
                Part::When(..) => {}
            }
        }
        Ok(())
    }

    /// Whether a nested message that came out empty holds zeros, as opposed to nothing.
    fn has_values(&self, parts: &'a [Part], input: Json<'a>) -> bool {
        parts.iter().any(|part| match part {
            Part::Value { source, .. } | Part::Spread(source, ..) => {
                matches!(self.value(source, Need::Optional, input), Ok(Presence::Given(_)))
            }
            Part::Message(..) | Part::Item(..) | Part::When(..) => false,
        })
    }

    #[inline]
    fn value(&self, source: &'a Source, need: Need, input: Json<'a>) -> Result<Presence<'a>, Stop<'a>> {
        Ok(source.get(need, self.context, input, self.arena)?)
    }

    #[inline]
    fn claim_oneof(&self, field: &Field, start: usize) -> Result<(), Stop<'a>> {
        const TWO_MEMBERS: &Fault<'static> =
            &Fault::new(Code::InvalidArgument, "two inputs are set that exclude each other (members of one oneof)");
        if field.oneof().is_empty() {
            return Ok(());
        }
        let mut written = Records::new(&self.out[start..]);
        while let Some(record) = written.next()? {
            if record.number != field.number && field.oneof().contains(&record.number) {
                return Err(TWO_MEMBERS.into());
            }
        }
        Ok(())
    }

    fn put(&mut self, put: &'a Put, value: Json<'a>, source: &'a Source) -> Result<(), Stop<'a>> {
        let arena = self.arena;
        let refused = |expected| Stop::Failed(source.refused(expected, arena));
        let value = match (&put.arity, value) {
            (Arity::Picked, Json::List(items)) => Json::List(
                ArenaVec::from_iter_in(items.iter().copied().filter(|item| !item.is_null()), arena).into_bump_slice(),
            ),
            _ => value,
        };
        match (&put.arity, value, &put.write) {
            (Arity::One, ..) => self.write(put, value, source),
            (Arity::List | Arity::Picked, Json::List(items), Write::Leaf(leaf)) => {
                let values = arena
                    .alloc_slice_try_fill_iter(items.iter().map(|&item| leaf.encode(item, arena)))
                    .map_err(refused)?;
                put.field.put_all(values, self.out);
                Ok(())
            }
            (Arity::List | Arity::Picked, Json::List(items), _) => {
                items.iter().try_for_each(|&item| self.write(put, item, source))
            }
            (Arity::Entries(key), Json::List(entries), _) => self.map(put, key, entries, source),
            (Arity::Members(key), Json::Object(members), _) => {
                let entry = |&(name, value)| {
                    let name = match (key.kind, name) {
                        (crate::wire::Kind::Bool, "true" | "false") => Json::Bool(name == "true"),
                        _ => Json::String(name),
                    };
                    Json::Object(arena.alloc([("key", name), ("value", value)]))
                };
                self.map(put, key, arena.alloc_slice_fill_iter(members.iter().map(entry)), source)
            }
            (Arity::Members(_), ..) => Err(refused("an object")),
            _ => Err(refused("a list")),
        }
    }

    fn map(&mut self, put: &'a Put, key: &Field, entries: &[Json<'a>], source: &'a Source) -> Result<(), Stop<'a>> {
        let mut keys = HashSet::default();
        for &entry in entries {
            let start = self.out.len();
            self.write(put, entry, source)?;
            let written = Records::new(&self.out[start..]).next()?.map(|record| record.raw.bytes()).unwrap_or_default();
            let mut canonical = Vec::new();
            key.put(key.get(written, self.arena)?.unwrap_or(Raw::Bits(0)), &mut canonical);
            if !keys.insert(canonical) {
                return Err(source.refused("a map in which no key is repeated", self.arena).into());
            }
        }
        Ok(())
    }

    /// Writes one record.
    #[inline]
    fn write(&mut self, put: &'a Put, value: Json<'a>, source: &'a Source) -> Result<(), Stop<'a>> {
        match &put.write {
            Write::Leaf(leaf) => {
                let raw = leaf.encode(value, self.arena).map_err(|expected| source.refused(expected, self.arena))?;
                put.field.put(raw, self.out);
            }
            Write::Input(id) if matches!(value, Json::Object(_)) => {
                let inside = put.field.open(self.out);
                self.parts(&self.inputs[id.0], value, inside)?;
                put.field.close(inside, self.out);
            }
            Write::Input(_) => return Err(source.refused("an object", self.arena).into()),
            Write::Wrap(inner) => {
                let inside = put.field.open(self.out);
                self.put(inner, value, source)?;
                put.field.close(inside, self.out);
            }
        }
        Ok(())
    }
}

static ANONYMOUS: std::sync::LazyLock<Source> = std::sync::LazyLock::new(|| Source::Given(Box::default()));
