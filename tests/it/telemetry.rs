//! Spans, logs and metrics, as the tools that read them see them.

use std::convert::Infallible;
use std::process::Stdio;
use std::sync::{Arc, Mutex};

use http_body_util::BodyExt;
use hyper_util::rt::{TokioExecutor, TokioIo};
use opentelemetry::Context;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{TraceContextExt, Tracer, TracerProvider};
use opentelemetry_http::{HeaderExtractor, HeaderInjector};
use opentelemetry_otlp::{SpanExporter, WithExportConfig};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;
use prost::Message;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tonic::Status;
use tonic::body::Body;

use crate::support::{self, Answer, Backend, Project, Sidecar, items, store};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const CALLER_SPAN: &str = "b7ad6b7169203331";

/// Receives OTLP over gRPC and over HTTP, at the URL that it gives.
async fn receiver(spans: Arc<Mutex<Vec<Span>>>) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let keep = move |export: ExportTraceServiceRequest| {
        spans
            .lock()
            .unwrap()
            .extend(export.resource_spans.into_iter().flat_map(|all| all.scope_spans).flat_map(|all| all.spans));
    };
    let service = hyper::service::service_fn(move |request: http::Request<hyper::body::Incoming>| {
        let keep = keep.clone();
        async move {
            if request.uri().path() == "/v1/traces" {
                keep(Message::decode(request.into_body().collect().await.unwrap().to_bytes()).unwrap());
                return Ok::<_, Infallible>(http::Response::new(Body::empty()));
            }
            let export = tower::service_fn(|request: tonic::Request<_>| {
                keep(request.into_inner());
                std::future::ready(Ok(tonic::Response::new(())))
            });
            Ok(tonic::server::Grpc::new(tonic_prost::ProstCodec::default()).unary(export, request).await)
        }
    });
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let builder = hyper_util::server::conn::auto::Builder::new(TokioExecutor::new());
            tokio::spawn(builder.serve_connection(TokioIo::new(stream), service.clone()).into_owned());
        }
    });
    url
}

async fn with_exporter(project: &Project, endpoint: &str, protocol: &str) -> Sidecar {
    let mut command = project.command();
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint).env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol);
    Sidecar::spawn(command).await
}

#[tokio::test]
async fn one_trace_links_the_caller_the_sidecar_and_the_backend() {
    for protocol in ["grpc", "http/protobuf"] {
        let spans = Arc::default();
        let endpoint = receiver(Arc::clone(&spans)).await;
        // The caller and the backend have OpenTelemetry's own SDK, and export to the same receiver.
        let exporter = SpanExporter::builder().with_tonic().with_endpoint(&endpoint).build().unwrap();
        let provider = SdkTracerProvider::builder().with_batch_exporter(exporter).build();
        let (project, tracer) = (Project::store(), provider.tracer("backend"));
        let backend = Backend::start(&project, move |call| {
            drop(tracer.start_with_context(
                "backend",
                &TraceContextPropagator::new().extract(&HeaderExtractor(&call.metadata)),
            ));
            store(call)
        });
        let backend = backend.await;
        project.configure(&backend.address, Value::Null);
        let mut sidecar = with_exporter(&project, &endpoint, protocol).await;

        let caller = Context::new().with_span(provider.tracer("caller").start("caller"));
        let mut request = sidecar.request(items(&["marker"], "cost").to_string(), &[]);
        TraceContextPropagator::new().inject_context(&caller, &mut HeaderInjector(request.headers_mut()));
        sidecar.send(request).await.data();
        drop(caller);
        sidecar.signal("TERM");
        sidecar.process.wait().await.unwrap();
        tokio::task::spawn_blocking(move || provider.shutdown()).await.unwrap().unwrap();

        let spans = spans.lock().unwrap();
        let named = |name| {
            spans
                .iter()
                .find(|span| span.name == name)
                .unwrap_or_else(|| panic!("no {name} by {protocol} in {spans:?}"))
        };
        let chain = ["caller", "POST /graphql", "store.Store/BatchGet", "backend"].map(named);
        assert!(
            chain
                .windows(2)
                .all(|pair| pair[1].trace_id == pair[0].trace_id && pair[1].parent_span_id == pair[0].span_id)
        );
        assert!(
            chain[1].attributes.iter().any(|found| found.key == "graphql.operation.type")
                && !format!("{spans:?}").contains("marker")
        );
    }
}

