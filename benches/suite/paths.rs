//! How long a request takes, against its critical path: the least that its calls allow.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tonic::Status;

use crate::grpc::{Request, Response};
use crate::load::Connection;
use crate::messages::User;
use crate::process::{self, Cores, Process};
use crate::{Result, median};

const SCHEMA: &str = r#"
type Query {
  slow(id: ID! = "900"): User @grpc(method: "bench.Shop/Wait")
  a(id: ID! = "300"): User @grpc(method: "bench.Shop/Wait")
}
type User @key(fields: "id") @grpc(method: "bench.Shop/Wait") {
  id: ID!
  name: String!
  next: User @grpc(method: "bench.Shop/Wait")
}"#;

/// Gives the user back, after as many milliseconds as its id begins with.
pub async fn wait(request: Request) -> Response {
    let wait = tower::service_fn(async |request: tonic::Request<User>| {
        let user = request.into_inner();
        let millis = user.id.split('-').next().and_then(|millis| millis.parse().ok());
        tokio::time::sleep(Duration::from_millis(millis.ok_or_else(|| Status::invalid_argument("no time"))?)).await;
        Ok(tonic::Response::new(user))
    });
    tonic::server::Grpc::new(tonic_prost::ProstCodec::default()).unary(wait, request).await
}

pub async fn run() -> Result {
    let backend = Process::backend("127.0.0.1:0").await?;
    let sidecar = Process::outrigger(process::project(&backend.address, SCHEMA, json!({}))?, Cores::First).await?;
    let mut connection = Connection::open(&sidecar.address).await?;
    let user = |number: usize| {
        let millis = if number.is_multiple_of(32) { 500 } else { 10 };
        json!({ "__typename": "User", "id": format!("{millis}-{number}") })
    };
    let lookups = json!({
        "query": "query($r: [_Any!]!) { _entities(representations: $r) { ... on User { name } } }",
        "variables": { "r": (0..128).map(user).collect::<Value>() },
    });
    let cases = [
        (
            "900 ms beside three steps of 300 ms",
            900.0,
            json!({ "query": "{ slow { id } a { next { next { id } } } }" }),
        ),
        ("128 single lookups of 10 ms, every 32nd of 500 ms", 500.0, lookups),
    ];
    println!("| Request | Critical path (ms) | Took (ms) | Ratio |\n|---|--:|--:|--:|");
    for (name, path, body) in cases {
        let mut times = Vec::new();
        for _ in 0..5 {
            let started = Instant::now();
            let reply = connection.send("/graphql", body.to_string().into(), None).await?;
            times.push(started.elapsed().as_secs_f64() * 1e3);
            if serde_json::from_slice::<Value>(&reply)?.get("errors").is_some() {
                return Err(format!("{name}: {:.300}", String::from_utf8_lossy(&reply)).into());
            }
        }
        let took = median(times);
        println!("| {name} | {path:.0} | {took:.0} | {:.2} |", took / path);
    }
    Ok(())
}
