//! A subscription as a stream of replies.
//!
//! Nothing is buffered: the gRPC stream is read only when the client is ready for the next event.

use std::sync::Arc;
use std::time::Duration;

use bumpalo::Bump;
use futures_util::{Stream, stream};
use http::HeaderMap;
use tokio::time::Instant;

use super::operation::{self, Asking, Prepared};
use super::peer::Peer;
use super::state::{Server, State};
use crate::access::Caller;
use crate::backend::Answer;
use crate::execute::{Events, Move, Opening, Reply, Request};
use crate::json::Json;
use crate::plan::Plan;
use crate::rejection::{Reason, Rejection};
use crate::telemetry::{Counted, METRICS};

pub(super) struct Subscription {
    server: Arc<Server>,
    subscriber: Subscriber,
    /// `None` until the stream has been opened.
    events: Option<Box<Events>>,
    _counted: Counted,
}

/// Who asks for what, as one state has judged it.
struct Subscriber {
    state: Arc<State>,
    caller: Caller,
    headers: HeaderMap,
    peer: Arc<Peer>,
    plan: Arc<Plan>,
    variables: String,
}

/// What a subscription has waited for.
enum News {
    Event(Answer),
    Reload(Arc<State>),
    /// The reply that says why there is no stream.
    NotOpened(Reply),
    End,
}

enum Step {
    More(Reply),
    Last(Reply),
    End,
}

impl Subscription {
    pub fn new(server: &Arc<Server>, asking: &Asking<'_>, prepared: &Prepared<'_>) -> Result<Self, Rejection> {
        let limit = asking.state.config.limits.subscriptions;
        let counted = Counted::within(&METRICS.subscriptions, limit)
            .ok_or_else(|| Reason::Unavailable.limit("too many subscriptions are open", "subscriptions", limit))?;
        // Copies, since the originals would keep the connection's whole read buffer alive.
        let headers =
            asking.headers.iter().filter_map(|(name, value)| Some((name.clone(), value.as_bytes().try_into().ok()?)));
        let subscriber = Subscriber {
            state: asking.state.clone(),
            caller: asking.caller.clone(),
            headers: headers.collect(),
            peer: asking.peer.clone(),
            plan: prepared.plan.clone(),
            variables: serde_json::to_string(&prepared.variables).unwrap_or_default(),
        };
        Ok(Self { server: server.clone(), subscriber, events: None, _counted: counted })
    }

    pub fn into_stream(self) -> impl Stream<Item = Vec<u8>> + Send + use<> {
        super::panics::apologising(stream::unfold(Some(Box::new(self)), async |subscription| {
            let mut subscription = subscription?;
            match subscription.step().await {
                Ok(Step::More(reply)) => Some((reply.body, Some(subscription))),
                Ok(Step::Last(reply)) => Some((reply.body, None)),
                Ok(Step::End) => None,
                Err(rejection) => Some((operation::into_body(Err(rejection)), None)),
            }
        }))
    }

    async fn step(&mut self) -> Result<Step, Rejection> {
        loop {
            let news = tokio::select! {
                biased;
                () = self.subscriber.expiry() => return Err(Reason::Unauthenticated.because("the token has expired")),
                () = self.server.stop.cancelled() => {
                    return Err(Reason::Unavailable.because("the sidecar is stopping; subscribe again"));
                }
                state = self.server.state_after(self.subscriber.state.generation) => News::Reload(state),
                news = self.subscriber.listen(&mut self.events) => news?,
            };
            match news {
                News::Reload(state) => Box::pin(self.move_to(state)).await?,
                News::Event(event @ Answer::Failed(_)) => return self.subscriber.reply(&event).await.map(Step::Last),
                News::Event(event) => return self.subscriber.reply(&event).await.map(Step::More),
                News::NotOpened(reply) => return Ok(Step::Last(reply)),
                News::End => return Ok(Step::End),
            }
        }
    }

    /// Goes on under a new state, if that takes the same request and would open the same stream for it.
    async fn move_to(&mut self, state: Arc<State>) -> Result<(), Rejection> {
        let subscriber = &mut self.subscriber;
        subscriber.caller = state.gate.caller(&subscriber.headers, subscriber.peer.has_certificate(&state)).await?;
        subscriber.state = state;
        let arena = Bump::new();
        let operation = subscriber.plan.operation.clone();
        let variables = subscriber.prepared(&arena).variables;
        subscriber.plan = subscriber.asking().plan_again(&operation, variables)?;
        let Some(events) = &mut self.events else { return Ok(()) };
        let (asking, prepared) = (subscriber.asking(), subscriber.prepared(&arena));
        match events.move_to(&subscriber.state.engine, asking.request(&prepared)) {
            Move::Done => {}
            Move::Refused => self.events = None,
            Move::Changed => {
                return Err(Reason::Unavailable.because("a reload has changed this subscription; subscribe again"));
            }
        }
        Ok(())
    }
}

impl Subscriber {
    fn asking(&self) -> Asking<'_> {
        let Self { state, caller, headers, peer, .. } = self;
        Asking { state, caller, headers, peer, started: Instant::now() }
    }

    fn prepared<'a>(&'a self, arena: &'a Bump) -> Prepared<'a> {
        Prepared { plan: self.plan.clone(), variables: Json::parse(&self.variables, arena).unwrap_or_default() }
    }

    async fn expiry(&self) {
        match self.caller.login.as_ref().map(|login| login.time_left()) {
            Some(Duration::ZERO) => {}
            Some(left) => tokio::time::sleep(left).await,
            None => std::future::pending().await,
        }
    }

    /// Opens the stream if need be. No event is lost if this is dropped.
    async fn listen(&self, events: &mut Option<Box<Events>>) -> Result<News, Rejection> {
        let events = match events {
            Some(events) => events,
            None => match Box::pin(self.open()).await? {
                Opening::Opened(opened) => events.insert(opened),
                Opening::Failed(reply) => return Ok(News::NotOpened(reply)),
            },
        };
        Ok(events.next().await.map_or(News::End, News::Event))
    }

    async fn open(&self) -> Result<Opening, Rejection> {
        let arena = Bump::new();
        let (asking, prepared) = (self.asking(), self.prepared(&arena));
        Events::open(&self.state.engine, Request { wants_trace: false, ..asking.request(&prepared) }).await
    }

    async fn reply(&self, event: &Answer) -> Result<Reply, Rejection> {
        let arena = Bump::new();
        let (asking, prepared) = (self.asking(), self.prepared(&arena));
        let request = Request { event: Some(event), ..asking.request(&prepared) };
        let reply = Box::pin(self.state.engine.execute(request)).await;
        METRICS.operation("subscription", reply.as_ref().is_ok_and(|reply| reply.has_errors), asking.started.elapsed());
        reply
    }
}
