//! An entity that is read often is served as finished JSON. No caller may be able to tell.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::support::{Answer, Backend, Project, Sidecar, items, store};

/// Reads item `a` as a miss, as a hit, and as a hit on what that one wrote.
async fn thrice(sidecar: &Sidecar, fields: &str, headers: &[(&str, &str)]) -> Vec<Value> {
    let mut reads = Vec::new();
    for _ in 0..3 {
        reads.push(sidecar.post(items(&["a"], fields), headers).await.data()["_entities"][0].clone());
    }
    reads
}

#[tokio::test]
async fn it_counts_as_a_hit_and_is_traced_in_full() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    thrice(&sidecar, "name", &[]).await;
    assert_eq!(sidecar.metric("outrigger_cache_reads_total{result=\"hit\"}").await, 2.0);
    let reply = sidecar.post(items(&["a"], "name"), &[("apollo-federation-include-trace", "ftv1")]).await;
    let trace = STANDARD.decode(reply.json["extensions"]["ftv1"].as_str().unwrap()).unwrap();
    assert!(String::from_utf8_lossy(&trace).contains("name"));
}

#[tokio::test]
async fn it_ends_with_its_entry() {
    let project = Project::store();
    project.edit("schema.graphql", "ttl: \"10m\"", "ttl: \"500ms\"");
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    thrice(&sidecar, "name", &[]).await;
    backend.take_calls();
    // Whatever the machine's speed, the entry has expired by then.
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    sidecar.post(items(&["a"], "name"), &[]).await.data();
    assert_eq!(backend.call_count(), 1);
}

#[tokio::test]
async fn a_sealed_value_is_sealed_anew() {
    let project = Project::store();
    project.edit("schema.graphql", "@private", "@private(sealed: true)");
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, json!({ "sealing": { "keys": [STANDARD.encode([1; 32])] } })).await;
    let reads = thrice(&sidecar, "cost", &[]).await;
    assert!(reads[1] != reads[2] && backend.call_count() == 1, "{reads:?}");
}

#[tokio::test]
async fn a_lookup_that_is_built_from_a_header_follows_it() {
    let project = Project::store();
    let lookup = "Store/Get\", request: { id: \"$this.id\", owner: \"$headers.x-owner\" }";
    project.edit("schema.graphql", "Store/BatchGet\", batch: BY_KEY", lookup);
    let backend = Backend::start(&project, |call| Answer::Json(json!({ "name": call.request["owner"] }))).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    for owner in ["red", "blue"] {
        assert_eq!(thrice(&sidecar, "name", &[("x-owner", owner)]).await, vec![json!({ "name": owner }); 3]);
    }
}

#[tokio::test]
async fn it_is_held_to_the_limit_on_a_reply() {
    let project = Project::store();
    let item = json!({ "items": [{ "id": "a", "name": "x".repeat(10_000) }] });
    let backend = Backend::start(&project, move |_| Answer::Json(item.clone())).await;
    let sidecar = project.serve(&backend.address, json!({ "limits": { "reply_size": "100KiB" } })).await;
    thrice(&sidecar, "name", &[]).await;
    let reply = sidecar.post(items(&["a"; 20], "name"), &[]).await;
    assert!(reply.message().contains("limits.reply_size"), "{:.200}", reply.text());
}

#[tokio::test]
async fn a_large_representation_is_not_kept() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    let mut request = items(&["a"], "name");
    request["variables"]["r"][0]["unused"] = json!("x".repeat(100_000));
    for _ in 0..3 {
        assert_eq!(sidecar.post(request.clone(), &[]).await.data()["_entities"][0]["name"], "item a");
    }
    assert!((1.0..100_000.0).contains(&sidecar.metric("outrigger_cache_size_bytes").await));
}
