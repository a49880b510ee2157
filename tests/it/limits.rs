//! Requests past the limits.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::oversized;
use crate::support::{Answer, Backend, Options, Project, Sidecar, eventually, store};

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
