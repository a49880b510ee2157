//! What the first release wrote still opens. The files under `tests/fixtures/released` are never written again.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::redis::Redis;
use crate::support::{Backend, Project, eventually, items, path, store};

const SEALING_KEY: &str = "AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE=";
const LOG: &str = "{outrigger}:1:log";

/// What was left after the items `a`, `b` and `c` were read, and then `b` and the tag `owner-c` were invalidated.
/// The writer's clock was set a century ahead, so that its entries are still fresh.
#[derive(Deserialize)]
struct Stored {
    /// Of a cost of 1200.
    sealed: String,
    /// Redis keys, with their values in base64.
    values: BTreeMap<String, String>,
    /// The id, the author and the tags in base64 of each record.
    log: Vec<[String; 3]>,
}

fn stored() -> (Project, Stored) {
    let project = Project::copy_of(&path("tests/fixtures/released/stored"));
    let stored = serde_json::from_str(&project.read("stored.json")).unwrap();
    (project, stored)
}

async fn records(redis: &Redis) -> Vec<(String, (String, Vec<u8>))> {
    let records: Vec<redis::Value> = redis.run(&["XRANGE", LOG, "-", "+"]).await;
    records.into_iter().map(|record| redis::from_redis_value(record).unwrap()).collect()
}

#[tokio::test]
async fn its_config_and_generated_files_check_and_are_what_is_generated_now() {
    let project = Project::copy_of(&path("tests/fixtures/released/init"));
    project.run(&["check", "--config", "outrigger.production.yaml"]).await.ok();
    assert_eq!(project.run(&["sdl"]).await.ok(), project.read("published.sdl"));
    project.run(&["generate", "--proto", "api.proto", "--out", "schema", "--check"]).await.ok();
}

#[tokio::test]
async fn its_sealed_values_open() {
    let (project, stored) = stored();
    project.write(
        "schema.graphql",
        r#"type Item @key(fields: "id") {
          id: ID!
          cost: Int! @external @private(sealed: true)
          name: String @requires(fields: "cost") @grpc(method: "store.Store/Get", result: "name")
        }"#,
    );
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, json!({ "sealing": { "keys": [SEALING_KEY] } })).await;
    let mut request = items(&["a"], "name");
    request["variables"]["r"][0]["cost"] = stored.sealed.into();
    sidecar.post(request, &[]).await.data();
    assert_eq!(backend.take_calls()[0].request["cost"], 1200);
}

#[tokio::test]
async fn its_entries_and_invalidations_in_redis_count_and_it_would_understand_ours() {
    let (project, stored) = stored();
    // Without `INFO`, the sidecar cannot tell that this is not the Redis that the entries were written to.
    let redis = Redis::start(Project::empty(), "--rename-command INFO ABOUT --rename-command ECHO INFO").await;
    for (key, value) in &stored.values {
        redis.run_bytes::<()>(&[b"SET", key.as_bytes(), &STANDARD.decode(value).unwrap()]).await;
    }
    for [id, author, tags] in &stored.log {
        let tags = STANDARD.decode(tags).unwrap();
        redis.run_bytes::<()>(&[b"XADD", LOG.as_bytes(), id.as_bytes(), author.as_bytes(), &tags]).await;
    }
    let backend = Backend::start(&project, store).await;
    let config =
        json!({ "sealing": { "keys": [SEALING_KEY] }, "cache": { "redis": { "url": redis.url(), "timeout": "10s" } } });
    let sidecar = project.serve(&backend.address, config).await;
    eventually("it follows Redis", async || sidecar.metric("outrigger_redis_up").await == 1.0).await;
    let reply = sidecar.post(items(&["a", "b", "c"], "name"), &[]).await;
    assert_eq!(reply.data()["_entities"], json!([{ "name": "stored" }, { "name": "item b" }, { "name": "item c" }]));

    assert_eq!(sidecar.invalidate(invalidation()).await.status, 200);
    let records = records(&redis).await;
    let [.., (_, (_, theirs)), (_, (_, ours))] = &records[..] else { panic!("{records:?}") };
    assert!(!theirs.is_empty() && theirs.chunks(8).all(|tag| ours.chunks(8).any(|own| own == tag)), "{records:?}");
}

fn invalidation() -> Value {
    json!([{ "type": "Item", "key": { "id": "b" } }, { "tag": "owner-c" }])
}
