//! Calls one gRPC backend, with raw bytes in and out.
//!
//! From the outside in: `batch` splits and matches, this module times out and retries, tower layers
//! shed load and fail fast, `codec` speaks gRPC, and `pool` owns the connections.

mod batch;
mod breaker;
mod budget;
mod chunks;
mod codec;
mod connect;
mod failure;
mod outbound;
mod pool;
mod socket;
mod split;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use http::uri::PathAndQuery;
use sha2::{Digest, Sha256};
use tokio::time::Instant;
use tonic::{Code, Status, Streaming};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tower::limit::ConcurrencyLimit;
use tower::load_shed::LoadShed;
use tower::retry::budget::{Budget as _, TpsBudget};
use tower::{ServiceBuilder, ServiceExt};

use crate::blueprint::CachePolicy;
use crate::config::ClientConfig;
use crate::diagnostic::Diagnostic;
use crate::sync::lock;
pub(crate) use batch::{Answer, Batch, Item};
use breaker::Breaker;
pub(crate) use budget::Budget;
use codec::{Attempt, Transport};
use connect::Connector;
pub(crate) use failure::Failure;
use failure::Local;
pub(crate) use outbound::Outbound;
pub(crate) use pool::Pool;

/// Below the 100 streams that most servers allow on one connection.
const SUBSCRIPTIONS_PER_CONNECTION: usize = 90;
/// What a subscription that nobody reads can hold in memory.
const SUBSCRIPTION_WINDOW: u32 = 64 << 10;
const UNARY_WINDOW: u32 = 4 << 20;
/// A call that the backend has not seen costs it nothing, so it is resent outside the budget.
const MAX_RESENDS: u8 = 5;
const RETRY_PAUSE_MILLIS: std::ops::Range<u64> = 5..25;
/// Kubernetes gives a probe one second.
const HEALTH_TIMEOUT: Duration = Duration::from_millis(800);

pub(crate) struct Backend {
    pub config: Arc<ClientConfig>,
    /// Stands in cache keys for the constant metadata, which may change the answer.
    pub constants_digest: [u8; 8],
    connector: Arc<Connector>,
    pool: Pool,
    service: LoadShed<ConcurrencyLimit<Breaker<Transport>>>,
    retry_budget: TpsBudget,
    /// Subscriptions have connections of their own, so that they never use up the streams of queries.
    /// Each open subscription holds one of these.
    stream_pools: Mutex<Vec<Arc<Pool>>>,
}

/// The replies of a server-streaming call. Dropping it cancels the call.
pub(crate) struct Replies {
    stream: Streaming<Bytes>,
    _lease: Arc<Pool>,
}

impl Replies {
    pub async fn next(&mut self) -> Option<Result<Bytes, Status>> {
        self.stream.message().await.transpose()
    }
}

impl Backend {
    /// Connects only when it is first called.
    pub fn new(config: ClientConfig) -> Result<Self, Diagnostic> {
        let config = Arc::new(config);
        let connector = Arc::new(Connector::new(config.clone())?);
        let pool = Pool::new(connector.clone(), UNARY_WINDOW);
        let service = ServiceBuilder::new()
            .load_shed()
            .concurrency_limit(config.max_calls)
            .layer_fn(Breaker::new)
            .service(Transport::new(pool.clone(), config.clone()));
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
            config,
            connector,
            pool,
            service,
            retry_budget,
            stream_pools: Mutex::default(),
        })
    }

    /// Whether a cached answer may differ from caller to caller.
    pub fn follows_caller(&self, policy: &CachePolicy) -> bool {
        !policy.is_shared && self.config.headers.follow_the_caller()
    }

    /// For generated clients, such as that of reflection.
    pub fn channel(&self) -> Pool {
        self.pool.clone()
    }

    async fn unary(&self, batch: &Batch<'_>, message: Bytes, deadline: Instant) -> Result<Bytes, Status> {
        let (method, outbound, is_idempotent) = (&batch.rpc.method, batch.outbound, batch.rpc.operation.is_query());
        let (mut resends, mut retries) = (0, 0);
        self.retry_budget.deposit();
        loop {
            let attempt =
                Attempt { method: method.clone(), message: message.clone(), metadata: outbound.metadata(), deadline };
            let status = match self.service.clone().oneshot(attempt).await {
                Ok(reply) => return Ok(reply),
                Err(error) => {
                    error.downcast::<Status>().map_or_else(|_overloaded| Local::Overloaded.into(), |status| *status)
                }
            };
            let may_retry = is_idempotent && retries < self.config.retries && Instant::now() < deadline;
            match Local::of(&status) {
                Some(Local::Unseen) if resends < MAX_RESENDS => resends += 1,
                None | Some(Local::Lost)
                    if status.code() == Code::Unavailable
                        && may_retry
                        && self.retry_budget.withdraw()
                        && batch.budget.take_calls(1).is_ok() =>
                {
                    retries += 1;
                    tokio::time::sleep(Duration::from_millis(fastrand::u64(RETRY_PAUSE_MILLIS))).await;
                }
                _ => return Err(status),
            }
        }
    }

    pub async fn subscribe(
        &self,
        method: &PathAndQuery,
        message: Bytes,
        outbound: &Outbound,
    ) -> Result<Replies, Status> {
        let lease = {
            let mut pools = lock(&self.stream_pools);
            pools.retain(|pool| Arc::strong_count(pool) > 1);
            pools.iter().find(|pool| Arc::strong_count(pool) <= SUBSCRIPTIONS_PER_CONNECTION).cloned().unwrap_or_else(
                || {
                    let pool = Arc::new(Pool::new(self.connector.clone(), SUBSCRIPTION_WINDOW));
                    pools.push(pool.clone());
                    pool
                },
            )
        };
        let transport = Transport::new(Pool::clone(&lease), self.config.clone());
        let mut resends = 0;
        loop {
            match transport.stream(method.clone(), message.clone(), outbound.metadata()).await {
                Err(status) if Local::of(&status) == Some(Local::Unseen) && resends < MAX_RESENDS => resends += 1,
                result => return result.map(|stream| Replies { stream, _lease: lease }),
            }
        }
    }

    /// Why the backend cannot serve now, if it cannot. One without a health service only has to answer.
    pub async fn check_health(&self) -> Result<(), &'static str> {
        let Some(service) = self.config.health.clone() else { return Ok(()) };
        let mut client = HealthClient::new(self.channel());
        let check = client.check(self.request(HealthCheckRequest { service }));
        match tokio::time::timeout(HEALTH_TIMEOUT, check).await.map_err(|_| "does not answer")? {
            Ok(reply) if reply.get_ref().status() == ServingStatus::Serving => Ok(()),
            Ok(_) => Err("says that it is not serving"),
            Err(status) if Local::of(&status) == Some(Local::Unseen) => Ok(()),
            Err(status) if status.code() == Code::Unavailable => Err("cannot be reached"),
            Err(status) if status.code() == Code::NotFound && self.config.health.as_deref() != Some("") => {
                Err("does not know the health service's name")
            }
            Err(_) => Ok(()),
        }
    }

    /// A request of Outrigger's own, with the backend's constant metadata.
    pub fn request<T>(&self, message: T) -> tonic::Request<T> {
        let metadata =
            tonic::metadata::MetadataMap::from_headers(self.config.headers.constants.iter().cloned().collect());
        tonic::Request::from_parts(metadata, tonic::Extensions::new(), message)
    }
}
