//! Sidecars that share a real Redis.

use std::sync::Arc;

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::support::pki::Authority;
use crate::support::redis::{Redis, free_port};
use crate::support::{Backend, Model, Project, Sidecar, eventually, items, store};

async fn follows(sidecar: &Sidecar) {
    eventually("it follows Redis", async || sidecar.metric("outrigger_redis_up").await == 1.0).await;
}

async fn replica(project: &Project, backend: &Backend, mut redis: Value) -> Sidecar {
    // A busy test machine must not turn a hit into a miss.
    redis.as_object_mut().unwrap().entry("timeout").or_insert("10s".into());
    let config =
        json!({ "cache": { "redis": redis }, "backends": { "main": { "headers": { "forward": ["x-tenant"] } } } });
    let sidecar = project.serve(&backend.address, config).await;
    follows(&sidecar).await;
    sidecar
}

/// How many calls a read makes.
async fn calls(sidecar: &Sidecar, backend: &Backend, ids: &[&str]) -> usize {
    backend.take_calls();
    assert_eq!(sidecar.post(items(ids, "name"), &[]).await.data()["_entities"][0]["name"], format!("item {}", ids[0]));
    backend.call_count()
}

async fn stored(nodes: &[&Redis], count: usize) {
    let keys = async |node: &&Redis| node.run::<Vec<String>>(&["KEYS", "outrigger:1:*"]).await.len();
    eventually("the entries are in Redis", async || {
        join_all(nodes.iter().map(keys)).await.iter().sum::<usize>() == count
    })
    .await;
}

async fn share_fills_and_invalidations(project: &Project, nodes: &[&Redis], config: Value) {
    let backend = Backend::start(project, store).await;
    let (one, two) =
        (replica(project, &backend, config.clone()).await, replica(project, &backend, config.clone()).await);
    let ids = ["a", "b", "c", "d", "e", "f"];
    assert_eq!(calls(&one, &backend, &ids).await, 1);
    stored(nodes, ids.len()).await;
    assert_eq!(calls(&two, &backend, &ids).await, 0, "a fill on one is a hit on the other");

    assert_eq!(
        one.invalidate(json!([{ "type": "Item", "key": { "id": "a" } }, { "type": "Item", "key": { "id": "b" } }]))
            .await
            .status,
        200
    );
    eventually("the invalidation arrives", async || calls(&two, &backend, &["a"]).await == 1).await;
    let late = replica(project, &backend, config).await;
    assert_eq!(
        (calls(&late, &backend, &["c"]).await, calls(&late, &backend, &["b"]).await),
        (0, 1),
        "a new replica reads the log"
    );
}

/// Makes a user with the commands that the manual lists, and gives its URL.
async fn with_least_rights(redis: &Redis) -> String {
    let manual = std::fs::read_to_string(crate::support::path("docs/caching.md")).unwrap();
    let rights = manual.split('`').find(|part| part.starts_with("+get")).unwrap().split_whitespace();
    redis
        .run::<()>(&["ACL", "SETUSER", "app", "on", ">word", "~*"].into_iter().chain(rights).collect::<Vec<_>>())
        .await;
    redis.url().replace("//", "//app:word@")
}

#[tokio::test]
async fn invalidations_pass_through_a_full_redis_with_the_documented_rights() {
    let (project, redis) = (Project::store(), Redis::start(Project::empty(), "").await);
    let (backend, url) = (Backend::start(&project, store).await, with_least_rights(&redis).await + "/1?protocol=resp3");
    let (one, two) = (
        replica(&project, &backend, json!({ "url": url })).await,
        replica(&project, &backend, json!({ "url": url })).await,
    );
    assert_eq!([calls(&two, &backend, &["a"]).await, calls(&two, &backend, &["a"]).await], [1, 0]);
    redis.run::<()>(&["CONFIG", "SET", "maxmemory", "1"]).await;
    assert_eq!(one.invalidate(json!([{ "type": "Item" }])).await.status, 200);
    eventually("the invalidation arrives", async || calls(&two, &backend, &["a"]).await == 1).await;
}

#[tokio::test]
async fn a_new_replica_reads_a_long_log_to_its_end() {
    let (project, redis) = (Project::store(), Redis::start(Project::empty(), "").await);
    let backend = Backend::start(&project, store).await;
    let one = replica(&project, &backend, json!({ "url": redis.url() })).await;
    calls(&one, &backend, &["a", "b"]).await;
    stored(&[&redis], 2).await;
    for id in (0..250).map(|number| number.to_string()).chain(["a".to_owned()]) {
        one.invalidate(json!([{ "type": "Item", "key": { "id": id } }])).await;
    }
    let late = replica(&project, &backend, json!({ "url": redis.url() })).await;
    assert_eq!([calls(&late, &backend, &["a"]).await, calls(&late, &backend, &["b"]).await], [1, 0]);
}

#[tokio::test]
async fn replicas_share_through_one_server() {
    let redis = Redis::start(Project::empty(), "").await;
    share_fills_and_invalidations(&Project::store(), &[&redis], json!({ "url": redis.url() })).await;
}

#[tokio::test]
async fn replicas_share_through_tls_with_a_password() {
    let (project, folder, authority, port) = (Project::store(), Project::empty(), Authority::new(), free_port());
    authority.write(&project);
    authority.write(&folder);
    let arguments = format!(
        "--tls-port {port} --tls-cert-file certificate.pem --tls-key-file key.pem --tls-auth-clients no --user app on >hunter2 ~* +@all"
    );
    let redis = Redis::start(folder, &arguments).await;
    project.write("password", "hunter2\n");
    let config =
        json!({ "url": format!("rediss://app@localhost:{port}"), "ca": "ca.pem", "password": { "file": "password" } });
    share_fills_and_invalidations(&project, &[&redis], config).await;
}

