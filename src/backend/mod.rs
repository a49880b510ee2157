//! Calls one gRPC backend, with raw bytes in and out.
//!
//! From the outside in: `load` cuts and matches, `pages` turns pages, this module retries, sheds
//! load and fails fast, `codec` speaks gRPC, `good_form` tidies replies, and `pool` owns the connections.

mod batch;
mod breaker;
mod budget;
mod chunks;
mod codec;
mod connect;
mod details;
mod edges;
mod endpoint;
mod failure;
mod good_form;
mod health;
mod link;
mod load;
mod outbound;
mod pages;
mod pool;
mod replies;
mod reply;
mod returned;
mod sent;
mod socket;
mod split;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tonic::{Code, Status};
use tower::retry::budget::{Budget as _, TpsBudget};
use tracing::Instrument;

use crate::blueprint::CachePolicy;
use crate::config::ClientConfig;
use crate::diagnostic::Diagnostic;
use crate::mock::Mock;
use crate::telemetry;
pub(crate) use batch::{Answer, Batch, Item};
use breaker::Breaker;
pub(crate) use budget::Budget;
pub(crate) use codec::RawCodec;
use codec::Transport;
use connect::Connector;
pub(crate) use failure::{Failure, is_from_a_proxy};
use failure::{Local, code_of};
pub(crate) use outbound::Outbound;
pub(crate) use pool::Pool;
pub(crate) use replies::Replies;
use replies::Streams;
pub(crate) use returned::Returned;

const UNARY_WINDOW: u32 = 4 << 20;
/// A call that the backend has not seen costs it nothing, so it is resent outside the budget.
const MAX_RESENDS: u8 = 5;
const RETRY_PAUSE_MILLIS: std::ops::Range<u64> = 5..25;

pub(crate) struct Backend {
    pub config: Arc<ClientConfig>,
    /// Stands in cache keys for the constant metadata, which may change the answer.
    pub constants_digest: [u8; 8],
    pub streams: Streams,
    pool: Pool,
    transport: Transport,
    /// One permit for each call that may be in flight.
    room: Semaphore,
    breaker: Breaker,
    retry_budget: TpsBudget,
    /// It answers in the place of the service.
    mock: Option<Arc<Mock>>,
}

impl Backend {
    /// Connects only when it is first called.
    pub fn new(config: ClientConfig) -> Result<Self, Diagnostic> {
        let config = Arc::new(config);
        let connector = Arc::new(Connector::new(config.clone())?);
        let pool = Pool::new(connector.clone(), UNARY_WINDOW);
        // Retries add at most a fifth to the load, beyond a floor of ten a second.
        let retry_budget = TpsBudget::new(Duration::from_secs(10), 10, 0.2);
        let constants = config
            .headers
            .constants
            .iter()
            .flat_map(|(name, value)| [name.as_str().as_bytes(), b":", value.as_bytes(), b"\n"]);
        let digest = constants.fold(Sha256::new(), Digest::chain_update).finalize();
        Ok(Self {
            constants_digest: std::array::from_fn(|index| digest[index]),
            streams: Streams::new(config.clone(), connector),
            transport: Transport::new(pool.clone(), config.clone()),
            room: Semaphore::new(config.max_calls),
            breaker: Breaker::default(),
            config,
            pool,
            retry_budget,
            mock: None,
        })
    }

    /// It has no address, and so cannot call anyone.
    pub fn mock(config: &ClientConfig, mock: Mock) -> Result<Self, Diagnostic> {
        let config = ClientConfig { addresses: Vec::new(), tls: None, health: None, ..config.clone() };
        let (mut backend, mock) = (Self::new(config)?, Some(Arc::new(mock)));
        (backend.streams.mock, backend.mock) = (mock.clone(), mock);
        Ok(backend)
    }

    /// Whether a cached answer may differ from caller to caller.
    pub fn follows_caller(&self, policy: &CachePolicy) -> bool {
        !policy.is_shared && self.config.headers.follow_the_caller()
    }

