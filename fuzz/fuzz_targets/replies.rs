//! Runs a whole sidecar between a caller with any cursor and a backend with any replies. It must not panic, and must
//! answer each request with a GraphQL response.

#![no_main]

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use arbitrary::Arbitrary;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::signal::unix::{SignalKind, signal};

const PROJECT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/cases/pages");
const EDGES: &str = "{ edges { cursor node { id title } } totalCount pageInfo { hasNextPage endCursor } }";
/// Those that take a cursor are bound to nothing but their names.
const CONNECTIONS: [&str; 3] = ["books", "sliced", "plain"];
const OTHERS: [&str; 7] = [
    "{ all { id title } }",
    "{ allByOffset { id } }",
    "{ judged { nextPageToken } }",
    "{ exported { id title } }",
    "{ exportedPages { id } }",
    r#"mutation { upload(title: "t") { id } }"#,
    r#"{ _entities(representations: [{ __typename: "Book", id: "a" }, { __typename: "Copy", id: "b" }]) {
        ... on Book { title } ... on Copy { title } } }"#,
];
const NAMES: [&str; 6] = [
    "grpc-status",
    "grpc-message",
    "grpc-status-details-bin",
    "grpc-encoding",
    "grpc-retry-pushback-ms",
    "content-type",
];

#[derive(Arbitrary, Debug)]
struct Input {
    operation: u8,
    first: Option<i8>,
    after: Option<Cursor>,
    replies: VecDeque<Reply>,
}

#[derive(Arbitrary, Debug)]
enum Cursor {
    Text(String),
    /// These bytes behind a right checksum, which no fuzzer would find.
    Forged(Vec<u8>),
}

#[derive(Arbitrary, Debug, Default)]
struct Reply {
    status: Option<u16>,
    headers: Vec<(u8, Vec<u8>)>,
    pieces: Vec<Piece>,
    trailers: Vec<(u8, Vec<u8>)>,
    reset: Option<u8>,
}

#[derive(Arbitrary, Debug)]
enum Piece {
    Message(Vec<u8>),
    Raw(Vec<u8>),
}

static REPLIES: Mutex<VecDeque<Reply>> = Mutex::new(VecDeque::new());

/// `usual` holds unless `pairs` replace it.
fn headers(usual: (&'static str, &'static str), pairs: Vec<(u8, Vec<u8>)>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(usual.0, HeaderValue::from_static(usual.1));
    for (name, value) in pairs {
        if let Ok(value) = HeaderValue::from_bytes(&value) {
            headers.insert(NAMES[usize::from(name) % NAMES.len()], value);
        }
    }
    headers
}

