//! Logins, certificates, sealed fields, and the limits on direct callers.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::pki::{Authority, Signer};
use crate::support::{Answer, Backend, Project, eventually, items, send, store};

const ITEM: &str = "{ item(id: 1) { name } }";
const KEYS: [&str; 2] =
    ["AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE=", "AgICAgICAgICAgICAgICAgICAgICAgICAgICAgICAgI="];

fn with_auth() -> (Project, Signer) {
    let (project, signer) = (Project::store(), Signer::new("one"));
    project.write("jwks.json", Signer::key_set(&[&signer]));
    (project, signer)
}

#[tokio::test]
async fn every_call_needs_a_login_unless_it_is_public() {
    let (project, signer) = with_auth();
    project.edit("schema.graphql", "Store/Get\")", "Store/Get\") @public");
    project.edit(
        "schema.graphql",
        "cost: Int! @private",
        "cost: Int @requiresScopes(scopes: [[\"a\", \"b\"], [\"admin\"]])\n  owner: String @authenticated",
    );
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, json!({ "auth": Signer::config() })).await;
    let as_user = async |claims, body| sidecar.post(body, &[("authorization", &signer.bearer(claims))]).await;

    for fields in ["name owner", "name", "name"] {
        as_user(json!({}), items(&["a"], fields)).await.data();
    }
    assert_eq!(
        sidecar.post(items(&["a"], "name"), &[]).await.code(),
        "UNAUTHENTICATED",
        "neither the plan nor the entry is shared"
    );
    assert_eq!(sidecar.query("mutation { put(id: 1) { id } }").await.code(), "UNAUTHENTICATED");
    assert_eq!(as_user(json!({ "scope": "a c" }), items(&["b"], "id cost")).await.code(), "FORBIDDEN");
    assert_eq!(backend.take_calls().len(), 1, "a denied field makes no call");
    as_user(json!({ "scope": "b a" }), items(&["b"], "id cost")).await.data();
    as_user(json!({ "scp": ["admin"] }), items(&["b"], "id cost")).await.data();

    let reply = sidecar.query("{ item(id: 1) { name owner } }").await;
    assert_eq!(
        (&reply.json["data"], reply.code()),
        (&json!({ "item": { "name": "item 1", "owner": null } }), "UNAUTHENTICATED")
    );
}

#[tokio::test]
async fn a_denied_mutation_stops_the_later_ones_as_a_refused_one_does() {
    let (project, signer) = with_auth();
    let (put, scope) =
        ("@grpc(method: \"store.Store/Put\", result: \"name\")", "@requiresScopes(scopes: [[\"backup\"]])");
    let more = format!(
        "extend type Mutation {{ backup: String! {put} {scope}  tryBackup: String {put} {scope}  erase: String! {put}  admin: Admin! }}
        type Admin {{ backup: String! {put} {scope} }}"
    );
    project.write("schema.graphql", project.read("schema.graphql") + &more);
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, json!({ "auth": Signer::config() })).await;
    for (fields, calls) in
        [("backup erase", 0), ("admin { backup } erase", 0), ("erase backup", 1), ("tryBackup erase", 1)]
    {
        let body = json!({ "query": format!("mutation {{ {fields} }}") });
        let reply = sidecar.post(body, &[("authorization", &signer.bearer(json!({})))]).await;
        assert_eq!((reply.code(), backend.take_calls().len()), ("FORBIDDEN", calls), "{fields}");
    }
}

