//! Makes the calls for a set of objects.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use apollo_compiler::ast::OperationType;
use bytes::Bytes;
use foldhash::{HashSet, HashSetExt};
use futures_util::{StreamExt, stream};
use tokio::time::Instant;
use tonic::{Code, Status};
use tracing::Instrument;

use super::failure::code_of;
use super::split::split;
use super::{Backend, Failure, Outbound};
use crate::bound::{Batching, Mask, Matching, Rpc, Secrecy};
use crate::telemetry;
use crate::wire::{put_bytes, splice};

/// How many calls one batch has in flight, so that one request cannot flood the backend.
const CONCURRENT_CALLS: usize = 32;

/// How often the failed calls of one batch are halved. One missing entity in a thousand takes ten.
const MAX_HALVINGS: isize = 500;

/// The distinct requests that one level of one operation makes of one binding.
pub(crate) struct Batch<'a> {
    pub rpc: &'a Rpc,
    pub head: &'a [u8],
    pub mask: Option<&'a Mask>,
    pub items: &'a [Item<'a>],
    pub secrecy: Secrecy,
    pub outbound: &'a Outbound,
    pub deadline: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Item<'a> {
    pub request: &'a [u8],
    pub key: &'a [u8],
}

/// The key nearly always follows from the request, so hashing it would tell nothing more.
impl Hash for Item<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.request);
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Answer {
    /// What [`Rpc::output`] reads.
    Found(Bytes),
    Missing,
    Failed(Arc<Failure>),
}

/// What all the calls of one batch may spend.
struct Allowance {
    deadline: Instant,
    halvings: AtomicIsize,
}

impl<'a> Batch<'a> {
    /// The most items from `start` on that fit in one call. They hold no key twice: the replies would look alike.
    fn chunk(&self, start: usize) -> &'a [Item<'a>] {
        let most = self.rpc.batching.as_ref().map_or(1, |batching| batching.max_items);
        let items = &self.items[start..self.items.len().min(start + most)];
        let is_by_key = matches!(self.rpc.batching, Some(Batching { matching: Matching::Key { .. }, .. }));
        // Items are distinct, so those that are their own keys need no check.
        if !is_by_key || items.iter().all(|item| std::ptr::eq(item.key, item.request)) {
            return items;
        }
        let mut keys = HashSet::with_capacity(items.len());
        &items[..items.iter().take_while(|item| keys.insert(item.key)).count()]
    }

    /// The request message for `items`.
    pub fn encode(rpc: &Rpc, head: &[u8], mask: Option<&Mask>, items: &[Item<'_>]) -> Vec<u8> {
        let mut message = Vec::with_capacity(head.len() + items.iter().map(|item| item.request.len()).sum::<usize>());
        items.iter().for_each(|item| message.extend_from_slice(item.request));
        match &rpc.batching {
            Some(batching) if !batching.request_path.is_empty() => {
                message = splice(head, &batching.request_path, &message)
            }
            _ => message.extend_from_slice(head),
        }
        if let Some((field, mask)) = rpc.mask.as_ref().zip(mask) {
            let mut paths = Vec::new();
            mask.iter().for_each(|path| put_bytes(1, path.as_bytes(), &mut paths));
            message = splice(&message, &field.path, &paths);
        }
        message
    }
}

impl Backend {
    /// One answer for each item, in their order, within the binding's timeout.
    pub async fn load(&self, batch: &Batch<'_>) -> Vec<Answer> {
        let deadline = batch.deadline.min(Instant::now() + batch.rpc.timeout.unwrap_or(self.config.timeout));
        let allowance = &Allowance { deadline, halvings: AtomicIsize::new(MAX_HALVINGS) };
        let first = batch.chunk(0);
        let mut start = first.len();
        if start == batch.items.len() {
            return self.load_chunk(batch, first, allowance).await;
        }
        let mut ranges = Vec::from_iter(std::iter::once(0..start));
        while start < batch.items.len() {
            let end = start + batch.chunk(start).len();
            ranges.push(std::mem::replace(&mut start, end)..end);
        }
        let calls = stream::iter(ranges).map(|range| self.load_chunk(batch, &batch.items[range], allowance));
        Box::pin(calls.buffered(CONCURRENT_CALLS).concat()).await
    }

    async fn load_chunk(&self, batch: &Batch<'_>, items: &[Item<'_>], allowance: &Allowance) -> Vec<Answer> {
        let is_absence = |status: &Status| status.code() == Code::NotFound && batch.rpc.may_be_missing;
        let failure = match (self.call(batch, items, allowance.deadline).await, &batch.rpc.batching) {
            (Ok(reply), None) => return vec![Answer::Found(reply)],
            (Ok(reply), Some(batching)) => match split(&reply, batching, items) {
                Ok(answers) => return answers,
                Err(fault) => Failure::new(fault.code, fault.message),
            },
            (Err(status), _) if is_absence(&status) && items.len() == 1 => return vec![Answer::Missing],
            (Err(status), _) if is_absence(&status) && allowance.halvings.fetch_sub(1, Relaxed) > 0 => {
                return self.bisect(batch, items, allowance).await;
            }
            (Err(status), _) => Failure::from_status(status, &self.config, batch.rpc.method.path(), batch.secrecy),
        };
        vec![Answer::Failed(failure); items.len()]
    }

    /// Some batch methods fail as a whole for one missing entity, which must not take the others along.
    fn bisect<'a>(
        &'a self,
        batch: &'a Batch<'a>,
        items: &'a [Item<'a>],
        allowance: &'a Allowance,
    ) -> futures_util::future::BoxFuture<'a, Vec<Answer>> {
        Box::pin(async move {
            let (first, second) = items.split_at(items.len() / 2);
            let mut answers = self.load_chunk(batch, first, allowance).await;
            answers.extend(self.load_chunk(batch, second, allowance).await);
            answers
        })
    }

    async fn call(&self, batch: &Batch<'_>, items: &[Item<'_>], deadline: Instant) -> Result<Bytes, Status> {
        let rpc = batch.rpc;
        let started = Instant::now();
        let span = telemetry::call_span(&self.config.name, rpc.method.path(), items.len());
        let call = self.unary(
            &rpc.method,
            Batch::encode(rpc, batch.head, batch.mask, items).into(),
            batch.outbound,
            deadline,
            rpc.operation == OperationType::Query,
        );
        let result = call.instrument(span.clone()).await;
        let code = result.as_ref().map_or_else(|status| code_of(status).name(), |_| "OK");
        telemetry::end_call_span(&span, code);
        rpc.metrics.record(code, started.elapsed(), rpc.batching.is_some().then_some(items.len()));
        result
    }
}
