//! Sets up the export of spans from the standard `OTEL_*` variables.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use opentelemetry_otlp::tonic_types::transport::{Certificate, ClientTlsConfig};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{SdkTracerProvider, SpanData};
use tokio::runtime::Handle;

use crate::config::{ClientTls, Hidden, Pem};
use crate::diagnostic::{Diagnostic, Place};
use crate::files;
use crate::http_client::HttpClient;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The setting for traces, or else the one for all signals.
fn otlp_variable(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}")).or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// The items of a variable that is a list.
fn items(name: &str) -> Vec<String> {
    variable(name).iter().flat_map(|list| list.split(',')).map(|item| item.trim().to_owned()).collect()
}

/// These variables are often set for a whole pod, so a value that is not served is no reason to stop.
pub(super) fn warn_of_what_is_not_served() {
    let settings = [
        ("OTEL_TRACES_EXPORTER", items("OTEL_TRACES_EXPORTER"), &["otlp", "none"][..], "it is passed over"),
        (
            "OTEL_PROPAGATORS",
            items("OTEL_PROPAGATORS"),
            &["tracecontext"],
            "pass its headers on with `headers.correlate`",
        ),
        (
            "OTEL_EXPORTER_OTLP_PROTOCOL",
            Vec::from_iter(otlp_variable("PROTOCOL")),
            &["grpc", "http/protobuf"],
            "http/protobuf is used",
        ),
    ];
    for (variable, values, served, instead) in settings {
        for value in values.iter().filter(|value| !served.contains(&value.as_str())) {
            tracing::warn!(variable, value, instead, "this value is not served");
        }
    }
}

fn roots() -> Result<Option<Pem>, Diagnostic> {
    let read =
        |path: String| Ok(Pem { text: Hidden(files::read_text(path.as_ref())?), place: Place::file(path.as_ref()) });
    otlp_variable("CERTIFICATE").map(read).transpose()
}

/// Spans wait in a bounded queue for a thread of their own, and are dropped when it is full.
pub(super) fn provider() -> Result<Option<SdkTracerProvider>, Diagnostic> {
    let is_wanted = match &items("OTEL_TRACES_EXPORTER")[..] {
        [] => otlp_variable("ENDPOINT").is_some(),
        exporters => exporters.iter().any(|exporter| exporter == "otlp"),
    };
    if !is_wanted || variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
        return Ok(None);
    }
    let exporter = match otlp_variable("PROTOCOL").as_deref() {
        Some("grpc") if otlp_variable("ENDPOINT").is_some_and(|endpoint| endpoint.starts_with("https:")) => {
            let tls = match roots()? {
                Some(roots) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(roots.text.0)),
                None => ClientTlsConfig::new().with_enabled_roots(),
            };
            SpanExporter::builder().with_tonic().with_tls_config(tls).build()
        }
        Some("grpc") => SpanExporter::builder().with_tonic().build(),
        _ => {
            let client = HttpClient::with(&ClientTls { ca: roots()?, ..ClientTls::default() })?;
            let timeout = Duration::from_millis(
                otlp_variable("TIMEOUT").and_then(|millis| millis.parse().ok()).unwrap_or(10_000),
            );
            SpanExporter::builder()
                .with_http()
                .with_http_client(OnRuntime { client, runtime: Handle::current(), timeout })
                .build()
        }
    };
    let exporter =
        exporter.map_err(|error| Diagnostic::error(format!("the OTEL_* variables are not usable: {error}")))?;
    let exporter = Reported { exporter, is_failing: AtomicBool::new(false) };
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|all| all.contains("service.name="));
    let resource = if is_named { Resource::builder() } else { Resource::builder().with_service_name("outrigger") };
    Ok(Some(SdkTracerProvider::builder().with_resource(resource.build()).with_batch_exporter(exporter).build()))
}

/// Logs the first failure of each outage, which the SDK would keep to itself.
#[derive(Debug)]
struct Reported {
    exporter: SpanExporter,
    is_failing: AtomicBool,
}

impl opentelemetry_sdk::trace::SpanExporter for Reported {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let result = self.exporter.export(batch).await;
        if let (false, Err(error)) = (self.is_failing.swap(result.is_err(), Relaxed), &result) {
            tracing::warn!(%error, "cannot export spans");
        }
        result
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}

/// Carries requests from the exporter's thread, which has no runtime, to ours.
#[derive(Debug)]
struct OnRuntime {
    client: HttpClient,
    runtime: Handle,
    timeout: Duration,
}

#[async_trait::async_trait]
impl opentelemetry_http::HttpClient for OnRuntime {
    async fn send_bytes(
        &self,
        request: http::Request<Bytes>,
    ) -> Result<http::Response<Bytes>, opentelemetry_http::HttpError> {
        let (client, timeout) = (self.client.clone(), self.timeout);
        self.runtime.spawn(async move { client.send(request, timeout).await }).await?
    }
}
