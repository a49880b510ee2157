//! Reuses the JSON of an entity that an earlier request wrote from the same cache entry.

use std::sync::Arc;

use bumpalo::Bump;
use tokio::time::Instant;

use super::reply::Freshness;
use super::run::{Node, Place, Run};
use super::write;
use crate::backend::Outbound;
use crate::blueprint::{Origin, Value};
use crate::cache::Entry;
use crate::json::Json;
use crate::plan::{Lookup, Selection};
use crate::telemetry::{CacheResult, METRICS};
use crate::wire::put_bytes;

/// How much one request writes ahead of its reply, whose own limit is not checked until later.
const MAX_WRITTEN_AHEAD: usize = 1 << 20;
/// A longer representation ends reuse for its request, which could name one large variable thousands of times.
const MAX_REPRESENTATION: usize = 2 << 10;

#[derive(Default)]
pub(super) struct Reuse {
    /// What [`Value::Written`] refers to.
    pub texts: Vec<Arc<[u8]>>,
    /// The selection, the caller's scope and the representation: all that the JSON depends on, but for the entry.
    key: Vec<u8>,
    /// The last selection's id, and where its representations begin in `key`.
    prefix: Option<(u64, usize)>,
    is_private: bool,
    is_ended: bool,
    /// The time of this round, once it is needed.
    now: Option<Instant>,
    hits: usize,
    scratch: Vec<u8>,
    written_ahead: usize,
}

impl Reuse {
    pub fn end_round(&mut self) {
        if self.now.take().is_some() {
            METRICS.cache_reads(CacheResult::Hit, std::mem::take(&mut self.hits));
        }
    }

    fn hold(&mut self, text: Arc<[u8]>) -> Value<'static> {
        self.texts.push(text);
        Value::Written(self.texts.len() - 1)
    }
}

impl<'a> Run<'a> {
    /// Makes the key of an object's JSON, if that can be reused. A trace needs each field to be visited.
    fn make_key(&mut self, selection: &Selection, origin: Origin<'_>) -> Option<()> {
        let (Some(Lookup { call, reuse_id: Some(id), .. }), Origin::Given(members), false) =
            (&selection.lookup, origin, self.request.wants_trace || self.reuse.is_ended)
        else {
            return None;
        };
        let reuse = &mut self.reuse;
        match reuse.prefix {
            Some((last, length)) if last == *id => reuse.key.truncate(length),
            _ => {
                let (policy, backend) = (call.rpc.cache.as_ref()?, &self.engine.backends[call.rpc.backend]);
                let outbound =
                    Outbound::new(&backend.config, self.request.headers, self.request.caller.claims()).ok()?;
                reuse.key.clear();
                reuse.key.extend(id.to_le_bytes());
                put_bytes(1, outbound.scope_for(policy), &mut reuse.key);
                reuse.prefix = Some((*id, reuse.key.len()));
                reuse.is_private = backend.follows_caller(policy);
            }
        }
        let start = reuse.key.len();
        Json::Object(members).write(&mut reuse.key);
        reuse.is_ended = reuse.key.len() - start > MAX_REPRESENTATION;
        (!reuse.is_ended).then_some(())
    }

    /// The object as finished JSON, which stands for a cache hit in all that the reply says.
    pub(super) fn reuse(&mut self, selection: &Selection, origin: Origin<'_>, place: Place<'_>) -> Option<Value<'a>> {
        self.make_key(selection, origin)?;
        let now = *self.reuse.now.get_or_insert_with(Instant::now);
        let (text, entry) = self.engine.cache.as_ref()?.written(&self.reuse.key, now)?;
        self.reuse.hits += 1;
        self.gatherer
            .limit_freshness(Freshness { max_age: entry.fresh_until - now, is_private: self.reuse.is_private });
        if !place.is_private() {
            self.gatherer.router_tags.extend(entry.router_tags.iter().map(|tag| (place.entity, tag.clone())));
        }
        Some(self.reuse.hold(text))
    }

    /// Writes a node whose lookup was a hit, and keeps the JSON. What is read only once is never kept.
    pub(super) fn write_ahead(&mut self, node: usize, entry: &Arc<Entry>, arena: &'a Bump) -> Option<()> {
        let Node { selection, this, replacement: None, .. } = self.nodes[node] else { return None };
        let cache = self.engine.cache.as_ref().filter(|_| self.reuse.written_ahead < MAX_WRITTEN_AHEAD)?;
        self.make_key(selection, this.origin)?;
        let mut json = std::mem::take(&mut self.reuse.scratch);
        let is_whole = write::node_alone(self, node, &mut json, arena);
        self.reuse.written_ahead += json.len();
        if is_whole {
            let text = Arc::from(&json[..]);
            cache.keep_written(&self.reuse.key, &text, entry);
            self.nodes[node].replacement = Some(self.reuse.hold(text));
        }
        self.reuse.scratch = json;
        Some(())
    }
}
