//! Backends that start late, restart, go silent, or push back.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tonic::Status;

use crate::support::pki::Authority;
use crate::support::redis::free_port;
use crate::support::{Answer, Backend, Options, Project, Sidecar, eventually, items, store};

const ITEM: &str = "{ item(id: 1) { name } }";

fn main(settings: Value) -> Value {
    json!({ "backends": { "main": settings } })
}

async fn start(project: &Project, options: Options) -> Backend {
    Backend::with(project, options, async |call| store(&call)).await
}

async fn recovers(sidecar: &Sidecar) {
    eventually("it answers again", async || sidecar.query(ITEM).await.code() == "none").await;
}

#[tokio::test]
async fn a_backend_may_start_late_and_restart() {
    for descriptors in [json!({}), json!({ "protos": null, "reflection": true })] {
        let (project, address) = (Project::store(), format!("127.0.0.1:{}", free_port()));
        project.configure(&address, main(descriptors));
        let sidecar = Sidecar::spawn(project.command()).await;
        for _ in 0..2 {
            assert_eq!((sidecar.get("/healthz").await.status, sidecar.get("/readyz").await.status), (200, 503));
            assert_eq!(sidecar.query(ITEM).await.code(), "UNAVAILABLE");
            let backend =
                start(&project, Options { address: Some(address.clone()), reflection: &["v1"], ..Options::default() })
                    .await;
            eventually("it is ready", async || sidecar.get("/readyz").await.status == 200).await;
            sidecar.query(ITEM).await.data();
            backend.stop().await;
            eventually("it is not ready", async || sidecar.get("/readyz").await.status == 503).await;
        }
    }
}

#[tokio::test]
async fn readiness_follows_the_health_service() {
    let project = Project::store();
    project.write("health.proto", "syntax = 'proto3'; package grpc.health.v1; message A { string service = 1; } message B { int32 status = 1; } service Health { rpc Check(A) returns (B); }");
    project.edit("api.proto", "package store;", "package store; import 'health.proto';");
    let backend = Backend::start(&project, |call| {
        Answer::Json(json!({ "status": if call.request["service"] == "fine" { 1 } else { 2 } }))
    })
    .await;
    for (health, status) in [(json!(true), 503), (json!({ "service": "fine" }), 200), (json!(false), 200)] {
        let sidecar = project.serve(&backend.address, main(json!({ "health": health }))).await;
        eventually("readiness is right", async || sidecar.get("/readyz").await.status == status).await;
    }
}

#[tokio::test]
async fn retired_connections_show_no_error_and_run_no_mutation_twice() {
    let project = Project::store();
    let backend =
        start(&project, Options { connection_age: Some(Duration::from_millis(40)), ..Options::default() }).await;
    let sidecar = project.serve(&backend.address, main(json!({ "retries": 0 }))).await;
    let client = async |client: usize| {
        for step in 0..100 {
            sidecar.query(ITEM).await.data();
            sidecar.query(&format!("mutation {{ put(id: \"{client}-{step}\") {{ id }} }}")).await.data();
        }
    };
    join_all((0..8).map(client)).await;
    assert_eq!(backend.take_calls().iter().filter(|call| call.method == "Put").count(), 800);
}

#[tokio::test]
async fn queries_are_retried_within_a_budget() {
    let project = Project::store();
    let attempts = AtomicUsize::new(0);
    let backend = Backend::start(&project, move |call| {
        if attempts.fetch_add(1, SeqCst) == 2 { store(call) } else { Answer::Status(Status::unavailable("busy")) }
    })
    .await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    sidecar.query(ITEM).await.data();
    let fields: String = (0..500).map(|id| format!("a{id}: item(id: {id}) {{ id }} ")).collect();
    assert_eq!(sidecar.query(&format!("{{ {fields} }}")).await.code(), "UNAVAILABLE");
    assert!((503..800).contains(&backend.call_count()), "{} calls", backend.call_count());
}

