//! Connections, walked at random against a server whose pages are as awkward as the protocol allows.

use std::sync::Mutex;

use serde_json::{Value, json};

use crate::support::{self, Answer, Backend, Call, Project, Sidecar};

const LENGTH: usize = 23;

fn number(value: &Value) -> Option<usize> {
    value.as_u64().map(|number| number as usize).or_else(|| value.as_str()?.parse().ok())
}

/// Gives at most what was asked for, and by token sometimes nothing.
fn page(call: &Call, rng: &mut fastrand::Rng) -> Value {
    let Call { request, method, .. } = call;
    let start = number(&request["page_token"]).or(number(&request["offset"])).map_or(0, |start| start % 1000);
    let most = number(&request["page_size"]).or(number(&request["limit"])).unwrap_or(5).min(7);
    let end = LENGTH.min(match &**method {
        "List" => start + rng.usize(0..=most),
        "Slice" => start + rng.usize(1..=most),
        _ => LENGTH,
    });
    let books: Value = (start..end).map(|index| json!({ "id": index.to_string() })).collect();
    // No token repeats, and the last item's page does not always know that it is the last.
    let has_token = method == "List" && (end < LENGTH || rng.u8(..3) == 0);
    let token = if has_token { (end + 1000 * rng.usize(1..1 << 30)).to_string() } else { String::new() };
    json!({ "books": books, "next_page_token": token, "total_size": if rng.bool() { LENGTH } else { 0 } })
}

async fn start() -> (Project, Backend, Sidecar) {
    let (project, rng) =
        (Project::copy_of(&support::path("tests/cases/pages")), Mutex::new(fastrand::Rng::with_seed(3)));
    let backend = Backend::start(&project, move |call| Answer::Json(page(call, &mut rng.lock().unwrap()))).await;
    let sidecar = project.serve(&backend.address, Value::Null).await;
    (project, backend, sidecar)
}

#[tokio::test]
async fn every_item_comes_once_and_in_order_from_any_cursor() {
    let (_project, _backend, sidecar) = start().await;
    let mut rng = fastrand::Rng::with_seed(11);
    for field in ["books", "cached", "sliced", "plain"].into_iter().cycle().take(80) {
        let query = format!(
            "query($first: Int, $after: String) {{ list: {field}(first: $first, after: $after) {{ \
             edges {{ cursor node {{ id }} }} nodes {{ id }} pageInfo {{ hasNextPage startCursor endCursor }} }} }}"
        );
        let (mut next, mut after) = (0, Value::Null);
        loop {
            let first = (rng.u8(..8) > 0).then(|| rng.usize(0..10));
            let variables = json!({ "first": first, "after": after });
            let reply = sidecar.post(json!({ "query": query, "variables": variables }), &[]).await;
            let (list, context) = (&reply.data()["list"], format!("{field} at {next}, {variables}: {}", reply.text()));
            let (edges, info) = (list["edges"].as_array().unwrap(), &list["pageInfo"]);

            let count = first.unwrap_or(edges.len().max(1)).min(LENGTH - next);
            let expected: Value = (next..next + count).map(|index| json!({ "id": index.to_string() })).collect();
            assert_eq!(edges.iter().map(|edge| edge["node"].clone()).collect::<Value>(), expected, "{context}");
            assert_eq!(list["nodes"], expected, "{context}");
            let ends = [edges.first(), edges.last()].map(|edge| edge.map_or(&Value::Null, |edge| &edge["cursor"]));
            assert_eq!([&info["startCursor"], &info["endCursor"]], ends, "{context}");
            // Only a token can promise a page that turns out empty.
            let has_more = next + count < LENGTH;
            assert!(
                info["hasNextPage"] == has_more || (!has_more && ["books", "cached"].contains(&field)),
                "{context}"
            );

            if next == LENGTH {
                break;
            }
            if count > 0 {
                let taken = rng.usize(..count);
                (next, after) = (next + taken + 1, edges[taken]["cursor"].clone());
            }
        }
    }
}

#[tokio::test]
async fn a_cursor_serves_only_its_own_field_and_arguments() {
    let (_project, backend, sidecar) = start().await;
    let reply = sidecar.query("{ books(filter: \"a\", first: 2) { pageInfo { endCursor } } }").await;
    let cursor = &reply.data()["books"]["pageInfo"]["endCursor"];
    let own =
        sidecar.query(&format!("{{ books(filter: \"a\", first: 1, after: {cursor}) {{ nodes {{ id }} }} }}")).await;
    assert_eq!(own.data()["books"]["nodes"], json!([{ "id": "2" }]));

    backend.take_calls();
    for other in ["books(filter: \"b\"", "books(", "sliced(", "cached("] {
        let reply = sidecar.query(&format!("{{ list: {other} after: {cursor}) {{ note }} }}")).await;
        let error = &reply.json["errors"][0];
        assert_eq!((&error["path"], &error["extensions"]["code"]), (&json!(["list"]), &json!("INVALID_ARGUMENT")));
    }
    assert_eq!(backend.call_count(), 0);
}