#[tokio::test]
async fn a_dead_collector_fails_nothing() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    project.configure(&backend.address, Value::Null);
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut sidecar = with_exporter(&project, &format!("http://{}", silent.local_addr().unwrap()), "grpc").await;
    sidecar.post(items(&["a"], "name"), &[]).await.data();
    sidecar.signal("TERM");
    assert!(sidecar.process.wait().await.unwrap().success());
}

#[tokio::test]
async fn without_an_exporter_the_trace_still_reaches_the_backend_and_the_log() {
    let project = Project::store();
    let backend = Backend::start(&project, |_| Answer::Status(Status::internal("disk\nfull"))).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    let traceparent = format!("00-{TRACE}-{CALLER_SPAN}-01");
    for (index, request) in [
        json!({ "query": "{ item(id: 1) { id } }" }),
        items(&["a"], "name"),
        json!({ "query": "mutation { put(id: 1) { id } }" }),
    ]
    .into_iter()
    .enumerate()
    {
        sidecar.post(request, &[("traceparent", &traceparent)]).await;
        assert_eq!(backend.take_calls()[0].metadata["traceparent"], traceparent);
        let line = format!(r#""text":"disk\nfull","trace_id":"{TRACE}""#);
        support::eventually("the log names the trace", async || sidecar.log().matches(&line).count() == index + 1)
            .await;
    }
}

async fn promtool(arguments: &[&str], input: &str) {
    let spawned = tokio::process::Command::new("promtool")
        .args(arguments)
        .current_dir(support::path("deploy/monitoring"))
        .stdin(Stdio::piped())
        .spawn();
    let mut process = spawned.expect("promtool is installed; scripts/test installs it");
    process.stdin.take().unwrap().write_all(input.as_bytes()).await.unwrap();
    assert!(process.wait().await.unwrap().success());
}

#[tokio::test]
async fn promtool_accepts_the_metrics_and_every_metric_in_use_exists() {
    let project = Project::store();
    project.write(
        "schema.graphql",
        project.read("schema.graphql") + "extend type Item @invalidatedBy(method: \"store.Store/Watch\")",
    );
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    sidecar.post(items(&["a"], "name"), &[]).await.data();
    let metrics = sidecar.get("/metrics").await.text();
    promtool(&["check", "metrics"], &metrics).await;
    promtool(&["check", "rules", "alerts.yaml"], "").await;

    let name = regex_lite::Regex::new("outrigger_[a-z_]+").unwrap();
    for file in ["deploy/monitoring/dashboard.json", "deploy/monitoring/alerts.yaml", "docs/operations.md"] {
        let text = std::fs::read_to_string(support::path(file)).unwrap();
        assert!(name.is_match(&text));
        for used in name.find_iter(&text) {
            assert!(
                name.find_iter(&metrics).any(|served| served.as_str() == used.as_str()),
                "{file} uses {}",
                used.as_str()
            );
        }
    }
}

#[tokio::test]
async fn settings_that_are_not_served_and_exports_that_fail_are_warnings() {
    let project = Project::store();
    project.configure("127.0.0.1:1", Value::Null);
    let mut command = project.command();
    command.envs([
        ("OTEL_TRACES_EXPORTER", "console,otlp"),
        ("OTEL_PROPAGATORS", "tracecontext,b3"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:1"),
        ("OTEL_BSP_SCHEDULE_DELAY", "10"),
    ]);
    let sidecar = Sidecar::spawn(command).await;
    sidecar.query("{ __typename }").await;
    for text in ["console", "b3", "http/json", "cannot export spans"] {
        sidecar.logged(text).await;
    }
}