#[tokio::test]
async fn a_bad_token_is_refused_and_never_taken_for_none() {
    let (project, signer) = with_auth();
    let sidecar = project.serve("127.0.0.1:1", json!({ "auth": Signer::config() })).await;
    let unsigned = format!("Bearer eyJhbGciOiJub25lIn0.{}.", signer.bearer(json!({})).split('.').nth(1).unwrap());
    let hmac = jsonwebtoken::encode(
        &Default::default(),
        &json!({}),
        &jsonwebtoken::EncodingKey::from_secret(&[7; 32]).unwrap(),
    )
    .unwrap();
    for (token, cause) in [
        (signer.bearer(json!({ "exp": jsonwebtoken::get_current_timestamp() - 1 })), "expired"),
        (signer.bearer(json!({ "exp": null })), "lacks the claim `exp`"),
        (signer.bearer(json!({ "nbf": jsonwebtoken::get_current_timestamp() + 100 })), "not valid yet"),
        (signer.bearer(json!({ "iss": "other" })), "issuer"),
        (signer.bearer(json!({ "aud": "other" })), "audience"),
        (Signer::new("one").bearer(json!({})), "not signed by a known key"),
        (format!("Bearer {hmac}"), "algorithm"),
        (unsigned, "not a JWT"),
        ("Basic YTpi".to_owned(), "Bearer"),
    ] {
        let reply = sidecar.post(json!({ "query": "{ __typename }" }), &[("authorization", &token)]).await;
        assert!(reply.status == 401 && reply.message().contains(cause), "{cause}: {}", reply.text());
    }
}

#[tokio::test]
async fn claims_fill_requests_and_metadata_and_so_part_cache_entries() {
    let (project, signer) = with_auth();
    project.edit(
        "schema.graphql",
        "Store/Get\")",
        "Store/Get\", request: { id: \"$args.id\", owner: \"$claims.sub\" }) @cache(ttl: \"1h\", scope: SHARED)",
    );
    let backend = Backend::start(&project, store).await;
    let config = json!({ "auth": Signer::config(), "backends": { "main": { "headers": { "set": { "x-org": "$claims.org.id" } } } } });
    let sidecar = project.serve(&backend.address, config).await;
    for (user, org) in [("ann", 1), ("bob", 2), ("ann", 1)] {
        let token = signer.bearer(json!({ "sub": user, "org": { "id": org } }));
        sidecar.post(json!({ "query": ITEM }), &[("authorization", &token)]).await.data();
        sidecar.post(items(&["a"], "name"), &[("authorization", &token)]).await.data();
    }
    let calls: Vec<_> = backend
        .take_calls()
        .iter()
        .map(|call| format!("{} {:?}", call.request["owner"], call.metadata["x-org"]))
        .collect();
    assert_eq!(calls, [r#""ann" "1""#, r#"null "1""#, r#""bob" "2""#, r#"null "2""#]);
    assert_eq!(
        sidecar.post(json!({ "query": ITEM }), &[("authorization", &signer.bearer(json!({})))]).await.code(),
        "UNAUTHENTICATED"
    );
}

#[tokio::test]
async fn a_claim_that_cannot_be_sent_is_an_error_and_no_call() {
    const ORG: &str = "https://example.com/org";
    let (project, signer) = with_auth();
    let request = format!("Store/Get\", request: {{ id: \"$args.id\", owner: \"$claims.{ORG}\" }})");
    project.edit("schema.graphql", "Store/Get\")", &request);
    let backend = Backend::start(&project, store).await;
    let set = json!({ "x-tenant": "$claims.tenant", "x-org-bin": format!("$claims.{ORG}") });
    let config = json!({ "auth": Signer::config(), "backends": { "main": { "headers": { "set": set } } } });
    let sidecar = project.serve(&backend.address, config).await;
    let sse = ("accept", "text/event-stream");
    for (tenant, code) in
        [(Value::Null, "UNAUTHENTICATED"), (json!("Müller"), "INVALID_ARGUMENT"), (json!("a "), "INVALID_ARGUMENT")]
    {
        let token = signer.bearer(json!({ "tenant": tenant, ORG: "a" }));
        for query in [ITEM, "mutation { put(id: 1) { id } }", "subscription { watch(id: 1) { id } }"] {
            let reply = sidecar.post(json!({ "query": query }), &[("authorization", &token), sse]).await.text();
            assert!(reply.contains(code) && reply.contains("claim `tenant`"), "{reply}");
        }
        assert_eq!(sidecar.post(items(&["a"], "name"), &[("authorization", &token)]).await.code(), code);
    }
    assert_eq!(backend.call_count(), 0);

    let token = signer.bearer(json!({ "tenant": "red", ORG: "Müller" }));
    sidecar.post(json!({ "query": ITEM }), &[("authorization", &token)]).await.data();
    let call = backend.take_calls().remove(0);
    assert_eq!(
        (&call.request["owner"], call.metadata["x-org-bin"].to_str().unwrap()),
        (&json!("Müller"), "TcO8bGxlcg")
    );
}

#[tokio::test]
async fn a_new_signing_key_works_at_once_and_a_withdrawn_one_stops() {
    let (old, new) = (Signer::new("old"), Signer::new("new"));
    let published = Arc::new(Mutex::new(Signer::key_set(&[&old])));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut auth = Signer::config();
    (auth["jwks"], auth["refresh"]) = (format!("http://{}/keys", listener.local_addr().unwrap()).into(), "1s".into());
    let keys = published.clone();
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            let _ = stream.read(&mut [0; 1024]).await;
            let response = format!("HTTP/1.0 200 OK\r\n\r\n{}", keys.lock().unwrap());
            let _ = stream.write_all(response.as_bytes()).await;
        }
    });
    let project = Project::store();
    let sidecar = project.serve("127.0.0.1:1", json!({ "auth": auth })).await;
    let (old_token, new_token) = (old.bearer(json!({})), new.bearer(json!({})));
    let status = async |token: &str| {
        sidecar.post(json!({ "query": "{ __typename }" }), &[("authorization", token)]).await.status
    };
    assert_eq!(status(&old_token).await, 200);
    *published.lock().unwrap() = Signer::key_set(&[&old, &new]);
    assert_eq!((status(&new_token).await, status(&old_token).await), (200, 200));
    *published.lock().unwrap() = Signer::key_set(&[&new]);
    eventually("the old key is refused", async || status(&old_token).await == 401).await;
}

