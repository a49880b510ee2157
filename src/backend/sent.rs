//! A call from when it leaves until its reply begins, and what its end says about its connection.

use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use h2::client::ResponseFuture;
use http::{Request, Response};
use tokio::time::Instant;
use tonic::Status;
use tonic::body::Body;

use super::failure::Local;
use super::good_form::{self, ReplyBody};
use super::link::{Link, Slot};
use crate::http_client::root_cause;

/// A connection is replaced when a call gives up on it after this long, and nothing else was heard.
const SILENCE: Duration = Duration::from_millis(200);

pub(crate) struct Sent {
    response: Result<ResponseFuture, Status>,
    /// It goes on with the reply.
    slot: Option<Slot>,
    /// How many replies the link had had when it left.
    heard: u64,
    since: Instant,
}

impl Sent {
    pub(super) fn new(request: Request<Body>, slot: Slot) -> Self {
        let (link, since) = (&slot.0, Instant::now());
        let response = link.send(request).map_err(|error| failed(link, &error, Local::Unseen));
        Self { response, heard: link.replies.load(Relaxed), slot: Some(slot), since }
    }
}

impl Future for Sent {
    type Output = Result<Response<ReplyBody>, Status>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let answered = ready!(self.response.as_mut().map_err(|status| status.clone())?.poll_unpin(context));
        let slot = self.slot.take().ok_or(Local::Lost)?;
        Poll::Ready(match answered {
            Ok(response) => {
                slot.0.replies.fetch_add(1, Relaxed);
                good_form::response(response, slot)
            }
            Err(error) if was_refused(&error) => Err(failed(&slot.0, &error, Local::Unseen)),
            Err(error) => Err(failed(&slot.0, &error, good_form::broken_off(&error))),
        })
    }
}

impl Drop for Sent {
    fn drop(&mut self) {
        if let Some(Slot(link)) = &self.slot
            && link.replies.load(Relaxed) == self.heard
            && self.since.elapsed() >= SILENCE
        {
            link.retire();
        }
    }
}

/// Whether the server has said that it did not begin the call.
fn was_refused(error: &h2::Error) -> bool {
    error.is_remote() && (error.is_go_away() || error.reason() == Some(h2::Reason::REFUSED_STREAM))
}

/// Only a reset leaves the connection in use.
#[cold]
fn failed(link: &Link, error: &h2::Error, local: Local) -> Status {
    if !error.is_reset() {
        link.retire();
    }
    tracing::debug!(?error, ?local, "a call ended without a status");
    local.status(root_cause(error))
}