#[tokio::test]
async fn a_connection_that_goes_silent_is_replaced() {
    let project = Project::store();
    let backend = start(&project, Options::default()).await;
    let proxy = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let sidecar = project.serve(&proxy.local_addr().unwrap().to_string(), main(json!({ "timeout": "1s" }))).await;
    let relay = async || (proxy.accept().await.unwrap().0, TcpStream::connect(&backend.address).await.unwrap());
    let mut sockets = Vec::new();
    for _ in 0..2 {
        let relaying = async {
            sockets.push(relay().await);
            let (near, far) = sockets.last_mut().unwrap();
            tokio::io::copy_bidirectional(near, far).await
        };
        tokio::select! {
            _ = relaying => panic!("neither side hangs up"),
            () = recovers(&sidecar) => {}
        }
        // Both sockets stay open, and nothing is copied any more.
        assert_eq!(sidecar.query(ITEM).await.code(), "DEADLINE_EXCEEDED");
    }
}

#[tokio::test]
async fn the_deadline_travels_and_hanging_up_cancels_a_query() {
    struct SetOnDrop(Arc<AtomicBool>);
    impl Drop for SetOnDrop {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let (project, is_cancelled) = (Project::store(), Arc::new(AtomicBool::new(false)));
    let flag = is_cancelled.clone();
    let backend = Backend::with(&project, Options::default(), move |_| {
        let guard = SetOnDrop(flag.clone());
        async move {
            let _guard = guard;
            std::future::pending().await
        }
    });
    let backend = backend.await;
    let sidecar = project
        .serve(
            &backend.address,
            json!({ "limits": { "total_time": "90s" }, "backends": { "main": { "timeout": "1h" } } }),
        )
        .await;
    tokio::select! {
        _ = sidecar.query(ITEM) => panic!("the backend never answers"),
        () = eventually("the call is made", async || backend.call_count() == 1) => {}
    }
    eventually("the call is cancelled", async || is_cancelled.load(SeqCst)).await;
    let timeout = backend.take_calls()[0].metadata["grpc-timeout"].to_str().unwrap().to_owned();
    assert!((60_000..=90_000).contains(&timeout.strip_suffix('m').unwrap().parse::<u64>().unwrap()), "{timeout}");
}

#[tokio::test]
async fn a_large_batch_works_or_names_the_setting() {
    let project = Project::store();
    let item = |id: &Value| json!({ "id": id, "name": "x".repeat(64 << 10) });
    let backend = Backend::start(&project, move |call| {
        Answer::Json(json!({ "items": call.request["ids"].as_array().unwrap().iter().map(item).collect::<Value>() }))
    })
    .await;
    let ids: Vec<String> = (0..80).map(|id| id.to_string()).collect();
    let request = items(&ids.iter().map(String::as_str).collect::<Vec<_>>(), "name");
    project.serve(&backend.address, Value::Null).await.post(request.clone(), &[]).await.data();
    for compression in ["none", "gzip"] {
        let sidecar = project
            .serve(&backend.address, main(json!({ "max_message_size": "4MiB", "compression": compression })))
            .await;
        let reply = sidecar.post(request.clone(), &[]).await;
        assert!(reply.message().contains("max_message_size"), "{}", reply.message());
        sidecar.post(items(&["a"], "name"), &[]).await.data();
    }
    assert_eq!(backend.take_calls().pop().unwrap().metadata["grpc-encoding"], "gzip");
}

#[tokio::test]
async fn calls_past_the_servers_stream_limit_queue() {
    let project = Project::store();
    let slow = async |call| {
        tokio::time::sleep(Duration::from_millis(50)).await;
        store(&call)
    };
    let backend = Backend::with(&project, Options { max_streams: Some(100), ..Options::default() }, slow).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    join_all((0..300).map(async |_| _ = sidecar.query(ITEM).await.data())).await;
}

#[tokio::test]
async fn a_sick_backend_sheds_load_and_spares_the_others() {
    let project = Project::store();
    project.edit("schema.graphql", "@grpc(", "@grpc(backend: \"main\", ");
    project.edit(
        "schema.graphql",
        "\"main\", method: \"store.Store/BatchGet",
        "\"well\", method: \"store.Store/BatchGet",
    );
    let (sick, well) = (
        Backend::with(&project, Options::default(), |_| std::future::pending()).await,
        start(&project, Options::default()).await,
    );
    let backends = json!({ "main": { "max_concurrent_calls": 2, "timeout": "1m" }, "well": { "address": well.address, "protos": ["api.proto"] } });
    let sidecar = project.serve(&sick.address, json!({ "backends": backends })).await;
    let others = async {
        eventually("the sick one is full", async || sick.call_count() == 2).await;
        assert!(sidecar.query(ITEM).await.message().contains("max_concurrent_calls"));
        sidecar.post(items(&["a"], "name"), &[]).await.data();
    };
    tokio::select! {
        _ = join_all([sidecar.query(ITEM), sidecar.query(ITEM)]) => panic!("the backend never answers"),
        () = others => {}
    }
}

#[tokio::test]
async fn calls_are_dealt_out_over_tcp_and_unix_addresses() {
    let project = Project::store();
    let unix =
        Options { address: Some(format!("unix:{}", project.path("backend.sock").display())), ..Options::default() };
    let (one, two) = (start(&project, Options::default()).await, start(&project, unix).await);
    let sidecar = project.serve("", main(json!({ "address": [one.address, two.address] }))).await;
    eventually("both get calls", async || {
        sidecar.query(ITEM).await.code() == "none" && one.call_count() > 5 && two.call_count() > 5
    })
    .await;
    one.stop().await;
    for _ in 0..10 {
        sidecar.query(ITEM).await.data();
    }
}

#[tokio::test]
async fn mutual_tls_takes_up_new_certificates() {
    let (project, right) = (Project::store(), Authority::new());
    Authority::new().write(&project);
    let backend = start(&project, Options { tls: Some(right.acceptor()), ..Options::default() }).await;
    let tls = json!({ "ca": "ca.pem", "certificate": "certificate.pem", "key": "key.pem", "server_name": "localhost" });
    let sidecar = project
        .serve(
            &format!("https://{}", backend.address),
            json!({ "watch": true, "backends": { "main": { "tls": tls } } }),
        )
        .await;
    assert_eq!(sidecar.query(ITEM).await.code(), "UNAVAILABLE");
    sidecar.logged("invalid peer certificate").await;
    right.write(&project);
    recovers(&sidecar).await;
}

#[tokio::test]
async fn a_self_signed_certificate_is_trusted_as_itself_and_for_its_own_name() {
    let (project, (acceptor, certificate)) = (Project::store(), Authority::self_signed_server());
    project.write("own.pem", certificate);
    project.write("other.pem", Authority::self_signed_server().1);
    let backend = start(&project, Options { tls: Some(acceptor), ..Options::default() }).await;
    for (ca, name, is_trusted) in
        [("own.pem", "localhost", true), ("own.pem", "other.test", false), ("other.pem", "localhost", false)]
    {
        let sidecar = project
            .serve(&backend.address, json!({ "backends": { "main": { "tls": { "ca": ca, "server_name": name } } } }))
            .await;
        assert_eq!(sidecar.get("/readyz").await.status == 200, is_trusted, "{ca} for {name}");
    }
}

#[tokio::test]
async fn reflection_works_behind_tls_and_a_header_is_not_recorded() {
    let (project, authority) = (Project::store(), Authority::new());
    authority.write(&project);
    let backend =
        start(&project, Options { tls: Some(authority.acceptor()), reflection: &["v1"], ..Options::default() }).await;
    let flags = "--ca ca.pem --cert certificate.pem --key key.pem --authority localhost --header x-key:sesame";
    project
        .run(&["new", ".", "--reflect", &backend.address].into_iter().chain(flags.split(' ')).collect::<Vec<_>>())
        .await
        .ok();
    project.run(&["generate", "--check"]).await.ok();
    project.run(&["check"]).await.ok();
    assert!(
        !project.read("outrigger.lock").contains("sesame")
            && project.read("outrigger.yaml").contains("authority: \"localhost\"")
    );
}
