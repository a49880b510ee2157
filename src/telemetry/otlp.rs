//! Sets up the export of spans from the standard `OTEL_*` variables.

use std::time::Duration;

use bytes::Bytes;
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tokio::runtime::Handle;

use crate::diagnostic::Diagnostic;
use crate::http_client::HttpClient;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The setting for traces, or else the one for all signals.
fn otlp_variable(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}")).or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// Spans wait in a bounded queue for a thread of their own, and are dropped when it is full.
pub(super) fn provider() -> Result<Option<SdkTracerProvider>, Diagnostic> {
    let is_wanted = match variable("OTEL_TRACES_EXPORTER").as_deref() {
        None => otlp_variable("ENDPOINT").is_some(),
        Some("otlp") => true,
        Some("none") => false,
        Some(other) => {
            return Err(
                Diagnostic::error(format!("OTEL_TRACES_EXPORTER cannot be `{other}`")).suggest(other, ["otlp", "none"])
            );
        }
    };
    if !is_wanted || variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
        return Ok(None);
    }
    let exporter = match otlp_variable("PROTOCOL").as_deref() {
        Some("grpc") => SpanExporter::builder().with_tonic().build(),
        None | Some("http/protobuf") => {
            let timeout = Duration::from_millis(
                otlp_variable("TIMEOUT").and_then(|millis| millis.parse().ok()).unwrap_or(10_000),
            );
            SpanExporter::builder()
                .with_http()
                .with_http_client(OnRuntime { client: HttpClient::new(), runtime: Handle::current(), timeout })
                .build()
        }
        Some(other) => {
            return Err(Diagnostic::error(format!("OTEL_EXPORTER_OTLP_PROTOCOL cannot be `{other}`"))
                .help("use `grpc` or `http/protobuf`"));
        }
    };
    let exporter =
        exporter.map_err(|error| Diagnostic::error(format!("the OTEL_* variables are not usable: {error}")))?;
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|all| all.contains("service.name="));
    let resource = if is_named { Resource::builder() } else { Resource::builder().with_service_name("outrigger") };
    Ok(Some(SdkTracerProvider::builder().with_resource(resource.build()).with_batch_exporter(exporter).build()))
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
