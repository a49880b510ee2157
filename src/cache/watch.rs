//! Holds the stream of each `@invalidatedBy` open, and invalidates what its messages name.
//!
//! While a stream is not open, changes go unseen. So what depends on it is dropped when it opens and when it ends, and
//! in between that, the cache is not used for it.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use bumpalo::Bump;
use bytes::Bytes;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::Cache;
use crate::backend::{Backend, Failure, Outbound, Replies};
use crate::blueprint::{Blueprint, Context, Encoder, Origin, Question, ShapeId, Stop, Tag, Terms, This, Watch};
use crate::fault::Code;
use crate::telemetry::WatchMetrics;

const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Many servers send nothing, not even headers, until the first change. Such a stream counts as open when it has not been
/// refused in this time.
const SILENT_START: Duration = Duration::from_millis(250);

struct Watcher {
    cache: Arc<Cache>,
    blueprint: Arc<Blueprint>,
    backend: Arc<Backend>,
    index: usize,
    metrics: WatchMetrics,
}

/// The watches go on until `cache` is retired.
pub(crate) fn start(cache: &Arc<Cache>, blueprint: &Arc<Blueprint>, backends: &[Arc<Backend>]) {
    for (index, Watch { type_name, call, .. }) in blueprint.watches.iter().enumerate() {
        let ordinal = blueprint.watches[..index].iter().filter(|other| other.type_name == *type_name).count();
        let watcher = Watcher {
            cache: cache.clone(),
            blueprint: blueprint.clone(),
            backend: backends[call.rpc.backend].clone(),
            index,
            metrics: WatchMetrics::new(type_name, call.rpc.method.path(), ordinal),
        };
        tokio::spawn(cache.retired.clone().run_until_cancelled_owned(watcher.run()));
    }
}

impl Watcher {
    fn watch(&self) -> &Watch {
        &self.blueprint.watches[self.index]
    }

    async fn run(self) {
        let (watched, method) = (self.watch().type_name.as_str(), self.watch().call.rpc.method.path());
        let (mut pause, mut complaint) = (SHORTEST_PAUSE, None);
        loop {
            let started = Instant::now();
            let Err(failure) = self.follow().await;
            let was_open = self.cache.watching[self.index].swap(false, SeqCst);
            if was_open {
                self.cache.invalidate_at_once(&[Tag::watched(watched)]);
            }
            self.metrics.failed();
            // Once for each outage, and again if its cause changes.
            if complaint.replace(failure.code) != Some(failure.code) || was_open {
                let (code, cause) = (failure.code.name(), failure.fault().message);
                tracing::warn!(watched, method, code, cause, "a watch is not open; its type is not cached until it is");
            }
            pause = if started.elapsed() > LONGEST_PAUSE { SHORTEST_PAUSE } else { (2 * pause).min(LONGEST_PAUSE) };
            tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
    }

    async fn follow(&self) -> Result<Infallible, Arc<Failure>> {
        let call = &self.watch().call;
        let (message, terms, question) = self.request()?;
        let mut outbound = Outbound::alone(&self.backend.config);
        outbound.add(&terms);
        let mut replies = self.open(message, &outbound).await?;
        loop {
            let Some(message) = replies.next(&call.rpc).await else {
                return Err(Failure::new(Code::Unavailable, "the backend ended the stream"));
            };
            let message = message.map_err(|status| self.failure(status))?;
            self.metrics.message();
            self.cache.invalidate_at_once(&question.invalidated(Some(&message)));
            self.count_as_open();
        }
    }

    async fn open(&self, message: Bytes, outbound: &Outbound) -> Result<Replies, Arc<Failure>> {
        let (watch, sent) = (self.watch(), Arc::new(Notify::new()));
        let mut opening = std::pin::pin!(self.backend.streams.open(&watch.call.rpc, message, outbound, sent.clone()));
        let silence = async {
            sent.notified().await;
            tokio::time::sleep(SILENT_START).await;
        };
        let opened = tokio::select! {
            opened = &mut opening => opened,
            () = silence, if !watch.waits_for_a_message => {
                self.count_as_open();
                opening.await
            }
        };
        let replies = opened.map_err(|status| self.failure(status))?;
        if !watch.waits_for_a_message {
            self.count_as_open();
        }
        Ok(replies)
    }

    fn count_as_open(&self) {
        let (is_open, Watch { type_name, call, .. }) = (&self.cache.watching[self.index], self.watch());
        if !is_open.load(SeqCst) {
            // First, since Redis may hold entries from before.
            self.cache.invalidate_at_once(&[Tag::watched(type_name)]);
            is_open.store(true, SeqCst);
            self.metrics.opened();
            tracing::info!(watched = type_name.as_str(), method = call.rpc.method.path(), "a watch is open");
        }
    }

    /// It is made of constants alone.
    fn request(&self) -> Result<(Bytes, Terms, Question), Arc<Failure>> {
        let (call, arena) = (&self.watch().call, Bump::new());
        let context = &Context::alone(This::new(Origin::Message(&[])));
        let build = || {
            let mut encoder = Encoder { inputs: &self.blueprint.inputs, context, arena: &arena, out: &mut Vec::new() };
            Ok((Bytes::copy_from_slice(encoder.message(&call.item)?), Terms::new(&call.metadata, context, &arena)?))
        };
        match build() {
            Ok((message, terms)) => {
                Ok((message, terms, Question::new(&self.blueprint, call, ShapeId(0), context, &arena)))
            }
            Err(Stop::Failed(fault)) => Err(Failure::new(fault.code, fault.message)),
            Err(Stop::Null) => Err(Failure::new(Code::InvalidArgument, "its request lacks a value")),
        }
    }

    fn failure(&self, status: tonic::Status) -> Arc<Failure> {
        let call = &self.watch().call;
        Failure::from_status(status, &self.backend.config, &call.rpc, call.secrecy)
    }
}