    /// For generated clients, such as that of reflection.
    pub fn channel(&self) -> Pool {
        self.pool.clone()
    }

    /// One call with its retries, for so many `items`. What it brings is counted against the batch's budget.
    async fn call(&self, batch: &Batch<'_>, message: Bytes, items: usize, deadline: Instant) -> Result<Bytes, Status> {
        let (rpc, started) = (batch.rpc, Instant::now());
        let span = telemetry::call_span(&self.config.name, rpc.method.path(), items);
        let result = pin!(self.retry(batch, message, deadline)).instrument(span.clone()).await;
        let code = result.as_ref().map_or_else(|status| code_of(status).name(), |_| "OK");
        telemetry::end_call_span(&span, code);
        rpc.metrics.record(code, started.elapsed(), rpc.batching.is_some().then_some(items));
        let reply = result?;
        // A stream has been counted as it came.
        if rpc.stream.is_none() {
            batch.budget.hold(reply.len()).map_err(Failure::to_status)?;
        }
        Ok(reply)
    }

    async fn attempt(&self, batch: &Batch<'_>, message: Bytes, deadline: Instant) -> Result<Bytes, Status> {
        let _permit = self.room.try_acquire().map_err(|_| Local::Overloaded)?;
        if !self.breaker.admits() {
            return Err(Local::Unresponsive.into());
        }
        let reply = self.transport.call(batch, message, deadline).await;
        self.breaker.record(reply.as_ref().is_err_and(|status| Local::of(status) == Some(Local::TimedOut)));
        let reply = reply?;
        match &batch.rpc.stream {
            None => reply::judge(batch.rpc, &reply).map(|()| reply),
            Some(stream) => reply::of_stream(batch.rpc, stream, &reply),
        }
    }

    async fn retry(&self, batch: &Batch<'_>, message: Bytes, deadline: Instant) -> Result<Bytes, Status> {
        let is_idempotent = batch.rpc.operation.is_query();
        let (mut resends, mut retries) = (0, 0);
        self.retry_budget.deposit();
        loop {
            let status = match self.attempt(batch, message.clone(), deadline).await {
                Ok(reply) => return Ok(reply),
                Err(status) => status,
            };
            let pause = retry_pause(&status).filter(|&pause| pause < deadline.duration_since(Instant::now()));
            let may_retry = is_idempotent && retries < self.config.retries && pause.is_some();
            match Local::of(&status) {
                Some(Local::Unseen) if resends < MAX_RESENDS => resends += 1,
                None | Some(Local::Lost | Local::Http(_))
                    if status.code() == Code::Unavailable
                        && may_retry
                        && self.retry_budget.withdraw()
                        && batch.budget.take_calls(1).is_ok() =>
                {
                    retries += 1;
                    tokio::time::sleep(pause.unwrap_or_default()).await;
                }
                _ => return Err(status),
            }
        }
    }

    /// Why the backend cannot serve now, if it cannot.
    pub async fn check_health(&self) -> Result<(), String> {
        health::check(self.channel(), &self.config).await
    }

    pub fn request<T>(&self, message: T) -> tonic::Request<T> {
        own_request(&self.config, message)
    }
}

/// A request of Outrigger's own, with the backend's constant metadata.
fn own_request<T>(config: &ClientConfig, message: T) -> tonic::Request<T> {
    let metadata = tonic::metadata::MetadataMap::from_headers(config.headers.constants.iter().cloned().collect());
    tonic::Request::from_parts(metadata, tonic::Extensions::new(), message)
}

/// As gRFC A6 says, a server may name the pause before a retry, and with anything but a count forbids one.
fn retry_pause(status: &Status) -> Option<Duration> {
    let millis = match status.metadata().get("grpc-retry-pushback-ms") {
        Some(asked) => asked.to_str().ok()?.parse().ok()?,
        None => fastrand::u64(RETRY_PAUSE_MILLIS),
    };
    Some(Duration::from_millis(millis))
}
