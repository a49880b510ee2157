//! Fetches what a run asks for, and gives it each answer as it comes. This is where a request waits.

use bumpalo::Bump;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};

use super::fetch::Source;
use super::reply::Reply;
use super::run::Run;
use super::{Engine, Request};
use crate::rejection::Rejection;

/// Enough for a small request without a second allocation.
const ARENA_CAPACITY: usize = 900;

pub(super) async fn drive(engine: &Engine, request: Request<'_>, source: impl Source) -> Result<Reply, Rejection> {
    let (arena, source) = (Bump::with_capacity(ARENA_CAPACITY), &source);
    let mut run = Run::start(engine, request, &arena)?;
    loop {
        let mut orders = run.advance(&arena)?;
        match &orders[..] {
            [] => return run.reply(&arena),
            // Most requests never wait for more than one order at a time, and so need no set of futures.
            [(id, only)] => {
                let fetched = source.fetch(only).await;
                run.answer(*id, fetched, &arena);
                continue;
            }
            _ => {}
        }
        let mut in_flight = FuturesUnordered::new();
        loop {
            in_flight.extend(orders.into_iter().map(|(id, order)| async move { (id, source.fetch(&order).await) }));
            let Some((id, fetched)) = in_flight.next().await else { break };
            run.answer(id, fetched, &arena);
            // Answers that are there already, such as cache hits, lead to their next calls together.
            while let Some((id, fetched)) = in_flight.next().now_or_never().flatten() {
                run.answer(id, fetched, &arena);
            }
            orders = run.advance(&arena)?;
        }
    }
}

#[cfg(test)]
mod tests;
