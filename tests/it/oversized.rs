//! For each limit, a request that is far past it. The tests and the benchmark share these.

use std::io::Write;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

pub const SCHEMA: &str = r#"
type Query {
  item(id: ID!): Item @grpc(method: "store.Store/Get")
  all: [Item] @grpc(method: "store.Store/BatchGet", result: "items")
}
type Item @key(fields: "id") @grpc(method: "store.Store/Get") {
  id: ID!
  name: String!
  query: Query
}"#;

pub struct Oversized {
    pub name: &'static str,
    /// What the refusal must say.
    pub names: &'static str,
    pub body: Vec<u8>,
    pub is_gzip: bool,
}

impl Oversized {
    /// Reads while it writes, since the refusal may come before the body has been sent.
    pub async fn send(&self, address: &str) -> std::io::Result<String> {
        let (mut reading, mut writing) = tokio::net::TcpStream::connect(address).await?.into_split();
        let (encoding, length) = (if self.is_gzip { "gzip" } else { "identity" }, self.body.len());
        let head = format!(
            "POST /graphql HTTP/1.0\r\ncontent-type: application/json\r\ncontent-encoding: {encoding}\r\ncontent-length: {length}\r\n\r\n"
        );
        writing.write_all(head.as_bytes()).await?;
        let mut reply = Vec::new();
        let _ = tokio::join!(reading.read_to_end(&mut reply), writing.write_all(&self.body));
        Ok(String::from_utf8_lossy(&reply).into_owned())
    }
}

/// The backend must answer `BatchGet` with a hundred items.
pub fn requests() -> Vec<Oversized> {
    let plain = |name, names, body: String| Oversized { name, names, body: body.into(), is_gzip: false };
    let query = |name, names, text: String| plain(name, names, json!({ "query": text }).to_string());
    let repeat = |count, text: &dyn Fn(usize) -> String| (0..count).map(text).collect::<String>();
    let entities = |count| {
        let all: Vec<_> = (0..count).map(|id: usize| json!({ "__typename": "Item", "id": id })).collect();
        json!({ "query": "query($r: [_Any!]!) { _entities(representations: $r) { ... on Item { name } } }", "variables": { "r": all } }).to_string()
    };
    let mut megabyte = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    megabyte.write_all(&[b' '; 1 << 20]).expect("a Vec takes any bytes");
    let doubling = repeat(60, &|level| {
        format!("fragment F{level} on Query {{ ...F{next} ... {{ ...F{next} }} }}", next = level + 1)
    });
    let copies =
        format!("query($v: ID!) {{ {} }}", repeat(1000, &|number| format!("a{number}: item(id: $v) {{ id }} ")));
    vec![
        plain("a body of 40 MB", "limits.body_size", " ".repeat(40_000_000)),
        Oversized {
            is_gzip: true,
            body: megabyte.finish().expect("a Vec takes any bytes").repeat(2000),
            ..plain("gzip that expands to 2 GB", "limits.body_size", String::new())
        },
        plain("2 million JSON values", "limits.body_size", format!("[{}0]", "0,".repeat(2_000_000))),
        plain("JSON nested 100,000 deep", "128 levels", "[".repeat(100_000)),
        query("a million tokens", "limits.tokens", format!("{{ {} }}", "a ".repeat(1_000_000))),
        query("fields nested 5,000 deep", "limits.depth", "{ a ".repeat(5000)),
        query(
            "a chain of 2,000 fragments",
            "limits.depth",
            format!(
                "{{ ...F0 }} {}",
                repeat(2000, &|level| format!("fragment F{level} on Query{{...F{}}}", level + 1))
            ),
        ),
        query(
            "5,000 aliases",
            "limits.aliases",
            format!("{{ {} }}", repeat(5000, &|number| format!("a{number}:__typename "))),
        ),
        query("10,000 directives", "limits.directives", format!("{{ __typename {} }}", "@a".repeat(10_000))),
        query(
            "skipped fragments that double 60 times",
            "limits.plan_size",
            format!("{{ ...F0 @skip(if: true) }} {doubling} fragment F60 on Query {{ __typename }}"),
        ),
        plain(
            "1,000 copies of a 3 MB variable",
            "limits.reply_size",
            json!({ "query": copies, "variables": { "v": "x".repeat(3_000_000) } }).to_string(),
        ),
        plain("100,000 representations", "limits.representations", entities(100_000)),
        plain("a batch of 100,000", "limits.batch_length", format!("[{}{{}}]", "{},".repeat(100_000))),
        plain("20,000 backend calls", "limits.backend_calls", entities(20_000)),
        query(
            "lists that multiply to 10^12 objects",
            "limits.reply_size",
            format!("{{ {} __typename {} }}", "all { query { ".repeat(6), "} }".repeat(6)),
        ),
    ]
}
