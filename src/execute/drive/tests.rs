//! When calls go out, on a paused clock.

use std::sync::Mutex;
use std::time::Duration;

use http::HeaderMap;
use tokio::time::Instant;

use super::*;
use crate::backend::{Answer, Failure};
use crate::execute::fetch::Fetched;
use crate::execute::order::Order;
use crate::fault::Code;
use crate::ftv1::Span;
use crate::json::Json;
use crate::testing::{self, ROUTER};
use crate::wire::put_bytes;

/// A method's name ends in the milliseconds that it takes.
const PROTO: &str = "
service S {
  rpc Slow900(Node) returns (Node);
  rpc Get300(Node) returns (Node);
  rpc Get400(Node) returns (Node);
  rpc Next300(Node) returns (Node);
  rpc Fail500(Node) returns (Node);
  rpc Fail100(Node) returns (Node);
  rpc Put200(Node) returns (Node);
}
message Node { string id = 1; }";

const SCHEMA: &str = r#"
type Query {
  slow(id: ID! = "s"): Node @grpc(method: "S/Slow900")
  a(id: ID! = "a"): Node @grpc(method: "S/Get300")
  b(id: ID! = "b"): Node @grpc(method: "S/Get400")
  failLate: Node @grpc(method: "S/Fail500")
  failEarly: Node @grpc(method: "S/Fail100")
}
type Mutation { put(id: ID!): Node @grpc(method: "S/Put200") }
type Node {
  id: ID!
  next: Node @grpc(method: "S/Next300", request: { id: "$this.id" })
}"#;

/// Answers each id with that id and a plus sign, and notes when each order began.
struct Script<'a> {
    request: Request<'a>,
    log: &'a Mutex<Vec<String>>,
}

impl Source for Script<'_> {
    async fn fetch(&self, order: &Order<'_>) -> Fetched {
        let method = order.rpc.method.path().trim_start_matches("/S/");
        let (name, millis) = method.split_at(method.len() - 3);
        let ids: Vec<_> =
            order.items.iter().map(|item| str::from_utf8(item.request.get(2..).unwrap_or_default()).unwrap()).collect();
        let (start, at) = (self.request.trace_time(), self.request.started.elapsed().as_millis());
        self.log.lock().unwrap().push(format!("{at} {name} {}", ids.join(" ")));
        tokio::time::sleep(Duration::from_millis(millis.parse().unwrap())).await;
        let answer = |id: &&str| {
            let mut node = Vec::new();
            put_bytes(1, format!("{id}+").as_bytes(), &mut node);
            if name == "Fail" {
                Answer::Failed(Failure::new(Code::Internal, method))
            } else {
                Answer::Found(node.into())
            }
        };
        Fetched {
            span: Span { start, end: self.request.trace_time() },
            ..Fetched::uncached(ids.iter().map(answer).collect())
        }
    }
}

/// The orders, then the time that it all took; and the reply.
async fn run(query: &str, wants_trace: bool) -> (Vec<String>, serde_json::Value) {
    let project = testing::project(PROTO, SCHEMA);
    let limits = project.config.limits;
    let (plan, schema) = testing::plan(project, query);
    let (backends, cache, caches, sealer, mutations) = Default::default();
    let engine = Engine { schema, limits, trace_error_text: false, backends, cache, caches, sealer, mutations };
    let (headers, log, started) = (&HeaderMap::new(), Mutex::default(), Instant::now());
    let request =
        Request { plan: &plan, variables: Json::Null, headers, caller: ROUTER, started, wants_trace, event: None };
    let reply = drive(&engine, request, Script { request, log: &log }).await.unwrap();
    let mut log = log.into_inner().unwrap();
    log.push(format!("{} end", started.elapsed().as_millis()));
    (log, serde_json::from_slice(&reply.body).unwrap())
}

#[tokio::test(start_paused = true)]
async fn no_call_waits_for_a_stranger() {
    let (log, reply) = run("{ slow { id } a { next { next { id } } } }", false).await;
    assert_eq!(log, ["0 Slow s", "0 Get a", "300 Next a+", "600 Next a++", "900 end"]);
    assert_eq!(reply["data"]["a"]["next"]["next"]["id"], "a+++");
}

#[tokio::test(start_paused = true)]
async fn the_objects_of_one_binding_go_on_together() {
    let (log, _) = run("{ x: a(id: 1) { next { id } } b { next { id } } y: a(id: 2) { next { id } } }", false).await;
    assert_eq!(log, ["0 Get 1 2", "0 Get b", "300 Next 1+ 2+", "400 Next b+", "700 end"]);
}

#[tokio::test(start_paused = true)]
async fn an_equal_request_is_made_once_whether_it_is_in_flight_or_answered() {
    let query =
        "{ a(id: 1) { ...n } b(id: 1) { ...n } slow(id: 1) { ...n } } fragment n on Node { next { next { id } } }";
    let (log, reply) = run(query, false).await;
    assert_eq!(log, ["0 Get 1", "0 Get 1", "0 Slow 1", "300 Next 1+", "600 Next 1++", "900 end"]);
    for field in ["a", "b", "slow"] {
        assert_eq!(reply["data"][field]["next"]["next"]["id"], "1+++");
    }
}

#[tokio::test(start_paused = true)]
async fn a_mutation_waits_for_all_of_the_one_before_and_shares_no_answer_with_it() {
    let (log, _) = run("mutation { x: put(id: 1) { next { id } } y: put(id: 1) { next { id } } }", false).await;
    assert_eq!(log, ["0 Put 1", "200 Next 1+", "500 Put 1", "700 Next 1+", "1000 end"]);
}

#[tokio::test(start_paused = true)]
async fn errors_are_in_the_order_of_the_document() {
    let (_, reply) = run("{ failLate { id } failEarly { id } }", false).await;
    assert_eq!([&reply["errors"][0]["message"], &reply["errors"][1]["message"]], ["Fail500", "Fail100"]);
}

#[tokio::test(start_paused = true)]
async fn a_trace_has_the_time_that_each_field_waited() {
    use base64::Engine;
    use prost::Message;

    #[derive(Message)]
    struct Trace {
        #[prost(message, required, tag = "14")]
        root: Node,
    }
    #[derive(Message)]
    struct Node {
        #[prost(string, tag = "1")]
        name: String,
        #[prost(uint64, tag = "8")]
        start: u64,
        #[prost(uint64, tag = "9")]
        end: u64,
        #[prost(message, repeated, tag = "12")]
        children: Vec<Node>,
    }
    fn spans(node: &Node) -> Vec<String> {
        let own = |child: &Node| format!("{} {}-{}", child.name, child.start / 1_000_000, child.end / 1_000_000);
        node.children.iter().flat_map(|child| [vec![own(child)], spans(child)].concat()).collect()
    }

    let (_, reply) =
        run("{ slow(id: 1) { next { id } } a(id: 1) { next { id } } b(id: 1) { next { id } } }", true).await;
    let trace =
        base64::engine::general_purpose::STANDARD.decode(reply["extensions"]["ftv1"].as_str().unwrap()).unwrap();
    assert_eq!(
        spans(&Trace::decode(&trace[..]).unwrap().root).join(", "),
        "slow 0-900, next 900-900, id 900-900, a 0-300, next 300-600, id 600-600, b 0-400, next 400-600, id 600-600"
    );
}