#[tokio::test]
async fn replicas_share_through_a_cluster() {
    let bus_ports = [free_port(), free_port()];
    let node = async |bus_port| {
        Redis::start(Project::empty(), &format!("--cluster-enabled yes --cluster-port {bus_port}")).await
    };
    let (left, right) = (node(bus_ports[0]).await, node(bus_ports[1]).await);
    left.run::<()>(&["CLUSTER", "ADDSLOTSRANGE", "0", "8000"]).await;
    right.run::<()>(&["CLUSTER", "ADDSLOTSRANGE", "8001", "16383"]).await;
    left.run::<()>(&["CLUSTER", "MEET", "127.0.0.1", &right.port.to_string(), &bus_ports[1].to_string()]).await;
    for node in [&left, &right] {
        eventually("the cluster forms", async || {
            node.run::<String>(&["CLUSTER", "INFO"]).await.contains("cluster_state:ok")
        })
        .await;
    }
    share_fills_and_invalidations(
        &Project::store(),
        &[&left, &right],
        json!({ "url": [with_least_rights(&left).await, with_least_rights(&right).await], "cluster": true }),
    )
    .await;
}

#[tokio::test]
async fn a_corrupt_entry_and_another_schemas_entry_are_misses() {
    let (project, redis) = (Project::store(), Redis::start(Project::empty(), "").await);
    let backend = Backend::start(&project, store).await;
    let new_replica = async || replica(&project, &backend, json!({ "url": redis.url() })).await;
    // A replica writes to Redis after it has answered, so it must live until the entry is there.
    let first = new_replica().await;
    calls(&first, &backend, &["a"]).await;
    stored(&[&redis], 1).await;
    let key = redis.run::<Vec<String>>(&["KEYS", "outrigger:1:*"]).await.remove(0);
    redis.run::<()>(&["SETRANGE", &key, "20", "XX"]).await;
    assert_eq!(calls(&new_replica().await, &backend, &["a"]).await, 1);

    project.edit("api.proto", "int32 cost", "sint32 cost");
    let changed = new_replica().await;
    assert_eq!(calls(&changed, &backend, &["a"]).await, 1);
    stored(&[&redis], 2).await;
}

#[tokio::test]
async fn a_frozen_redis_costs_misses_and_its_invalidations_arrive_later() {
    let (project, redis) = (Project::store(), Redis::start(Project::empty(), "").await);
    let backend = Backend::start(&project, store).await;
    let config = json!({ "url": redis.url(), "timeout": "50ms" });
    let (one, two) = (replica(&project, &backend, config.clone()).await, replica(&project, &backend, config).await);
    calls(&two, &backend, &["a"]).await;

    redis.signal("STOP");
    assert_eq!(calls(&one, &backend, &["b"]).await, 1);
    let reply = one.invalidate(json!([{ "type": "Item" }])).await;
    assert_eq!((reply.status, &reply.json["pending"]), (202, &json!(true)));
    one.logged("has not reached Redis").await;
    redis.signal("CONT");
    eventually("the invalidation is delivered", async || {
        one.metric("outrigger_cache_invalidations_pending").await == 0.0
    })
    .await;
    eventually("the other replica loads again", async || calls(&two, &backend, &["a"]).await == 1).await;
}

#[tokio::test]
async fn killing_redis_under_load_fails_no_request_and_leaves_nothing_stale() {
    let (project, model, mut redis) =
        (Project::store(), Arc::new(Model::default()), Redis::start(Project::empty(), "").await);
    let backend = model.backend(&project).await;
    let config = json!({ "url": redis.url() });
    let (writer, reader) =
        (replica(&project, &backend, config.clone()).await, replica(&project, &backend, config.clone()).await);
    model.act(&writer, 100, 200).await;
    // The restart brings back this snapshot, with entries that have been invalidated since.
    redis.run::<()>(&["SAVE"]).await;

    let outage = async {
        model.act(&writer, 101, 60).await;
        redis.kill().await;
        model.act(&writer, 102, 60).await;
        model.is_current(&reader).await;
        model.act(&writer, 103, 60).await;
        redis.restart().await;
    };
    tokio::join!(outage, join_all((0..4).map(|seed| model.act(&writer, seed, 200))));
    follows(&writer).await;
    follows(&reader).await;
    eventually("the reader is current", async || model.is_current(&reader).await).await;
    assert!(model.is_current(&writer).await && model.is_current(&replica(&project, &backend, config).await).await);
}

#[tokio::test]
async fn a_refusal_ends_the_entry_in_redis_too() {
    let (project, redis) = (Project::store(), Redis::start(Project::empty(), "").await);
    project.edit(
        "api.proto",
        "repeated string ids = 1;",
        "repeated string ids = 1; google.protobuf.FieldMask mask = 2;",
    );
    project.edit("api.proto", "package store;", "package store; import \"google/protobuf/field_mask.proto\";");
    project.edit("schema.graphql", "batch: BY_KEY", "batch: BY_KEY, mask: \"mask\"");
    let backend = Backend::start(&project, |call| match call.request["mask"].as_str() {
        Some(mask) if mask.contains("cost") => crate::support::Answer::Status(tonic::Status::permission_denied("no")),
        _ => store(call),
    });
    let backend = backend.await;
    let sidecar = replica(&project, &backend, json!({ "url": redis.url() })).await;
    assert_eq!(calls(&sidecar, &backend, &["a"]).await, 1);
    stored(&[&redis], 1).await;
    assert_eq!(sidecar.post(items(&["a"], "cost"), &[]).await.code(), "PERMISSION_DENIED");
    assert_eq!(calls(&sidecar, &backend, &["a"]).await, 1);
}