fn send(reply: Reply, mut respond: h2::server::SendResponse<Bytes>) -> Result<(), h2::Error> {
    let mut head = Response::new(());
    *head.status_mut() =
        reply.status.and_then(|status| StatusCode::from_u16(200 + status % 400).ok()).unwrap_or_default();
    *head.headers_mut() = headers(("content-type", "application/grpc"), reply.headers);
    let mut stream = respond.send_response(head, false)?;
    for piece in reply.pieces {
        let bytes = match piece {
            Piece::Message(message) => [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat(),
            Piece::Raw(bytes) => bytes,
        };
        stream.send_data(bytes.into(), false)?;
    }
    match reply.reset {
        Some(reason) => Ok(stream.send_reset(u32::from(reason).into())),
        None => stream.send_trailers(headers(("grpc-status", "0"), reply.trailers)),
    }
}

async fn backend(listener: UnixListener) {
    let listener = tokio::net::UnixListener::from_std(listener).expect("the socket is usable");
    while let Ok((socket, _)) = listener.accept().await {
        tokio::spawn(async move {
            let Ok(mut connection) = h2::server::handshake(socket).await else { return };
            while let Some(Ok((request, respond))) = connection.accept().await {
                tokio::spawn(async move {
                    let mut body = request.into_body();
                    while let Some(Ok(chunk)) = body.data().await {
                        let _ = body.flow_control().release_capacity(chunk.len());
                    }
                    let reply = REPLIES.lock().expect("nothing has panicked").pop_front();
                    send(
                        reply.unwrap_or(Reply { pieces: vec![Piece::Message(Vec::new())], ..Reply::default() }),
                        respond,
                    )
                });
            }
        });
    }
}

/// The sidecar's socket.
static SIDECAR: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = std::env::temp_dir().join(format!("outrigger-fuzz-{}", std::process::id()));
    let [config, own, theirs] = ["outrigger.yaml", "own.sock", "backend.sock"].map(|name| folder.join(name));
    let unix = |path: &PathBuf| format!("unix:{}", path.display());
    let main = json!({ "address": unix(&theirs), "protos": [format!("{PROJECT}/api.proto")], "retries": 0 });
    let settings = json!({
        "schema": format!("{PROJECT}/schema.graphql"),
        "listen": unix(&own),
        "workers": 1,
        "log": { "level": "error" },
        "backends": { "main": main },
    });
    std::fs::create_dir_all(&folder)
        .and_then(|()| std::fs::write(&config, settings.to_string()))
        .expect("it can write");
    let listener = UnixListener::bind(theirs).expect("the path is free");
    listener.set_nonblocking(true).expect("the socket is usable");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().expect("a runtime starts");
    // Rust's own `main` keeps a write to a closed socket from ending the process, and libFuzzer's does not.
    let _ = runtime.block_on(async { signal(SignalKind::pipe()) }).expect("signals can be caught");
    std::thread::spawn(move || runtime.block_on(backend(listener)));
    let thread = std::thread::Builder::new().stack_size(8 << 20);
    thread.spawn(move || outrigger::serve_for_the_fuzzer(&config).expect("it serves")).expect("a thread starts");
    while UnixStream::connect(&own).is_err() {
        std::thread::sleep(Duration::from_millis(10));
    }
    for field in CONNECTIONS {
        let reply = ask(&own, &connection(field, Some(1), Some(Cursor::Forged(vec![0x10, 1]))));
        assert!(reply["errors"].is_null(), "a forged cursor no longer passes: {reply}");
    }
    own
});

fn connection(field: &str, first: Option<i8>, after: Option<Cursor>) -> String {
    let after = after.map(|cursor| match cursor {
        Cursor::Text(text) => text,
        Cursor::Forged(position) => {
            let mut digest = Sha256::new();
            for part in [&format!("Query.{field}"), "", ""] {
                digest.update((part.len() as u64).to_le_bytes());
                digest.update(part);
            }
            URL_SAFE_NO_PAD.encode([&[1][..], &digest.chain_update(&position).finalize()[..8], &position].concat())
        }
    });
    let query = format!("query($first: Int, $after: String) {{ {field}(first: $first, after: $after) {EDGES} }}");
    json!({ "query": query, "variables": { "first": first, "after": after } }).to_string()
}

fn ask(sidecar: &PathBuf, body: &str) -> Value {
    let (mut socket, mut response) = (UnixStream::connect(sidecar).expect("it listens"), String::new());
    let head = format!("POST /graphql HTTP/1.0\r\ncontent-type: application/json\r\ncontent-length: {}", body.len());
    socket.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).expect("it reads");
    socket.read_to_string(&mut response).expect("it answers in UTF-8");
    serde_json::from_str(response.split_once("\r\n\r\n").expect("it answers in HTTP").1).expect("it answers in JSON")
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let sidecar = &*SIDECAR;
    let mut values = input.replies.iter().flat_map(|reply| reply.headers.iter().chain(&reply.trailers));
    // NOT_FOUND is absence, and no failure.
    let may_be_absent = values.any(|(_, value)| value == b"5");
    *REPLIES.lock().expect("nothing has panicked") = input.replies;
    let choice = usize::from(input.operation) % (CONNECTIONS.len() + OTHERS.len());
    let body = match CONNECTIONS.get(choice) {
        Some(field) => connection(field, input.first, input.after),
        None => json!({ "query": OTHERS[choice - CONNECTIONS.len()] }).to_string(),
    };
    let reply = ask(sidecar, &body);
    assert!(reply["data"].is_object(), "{reply}");
    let is_null = reply["data"].as_object().is_some_and(|data| data.values().any(Value::is_null));
    assert!(!is_null || may_be_absent || reply["errors"].is_array(), "a failure reads as null: {reply}");
});
