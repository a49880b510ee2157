//! Logs, OpenTelemetry spans and Prometheus metrics. None of them ever holds a field's value.

mod logs;
mod metrics;
mod otlp;
mod spans;

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::Level;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, Registry};

use crate::config::LogConfig;
use crate::diagnostic::Diagnostic;
pub(crate) use metrics::{CacheResult, CallMetrics, Counted, METRICS, WatchMetrics};
pub(crate) use spans::{
    call_span, caller_trace, end_call_span, end_request_span, in_trace, inject_context, name_request_span,
    request_span, spawn, trace_headers,
};

/// The process's telemetry. Spans are exported only if the `OTEL_*` variables ask for it.
pub(crate) struct Telemetry {
    provider: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// Must be called inside the runtime that is to carry the exports.
    pub fn start(log: LogConfig) -> Result<Self, Diagnostic> {
        let provider = otlp::provider()?;
        let spans = provider.as_ref().map(|provider| {
            let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("outrigger"));
            let ours = filter_fn(|metadata| metadata.is_span() && metadata.target().starts_with("outrigger"));
            layer
                .with_location(false)
                .with_threads(false)
                .with_tracked_inactivity(false)
                .with_target(false)
                .with_filter(ours)
        });
        let levels = Targets::new().with_target("outrigger", log.level).with_default(Level::ERROR);
        let events = logs::Lines { is_json: log.is_json }
            .with_filter(filter_fn(|metadata| metadata.is_event()))
            .with_filter(levels);
        // An application that embeds a sidecar may have a subscriber of its own, and keeps it.
        if tracing::subscriber::set_global_default(Registry::default().with(spans).with(events)).is_ok()
            && provider.is_some()
        {
            spans::enable();
        }
        otlp::warn_of_what_is_not_served();
        Ok(Self { provider })
    }

    pub async fn flush(self) {
        /// A dead collector must not hold up the stop.
        const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(2);
        if let Some(provider) = self.provider {
            let _ = tokio::task::spawn_blocking(move || provider.shutdown_with_timeout(TIMEOUT)).await;
        }
    }
}
