//! Requests past the limits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tonic::Status;

use crate::oversized;
use crate::support::{Answer, Backend, Options, Project, Sidecar, eventually, items, store};

#[tokio::test]
async fn each_limit_holds_in_256_mib_while_normal_requests_go_on() {
    let project = Project::store();
    project.write("schema.graphql", oversized::SCHEMA);
    let backend = Backend::start(&project, |call| match call.method.as_str() {
        "BatchGet" => Answer::Json(json!({ "items": vec![json!({ "id": "a" }); 100] })),
        _ => store(call),
    });
    let backend = backend.await;
    project.configure(&backend.address, json!({ "workers": 2 }));
    // The kernel refuses the process any more data than this. The allocator is told not to reserve ahead.
    let mut capped = tokio::process::Command::new("sh");
    capped
        .args(["-c", "ulimit -d 262144 && exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_outrigger")])
        .env("MIMALLOC_ARENA_RESERVE", "0");
    capped.current_dir(project.path("")).kill_on_drop(true);
    let sidecar = Sidecar::spawn(capped).await;

    let (requests, is_done) = (oversized::requests(), AtomicBool::new(false));
    let normal = async {
        while !is_done.load(SeqCst) {
            sidecar.query("{ item(id: 1) { name } }").await.data();
        }
    };
    let oversized = async {
        for request in &requests {
            let reply = request.send(&sidecar.address).await.unwrap();
            assert!(reply.contains(request.names), "{}: {:.400}", request.name, reply);
        }
        is_done.store(true, SeqCst);
    };
    tokio::join!(normal, oversized);
}

#[tokio::test]
async fn a_slow_sender_is_cut_off_and_an_idle_connection_is_not() {
    let project = Project::store();
    let sidecar = project.serve("127.0.0.1:1", json!({ "limits": { "request_read_time": "300ms" } })).await;
    let mut idle = TcpStream::connect(&sidecar.address).await.unwrap();
    let ask = async |stream: &mut TcpStream| {
        stream.write_all(b"GET /graphql?query={__typename} HTTP/1.1\r\n\r\n").await.unwrap();
        let mut reply = [0; 1024];
        assert!(stream.read(&mut reply).await.unwrap() > 0 && reply.starts_with(b"HTTP/1.1 200"));
    };
    ask(&mut idle).await;
    let body = "POST /graphql HTTP/1.1\r\ncontent-type: application/json\r\ncontent-length: 9\r\n\r\n{";
    for (start, expected) in [("", ""), ("POST /gra", ""), (body, "limits.request_read_time")] {
        let (mut stream, mut reply) = (TcpStream::connect(&sidecar.address).await.unwrap(), String::new());
        stream.write_all(start.as_bytes()).await.unwrap();
        stream.read_to_string(&mut reply).await.unwrap();
        assert!(reply.contains(expected), "{reply}");
    }
    ask(&mut idle).await;
}

#[tokio::test]
async fn time_and_concurrency_have_limits() {
    let project = Project::store();
    let backend = Backend::with(&project, Options::default(), |_| std::future::pending()).await;
    let limits = async |limits: Value| project.serve(&backend.address, json!({ "limits": limits })).await;
    assert!(
        limits(json!({ "total_time": "50ms" }))
            .await
            .query("{ item(id: 1) { id } }")
            .await
            .message()
            .contains("limits.total_time")
    );

    let sidecar = limits(json!({ "concurrent_requests": 1 })).await;
    let second = async {
        eventually("the first is in flight", async || sidecar.metric("outrigger_requests_in_flight").await == 1.0)
            .await;
        sidecar.query("{ __typename }").await
    };
    tokio::select! {
        _ = sidecar.query("{ item(id: 1) { id } }") => panic!("the backend never answers"),
        refused = second => assert!(refused.status == 503 && refused.message().contains("limits.concurrent_requests")),
    }
}

fn numbered(count: usize) -> Value {
    let ids: Vec<String> = (0..count).map(|number| number.to_string()).collect();
    items(&ids.iter().map(String::as_str).collect::<Vec<_>>(), "name")
}

#[tokio::test]
async fn the_halves_of_a_batch_run_side_by_side_and_each_counts() {
    let project = Project::store();
    let (open, most_open) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let most = most_open.clone();
    let backend = Backend::with(&project, Options::default(), move |call| {
        let open = open.clone();
        most.fetch_max(open.fetch_add(1, SeqCst) + 1, SeqCst);
        async move {
            tokio::time::sleep(Duration::from_millis(50)).await;
            open.fetch_sub(1, SeqCst);
            let lacks_one = call.request["ids"].to_string().contains("7\"");
            if lacks_one { Answer::Status(Status::not_found("one is missing")) } else { store(&call) }
        }
    });
    let backend = backend.await;
    let reply = project.serve(&backend.address, Value::Null).await.post(numbered(500), &[]).await;
    let missing = reply.data()["_entities"].as_array().unwrap().iter().filter(|item| item.is_null()).count();
    assert!(missing == 50 && (16..=32).contains(&most_open.load(SeqCst)), "{missing} {most_open:?}");

    backend.take_calls();
    let sidecar = project.serve(&backend.address, json!({ "limits": { "backend_calls": 5 } })).await;
    assert_eq!((sidecar.post(numbered(500), &[]).await.code(), backend.call_count()), ("LIMIT_EXCEEDED", 5));
}

#[tokio::test]
async fn a_retry_counts_as_a_call_and_a_hit_does_not() {
    let project = Project::store();
    project.edit("schema.graphql", "batch: BY_KEY", "batch: BY_KEY, maxBatch: 1");
    let backend = Backend::start(&project, |call| match call.method.as_str() {
        "Get" => Answer::Status(Status::unavailable("down")),
        _ => store(call),
    });
    let backend = backend.await;
    let sidecar = project.serve(&backend.address, json!({ "limits": { "backend_calls": 2 } })).await;
    assert_eq!((sidecar.query("{ item(id: 1) { id } }").await.code(), backend.take_calls().len()), ("UNAVAILABLE", 2));
    assert_eq!(sidecar.post(numbered(4), &[]).await.code(), "LIMIT_EXCEEDED");
    for count in [2, 4, 6, 6, 6] {
        sidecar.post(numbered(count), &[]).await.data();
    }
    assert_eq!(backend.call_count(), 6);
}

#[tokio::test]
async fn answers_are_held_to_the_reply_size_whether_called_for_or_cached() {
    let project = Project::store();
    project.edit("schema.graphql", "Store/BatchGet\", batch: BY_KEY", "Store/Get\"");
    let backend = Backend::start(&project, |_| Answer::Json(json!({ "owner": "x".repeat(1 << 20) }))).await;
    let sidecar = project.serve(&backend.address, json!({ "limits": { "reply_size": "1MiB" } })).await;
    let reply = sidecar.post(numbered(300), &[]).await;
    assert!(reply.message().contains("limits.reply_size") && backend.call_count() <= 33, "{}", backend.call_count());

    for id in ["0", "1", "2"] {
        sidecar.post(items(&[id], "name"), &[]).await.data();
    }
    backend.take_calls();
    assert_eq!((sidecar.post(numbered(3), &[]).await.code(), backend.call_count()), ("LIMIT_EXCEEDED", 0));
}
