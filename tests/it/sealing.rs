//! Sealed objects, and what a router cannot do with a sealed value. Rotation is in `access`.

use serde_json::{Value, json};

use crate::support::{Answer, Backend, Project, Sidecar, items};

const PROTO: &str = r#"syntax = "proto3";
service S { rpc Get(Item) returns (Item); }
message Item { string id = 1; string name = 2; Box box = 3; repeated Pack packs = 4; }
message Box { double weight = 1; }
message Tube { int32 length = 1; }
message Pack { oneof kind { Box box = 1; Tube tube = 2; } }"#;

const TYPES: &str =
    "union Pack = Box | Tube  type Box { weight: Float @private(sealed: true) }  type Tube { length: Int! }";

fn sealing() -> Value {
    json!({ "sealing": { "keys": ["AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE="] } })
}

fn project(item: &str) -> Project {
    let project = Project::empty();
    project.write("api.proto", PROTO);
    project.write("schema.graphql", format!("type Item @key(fields: \"id\") {item} {TYPES}"));
    project
}

async fn owner(fields: &str) -> (Project, Backend, Sidecar) {
    let project = project(&format!("@grpc(method: \"S/Get\") {{ id: ID! {fields} }}"));
    let backend = Backend::start(&project, |call| {
        let packs = json!([{ "box": { "weight": 31337.5 } }, { "tube": { "length": 7 } }]);
        Answer::Json(match call.request["id"].as_str() {
            Some("full") => json!({ "box": { "weight": 31337.5 }, "packs": packs }),
            Some("broken") => json!({ "box": { "weight": "NaN" } }),
            _ => json!({}),
        })
    });
    let backend = backend.await;
    let sidecar = project.serve(&backend.address, sealing()).await;
    (project, backend, sidecar)
}

fn with_values(values: &Value) -> Value {
    let mut request = items(&["a"], "name");
    request["variables"]["r"][0].as_object_mut().unwrap().extend(values.as_object().unwrap().clone());
    request
}

#[tokio::test]
async fn an_object_and_a_list_of_objects_are_sealed_whole() {
    let (owning, backend, owner) =
        owner("box: Box @private(sealed: true)  packs: [Pack!]! @private(sealed: true)").await;
    let reading = project(
        r#"{ id: ID!  box: Box @external @private(sealed: true)  packs: [Pack!]! @external @private(sealed: true)
        name: String @requires(fields: "box { weight } packs")
          @grpc(method: "S/Get", request: { box: "$this.box", packs: "$this.packs" }, result: "name") }"#,
    );
    let reader = reading.serve(&backend.address, sealing()).await;
    let (owned, read) = (owning.run(&["sdl"]).await.ok(), reading.run(&["sdl"]).await.ok());
    assert!(
        owned.contains("packs: OutriggerSealed! @inaccessible") && read.contains("@requires(fields: \"box packs\")")
    );
    assert!(!owned.contains("Tube") && !read.contains("weight"), "{owned}{read}");

    let reply = owner.post(items(&["full", "empty", "broken"], "box packs"), &[]).await;
    let [full, empty, broken] = &reply.json["data"]["_entities"].as_array().unwrap()[..] else {
        panic!("{}", reply.text())
    };
    assert!(full["box"].is_string() && empty["box"].is_null() && !reply.text().contains("31337"));
    assert_eq!((&broken["box"], reply.code()), (&Value::Null, "OUT_OF_RANGE"), "a part that fails, fails the whole");

    backend.take_calls();
    reader.post(with_values(full), &[]).await.data();
    let packs = json!([{ "box": { "weight": 31337.5 } }, { "tube": { "length": 7 } }]);
    assert_eq!(backend.take_calls()[0].request, json!({ "box": { "weight": 31337.5 }, "packs": packs }));
    for forged in [json!({ "weight": 1 }), full["packs"].clone()] {
        let reply = reader.post(with_values(&json!({ "box": forged, "packs": full["packs"] })), &[]).await;
        assert_eq!((reply.code(), backend.call_count()), ("INVALID_ARGUMENT", 0));
    }
}

#[tokio::test]
async fn a_typename_cannot_turn_sealing_off() {
    let (_, backend, owner) = owner("box: Box").await;
    let reading = project(
        r#"{ id: ID!  box: Box @external
        name: String @requires(fields: "box { weight }") @grpc(method: "S/Get", request: { box: "$this.box" }, result: "name") }"#,
    );
    let reader = reading.serve(&backend.address, sealing()).await;
    let sealed = owner.post(items(&["full"], "box { __typename weight }"), &[]).await.data()["_entities"][0].clone();
    reader.post(with_values(&sealed), &[]).await.data();
    backend.take_calls();
    for type_name in ["Other", "Tube", "Item", "Box"] {
        let reply = reader.post(with_values(&json!({ "box": { "__typename": type_name, "weight": 1 } })), &[]).await;
        assert_eq!((reply.code(), backend.call_count()), ("INVALID_ARGUMENT", 0), "{type_name}");
    }
}

#[tokio::test]
async fn what_cannot_be_sealed_whole_is_found() {
    for (inner, cause) in [
        ("next: Inner @grpc(method: \"S/Get\", result: \"box\")", "`Inner` holds itself"),
        ("name(id: ID): String @grpc(method: \"S/Get\", result: \"name\")", "`Inner.name` needs arguments"),
    ] {
        let item = "@grpc(method: \"S/Get\") { id: ID!  box: Inner @private(sealed: true) }";
        let project = project(&format!("{item} type Inner {{ {inner} }}"));
        project.configure("127.0.0.1:1", sealing());
        project.run(&["check"]).await.fails_with(&format!("`box` cannot be sealed: {cause}"));
    }
}
