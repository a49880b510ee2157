//! The spans of a request and of its backend calls, named by OpenTelemetry's semantic conventions.
//!
//! Without an exporter no span is made, and the caller's trace context goes to the backend as it came.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{Status, TraceContextExt};
use opentelemetry_http::{HeaderExtractor, HeaderInjector};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::{Instrument, Span};
use tracing_opentelemetry::OpenTelemetrySpanExt;

static IS_ENABLED: AtomicBool = AtomicBool::new(false);
static TRACE_HEADERS: [HeaderName; 2] = [HeaderName::from_static("traceparent"), HeaderName::from_static("tracestate")];

tokio::task_local! {
    static TRACEPARENT: Option<HeaderValue>;
}

pub(super) fn enable() {
    IS_ENABLED.store(true, Relaxed);
}

pub(crate) fn trace_headers() -> &'static [HeaderName] {
    &TRACE_HEADERS
}

pub(crate) fn caller_trace(headers: &HeaderMap) -> Option<HeaderValue> {
    headers.get(&TRACE_HEADERS[0]).cloned()
}

/// Lets the logs of `work` name the caller's trace, whether or not spans are exported.
pub(crate) fn in_trace<F: Future>(trace: Option<HeaderValue>, work: F) -> impl Future<Output = F::Output> {
    TRACEPARENT.scope(trace, work)
}

/// Starts a task that stays in the current span and trace.
pub(crate) fn spawn<F: Future<Output: Send> + Send + 'static>(work: F) -> tokio::task::JoinHandle<F::Output> {
    tokio::spawn(in_trace(TRACEPARENT.try_with(Clone::clone).ok().flatten(), work).in_current_span())
}

pub(super) fn trace_id() -> Option<String> {
    let own = opentelemetry::Context::map_current(|context| {
        Some(context.span().span_context().clone()).filter(|span| span.is_valid())
    });
    own.map(|span| span.trace_id().to_string()).or_else(|| {
        let header = TRACEPARENT.try_with(Clone::clone).ok()??;
        let id = header.to_str().ok()?.split('-').nth(1)?;
        (id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit())).then(|| id.to_owned())
    })
}

pub(crate) fn request_span(method: &Method, headers: &HeaderMap) -> Span {
    if !IS_ENABLED.load(Relaxed) {
        return Span::none();
    }
    let method = if [Method::GET, Method::POST, Method::OPTIONS].contains(method) { method.as_str() } else { "_OTHER" };
    let span = tracing::info_span!(
        "request",
        otel.name = format!("{method} /graphql"),
        otel.kind = "server",
        http.request.method = method,
        http.route = "/graphql",
        url.path = "/graphql",
    );
    let _ = span.set_parent(TraceContextPropagator::new().extract(&HeaderExtractor(headers)));
    span
}

/// The document is left out: its literals may be private.
pub(crate) fn name_request_span(operation_type: &'static str, name: Option<&str>) {
    if IS_ENABLED.load(Relaxed) {
        let span = Span::current();
        span.set_attribute("graphql.operation.type", operation_type);
        if let Some(name) = name {
            span.set_attribute("graphql.operation.name", name.to_owned());
        }
    }
}

pub(crate) fn end_request_span(span: &Span, status: StatusCode) {
    if !span.is_none() {
        span.set_attribute("http.response.status_code", i64::from(status.as_u16()));
        if status.is_server_error() {
            span.set_status(Status::error(""));
        }
    }
}

/// Whether the current span is one that nobody will see.
fn is_unsampled() -> bool {
    opentelemetry::Context::map_current(|context| {
        let span = context.span();
        span.span_context().is_valid() && !span.span_context().is_sampled()
    })
}

pub(crate) fn call_span(backend: &str, path: &str, items: usize) -> Span {
    if !IS_ENABLED.load(Relaxed) || is_unsampled() {
        return Span::none();
    }
    let method = path.trim_start_matches('/');
    tracing::info_span!(
        "call",
        otel.name = method,
        otel.kind = "client",
        rpc.system.name = "grpc",
        rpc.method = method,
        outrigger.backend = backend,
        outrigger.batch.size = items as i64,
    )
}

pub(crate) fn end_call_span(span: &Span, code: &'static str) {
    if !span.is_none() {
        span.set_attribute("rpc.response.status_code", code);
        if code != "OK" {
            span.set_attribute("error.type", code);
            span.set_status(Status::error(""));
        }
    }
}

/// A caller's context that says "not sampled" has nothing to gain, and goes on as it came.
pub(crate) fn inject_context(metadata: &mut HeaderMap) {
    let says_unsampled = || metadata.get(&TRACE_HEADERS[0]).is_some_and(|parent| parent.as_bytes().ends_with(b"-00"));
    if IS_ENABLED.load(Relaxed) && !(is_unsampled() && says_unsampled()) {
        TraceContextPropagator::new().inject_context(&Span::current().context(), &mut HeaderInjector(metadata));
    }
}
