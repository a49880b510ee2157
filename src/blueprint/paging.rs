//! How a binding gets through pages, and the cursors of a connection.
//!
//! A cursor names a page and how many of its items to pass over, so that any edge can be resumed after, whatever the
//! server's pages are. It is bound to its list by a digest, so one from another field or another filter is refused.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bumpalo::Bump;
use prost::Message;
use sha2::{Digest, Sha256};

use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
use crate::wire::{Field, Leaf, Raw, follow, splice};

/// The first byte of a cursor. Clients keep cursors, so any change needs a new one.
const CURSOR_FORMAT: u8 = 1;
const DIGEST_LENGTH: usize = 8;

pub(crate) const BAD_CURSOR: &Fault<'static> =
    &Fault::new(Code::InvalidArgument, "`after` is not a cursor that this field gave for these arguments");
const NEGATIVE_FIRST: &Fault<'static> = &Fault::new(Code::InvalidArgument, "`first` must not be negative");

/// The field numbers under which the parts of a connection are added to a reply. They are the highest that there are.
pub(crate) mod added {
    pub const EDGES: u32 = (1 << 29) - 1;
    pub const CURSOR: u32 = EDGES - 1;
    pub const PAGE_INFO: u32 = EDGES - 2;
    pub const TOTAL: u32 = EDGES - 3;
    /// Inside [`PAGE_INFO`].
    pub const HAS_NEXT: u32 = 1;
    pub const HAS_PREVIOUS: u32 = 2;
    pub const START_CURSOR: u32 = 3;
    pub const END_CURSOR: u32 = 4;
}

/// One scalar field, in a request or a reply.
#[derive(Clone, Debug)]
pub(crate) struct Spot {
    /// The nested messages on the way to it, and then the field itself.
    pub path: Vec<Field>,
    pub leaf: Leaf,
}

impl Spot {
    /// `None` if the field cannot hold `value`.
    pub fn set(&self, message: &[u8], value: Json<'_>) -> Option<Vec<u8>> {
        let ((last, before), arena, mut record) = (self.path.split_last()?, Bump::new(), Vec::new());
        last.put(self.leaf.encode(value, &arena).ok()?, &mut record);
        Some(splice(message, &before.iter().map(|field| field.number).collect::<Vec<_>>(), &record))
    }

    /// As text. A zero is empty.
    pub fn get(&self, message: &[u8]) -> Fallible<'static, String> {
        let arena = Bump::new();
        match follow(&self.path, Raw::Bytes(message), &arena)? {
            None | Some(Raw::Bits(0)) => Ok(String::new()),
            Some(raw) => Ok(self.leaf.decode(raw, &arena)?.to_text(&arena).unwrap_or_default().to_owned()),
        }
    }
}

/// A repeated field in a reply.
#[derive(Clone, Debug)]
pub(crate) struct List {
    /// The nested messages on the way to it.
    pub before: Vec<Field>,
    pub field: Field,
}

impl List {
    pub fn items<'a>(&'a self, reply: &'a [u8], arena: &'a Bump) -> Fallible<'static, Vec<Raw<'a>>> {
        let mut items = Vec::new();
        let message = follow(&self.before, Raw::Bytes(reply), arena)?.map_or(&[][..], Raw::bytes);
        self.field.each(message, |item| {
            items.push(item);
            Ok(())
        })?;
        Ok(items)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Paging {
    pub list: List,
    /// In the request.
    pub size: Option<Spot>,
    /// The size to ask for when all pages are read, unless the request has its own or the server's will do.
    pub usual_size: Option<u64>,
    pub turning: Turning,
    /// In the reply.
    pub total: Option<Spot>,
}

#[derive(Clone, Debug)]
pub(crate) enum Turning {
    /// Without a `token` in the request, a reply that has more pages cannot be completed.
    Token {
        token: Option<Spot>,
        next: Spot,
    },
    Offset(Spot),
}

#[derive(Clone, Debug)]
pub(crate) struct Connection {
    /// In one object's answer.
    pub list: List,
    /// Such as `Query.books`.
    pub coordinate: Box<str>,
}

/// The part of a list that a connection's arguments ask for.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Window {
    #[prost(uint64, optional, tag = "1")]
    pub first: Option<u64>,
    #[prost(message, optional, tag = "2")]
    pub after: Option<Position>,
    /// What its cursors are bound to, beside the request.
    #[prost(bytes = "vec", tag = "3")]
    pub context: Vec<u8>,
    /// Not if the request holds a hidden value, which a digest would give away, or one that changes by the request.
    #[prost(bool, tag = "4")]
    pub binds_the_request: bool,
}

