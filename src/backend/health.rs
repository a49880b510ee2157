//! Asks a backend's health service.

use std::time::Duration;

use http::{Request, Response};
use tonic::body::Body;
use tonic::codec::CompressionEncoding::{Deflate, Gzip};
use tonic::{Code, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tower::Service;

use super::failure::Local;
use super::good_form::ReplyBody;
use crate::config::ClientConfig;

/// Kubernetes gives a probe one second.
const TIMEOUT: Duration = Duration::from_millis(800);

/// Why what `channel` leads to cannot serve now, if it cannot. A server without a health service only has to answer.
pub(super) async fn check(
    channel: impl Service<Request<Body>, Response = Response<ReplyBody>, Error = Status>,
    config: &ClientConfig,
) -> Result<(), String> {
    let Some(service) = &config.health else { return Ok(()) };
    let mut client = HealthClient::new(channel).accept_compressed(Gzip).accept_compressed(Deflate);
    let check = async {
        let mut resends = 0;
        loop {
            match client.check(super::own_request(config, HealthCheckRequest { service: service.clone() })).await {
                Err(status) if Local::of(&status) == Some(Local::Unseen) && resends < 2 => resends += 1,
                result => return result,
            }
        }
    };
    let status = match tokio::time::timeout(TIMEOUT, check).await.map_err(|_| "does not answer")? {
        Ok(reply) if reply.get_ref().status() == ServingStatus::Serving => return Ok(()),
        Ok(_) => return Err("says that it is not serving".into()),
        Err(status) => status,
    };
    match (Local::of(&status), status.code()) {
        (Some(Local::Http(status)), _) => Err(format!("answers HTTP {status} in place of gRPC")),
        (_, Code::Unavailable) => Err("cannot be reached".into()),
        (None, Code::Unimplemented | Code::Unauthenticated | Code::PermissionDenied) => Ok(()),
        // Many health services know their own services by name, and not the server as a whole.
        (_, Code::NotFound) if service.is_empty() => Ok(()),
        (_, Code::NotFound) => Err("does not know the health service's name".into()),
        _ => Err(format!("fails its health check with {}", super::code_of(&status).name())),
    }
}
