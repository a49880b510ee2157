//! How subscriptions begin and end. Real clients of each protocol are in `tests/interop`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tonic::Status;

use crate::support::pki::Signer;
use crate::support::{Answer, Backend, Options, Project, Sidecar, eventually, store};

const SSE: (&str, &str) = ("accept", "text/event-stream");

fn watch(fields: &str) -> Value {
    json!({ "query": format!("subscription {{ watch(id: 1) {{ {fields} }} }}") })
}

/// Subscribes, and never reads.
async fn deaf_subscriber(sidecar: &Sidecar) -> TcpStream {
    let mut stream = TcpStream::connect(&sidecar.address).await.unwrap();
    stream
        .write_all(b"GET /graphql?query=subscription{watch(id:1){name}} HTTP/1.1\r\naccept: text/event-stream\r\n\r\n")
        .await
        .unwrap();
    stream
}

#[tokio::test]
async fn multipart_wraps_each_event_and_a_failure_ends_the_stream() {
    let project = Project::store();
    let events = || {
        stream::iter([Answer::Json(json!({ "name": "a" })), Answer::Status(Status::aborted("lost"))]).then(
            async |event| {
                // tonic drops what it has buffered when an error follows at once.
                tokio::task::yield_now().await;
                event
            },
        )
    };
    let backend = Backend::start(&project, move |_| Answer::Stream(events().boxed())).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    let text = sidecar
        .post(watch("name"), &[("accept", "multipart/mixed;subscriptionSpec=\"1.0\", application/json")])
        .await
        .text();
    let parts: Vec<Value> = text
        .split("\r\n--graphql")
        .filter_map(|part| serde_json::from_str(part.split_once("\r\n\r\n")?.1).ok())
        .collect();
    assert_eq!(parts[..2], [json!({}), json!({ "payload": { "data": { "watch": { "name": "a" } } } })]);
    assert!(
        parts[2]["payload"]["errors"][0]["extensions"]["code"] == "ABORTED" && text.ends_with("--graphql--\r\n"),
        "{text}"
    );
    assert_eq!(sidecar.post(watch("name"), &[]).await.status, 406);
}

#[tokio::test]
async fn a_stream_needs_a_login_and_ends_with_it() {
    let (project, signer) = (Project::store(), Signer::new("one"));
    project.write("jwks.json", Signer::key_set(&[&signer]));
    let backend =
        Backend::start(&project, |call| Answer::Stream(stream::iter([store(call)]).chain(stream::pending()).boxed()))
            .await;
    let sidecar = project.serve(&backend.address, json!({ "auth": Signer::config() })).await;
    assert!(sidecar.post(watch("name"), &[SSE]).await.text().contains("UNAUTHENTICATED") && backend.call_count() == 0);
    let token = signer.bearer(json!({ "exp": jsonwebtoken::get_current_timestamp() + 3 }));
    let text = sidecar.post(watch("name"), &[SSE, ("authorization", &token)]).await.text();
    assert!(
        text.contains("item 1")
            && text.contains("the token has expired")
            && text.ends_with("event: complete\ndata:\n\n"),
        "{text}"
    );
}

#[tokio::test]
async fn a_client_that_does_not_read_holds_up_only_its_own_stream() {
    let project = Project::store();
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    let backend = Backend::start(&project, move |call| {
        let counter = counter.clone();
        let endless = stream::repeat_with(move || {
            Answer::Json(json!({ "name": "x".repeat(50_000), "cost": counter.fetch_add(1, SeqCst) }))
        });
        if call.request["id"] == "1" { Answer::Stream(endless.boxed()) } else { store(call) }
    });
    let backend = backend.await;
    let sidecar = project.serve(&backend.address, json!({ "limits": { "subscriptions": 2 } })).await;
    let first = deaf_subscriber(&sidecar).await;
    let mut last = 0;
    eventually("the backend is held back", async || {
        let other = sidecar.post(json!({ "query": "subscription { watch(id: 2) { name } }" }), &[SSE]).await;
        assert!(other.text().contains("item 2"), "{}", other.text());
        std::mem::replace(&mut last, sent.load(SeqCst)) == last && last > 0
    })
    .await;

    let second = deaf_subscriber(&sidecar).await;
    eventually("both are open", async || sidecar.metric("outrigger_subscriptions").await == 2.0).await;
    assert!(sidecar.post(watch("id"), &[SSE]).await.message().contains("limits.subscriptions"));
    drop((first, second));
    eventually("hanging up ends them", async || sidecar.metric("outrigger_subscriptions").await == 0.0).await;
}

#[tokio::test]
async fn subscriptions_do_not_use_up_the_backends_streams() {
    let project = Project::store();
    let options = Options { max_streams: Some(100), ..Options::default() };
    let backend = Backend::with(&project, options, async |call| {
        if call.method == "Watch" { Answer::Stream(stream::pending().boxed()) } else { store(&call) }
    })
    .await;
    let mut sidecar = project.serve(&backend.address, Value::Null).await;
    let _subscribers = futures_util::future::join_all((0..150).map(|_| deaf_subscriber(&sidecar))).await;
    eventually("all are open", async || backend.call_count() == 150).await;
    sidecar.query("{ item(id: 1) { name } }").await.data();

    sidecar.signal("TERM");
    assert!(
        sidecar.process.wait().await.unwrap().success() && !sidecar.log().contains("still open"),
        "a stop closes them"
    );
}
