//! Makes the calls for a batch: cuts it, runs the parts side by side, and gives each item its answer.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::Instant;
use tonic::{Code, Status};

use super::batch::{Answer, Batch, Item};
use super::chunks::Chunks;
use super::failure::{Failure, is_absence};
use super::pages::Pager;
use super::split::split;
use super::{Backend, edges};
use crate::blueprint::{Complaint, Matching, Rpc};
use crate::mock::Mock;

/// How many calls one batch has in flight, so that one request cannot flood the backend.
const CONCURRENT_CALLS: usize = 32;

/// What came of one call.
enum Outcome {
    Answers(Vec<Answer>),
    Failed(Arc<Failure>),
    /// Some batch methods fail as a whole for one missing entity, which must not take the others along.
    SomeAreMissing,
}

/// A stream of several items that ends at a missing one is halved like any other batch.
fn means_missing(rpc: &Rpc, status: &Status, items: usize) -> bool {
    rpc.may_be_missing && (is_absence(status) || (items > 1 && status.code() == Code::NotFound))
}

#[cold]
fn invent(mock: &Mock, batch: &Batch<'_>, items: &[Item<'_>]) -> Vec<Answer> {
    let answer = |item: &Item<'_>| {
        let answer = mock.answer(batch.rpc, &Batch::encode(batch.rpc, batch.head, None, &[*item]), item.key, 0);
        batch.budget.hold(answer.len()).map_or_else(Answer::Failed, |()| Answer::Found(answer))
    };
    let mut answers: Vec<_> = items.iter().map(answer).collect();
    edges::slice_whole_lists(batch, items, &mut answers);
    answers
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
        let rpc = batch.rpc;
        // No call is made for an answer that there is no room for.
        if let Err(failure) = batch.budget.hold(0) {
            return Outcome::Failed(failure);
        }
        if let Some(mock) = &self.mock {
            return Outcome::Answers(invent(mock, batch, items));
        }
        let message = Batch::encode(rpc, batch.head, batch.mask, items);
        let reply = match &rpc.paging {
            None => self.call(batch, message.into(), items.len(), deadline).await,
            Some(paging) => Box::pin(Pager::new(self, batch, paging, items, message, deadline).read()).await,
        };
        let mut answers = match (reply, &rpc.batching) {
            (Ok(reply), None) => vec![Answer::Found(reply)],
            (Ok(reply), Some(batching)) => {
                match split(&reply, batching, items, |complaint| self.item_answer(batch, complaint)) {
                    Ok(answers) => answers,
                    Err(fault) => return Outcome::Failed(Failure::new(fault.code, fault.message)),
                }
            }
            (Err(status), _) if !means_missing(rpc, &status, items.len()) => {
                return Outcome::Failed(Failure::from_status(status, &self.config, rpc, batch.secrecy));
            }
            (Err(_), _) if items.len() > 1 => return Outcome::SomeAreMissing,
            (Err(_), _) => vec![Answer::Missing],
        };
        // A connection that turns pages itself has its edges already.
        if rpc.connection.is_some() && (rpc.paging.is_none() || rpc.batching.is_some()) {
            edges::slice_whole_lists(batch, items, &mut answers);
        }
        Outcome::Answers(answers)
    }

    fn item_answer(&self, batch: &Batch<'_>, complaint: Complaint) -> Answer {
        match complaint.into() {
            status if is_absence(&status) => Answer::Missing,
            status => Answer::Failed(Failure::from_status(status, &self.config, batch.rpc, batch.secrecy)),
        }
    }
}
