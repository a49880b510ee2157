//! What outlives a reload, and what does not.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use crate::support::pki::{Authority, Signer};
use crate::support::redis::Redis;
use crate::support::{Answer, Backend, Options, Project, Sidecar, eventually, items, store};

const OLD_KEY: &str = "AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE=";
const NEW_KEY: &str = "AgICAgICAgICAgICAgICAgICAgICAgICAgICAgICAgI=";

/// A subscription over server-sent events.
struct Subscriber(Incoming);

impl Subscriber {
    async fn new(sidecar: &Sidecar, fields: &str, headers: &[(&str, &str)]) -> Self {
        Self::over(TcpStream::connect(&sidecar.address).await.unwrap(), sidecar, fields, headers).await
    }

    async fn over(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        sidecar: &Sidecar,
        fields: &str,
        headers: &[(&str, &str)],
    ) -> Self {
        let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.unwrap();
        tokio::spawn(connection);
        let body = json!({ "query": format!("subscription {{ watch(id: 1) {{ {fields} }} }}") });
        let headers = [headers, &[("accept", "text/event-stream")]].concat();
        let response = sender.send_request(sidecar.request(body.to_string(), &headers).map(Full::new)).await.unwrap();
        Self(response.into_body())
    }

    async fn next(&mut self) -> Value {
        loop {
            let frame = self.0.frame().await.expect("the subscription goes on").unwrap().into_data().unwrap();
            if let Some((_, rest)) = str::from_utf8(&frame).unwrap().split_once("event: next\ndata: ") {
                return serde_json::from_str(rest.lines().next().unwrap()).unwrap();
            }
        }
    }

    async fn next_error(&mut self) -> (String, String) {
        let error = self.next().await["errors"][0].take();
        (error["extensions"]["code"].as_str().unwrap().into(), error["message"].as_str().unwrap().into())
    }
}

/// A store that sends an event, or finishes a `Put`, for each permit.
async fn gated_store(project: &Project) -> (Backend, Arc<Semaphore>) {
    let gate = Arc::new(Semaphore::new(0));
    let own = gate.clone();
    let backend = Backend::with(project, Options::default(), move |call| {
        let gate = own.clone();
        async move {
            match &*call.method {
                "Watch" => {
                    let events = stream::repeat(gate).then(async |gate| {
                        gate.acquire().await.unwrap().forget();
                        Answer::Json(json!({ "id": "1", "name": "event", "cost": 7 }))
                    });
                    return Answer::Stream(stream::iter([Answer::Json(json!({ "id": "1" }))]).chain(events).boxed());
                }
                "Put" => gate.acquire().await.unwrap().forget(),
                _ => {}
            }
            store(&call)
        }
    });
    (backend.await, gate)
}

#[tokio::test]
async fn an_open_subscription_seals_with_the_new_key() {
    let project = Project::store();
    project.edit("schema.graphql", "cost: Int! @private", "cost: Int! @private(sealed: true)");
    let (backend, gate) = gated_store(&project).await;
    let sidecar = project.serve(&backend.address, json!({ "sealing": { "keys": [OLD_KEY] } })).await;
    let mut subscriber = Subscriber::new(&sidecar, "cost", &[]).await;
    subscriber.next().await;
    let new_keys = json!({ "sealing": { "keys": [NEW_KEY] } });
    project.configure(&backend.address, new_keys.clone());
    sidecar.reload().await;
    gate.add_permits(1);
    let sealed = subscriber.next().await["data"]["watch"]["cost"].take();
    assert_eq!(backend.take_calls().len(), 1, "the stream is the same");

    let reader = Project::store();
    reader.write(
        "schema.graphql",
        r#"type Item @key(fields: "id") {
          id: ID!
          cost: Int! @external @private(sealed: true)
          name: String @requires(fields: "cost") @grpc(method: "store.Store/Get", result: "name")
        }"#,
    );
    let mut request = items(&["1"], "name");
    request["variables"]["r"][0]["cost"] = sealed;
    reader.serve(&backend.address, new_keys).await.post(request, &[]).await.data();
    assert_eq!(backend.take_calls()[0].request, json!({ "id": "1", "cost": 7 }));
}

