//! A bound `@grpc`: the method, how its calls are batched, and how its replies are read.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;
use apollo_compiler::parser::SourceSpan;
use http::uri::PathAndQuery;

use prost_reflect::MessageDescriptor;

use super::{Connection, GuardId, Holder, ItemVerdict, Metadatum, Paging, Part, Read, Template, UpdateMask, Verdict};
use crate::telemetry::CallMetrics;
use crate::wire::{Field, Redaction};

/// The protobuf fields that a call is asked for.
pub(crate) type Mask = BTreeSet<Arc<str>>;

/// Whether a call involves values that some client may not see, which a backend's status could repeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Secrecy {
    Public,
    Private,
}

/// What all uses of one directive share, whichever shape they start from. Its calls can be merged.
#[derive(Debug)]
pub(crate) struct Rpc {
    pub id: usize,
    /// What it stands on, such as `Query.books` or `Book`, and where.
    pub coordinate: String,
    pub location: Option<SourceSpan>,
    /// The index of the backend in the config.
    pub backend: usize,
    pub method: PathAndQuery,
    pub operation: OperationType,
    pub timeout: Option<Duration>,
    pub batching: Option<Batching>,
    pub stream: Option<Stream>,
    /// Whether the method takes a stream too, whose sending side a subscription leaves open.
    pub takes_a_stream: bool,
    pub paging: Option<Paging>,
    pub connection: Option<Connection>,
    pub verdict: Option<Verdict>,
    /// The backend's own types of error details, each with its name in `extensions`.
    pub error_details: Arc<[(String, MessageDescriptor, Redaction)]>,
    pub mask: Option<MaskField>,
    pub cache: Option<CachePolicy>,
    pub guards: Vec<GuardId>,
    pub metrics: CallMetrics,
    /// Whether NOT_FOUND is an answer, and not an error.
    pub may_be_missing: bool,
    /// Whether a missing answer is an empty list, and not `null`.
    pub is_list: bool,
    /// Reads one answer: the reply, or for a batch the reply cut down to the items of one object.
    pub output: Read,
}

impl Rpc {
    /// Such as `shop.v1.Catalog/ListProducts`.
    pub fn method_name(&self) -> &str {
        self.method.path().trim_start_matches('/')
    }
}

/// How the messages of a stream become one reply.
#[derive(Clone, Debug)]
pub(crate) enum Stream {
    /// Each holds some of the items, so they are merged.
    Pages,
    /// Each is one item of a list, as field 1. Those that lack the value at this path are no items.
    Items(Vec<Field>),
}

/// An [`Rpc`] with a request built from one shape.
#[derive(Debug)]
pub(crate) struct Call {
    pub rpc: Arc<Rpc>,
    /// The part of a batch's request that its objects have in common. Empty without batching.
    pub head: Vec<Part>,
    /// One item of the batch's list, or without batching the whole request.
    pub item: Vec<Part>,
    /// The values by which the object's items are found in the reply. Empty if the item is its own key.
    pub key: Vec<Part>,
    pub metadata: Vec<Metadatum>,
    pub update_mask: Option<UpdateMask>,
    pub reads: Vec<(Holder, Arc<str>)>,
    pub secrecy: Secrecy,
    /// Whether it is built from headers or claims.
    pub is_personal: bool,
    /// The tags of a cached answer, or those that a mutation invalidates.
    pub tags: Vec<Template>,
    /// Whether it loads a field of its object, and not the object itself.
    pub is_field: bool,
}

/// A stream whose messages invalidate entities of one type.
#[derive(Debug)]
pub(crate) struct Watch {
    pub type_name: Name,
    /// Its tags are what a message invalidates.
    pub call: Arc<Call>,
    pub waits_for_a_message: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Batching {
    /// The nested messages on the way to the request's list.
    pub request_path: Vec<u32>,
    pub max_items: usize,
    /// The nested messages on the way to the reply's list.
    pub reply_path: Vec<Field>,
    pub reply_items: Field,
    pub matching: Matching,
    pub failures: Option<ItemVerdict>,
}

#[derive(Clone, Debug)]
pub(crate) enum Matching {
    Position {
        /// Backends keep positions with an empty message where an entity does not exist.
        empty_is_missing: bool,
    },
    Key {
        /// The path to each value of the key, in an item of the reply.
        paths: Vec<KeyPath>,
        /// The field number of the key's first value. That of the request's list, if an item is its own key.
        first_number: u32,
        /// Whether an object gets all its matches, and not just one.
        collects: bool,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct KeyPath {
    /// For a part of a key that is a list: the way to the repeated field, and that field.
    pub list: Option<(Vec<Field>, Field)>,
    /// The way to the value, from one item of that list or else from the start.
    pub value: Vec<Field>,
}

#[derive(Clone, Debug)]
pub(crate) struct MaskField {
    /// The way to the `FieldMask` in the request.
    pub path: Vec<u32>,
    /// What is read whatever the selection, such as the keys to match by.
    pub always: Mask,
}

#[derive(Clone, Debug)]
pub(crate) struct CachePolicy {
    /// Differs between any two bindings, and between any two versions of the schema or the protos.
    pub fingerprint: [u8; 16],
    pub ttl: Duration,
    pub stale_while_revalidate: Duration,
    pub stale_if_error: Duration,
    pub missing_ttl: Option<Duration>,
    /// The entity types that an answer could hold or refer to, at any depth.
    pub entities: Vec<Name>,
    /// Those of them that are not inside another entity.
    pub outermost: Vec<Name>,
    /// The indices of the watches without which an answer could go stale unnoticed.
    pub watches: Vec<usize>,
    /// Whether all callers get the same answer, so that forwarded headers stay out of the key.
    pub is_shared: bool,
}
