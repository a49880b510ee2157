//! Makes the calls for a set of objects.

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::Instant;
use tonic::{Code, Status};
use tracing::Instrument;

use super::chunks::Chunks;
use super::failure::code_of;
use super::split::split;
use super::{Backend, Budget, Failure, Outbound};
use crate::blueprint::{Mask, Matching, Rpc, Secrecy};
use crate::telemetry;
use crate::wire::{put_bytes, splice};

/// How many calls one batch has in flight, so that one request cannot flood the backend.
const CONCURRENT_CALLS: usize = 32;

/// The distinct requests that one step of one operation makes of one binding.
pub(crate) struct Batch<'a> {
    pub rpc: &'a Rpc,
    pub head: &'a [u8],
    pub mask: Option<&'a Mask>,
    pub items: &'a [Item<'a>],
    pub secrecy: Secrecy,
    pub outbound: &'a Outbound,
    pub budget: &'a Budget,
    pub deadline: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Item<'a> {
    pub request: &'a [u8],
    pub key: &'a [u8],
}

impl Item<'_> {
    #[inline]
    pub fn is_own_key(&self) -> bool {
        std::ptr::eq(self.key, self.request) || self.key == self.request
    }
}

impl Hash for Item<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.request);
        if !self.is_own_key() {
            state.write(self.key);
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Answer {
    /// What [`Rpc::output`] reads.
    Found(Bytes),
    Missing,
    Failed(Arc<Failure>),
}

/// What came of one call.
enum Outcome {
    Answers(Vec<Answer>),
    Failed(Arc<Failure>),
    /// Some batch methods fail as a whole for one missing entity, which must not take the others along.
    SomeAreMissing,
}

impl Batch<'_> {
    /// The request message for `items`.
    pub fn encode(rpc: &Rpc, head: &[u8], mask: Option<&Mask>, items: &[Item<'_>]) -> Vec<u8> {
        let mut message = Vec::with_capacity(head.len() + items.iter().map(|item| item.request.len()).sum::<usize>());
        for item in items.iter() {
            message.extend_from_slice(item.request);
        }
        match &rpc.batching {
            Some(batching) if !batching.request_path.is_empty() => {
                message = splice(head, &batching.request_path, &message)
            }
            _ => message.extend_from_slice(head),
        }
        if let Some((field, mask)) = rpc.mask.as_ref().zip(mask) {
            let mut paths = Vec::new();
            for path in mask.iter() {
                put_bytes(1, path.as_bytes(), &mut paths);
            }
            message = splice(&message, &field.path, &paths);
        }
        message
    }
}

impl Backend {
    /// One answer for each item, in their order, within the binding's timeout.
    pub async fn load(&self, batch: &Batch<'_>) -> Vec<Answer> {
        let deadline = batch.deadline.min(Instant::now() + batch.rpc.timeout.unwrap_or(self.config.timeout));
        let chunks = match &batch.rpc.batching {
            Some(batching) => {
                Chunks::new(batch.items, batching.max_items, matches!(batching.matching, Matching::Key { .. }))
            }
            None => Chunks::new(batch.items, 1, false),
        };
        if let Err(failure) = batch.budget.take_calls(chunks.ranges.len()) {
            return vec![Answer::Failed(failure); batch.items.len()];
        }
        let mut first = None;
        if let [only] = &chunks.ranges[..] {
            match self.load_chunk(batch, batch.items, deadline).await {
                Outcome::Answers(answers) => return answers,
                outcome => first = Some((only.clone(), outcome)),
            }
        }
        Box::pin(self.load_side_by_side(batch, &chunks, first, deadline)).await
    }

    /// Starts a call whenever another ends. `ended` is the batch's only chunk, if that has been tried.
    async fn load_side_by_side(
        &self,
        batch: &Batch<'_>,
        chunks: &Chunks<'_>,
        mut ended: Option<(Range<usize>, Outcome)>,
        deadline: Instant,
    ) -> Vec<Answer> {
        let mut answers = vec![Answer::Missing; batch.items.len()];
        let mut waiting = if ended.is_some() { VecDeque::new() } else { VecDeque::from(chunks.ranges.clone()) };
        let mut running = FuturesUnordered::new();
        loop {
            if let Some((range, outcome)) = ended {
                let found = match outcome {
                    Outcome::Answers(found) => found,
                    Outcome::Failed(failure) => vec![Answer::Failed(failure); range.len()],
                    Outcome::SomeAreMissing => match batch.budget.take_calls(2) {
                        Ok(()) => {
                            let middle = range.start.midpoint(range.end);
                            waiting.extend([range.start..middle, middle..range.end]);
                            Vec::new()
                        }
                        Err(failure) => vec![Answer::Failed(failure); range.len()],
                    },
                };
                for (position, answer) in range.zip(found) {
                    answers[chunks.origin(position)] = answer;
                }
            }
            while running.len() < CONCURRENT_CALLS
                && let Some(range) = waiting.pop_front()
            {
                running
                    .push(async move { (range.clone(), self.load_chunk(batch, &chunks.items[range], deadline).await) });
            }
            ended = running.next().await;
            if ended.is_none() {
                return answers;
            }
        }
    }

    async fn load_chunk(&self, batch: &Batch<'_>, items: &[Item<'_>], deadline: Instant) -> Outcome {
        // No call is made for an answer that there is no room for.
        if let Err(failure) = batch.budget.hold(0) {
            return Outcome::Failed(failure);
        }
        let reply = match self.call(batch, items, deadline).await {
            Ok(reply) => reply,
            Err(status) if status.code() == Code::NotFound && batch.rpc.may_be_missing => {
                return if items.len() == 1 {
                    Outcome::Answers(vec![Answer::Missing])
                } else {
                    Outcome::SomeAreMissing
                };
            }
            Err(status) => {
                return Outcome::Failed(Failure::from_status(
                    status,
                    &self.config,
                    batch.rpc.method.path(),
                    batch.secrecy,
                ));
            }
        };
        if let Err(failure) = batch.budget.hold(reply.len()) {
            return Outcome::Failed(failure);
        }
        let Some(batching) = &batch.rpc.batching else { return Outcome::Answers(vec![Answer::Found(reply)]) };
        match split(&reply, batching, items) {
            Ok(answers) => Outcome::Answers(answers),
            Err(fault) => Outcome::Failed(Failure::new(fault.code, fault.message)),
        }
    }

    async fn call(&self, batch: &Batch<'_>, items: &[Item<'_>], deadline: Instant) -> Result<Bytes, Status> {
        let rpc = batch.rpc;
        let started = Instant::now();
        let span = telemetry::call_span(&self.config.name, rpc.method.path(), items.len());
        let call = self.unary(batch, Batch::encode(rpc, batch.head, batch.mask, items).into(), deadline);
        let result = call.instrument(span.clone()).await;
        let code = result.as_ref().map_or_else(|status| code_of(status).name(), |_| "OK");
        telemetry::end_call_span(&span, code);
        rpc.metrics.record(code, started.elapsed(), rpc.batching.is_some().then_some(items.len()));
        result
    }
}
