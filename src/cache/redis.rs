//! One interface to a single Redis and to a cluster, in which every command has a time limit.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClientBuilder;
use redis::cluster_async::ClusterConnection;
use redis::{AsyncConnectionConfig, Cmd, FromRedisValue, IntoConnectionInfo, RedisResult, TlsCertificates};
use tower::BoxError;

use crate::config::RedisConfig;
use crate::telemetry::METRICS;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) enum Client {
    Single(Box<redis::Client>),
    Cluster(Box<redis::cluster::ClusterClient>),
}

#[derive(Clone)]
pub(super) enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Client {
    pub fn new(config: &RedisConfig) -> RedisResult<Self> {
        let certificates = config
            .ca
            .as_ref()
            .map(|ca| TlsCertificates { client_tls: None, root_cert: Some(ca.text.0.clone().into()) });
        let mut nodes = Vec::new();
        for url in &config.urls.0 {
            let node = url.as_str().into_connection_info()?;
            // Nothing here needs RESP3, whose replies have other shapes.
            let settings = node.redis_settings().clone().set_protocol(redis::ProtocolVersion::RESP2);
            let settings =
                config.password.iter().fold(settings, |settings, password| settings.set_password(&password.0));
            nodes.push(node.set_redis_settings(settings));
        }
        match (&nodes[..], certificates) {
            ([node], None) if !config.is_cluster => {
                redis::Client::open(node.clone()).map(|client| Self::Single(client.into()))
            }
            ([node], Some(certificates)) if !config.is_cluster => {
                redis::Client::build_with_tls(node.clone(), certificates).map(|client| Self::Single(client.into()))
            }
            (_, certificates) => {
                let builder = ClusterClientBuilder::new(nodes)
                    .connection_timeout(CONNECT_TIMEOUT)
                    .response_timeout(Duration::from_secs(5));
                Ok(Self::Cluster(certificates.into_iter().fold(builder, ClusterClientBuilder::certs).build()?.into()))
            }
        }
    }

    pub async fn connect(&self) -> Result<Connection, BoxError> {
        within(CONNECT_TIMEOUT, async {
            match self {
                Self::Single(client) => {
                    let config = AsyncConnectionConfig::new().set_response_timeout(None);
                    client.get_multiplexed_async_connection_with_config(&config).await.map(Connection::Single)
                }
                Self::Cluster(client) => client.get_async_connection().await.map(Connection::Cluster),
            }
        })
        .await
    }
}

impl Connection {
    pub async fn one<T: FromRedisValue>(&self, command: &Cmd, timeout: Duration) -> Result<T, BoxError> {
        within(timeout, self.run(command)).await
    }

    /// Sends all commands without waiting for one another, each to the node that has its key.
    pub async fn many<T: FromRedisValue>(&self, commands: Vec<Cmd>, timeout: Duration) -> Result<Vec<T>, BoxError> {
        match self {
            Self::Single(connection) => {
                let mut pipeline = redis::Pipeline::with_capacity(commands.len());
                for command in commands {
                    pipeline.add_command(command);
                }
                within(timeout, pipeline.query_async(&mut connection.clone())).await
            }
            Self::Cluster(_) => {
                let all: Vec<_> = commands.iter().map(|command| self.run(command)).collect();
                within(timeout, futures_util::future::try_join_all(all)).await
            }
        }
    }

    async fn run<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        match self.clone() {
            Self::Single(mut connection) => command.query_async(&mut connection).await,
            Self::Cluster(mut connection) => command.query_async(&mut connection).await,
        }
    }
}

async fn within<T>(timeout: Duration, work: impl Future<Output = RedisResult<T>>) -> Result<T, BoxError> {
    let result = tokio::time::timeout(timeout, work)
        .await
        .map_err(|_| "no answer in time".into())
        .and_then(|result| Ok(result?));
    result.inspect_err(|_| _ = METRICS.redis_errors.inc())
}