/// A place between two items.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Position {
    /// That of a page; empty for the first, and where there are no tokens.
    #[prost(string, tag = "1")]
    pub token: String,
    /// How many items lie between that page's start and the place.
    #[prost(uint64, tag = "2")]
    pub skip: u64,
}

/// Writes and reads the cursors of one list.
pub(crate) struct Cursors(Sha256);

impl Window {
    /// Takes `first` and `after` from a field's arguments. `request` is the head and the item.
    pub fn read(&mut self, arguments: Json<'_>, request: [&[u8]; 2]) -> Fallible<'static, ()> {
        let first = arguments.get("first").and_then(Json::as_integer);
        self.first = first.map(u64::try_from).transpose().map_err(|_| NEGATIVE_FIRST)?;
        if let Some(cursor) = arguments.get("after").and_then(Json::as_str) {
            self.after = Some(self.cursors(request).read(cursor).ok_or(BAD_CURSOR)?);
        }
        Ok(())
    }

    pub fn cursors(&self, request: [&[u8]; 2]) -> Cursors {
        let bound: &[&[u8]] = if self.binds_the_request { &request } else { &[] };
        let mut digest = Sha256::new();
        for part in [&self.context[..]].iter().chain(bound) {
            digest.update((part.len() as u64).to_le_bytes());
            digest.update(part);
        }
        Cursors(digest)
    }
}

impl Cursors {
    pub fn write(&self, position: &Position) -> String {
        let position = position.encode_to_vec();
        URL_SAFE_NO_PAD.encode([&[CURSOR_FORMAT][..], &self.digest(&position), &position].concat())
    }

    fn read(&self, cursor: &str) -> Option<Position> {
        let bytes = URL_SAFE_NO_PAD.decode(cursor).ok()?;
        let (digest, position) = bytes.strip_prefix(&[CURSOR_FORMAT])?.split_first_chunk()?;
        if *digest != self.digest(position) {
            return None;
        }
        // No list is as long, and sums with it cannot overflow.
        Position::decode(position).ok().filter(|position| position.skip < 1 << 53)
    }

    fn digest(&self, position: &[u8]) -> [u8; DIGEST_LENGTH] {
        let digest = self.0.clone().chain_update(position).finalize();
        std::array::from_fn(|index| digest[index])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cursors(request: &[u8]) -> Cursors {
        Window { context: b"Query.books".into(), binds_the_request: true, ..Window::default() }.cursors([b"", request])
    }

    #[test]
    fn format_1_is_read_only_for_its_own_list() {
        let (position, cursor) = (Position { token: "page-2".into(), skip: 3 }, "Acq8GTeEHe22CgZwYWdlLTIQAw");
        assert_eq!((cursors(b"a").write(&position), cursors(b"a").read(cursor)), (cursor.into(), Some(position)));
        assert_eq!(cursors(b"b").read(cursor), None);
    }

    #[test]
    fn a_changed_cursor_is_refused() {
        let cursor = cursors(b"").write(&Position { token: "token".into(), skip: 1 });
        for index in 0..cursor.len() {
            let other = if &cursor[index..=index] == "A" { "Q" } else { "A" };
            assert_eq!(cursors(b"").read(&[&cursor[..index], other, &cursor[index + 1..]].concat()), None);
            assert_eq!(cursors(b"").read(&cursor[..index]), None);
        }
    }
}
