//! Turns the pages of one request: to their end for a list or a batch, or until a connection has its edges.

use std::collections::HashSet;

use bumpalo::Bump;
use bytes::Bytes;
use tokio::time::Instant;
use tonic::Status;

use super::Backend;
use super::batch::{Batch, Item};
use super::edges::Edges;
use super::failure::{Failure, halfway};
use crate::blueprint::{BAD_CURSOR, Connection, Paging, Position, Turning, Window};
use crate::fault::{Code, Fault};
use crate::json::Json;

const REPEATED_TOKEN: &Fault<'static> =
    &Fault::new(Code::Internal, "the backend gave a page token a second time, so its pages have no end");
const NO_TOKEN_FIELD: &Fault<'static> = &Fault::new(
    Code::Internal,
    "the backend's reply has more pages, and its request has no `page_token`; name the field with `page`",
);

pub(super) struct Pager<'a> {
    backend: &'a Backend,
    batch: &'a Batch<'a>,
    paging: &'a Paging,
    items: &'a [Item<'a>],
    /// The request, without a page.
    message: Vec<u8>,
    deadline: Instant,
    /// One for each call so far.
    tokens: HashSet<String>,
    calls: usize,
}

struct Page {
    reply: Bytes,
    length: u64,
    /// Where the next one begins, unless this is known to be the last.
    next: Option<Position>,
    /// Whether `next` is known to lead to items, as far as a server's word goes.
    promises_more: bool,
}

fn failed(fault: &Fault<'_>) -> Status {
    Failure::new(fault.code, fault.message).to_status()
}

impl<'a> Pager<'a> {
    pub fn new(
        backend: &'a Backend,
        batch: &'a Batch<'a>,
        paging: &'a Paging,
        items: &'a [Item<'a>],
        message: Vec<u8>,
        deadline: Instant,
    ) -> Self {
        Self { backend, batch, paging, items, message, deadline, tokens: HashSet::new(), calls: 0 }
    }

    pub async fn read(self) -> Result<Bytes, Status> {
        match (&self.batch.rpc.connection, self.batch.window, &self.batch.rpc.batching) {
            (Some(connection), Some(window), None) => self.read_window(connection, window).await,
            _ => self.read_all().await,
        }
    }

    /// The pages as one reply: laid end to end, their lists are one list.
    async fn read_all(mut self) -> Result<Bytes, Status> {
        let mut page = self.page(&Position::default(), self.paging.usual_size).await?;
        let mut whole = Vec::new();
        while let Some(next) = page.next {
            whole.extend_from_slice(&page.reply);
            page = self.page(&next, self.paging.usual_size).await?;
        }
        Ok(if whole.is_empty() { page.reply } else { [&whole[..], &page.reply].concat().into() })
    }

    async fn read_window(mut self, connection: &Connection, window: &Window) -> Result<Bytes, Status> {
        let mut edges = Edges::new(&connection.list, window, self.batch, &self.items[0]);
        let (mut at, mut wanted, mut first_reply) = (window.after.clone().unwrap_or_default(), window.first, None);
        let is_by_offset = matches!(self.paging.turning, Turning::Offset(_));
        let has_next = loop {
            // An offset starts its page at the very place. Without a total, only one more item shows that there are more.
            let (passed, ahead) = if is_by_offset { (0, u64::from(self.paging.total.is_none())) } else { (at.skip, 0) };
            let size = wanted.map(|wanted| (passed + wanted - edges.count + ahead).max(1));
            let page = self.page(&at, size.or(self.paging.usual_size)).await?;
            let arena = Bump::new();
            let items = connection.list.items(&page.reply, &arena).map_err(failed)?;
            let fresh = page.length.saturating_sub(passed);
            // Without `first`, it gives what one page has.
            wanted = wanted.or((fresh > 0).then_some(fresh));
            let taken = fresh.min(wanted.unwrap_or(0) - edges.count);
            for index in passed..passed + taken {
                let within = Position { token: at.token.clone(), skip: at.skip - passed + index + 1 };
                edges.add(
                    items[index as usize],
                    page.next.as_ref().filter(|_next| index + 1 == page.length).unwrap_or(&within),
                );
            }
            first_reply.get_or_insert_with(|| page.reply.clone());
            match page.next {
                _ if taken < fresh => break true,
                None => break false,
                Some(_) if wanted == Some(edges.count) && page.promises_more && passed <= page.length => break true,
                // A server may give a shorter page than when the cursor was made.
                Some(next) => at = Position { skip: next.skip + passed.saturating_sub(page.length), ..next },
            }
        };
        Ok(edges.finish(&first_reply.unwrap_or_default(), has_next, None))
    }

    async fn page(&mut self, at: &Position, size: Option<u64>) -> Result<Page, Status> {
        let message = self.request(at, size).map_err(failed)?;
        // The first call has been counted with those of its batch.
        if self.calls > 0 {
            self.batch.budget.take_calls(1).and_then(|()| self.batch.budget.hold(0)).map_err(Failure::to_status)?;
        }
        self.calls += 1;
        let reply = self.backend.call(self.batch, message.into(), self.items.len(), self.deadline).await;
        let reply = reply.map_err(|status| if self.calls > 1 { halfway(status) } else { status })?;
        self.look_at(reply, at).map_err(failed)
    }

    fn request(&mut self, at: &Position, size: Option<u64>) -> Result<Vec<u8>, &'static Fault<'static>> {
        let mut message = self.message.clone();
        if let Some((spot, size)) = self.paging.size.as_ref().zip(size) {
            message = spot.set(&message, Json::unsigned(size.min(i32::MAX as u64))).unwrap_or(message);
        }
        match &self.paging.turning {
            Turning::Token { .. } if !self.tokens.insert(at.token.clone()) => Err(REPEATED_TOKEN),
            Turning::Token { .. } if at.token.is_empty() => Ok(message),
            Turning::Token { token: None, .. } => Err(NO_TOKEN_FIELD),
            Turning::Token { token: Some(token), .. } => token.set(&message, Json::String(&at.token)).ok_or(BAD_CURSOR),
            Turning::Offset(offset) => offset.set(&message, Json::unsigned(at.skip)).ok_or(BAD_CURSOR),
        }
    }

    fn look_at(&self, reply: Bytes, at: &Position) -> Result<Page, &'static Fault<'static>> {
        let length = self.paging.list.items(&reply, &Bump::new())?.len() as u64;
        let (next, promises_more) = match &self.paging.turning {
            Turning::Token { next, .. } => {
                let token = next.get(&reply)?;
                if !token.is_empty() && self.tokens.contains(&token) {
                    return Err(REPEATED_TOKEN);
                }
                ((!token.is_empty()).then_some(Position { token, skip: 0 }), true)
            }
            Turning::Offset(_) => {
                let end = at.skip + length;
                // A total that is less than what has been seen was not filled in.
                let total = self.paging.total.as_ref().map(|total| total.get(&reply)).transpose()?;
                let total = total.and_then(|total| total.parse::<u64>().ok()).filter(|&total| total >= end);
                let is_last = length == 0 || total == Some(end);
                ((!is_last).then(|| Position { token: String::new(), skip: end }), total.is_some())
            }
        };
        Ok(Page { reply, length, next, promises_more })
    }
}
