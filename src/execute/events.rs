//! The gRPC stream behind a subscription.

use std::sync::Arc;

use bumpalo::Bump;
use bytes::Bytes;

use super::reply::Reply;
use super::run::Run;
use super::{Engine, Request};
use crate::backend::{Answer, Backend, Batch, Failure, Outbound, Replies};
use crate::blueprint::{Rpc, Secrecy, Terms};
use crate::rejection::Rejection;

pub(crate) struct Events {
    replies: Replies,
    call: StreamCall,
    /// The metadata that it was opened with, as far as that may change the events.
    scope: Vec<u8>,
}

pub(crate) enum Opening {
    Opened(Box<Events>),
    /// With the reply that says why there is no stream.
    Failed(Reply),
}

pub(crate) enum Move {
    Done,
    /// The engine would open another stream.
    Changed,
    /// It would open none, and says why when it is asked to.
    Refused,
}

struct StreamCall {
    backend: Arc<Backend>,
    rpc: Arc<Rpc>,
    message: Bytes,
    terms: Terms,
    secrecy: Secrecy,
}

impl Events {
    pub async fn open(engine: &Engine, request: Request<'_>) -> Result<Opening, Rejection> {
        // Without a call to make, executing the request makes none either.
        let Some(call) = StreamCall::of(engine, request)? else {
            return engine.execute(request).await.map(Opening::Failed);
        };
        let failure = match call.outbound(request) {
            Err(failure) => failure,
            Ok(outbound) => {
                match call.backend.streams.open(&call.rpc, call.message.clone(), &outbound, Arc::default()).await {
                    Ok(replies) => return Ok(Opening::Opened(Box::new(Self { replies, call, scope: outbound.scope }))),
                    Err(status) => call.failure(status),
                }
            }
        };
        engine.execute(Request { event: Some(&Answer::Failed(failure)), ..request }).await.map(Opening::Failed)
    }

    /// After a failure there are no more events.
    pub async fn next(&mut self) -> Option<Answer> {
        Some(match self.replies.next(&self.call.rpc).await? {
            Ok(message) => Answer::Found(message),
            Err(status) => Answer::Failed(self.call.failure(status)),
        })
    }

    /// Goes on under a later `engine`, if that would open the same stream for `request`.
    pub fn move_to(&mut self, engine: &Engine, request: Request<'_>) -> Move {
        let Ok(Some(new)) = StreamCall::of(engine, request) else { return Move::Refused };
        let Ok(outbound) = new.outbound(request) else { return Move::Refused };
        let old = &self.call;
        let is_same = outbound.scope == self.scope
            && new.backend.config.reaches_the_same_as(&old.backend.config)
            && (new.rpc.method.path(), &new.message, &new.terms) == (old.rpc.method.path(), &old.message, &old.terms);
        self.call = new;
        if is_same { Move::Done } else { Move::Changed }
    }
}

impl StreamCall {
    /// `None` if the subscription's field is denied, or its request cannot be built.
    fn of(engine: &Engine, request: Request<'_>) -> Result<Option<Self>, Rejection> {
        let arena = Bump::new();
        let orders = Run::start(engine, request, &arena)?.advance(&arena)?;
        Ok(orders.last().map(|(_, order)| Self {
            backend: engine.backends[order.rpc.backend].clone(),
            rpc: order.rpc.clone(),
            message: Batch::encode(order.rpc, order.head, order.mask.as_deref(), &order.items).into(),
            terms: order.terms(),
            secrecy: order.secrecy,
        }))
    }

    fn outbound(&self, request: Request<'_>) -> Result<Outbound, Arc<Failure>> {
        let mut outbound = Outbound::new(&self.backend.config, request.headers, request.caller.claims())?;
        outbound.add(&self.terms);
        Ok(outbound)
    }

    fn failure(&self, status: tonic::Status) -> Arc<Failure> {
        Failure::from_status(status, &self.backend.config, &self.rpc, self.secrecy)
    }
}