#[tokio::test]
async fn a_certificate_from_the_client_ca_makes_a_caller_the_router() {
    let (project, authority) = (Project::store(), Authority::new());
    authority.write(&project);
    let config =
        json!({ "tls": { "certificate": "certificate.pem", "key": "key.pem" }, "router": { "client_ca": "ca.pem" } });
    let sidecar = project.serve("127.0.0.1:1", config).await;
    let status = async |trusted: &Authority, issuer| {
        let stream = trusted
            .connector(issuer)
            .connect("localhost".try_into().unwrap(), TcpStream::connect(&sidecar.address).await.unwrap());
        Some(send(stream.await.ok()?, sidecar.request(r#"{"query":"{ _service { sdl } }"}"#, &[])).await.ok()?.status)
    };
    let other = Authority::new();
    assert_eq!(
        [
            status(&authority, Some(&authority)).await,
            status(&authority, None).await,
            status(&authority, Some(&other)).await
        ],
        [Some(200), Some(401), None]
    );
    other.write(&project);
    sidecar.reload().await;
    assert_eq!(status(&other, Some(&other)).await, Some(200));
}

#[tokio::test]
async fn direct_callers_are_held_to_trusted_documents_and_a_rate() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    let apollo = json!({ "format": "apollo-persisted-query-manifest", "version": 1, "operations": [{ "id": "abc", "body": ITEM, "name": "A", "type": "query" }] });
    for manifest in [apollo, json!({ "abc": ITEM })] {
        project.write("manifest.json", manifest.to_string());
        let direct = json!({ "trusted_documents": "manifest.json", "rate_limit": { "requests": 4, "per": "1h" } });
        let sidecar =
            project.serve(&backend.address, json!({ "router": { "secret": "s" }, "direct_access": direct })).await;
        sidecar.query(ITEM).await.data();
        sidecar
            .post(json!({ "extensions": { "persistedQuery": { "version": 1, "sha256Hash": "abc" } } }), &[])
            .await
            .data();
        sidecar.post(json!({ "documentId": "sha256:abc" }), &[]).await.data();
        assert_eq!(sidecar.query("{ __typename }").await.code(), "PERSISTED_QUERY_NOT_IN_LIST");
        let refused = sidecar.query(ITEM).await;
        assert!(
            refused.status == 429
                && (800..=900).contains(&refused.headers["retry-after"].to_str().unwrap().parse::<u32>().unwrap())
        );
        sidecar.post(json!({ "query": "{ __typename }" }), &[("outrigger-router-secret", "s")]).await.data();
    }
    assert!(backend.take_calls().iter().all(|call| !call.metadata.contains_key("outrigger-router-secret")));
}

const READER: &str = r#"type Item @key(fields: "id") {
  id: ID!
  cost: Int! @external @private(sealed: true)
  name: String @requires(fields: "cost") @grpc(method: "store.Store/Get", request: { cost: "$this.cost" }, result: "name")
}"#;

#[tokio::test]
async fn sealed_values_open_through_a_rotation_and_a_tampered_one_fails_alone() {
    let (owning, reading) = (Project::store(), Project::store());
    owning.edit(
        "schema.graphql",
        "@private",
        "@private(sealed: true)\n  other: Int! @proto(name: \"cost\") @private(sealed: true)",
    );
    reading.write("schema.graphql", READER);
    let backend = Backend::start(&owning, |call| match call.method.as_str() {
        "Get" => Answer::Json(json!({ "name": format!("costs {}", call.request["cost"]) })),
        _ => Answer::Json(json!({ "items": [{ "id": "a", "cost": 31337 }] })),
    });
    let backend = backend.await;
    let mut sidecars = Vec::new();
    for project in [&owning, &reading] {
        project.write("keys", KEYS[0]);
        project.write("secrets", "first");
        sidecars.push(
            project
                .serve(
                    &backend.address,
                    json!({ "sealing": { "keys": { "file": "keys" } }, "router": { "secret": { "file": "secrets" } } }),
                )
                .await,
        );
    }
    let (owner, reader, secret) = (&sidecars[0], &sidecars[1], Mutex::new("first"));
    let header = || [("outrigger-router-secret", *secret.lock().unwrap())];
    let seal = async || owner.post(items(&["a"], "cost other"), &header()).await.data()["_entities"][0].clone();
    let open = async |costs: &[&Value]| {
        let mut request = items(&[], "name");
        request["variables"]["r"] =
            costs.iter().map(|cost| json!({ "__typename": "Item", "id": "a", "cost": cost })).collect();
        reader.post(request, &header()).await
    };

    let sealed = seal().await;
    let tampered = json!(sealed["cost"].as_str().unwrap().replacen("v1.", "v1.AAAA", 1));
    let reply = open(&[&tampered, &sealed["cost"], &sealed["other"], &json!(31337)]).await;
    assert_eq!(reply.json["data"]["_entities"], json!([null, { "name": "costs 31337" }, null, null]));
    assert!(!sealed.to_string().contains("31337") && reply.json["errors"].as_array().unwrap().len() == 3);

    let (is_done, rounds) = (AtomicBool::new(false), Mutex::new(0));
    let load = async {
        while !is_done.load(SeqCst) {
            assert_eq!(open(&[&seal().await["cost"]]).await.data()["_entities"][0]["name"], "costs 31337");
            *rounds.lock().unwrap() += 1;
        }
    };
    let rotate = async {
        for (keys, secrets, sent) in
            [([0, 1], "first\nsecond", "first"), ([1, 0], "first\nsecond", "second"), ([1, 1], "second", "second")]
        {
            *secret.lock().unwrap() = sent;
            for (project, sidecar) in [(&owning, owner), (&reading, reader)] {
                project.write("keys", keys.map(|key| KEYS[key]).join("\n"));
                project.write("secrets", secrets);
                sidecar.reload().await;
            }
            let before = *rounds.lock().unwrap();
            eventually("what was under way has ended", async || *rounds.lock().unwrap() > before + 1).await;
        }
        is_done.store(true, SeqCst);
    };
    tokio::join!(load, rotate);
    assert_eq!(open(&[&sealed["cost"]]).await.code(), "INVALID_ARGUMENT", "the old key is gone");
}
