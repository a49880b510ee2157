//! GraphQL over HTTP, beyond what the graphql-http audit covers.

use std::io::Write;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use http::{Request, Version};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Backend, Project, items, send, store};

const TYPENAME: &str = r#"{"query":"{ __typename }"}"#;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[tokio::test]
async fn one_unix_socket_serves_both_versions_of_http() {
    let project = Project::store();
    let sidecar = project.serve("127.0.0.1:1", json!({ "listen": "unix:graphql.sock" })).await;
    for version in [Version::HTTP_11, Version::HTTP_2] {
        let mut request = sidecar.request(TYPENAME, &[]);
        (*request.version_mut(), *request.uri_mut()) = (version, "http://localhost/graphql".parse().unwrap());
        let stream = tokio::net::UnixStream::connect(project.path("graphql.sock")).await.unwrap();
        assert_eq!(send(stream, request).await.unwrap().data()["__typename"], "Query");
    }
}

#[tokio::test]
async fn requests_and_replies_can_be_compressed() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    let sidecar = project.serve(&backend.address, json!({ "compress_replies": true })).await;
    let mut deflate = ZlibEncoder::new(Vec::new(), Compression::default());
    deflate.write_all(TYPENAME.as_bytes()).unwrap();
    // One uncompressed Brotli block, and the empty last one.
    let header = ((TYPENAME.len() as u32 - 1) << 4 | 1 << 20).to_le_bytes();
    let brotli = [&header[..3], TYPENAME.as_bytes(), &[3]].concat();
    for (encoding, body) in
        [("gzip", gzip(TYPENAME.as_bytes())), ("deflate", deflate.finish().unwrap()), ("br", brotli)]
    {
        sidecar.send(sidecar.request(body, &[("content-encoding", encoding)])).await.data();
    }
    assert_eq!(sidecar.send(sidecar.request(TYPENAME, &[("content-encoding", "gzip")])).await.status, 400);
    assert_eq!(sidecar.send(sidecar.request(TYPENAME, &[("content-encoding", "lzma")])).await.status, 415);

    let request = items(&["a"; 200], "name");
    let (plain, packed) =
        (sidecar.post(request.clone(), &[]).await, sidecar.post(request, &[("accept-encoding", "br, gzip")]).await);
    assert_eq!(std::io::read_to_string(flate2::read::GzDecoder::new(&packed.body[..])).unwrap(), plain.text());
}

#[tokio::test]
async fn a_batch_gets_a_reply_for_each_operation() {
    let project = Project::store();
    let sidecar = project.serve("127.0.0.1:1", Value::Null).await;
    let reply = sidecar.post(json!([{ "query": "{ nothing }" }, 5, { "query": "{ __typename }" }]), &[]).await.json;
    let codes = [0, 1].map(|index| reply[index]["errors"][0]["extensions"]["code"].clone());
    assert_eq!(
        (codes, &reply[2]["data"]["__typename"]),
        (["GRAPHQL_VALIDATION_FAILED", "BAD_REQUEST"].map(Value::from), &json!("Query"))
    );
}

#[tokio::test]
async fn a_persisted_query_is_stored_only_under_its_true_hash() {
    let project = Project::store();
    let sidecar = project.serve("127.0.0.1:1", Value::Null).await;
    let extensions =
        json!({ "persistedQuery": { "version": 1, "sha256Hash": format!("{:x}", Sha256::digest("{ __typename }")) } });
    assert_eq!(sidecar.post(json!({ "query": "{ a: __typename }", "extensions": extensions }), &[]).await.status, 400);
    let missed = sidecar.post(json!({ "extensions": extensions }), &[]).await;
    assert_eq!(
        (missed.status, missed.message(), missed.code()),
        (200, "PersistedQueryNotFound", "PERSISTED_QUERY_NOT_FOUND")
    );
    sidecar.post(json!({ "query": "{ __typename }", "extensions": extensions }), &[]).await.data();
    let query =
        form_urlencoded::Serializer::new(String::new()).append_pair("extensions", &extensions.to_string()).finish();
    sidecar.send(Request::get(format!("/graphql?{query}")).body(Bytes::new()).unwrap()).await.data();
}

#[tokio::test]
async fn other_sites_get_nothing_unless_cors_names_them() {
    let project = Project::store();
    let closed = project.serve("127.0.0.1:1", Value::Null).await;
    for form in ["text/plain", "application/x-www-form-urlencoded", "multipart/form-data"] {
        assert_eq!(closed.send(closed.request(TYPENAME, &[("content-type", form)])).await.status, 415);
    }
    let socket = Request::get("/graphql")
        .header("upgrade", "websocket")
        .header("host", "localhost")
        .header("origin", "https://other.example");
    assert_eq!(closed.send(socket.body(Bytes::new()).unwrap()).await.status, 403);
    assert_eq!(
        closed.send(Request::get("/").header("accept", "text/html").body(Bytes::new()).unwrap()).await.status,
        404,
        "GraphiQL is off"
    );

    let open = project.serve("127.0.0.1:1", json!({ "cors": { "origins": ["https://app.example"] } })).await;
    for (sidecar, origin, is_allowed) in [
        (&closed, "https://app.example", false),
        (&open, "https://other.example", false),
        (&open, "https://app.example", true),
    ] {
        let preflight = Request::options("/graphql")
            .header("origin", origin)
            .header("access-control-request-headers", "content-type");
        for reply in [
            sidecar.send(preflight.body(Bytes::new()).unwrap()).await,
            sidecar.send(sidecar.request(TYPENAME, &[("origin", origin)])).await,
        ] {
            assert_eq!(
                reply.headers.get("access-control-allow-origin").is_some_and(|allowed| allowed == origin),
                is_allowed
            );
        }
    }
}
