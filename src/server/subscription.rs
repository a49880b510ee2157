//! A subscription as a stream of replies, and its framing as server-sent events or as multipart.
//!
//! Nothing is buffered: the gRPC stream is read only when the client is ready for the next event.

use std::sync::Arc;
use std::time::Duration;

use bumpalo::Bump;
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http::HeaderMap;
use tokio::sync::watch;
use tokio::time::Instant;

use super::media::StreamKind;
use super::operation::{self, Asking, Prepared};
use super::response::{self, Response};
use super::state::{Peer, State};
use crate::access::Caller;
use crate::backend::Answer;
use crate::execute::{Events, Reply, Request};
use crate::json::Json;
use crate::plan::Plan;
use crate::rejection::{Reason, Rejection};
use crate::telemetry::{Counted, METRICS};

/// What Apollo's multipart protocol asks for. It also shows when a client has gone.
const HEARTBEAT: Duration = Duration::from_secs(5);

pub(super) struct Subscription {
    state: Arc<State>,
    caller: Caller,
    headers: HeaderMap,
    peer: Peer,
    plan: Arc<Plan>,
    variables: String,
    events: Option<Events>,
    stop: watch::Receiver<bool>,
    _counted: Counted,
}

impl Subscription {
    pub fn new(asking: &Asking<'_>, prepared: &Prepared<'_>) -> Result<Self, Rejection> {
        let limit = asking.state.config.limits.subscriptions;
        let counted = Counted::within(&METRICS.subscriptions, limit);
        Ok(Self {
            _counted: counted
                .ok_or_else(|| Reason::Unavailable.limit("too many subscriptions are open", "subscriptions", limit))?,
            state: asking.state.clone(),
            caller: asking.caller.clone(),
            // Copies, since the originals would keep the connection's whole read buffer alive.
            headers: asking
                .headers
                .iter()
                .filter_map(|(name, value)| Some((name.clone(), value.as_bytes().try_into().ok()?)))
                .collect(),
            peer: asking.peer,
            plan: prepared.plan.clone(),
            variables: serde_json::to_string(&prepared.variables).unwrap_or_default(),
            events: None,
            stop: asking.state.engine.stop.subscribe(),
        })
    }

    pub fn into_stream(self) -> impl Stream<Item = Vec<u8>> + Send + use<> {
        stream::unfold(Some(Box::new(self)), async |subscription| {
            let mut subscription = subscription?;
            let (result, goes_on) = subscription.next().await?;
            let goes_on = goes_on && result.is_ok();
            Some((operation::into_body(result), goes_on.then_some(subscription)))
        })
    }

    /// The next reply, and whether more can follow.
    async fn next(&mut self) -> Option<(Result<Reply, Rejection>, bool)> {
        let time_left = self.caller.login.as_ref().map(|login| login.time_left());
        let expiry = async {
            match time_left {
                Some(Duration::ZERO) => {}
                Some(left) => tokio::time::sleep(left).await,
                None => std::future::pending().await,
            }
        };
        let mut stop = self.stop.clone();
        let ended = tokio::select! {
            biased;
            () = expiry => Reason::Unauthenticated.because("the token has expired"),
            () = async { _ = stop.wait_for(|&stop| stop).await } => Reason::Unavailable.because("the sidecar is stopping; subscribe again"),
            next = self.next_event() => return next,
        };
        Some((Err(ended), false))
    }

    async fn next_event(&mut self) -> Option<(Result<Reply, Rejection>, bool)> {
        if self.events.is_none() {
            match Box::pin(self.open()).await {
                Ok(Ok(events)) => self.events = Some(events),
                Ok(Err(reply)) => return Some((Ok(reply), false)),
                Err(rejection) => return Some((Err(rejection), false)),
            }
        }
        let event = self.events.as_mut()?.next().await?;
        let (state, caller, headers, peer) = (&self.state, &self.caller, &self.headers, self.peer);
        let asking = Asking { state, caller, headers, peer, started: Instant::now() };
        let arena = Bump::new();
        let prepared =
            Prepared { plan: self.plan.clone(), variables: Json::parse(&self.variables, &arena).unwrap_or_default() };
        let reply = Box::pin(state.engine.execute(Request { event: Some(&event), ..asking.request(&prepared) })).await;
        METRICS.operation("subscription", reply.as_ref().is_ok_and(|reply| reply.has_errors), asking.started.elapsed());
        Some((reply, !matches!(event, Answer::Failed(_))))
    }

    async fn open(&mut self) -> Result<Result<Events, Reply>, Rejection> {
        let arena = Bump::new();
        let variables = Json::parse(&self.variables, &arena).unwrap_or_default();
        let Self { plan, headers, caller, .. } = self;
        self.state
            .engine
            .subscribe(Request {
                plan,
                variables,
                headers,
                caller,
                started: Instant::now(),
                wants_trace: false,
                event: None,
            })
            .await
    }
}

/// The bytes of a streaming protocol.
struct Framing {
    content_type: &'static str,
    start: &'static str,
    before: &'static str,
    after: &'static str,
    heartbeat: &'static str,
    end: &'static str,
}

const SERVER_SENT_EVENTS: Framing = Framing {
    content_type: "text/event-stream; charset=utf-8",
    start: ":\n\n",
    before: "event: next\ndata: ",
    after: "\n\n",
    heartbeat: ":\n\n",
    end: "event: complete\ndata:\n\n",
};

/// Apollo's protocol, in which each result is wrapped in `payload`. async-graphql's own leaves that out.
/// The boundary follows each part at once, since a client can pass a part on only when it sees its end.
const MULTIPART: Framing = Framing {
    content_type: "multipart/mixed; boundary=graphql; subscriptionSpec=1.0",
    start: "\r\n--graphql\r\nContent-Type: application/json\r\n\r\n{}\r\n--graphql",
    before: "\r\nContent-Type: application/json\r\n\r\n{\"payload\":",
    after: "}\r\n--graphql",
    heartbeat: "\r\nContent-Type: application/json\r\n\r\n{}\r\n--graphql",
    end: "--\r\n",
};

pub(super) fn respond(kind: StreamKind, replies: impl Stream<Item = Vec<u8>> + Send + 'static) -> Response {
    let framing = if kind == StreamKind::Multipart { &MULTIPART } else { &SERVER_SENT_EVENTS };
    let parts = stream::unfold(replies.boxed(), move |mut replies| async move {
        let part = match tokio::time::timeout(HEARTBEAT, replies.next()).await {
            Ok(reply) => [framing.before.as_bytes(), &reply?, framing.after.as_bytes()].concat().into(),
            Err(_) => Bytes::from(framing.heartbeat),
        };
        Some((part, replies))
    });
    response::stream(
        framing.content_type,
        stream::iter([framing.start.into()]).chain(parts).chain(stream::iter([framing.end.into()])),
    )
}