#[tokio::test]
async fn a_subscription_ends_if_the_new_state_would_not_open_the_same() {
    let guarded = |secret: &str| json!({ "router": { "secret": secret } });
    type Change<'a> = &'a dyn Fn(&Project, &str);
    let changes: [(&str, Change<'_>); 5] = [
        ("UNAUTHENTICATED", &|project, address| {
            project.write("jwks.json", Signer::key_set(&[&Signer::new("key")]));
            project.configure(address, json!({ "router": { "secret": "old" }, "auth": Signer::config() }))
        }),
        ("UNAVAILABLE", &|project, _| project.configure("127.0.0.1:1", guarded("old"))),
        ("UNAUTHENTICATED", &|project, address| project.configure(address, guarded("new"))),
        ("GRAPHQL_VALIDATION_FAILED", &|project, _| project.edit("schema.graphql", "name: String!", "owner: String!")),
        ("UNAVAILABLE", &|project, _| {
            project.edit("schema.graphql", "Store/Watch\"", "Store/Watch\", request: { owner: \"$args.id\" }")
        }),
    ];
    for (code, change) in changes {
        let project = Project::store();
        let (backend, _gate) = gated_store(&project).await;
        let sidecar = project.serve(&backend.address, guarded("old")).await;
        let mut subscriber = Subscriber::new(&sidecar, "name", &[("outrigger-router-secret", "old")]).await;
        subscriber.next().await;
        change(&project, &backend.address);
        sidecar.reload().await;
        let (found, message) = subscriber.next_error().await;
        assert_eq!(found, code, "{message}");
    }
}

#[tokio::test]
async fn a_certificate_counts_only_while_its_authority_does() {
    let (project, authority, other) = (Project::store(), Authority::new(), Authority::new());
    other.write(&project);
    let other_ca = project.read("ca.pem");
    authority.write(&project);
    let (backend, gate) = gated_store(&project).await;
    let config =
        json!({ "tls": { "certificate": "certificate.pem", "key": "key.pem" }, "router": { "client_ca": "ca.pem" } });
    let sidecar = project.serve(&backend.address, config).await;
    let socket = TcpStream::connect(&sidecar.address).await.unwrap();
    let secured = authority.connector(Some(&authority)).connect("localhost".try_into().unwrap(), socket).await.unwrap();
    let mut subscriber = Subscriber::over(secured, &sidecar, "name", &[]).await;
    subscriber.next().await;

    project.write("ca.pem", project.read("ca.pem") + &other_ca);
    sidecar.reload().await;
    gate.add_permits(1);
    assert_eq!(subscriber.next().await["data"]["watch"]["name"], "event");
    project.write("ca.pem", other_ca);
    sidecar.reload().await;
    assert_eq!(subscriber.next_error().await.0, "UNAUTHENTICATED");
}

#[tokio::test]
async fn a_callers_allowance_is_kept() {
    let project = Project::store();
    let direct = json!({ "rate_limit": { "requests": 1, "per": "1h" } });
    let sidecar = project.serve("127.0.0.1:1", json!({ "router": { "secret": "s" }, "direct_access": direct })).await;
    sidecar.query("{ __typename }").await.data();
    sidecar.reload().await;
    assert_eq!(sidecar.query("{ __typename }").await.status, 429);
}

#[tokio::test]
async fn a_mutation_from_before_a_reload_invalidates_the_cache_that_came_with_it() {
    let project = Project::store();
    let cached = project.read("schema.graphql");
    project.edit("schema.graphql", " @cache(ttl: \"10m\")", "");
    let (backend, gate) = gated_store(&project).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    tokio::join!(sidecar.query("mutation { put(id: 1) { id } }"), async {
        eventually("the mutation runs", async || backend.call_count() == 1).await;
        project.write("schema.graphql", cached);
        sidecar.reload().await;
        sidecar.post(items(&["1"], "name"), &[]).await.data();
        gate.add_permits(1);
    });
    backend.take_calls();
    sidecar.post(items(&["1"], "name"), &[]).await.data();
    assert_eq!(backend.call_count(), 1);
}

#[tokio::test]
async fn nothing_from_the_old_address_is_served_from_either_tier() {
    let (project, redis) = (Project::store(), Redis::start(Project::empty(), "").await);
    let gate = Arc::new(Semaphore::new(1));
    let own = gate.clone();
    let old = Backend::with(&project, Options::default(), move |call| {
        let gate = own.clone();
        async move {
            gate.acquire().await.unwrap().forget();
            Answer::Json(json!({ "items": [{ "id": call.request["ids"][0], "name": "old" }] }))
        }
    });
    let (old, new) = (old.await, Backend::start(&project, store).await);
    let config = json!({ "cache": { "redis": { "url": redis.url(), "timeout": "10s" } } });
    let sidecar = project.serve(&old.address, config.clone()).await;
    eventually("it follows Redis", async || sidecar.metric("outrigger_redis_up").await == 1.0).await;
    let name = async |id| sidecar.post(items(&[id], "name"), &[]).await.data()["_entities"][0]["name"].clone();
    assert_eq!(name("stored").await, "old");
    let stored = async || redis.run::<Vec<String>>(&["KEYS", "outrigger:1:*"]).await.len() == 1;
    eventually("the entry is in Redis", stored).await;

    let (late, ()) = tokio::join!(name("late"), async {
        eventually("the call is made", async || old.call_count() == 2).await;
        project.configure(&new.address, config);
        sidecar.reload().await;
        assert_eq!(name("late").await, "item late");
        gate.add_permits(1);
    });
    assert_eq!(late, "old");
    assert_eq!([name("stored").await, name("late").await], ["item stored", "item late"]);
}
