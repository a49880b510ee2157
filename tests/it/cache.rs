//! The cache under concurrency and over time. What needs neither is in `tests/cases/cache`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tonic::Status;

use crate::support::{Answer, Backend, Model, Options, Project, Sidecar, eventually, items, store};

/// A store whose batches wait until the gate is closed for good.
async fn gated(project: &Project) -> (Backend, Arc<Semaphore>) {
    let gate = Arc::new(Semaphore::new(0));
    let own = gate.clone();
    let backend = Backend::with(project, Options::default(), move |call| {
        let gate = own.clone();
        async move {
            let _ = gate.acquire().await;
            match call.metadata.get("x-tenant").map(|tenant| tenant.to_str().unwrap()) {
                Some("evil") => Answer::Status(Status::permission_denied("go away")),
                Some(tenant) => Answer::Json(json!({ "items": [{ "id": "a", "name": tenant }] })),
                None => store(&call),
            }
        }
    });
    (backend.await, gate)
}

async fn misses(sidecar: &Sidecar, count: usize) {
    eventually("all requests have missed", async || {
        sidecar.metric("outrigger_cache_reads_total{result=\"miss\"}").await == count as f64
    })
    .await;
}

fn forwarding() -> Value {
    json!({ "backends": { "main": { "headers": { "forward": ["x-tenant"] } } } })
}

#[tokio::test]
async fn a_hundred_representations_make_one_call_and_then_none() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    let ids: Vec<String> = (0..100).map(|number| (number % 60).to_string()).collect();
    let ids: Vec<&str> = ids.iter().map(String::as_str).collect();
    assert_eq!(sidecar.post(items(&ids, "name"), &[]).await.data()["_entities"][99]["name"], "item 39");
    assert_eq!(
        backend.take_calls().iter().map(|call| call.request["ids"].clone()).collect::<Vec<_>>(),
        [json!(ids[..60])]
    );
    sidecar.post(items(&ids, "cost name"), &[]).await.data();
    assert_eq!(backend.call_count(), 0);
}

