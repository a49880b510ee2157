//! The admin listener: probes, metrics and cache invalidation.

use std::sync::atomic::Ordering::Relaxed;

use futures_util::future::join_all;
use http::{HeaderValue, Method, Request, StatusCode};
use hyper::body::Incoming;

use super::invalidate;
use super::response::{self, Response, text};
use super::state::Server;
use crate::telemetry::METRICS;

pub(super) async fn handle(server: &Server, request: Request<Incoming>) -> Response {
    match (request.uri().path(), request.method()) {
        ("/healthz", &Method::GET | &Method::HEAD) => text(StatusCode::OK, "alive"),
        ("/readyz", &Method::GET | &Method::HEAD) => match readiness(server).await {
            Ok(()) if server.state().is_some_and(|state| state.is_mock()) => text(StatusCode::OK, "ready, as a MOCK"),
            Ok(()) => text(StatusCode::OK, "ready"),
            Err(why) => text(StatusCode::SERVICE_UNAVAILABLE, why),
        },
        ("/metrics", &Method::GET) => {
            let size = server.state().and_then(|state| Some(state.engine.cache.as_ref()?.size()));
            METRICS.cache_bytes.set(size.unwrap_or(0) as i64);
            response::whole(
                StatusCode::OK,
                HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"),
                METRICS.render(),
            )
        }
        ("/cache/invalidate", &Method::POST) => invalidate::handle(server, request).await,
        ("/cache/invalidate", _) => text(StatusCode::METHOD_NOT_ALLOWED, "use POST"),
        _ => {
            text(StatusCode::NOT_FOUND, "the routes are GET /healthz, /readyz and /metrics, and POST /cache/invalidate")
        }
    }
}

async fn readiness(server: &Server) -> Result<(), String> {
    if server.is_draining.load(Relaxed) {
        return Err("draining".to_owned());
    }
    let state = server.state().ok_or("waiting for descriptors by server reflection")?;
    if !state.gate.can_check_tokens() {
        return Err("waiting for the keys of `auth.jwks`".to_owned());
    }
    let backends = &state.engine.backends;
    let checks = join_all(backends.iter().map(|backend| backend.check_health()).collect::<Vec<_>>()).await;
    backends
        .iter()
        .zip(checks)
        .try_for_each(|(backend, check)| check.map_err(|why| format!("the backend `{}` {why}", backend.config.name)))
}
