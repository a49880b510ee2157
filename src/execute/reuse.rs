//! Reuses the JSON of an entity that an earlier request wrote from the same cache entry.

use std::sync::Arc;

use bumpalo::Bump;
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use super::freshness::{CacheHints, Freshness};
use super::tree::Place;
use super::write::Scene;
use super::{Engine, Request};
use crate::backend::Outbound;
use crate::blueprint::{Call, Origin};
use crate::cache::{Entry, Finished};
use crate::json::Json;
use crate::plan::{Lookup, Selection};
use crate::telemetry::{CacheResult, METRICS};
use crate::wire::put_bytes;

/// How much one request writes ahead of its reply, whose own limit is not checked until later.
const MAX_WRITTEN_AHEAD: usize = 1 << 20;
/// A longer representation ends reuse for its request, which could name one large variable thousands of times.
const MAX_REPRESENTATION: usize = 2 << 10;

pub(super) struct Reuse<'a> {
    engine: &'a Engine,
    request: Request<'a>,
    is_on: bool,
    /// The selection, the caller's scope and the representation: all that the JSON depends on, but for the entry.
    key: Vec<u8>,
    prefix: Option<Prefix>,
    /// The time since the last pause, once it is needed.
    now: Option<Instant>,
    /// Since the last pause.
    hits: usize,
    scratch: Vec<u8>,
    written_ahead: usize,
}

pub(super) enum Found {
    Json(Arc<[u8]>),
    /// With whether its JSON would be kept.
    Nothing {
        is_worth_keeping: bool,
    },
}

/// The part of a key that the objects of one selection share.
#[derive(Clone, Copy)]
struct Prefix {
    selection: u64,
    length: usize,
    is_personal: bool,
}

impl<'a> Reuse<'a> {
    pub fn new(engine: &'a Engine, request: Request<'a>) -> Self {
        // A trace needs each field to be visited.
        let is_on = engine.cache.is_some() && !request.wants_trace;
        let (key, scratch) = (Vec::new(), Vec::new());
        Self { engine, request, is_on, key, prefix: None, now: None, hits: 0, scratch, written_ahead: 0 }
    }

    /// To be called before the request waits.
    pub fn pause(&mut self) {
        if self.now.take().is_some() {
            METRICS.cache_reads(CacheResult::Hit, std::mem::take(&mut self.hits));
        }
    }

    /// The object as finished JSON, which stands for a cache hit in `hints` too.
    #[inline]
    pub fn find(
        &mut self,
        selection: &Selection,
        origin: Origin<'_>,
        place: Place<'_>,
        hints: &mut CacheHints,
    ) -> Found {
        let (Some(Prefix { is_personal, .. }), Some(cache)) = (self.make_key(selection, origin), &self.engine.cache)
        else {
            return Found::Nothing { is_worth_keeping: false };
        };
        let now = *self.now.get_or_insert_with(Instant::now);
        let (json, entry) = match cache.finished(&self.key, now) {
            Finished::Held(json, entry) => (json, entry),
            Finished::Lacking => return Found::Nothing { is_worth_keeping: true },
            Finished::Full => return Found::Nothing { is_worth_keeping: false },
        };
        self.hits += 1;
        hints.add(Freshness { max_age: entry.fresh_until - now, is_personal });
        if !place.is_private() {
            hints.add_tags(place.entity, &entry.router_tags);
        }
        Found::Json(json)
    }

    /// Writes a node whose lookup was a hit, and keeps the JSON. What is read only once is never kept.
    pub fn write_ahead(
        &mut self,
        scene: Scene<'a, '_>,
        index: usize,
        entry: &Arc<Entry>,
        arena: &'a Bump,
    ) -> Option<Arc<[u8]>> {
        let node = &scene.tree.nodes[index];
        if !node.is_worth_keeping || node.replacement.is_some() || self.written_ahead >= MAX_WRITTEN_AHEAD {
            return None;
        }
        self.make_key(node.selection, node.this.origin)?;
        let is_whole = scene.write_alone(node, &mut self.scratch, arena);
        self.written_ahead += self.scratch.len();
        if !is_whole {
            return None;
        }
        let json = Arc::from(&self.scratch[..]);
        self.engine.cache.as_ref()?.keep_finished(&self.key, &json, entry);
        Some(json)
    }

    /// Leaves the key of an object's JSON in `self.key`, if that can be reused.
    #[inline]
    fn make_key(&mut self, selection: &Selection, origin: Origin<'_>) -> Option<Prefix> {
        let (true, Some(Lookup { call, reuse_id: Some(id), .. }), Origin::Given(members)) =
            (self.is_on, &selection.lookup, origin)
        else {
            return None;
        };
        let prefix = match self.prefix {
            Some(prefix) if prefix.selection == *id => prefix,
            _ => self.make_prefix(*id, call)?,
        };
        self.key.truncate(prefix.length);
        Json::Object(members).write(&mut self.key);
        self.is_on = self.key.len() - prefix.length <= MAX_REPRESENTATION;
        self.is_on.then_some(prefix)
    }

    fn make_prefix(&mut self, selection: u64, call: &Call) -> Option<Prefix> {
        let (policy, backend) = (call.rpc.cache.as_ref()?, &self.engine.backends[call.rpc.backend]);
        let outbound = Outbound::new(&backend.config, self.request.headers, self.request.caller.claims()).ok()?;
        self.key.clear();
        self.key.extend(selection.to_le_bytes());
        // A scope with a token in it would be most of each key.
        match outbound.scope_for(policy) {
            short if short.len() <= Sha256::output_size() => put_bytes(1, short, &mut self.key),
            long => put_bytes(2, &Sha256::digest(long), &mut self.key),
        }
        self.prefix = Some(Prefix { selection, length: self.key.len(), is_personal: backend.follows_caller(policy) });
        self.prefix
    }
}