#[tokio::test]
async fn a_thousand_requests_for_a_cold_key_make_one_call_even_if_the_first_hangs_up() {
    let project = Project::store();
    let (backend, gate) = gated(&project).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    tokio::select! {
        _ = sidecar.post(items(&["a"], "name"), &[]) => panic!("the backend has not answered yet"),
        () = eventually("the call is made", async || backend.call_count() == 1) => {}
    }
    // One HTTP/2 connection, since a thousand sockets are more than some systems allow.
    let client =
        hyper_util::client::legacy::Client::builder(hyper_util::rt::TokioExecutor::new()).http2_only(true).build_http();
    let requests = (0..1000).map(async |_| {
        let mut request = sidecar.request(items(&["a"], "name").to_string(), &[]).map(http_body_util::Full::new);
        *request.uri_mut() = format!("http://{}/graphql", sidecar.address).parse().unwrap();
        http_body_util::BodyExt::collect(client.request(request).await.unwrap().into_body()).await.unwrap().to_bytes()
    });
    let (bodies, ()) = tokio::join!(join_all(requests), async {
        misses(&sidecar, 1001).await;
        gate.close();
    });
    assert!(bodies.iter().all(|body| body == r#"{"data":{"_entities":[{"name":"item a"}]}}"#));
    assert_eq!(backend.call_count(), 1);
}

#[tokio::test]
async fn overlapping_batches_share_their_common_keys() {
    let project = Project::store();
    let (backend, gate) = gated(&project).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    let second = async {
        misses(&sidecar, 2).await;
        tokio::join!(sidecar.post(items(&["b", "c"], "name"), &[]), async {
            misses(&sidecar, 4).await;
            gate.close();
        })
    };
    let (_, (second, ())) = tokio::join!(sidecar.post(items(&["a", "b"], "name"), &[]), second);
    assert_eq!(second.data()["_entities"], json!([{ "name": "item b" }, { "name": "item c" }]));
    // Both calls wait for the connection, and either may go first.
    let mut asked: Vec<_> = backend.take_calls().iter().map(|call| call.request["ids"].to_string()).collect();
    asked.sort();
    assert_eq!(asked, [r#"["a","b"]"#, r#"["c"]"#]);
}

#[tokio::test]
async fn tenants_who_ask_at_once_get_their_own_answers() {
    let project = Project::store();
    let (backend, gate) = gated(&project).await;
    let sidecar = project.serve(&backend.address, forwarding()).await;
    let headers = [&[("x-tenant", "red")][..], &[("x-tenant", "blue")], &[]];
    let (replies, ()) =
        tokio::join!(join_all(headers.map(|headers| sidecar.post(items(&["a"], "name"), headers))), async {
            misses(&sidecar, 3).await;
            gate.close();
        });
    assert_eq!(
        replies.iter().map(|reply| &reply.data()["_entities"][0]["name"]).collect::<Vec<_>>(),
        ["red", "blue", "item a"]
    );
}

#[tokio::test]
async fn a_shared_load_does_not_pass_on_another_callers_refusal() {
    let project = Project::store();
    project.edit("schema.graphql", "ttl: \"10m\"", "ttl: \"10m\", scope: SHARED");
    let (backend, gate) = gated(&project).await;
    let sidecar = project.serve(&backend.address, forwarding()).await;
    let second = async {
        misses(&sidecar, 1).await;
        tokio::join!(sidecar.post(items(&["a"], "name"), &[("x-tenant", "red")]), async {
            misses(&sidecar, 2).await;
            gate.close();
        })
    };
    let (first, (second, ())) = tokio::join!(sidecar.post(items(&["a"], "name"), &[("x-tenant", "evil")]), second);
    assert_eq!((first.code(), &second.data()["_entities"][0]["name"]), ("PERMISSION_DENIED", &json!("red")));
}

#[tokio::test]
async fn a_caller_gets_neither_the_failure_nor_the_text_of_anothers_batch() {
    for code in [tonic::Code::InvalidArgument, tonic::Code::Unknown, tonic::Code::Unavailable] {
        let (project, gate) = (Project::store(), Arc::new(Semaphore::new(0)));
        let own = gate.clone();
        let backend = Backend::with(&project, Options::default(), move |call| {
            let gate = own.clone();
            async move {
                let _ = gate.acquire().await;
                if call.request.to_string().contains('@') {
                    return Answer::Status(Status::new(code, "malformed id \"a@example.com\""));
                }
                store(&call)
            }
        });
        let backend = backend.await;
        let config = json!({ "backends": { "main": { "retries": 0, "expose_internal_errors": true } } });
        let sidecar = project.serve(&backend.address, config).await;
        let second = async {
            misses(&sidecar, 2).await;
            tokio::join!(sidecar.post(items(&["1"], "name"), &[]), async {
                misses(&sidecar, 3).await;
                gate.close();
            })
        };
        let (first, (second, ())) = tokio::join!(sidecar.post(items(&["1", "a@example.com"], "name"), &[]), second);
        assert!(first.message().contains("example.com") && !second.text().contains("example.com"), "{}", second.text());
        if code == tonic::Code::Unavailable {
            assert_eq!((second.code(), backend.call_count()), ("UNAVAILABLE", 1), "an outage is shared");
        } else {
            assert_eq!(second.data()["_entities"], json!([{ "name": "item 1" }]));
        }
    }
}

#[tokio::test]
async fn a_refusal_ends_a_stale_entry() {
    for option in ["staleIfError", "staleWhileRevalidate"] {
        let project = Project::store();
        project.edit("schema.graphql", "ttl: \"10m\"", &format!("ttl: \"20ms\", {option}: \"10m\""));
        let calls = AtomicU64::new(0);
        let backend = Backend::start(&project, move |call| match calls.fetch_add(1, SeqCst) {
            0 => store(call),
            1 => Answer::Status(Status::permission_denied("no more")),
            _ => Answer::Status(Status::internal("down")),
        });
        let backend = backend.await;
        let sidecar = project.serve(&backend.address, Value::Null).await;
        let code = async || sidecar.post(items(&["a"], "name"), &[]).await.code().to_owned();
        eventually(&format!("{option} has nothing to serve"), async || code().await == "INTERNAL").await;
    }
}

/// Read once for each field, a chain of 60 would take longer than anyone waits.
#[tokio::test]
async fn a_message_that_two_fields_read_is_tagged_once_at_any_depth() {
    let project = Project::store();
    project.edit("api.proto", "string owner = 4;", "repeated Item replies = 4;");
    project.edit(
        "schema.graphql",
        "  name:",
        "  replies: [Item!]!\n  comments: [Item!]! @proto(name: \"replies\")\n  name:",
    );
    let chain = (0..60).rev().fold(json!([]), |replies, id| json!([{ "id": id.to_string(), "replies": replies }]));
    let backend = Backend::start(&project, move |_| Answer::Json(json!({ "items": chain }))).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    for calls in [1, 1, 2] {
        if calls == 2 {
            sidecar.invalidate(json!([{ "type": "Item", "key": { "id": "59" } }])).await;
        }
        sidecar.post(items(&["0"], "name"), &[]).await.data();
        assert_eq!(backend.call_count(), calls);
    }
}

#[tokio::test]
async fn a_tag_that_is_made_of_a_header_is_not_another_callers() {
    let project = Project::store();
    project.edit("schema.graphql", "ttl: \"10m\"", "ttl: \"10m\", tags: [\"t-{$headers.x-tenant}\"]");
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    for tenant in ["red", "blue"] {
        let reply = sidecar.post(items(&["a"], "name"), &[("x-tenant", tenant)]).await;
        assert_eq!(reply.json["extensions"]["apolloEntityCacheTags"], json!([[format!("t-{tenant}")]]));
    }
}

#[tokio::test]
async fn a_mutation_invalidates_even_if_it_times_out() {
    let project = Project::store();
    project.edit("schema.graphql", "Store/Put\"", "Store/Put\", timeout: \"50ms\"");
    let backend = Backend::with(&project, Options::default(), async |call| {
        if call.method == "Put" { std::future::pending().await } else { store(&call) }
    })
    .await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    sidecar.post(items(&["a", "b"], "name"), &[]).await.data();
    assert_eq!(sidecar.query("mutation { put(id: \"a\") { id } }").await.code(), "DEADLINE_EXCEEDED");
    sidecar.post(items(&["a", "b"], "name"), &[]).await.data();
    assert_eq!(backend.take_calls().pop().unwrap().request, json!({ "ids": ["a"] }));
}

#[tokio::test]
async fn an_expired_entry_is_served_only_as_the_directive_allows() {
    for (option, is_served_while_down) in
        [("", false), (", staleIfError: \"10m\"", true), (", staleWhileRevalidate: \"10m\"", true)]
    {
        let project = Project::store();
        project.edit("schema.graphql", "ttl: \"10m\"", &format!("ttl: \"20ms\"{option}"));
        let is_down = Arc::new(AtomicBool::new(false));
        let (down, version) = (is_down.clone(), AtomicU64::new(0));
        let backend = Backend::start(&project, move |_| match down.load(SeqCst) {
            true => Answer::Status(Status::internal("down")),
            false => Answer::Json(json!({ "items": [{ "id": "a", "cost": version.fetch_add(1, SeqCst) }] })),
        });
        let backend = backend.await;
        let sidecar = project.serve(&backend.address, Value::Null).await;
        let cost =
            async || sidecar.post(items(&["a"], "cost"), &[]).await.json["data"]["_entities"][0]["cost"].as_u64();
        assert_eq!(cost().await, Some(0));

        is_down.store(true, SeqCst);
        eventually("the entry expires", async || cost().await.is_none() || backend.call_count() > 1).await;
        assert_eq!(cost().await, is_served_while_down.then_some(0), "{option}");
        is_down.store(false, SeqCst);
        eventually("it is loaded again", async || cost().await > Some(0)).await;

        is_down.store(true, SeqCst);
        sidecar.invalidate(json!([{ "type": "Item" }])).await;
        assert_eq!(cost().await, None, "an invalidated entry is never served");
    }
}

#[tokio::test]
async fn entries_of_one_batch_keep_their_own_lifetimes() {
    let project = Project::store();
    project.edit("schema.graphql", "ttl: \"10m\"", "ttl: \"10m\", missingTtl: \"30ms\"");
    let backend = Backend::start(&project, |_| Answer::Json(json!({ "items": [{ "id": "a" }] }))).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    eventually("the short life ends", async || {
        sidecar.post(items(&["a", "gone"], "name"), &[]).await.status == 200 && backend.call_count() == 2
    })
    .await;
    assert_eq!(backend.take_calls()[1].request, json!({ "ids": ["gone"] }));
}

#[tokio::test]
async fn a_malformed_or_unauthorised_invalidation_is_refused() {
    let project = Project::store();
    let sidecar = project.serve("127.0.0.1:1", Value::Null).await;
    for (body, cause) in [
        (json!({ "type": "Item" }), "must be a JSON array"),
        (json!([{ "tag": "a" }, { "type": "Itme" }]), "item 1: `Itme` is not an entity"),
        (json!([{ "type": "Item", "key": { "name": "a" } }]), "must hold a key of `Item`: `id`"),
        (json!([{ "type": "Item", "keys": {} }]), "`keys` is not one of"),
        (json!([{ "key": { "id": "a" } }]), "needs either"),
    ] {
        let reply = sidecar.invalidate(body).await;
        assert!(reply.status == 400 && reply.message().contains(cause), "{}", reply.text());
    }
    let sidecar = project.serve("127.0.0.1:1", json!({ "admin": { "token": "t" } })).await;
    assert_eq!(sidecar.invalidate(json!([])).await.status, 401);
    let request = http::Request::post("/cache/invalidate").header("authorization", "Bearer t").body("[]".into());
    assert_eq!(sidecar.admin(request.unwrap()).await.status, 200);
}

#[tokio::test]
async fn no_read_gives_another_tenants_value_or_one_from_before_an_invalidation() {
    let (project, model) = (Project::store(), Arc::new(Model::default()));
    let backend = model.backend(&project).await;
    let sidecar = project.serve(&backend.address, forwarding()).await;
    join_all((0..12).map(|seed| model.act(&sidecar, seed, 200))).await;
    assert!(model.is_current(&sidecar).await);
    assert!(sidecar.metric("outrigger_cache_reads_total{result=\"hit\"}").await > 200.0, "the cache took part");
}
