//! What `explain` draws. That it agrees with real calls is held in `tests/cases`.

use serde_json::json;

use crate::support::Project;

const SCHEMA: &str = r#"
type Query { items: [Item!] @grpc(method: "store.Store/BatchGet", result: "items") }
type Mutation { put(id: ID!): Item @grpc(method: "store.Store/Put") }
type Item @key(fields: "id") @grpc(method: "store.Store/BatchGet", batch: BY_KEY, maxBatch: 50) @cache(ttl: "90s") {
  id: ID!
  name: String!
  cost: Int @private
  owner: Item @reference(key: { id: "$this.owner" })
  twin: Item @grpc(method: "store.Store/Get", request: { id: "$this.name" })
  best: Item @grpc(method: "store.Store/Get", request: { id: "best" })
}"#;

fn project() -> Project {
    let project = Project::store();
    project.write("schema.graphql", SCHEMA);
    project.configure("${UNSET}", json!({ "private_names": { "salt": "0123456789abcdef" } }));
    project
}

#[tokio::test]
async fn it_shows_order_batches_caching_and_an_n_plus_1() {
    let query = "{ items { best { id } owner { cost twin { id } } } }";
    let expected = "\
1  items                 store.Store/BatchGet  one call
2  ├ items.best          store.Store/Get       one call
2  └ items.owner         store.Store/BatchGet  one batch for up to 50 items of items; cached 1m 30s
3    └ items.owner.twin  store.Store/Get       N+1: a call for each item of items
";
    assert_eq!(project().run(&["explain", query]).await.ok(), expected);
}

#[tokio::test]
async fn mutations_follow_one_another_and_conditions_count() {
    let project = project();
    project.write(
        "put.graphql",
        "mutation($more: Boolean!) { a: put(id: 1) { owner { name } } b: put(id: 2) @include(if: $more) { id } }",
    );
    for (more, last) in [(true, json!([3, "b"])), (false, json!([2, "a.owner"]))] {
        let variables = json!({ "more": more }).to_string();
        let output = project.run(&["explain", "put.graphql", "--variables", &variables, "--format", "json"]).await.ok();
        let steps = serde_json::from_str::<serde_json::Value>(&output).unwrap()["steps"].take();
        let step = steps.as_array().unwrap().last().unwrap();
        assert_eq!(json!([step["round"], step["path"]]), last);
    }
}

#[tokio::test]
async fn a_wrong_operation_is_shown_with_its_place() {
    project().run(&["explain", "{\n  items { nam }\n}"]).await.fails_with("QUERY:2:11");
    project().run(&["explain", "missing.graphql"]).await.fails_with("cannot read `missing.graphql`");
}
