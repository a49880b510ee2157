//! A backend for the soak. It has a health service, drains on SIGTERM, and writes down each mutation that it runs.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tonic::Status;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::grpc::{self, Request, Response, unary};
use crate::messages::{Price, Product};
use crate::{Result, backend, process};

/// How long it goes on serving while it says that it does not.
const DRAIN: Duration = Duration::from_secs(3);

static IS_DRAINING: AtomicBool = AtomicBool::new(false);

async fn route(request: Request, journal: Arc<File>) -> Response {
    let health = |_: HealthCheckRequest| {
        let status = if IS_DRAINING.load(Relaxed) { ServingStatus::NotServing } else { ServingStatus::Serving };
        Ok(HealthCheckResponse { status: status.into() })
    };
    let set_price = |Price { upc, price }| {
        (&*journal).write_all(format!("{upc}\n").as_bytes()).map_err(|error| Status::internal(error.to_string()))?;
        Ok(Product { price, ..backend::product(&upc) })
    };
    match request.uri().path() {
        "/grpc.health.v1.Health/Check" => unary(request, health).await,
        "/bench.Shop/SetPrice" => unary(request, set_price).await,
        _ => backend::route(request).await,
    }
}

pub async fn serve(address: &str, journal: &str) -> Result {
    let journal = Arc::new(File::options().create(true).append(true).open(journal)?);
    let mut terminate = signal(SignalKind::terminate())?;
    tokio::spawn(grpc::serve(process::listen(address).await?, move |request| route(request, journal.clone())));
    terminate.recv().await;
    IS_DRAINING.store(true, Relaxed);
    tokio::time::sleep(DRAIN).await;
    Ok(())
}
