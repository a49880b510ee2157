//! `check` and `sdl`.

use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::support::{self, Project, assert_golden};

fn store() -> Project {
    let project = Project::store();
    project.configure("127.0.0.1:1", Value::Null);
    project
}

/// Each folder under `tests/mistakes` holds the files in which it differs from the store.
#[tokio::test]
async fn every_mistake_is_reported_in_one_run_by_check_and_by_serve() {
    for folder in std::fs::read_dir(support::path("tests/mistakes")).unwrap().map(|entry| entry.unwrap().path()) {
        let project = store();
        folder
            .read_dir()
            .unwrap()
            .map(Result::unwrap)
            .for_each(|file| project.write(file.file_name(), std::fs::read(file.path()).unwrap()));
        let (checked, served) = (project.run(&["check"]).await, project.run(&["serve"]).await);
        assert_golden(&folder.join("expected.txt"), &checked.stderr);
        assert_eq!((checked.status, served.status, &*checked.stdout), (1, 1, ""));
        assert!(checked.stderr.starts_with(&served.stderr), "{}", served.stderr);
    }
}

#[tokio::test]
async fn check_needs_no_secrets_and_serve_names_them() {
    let project = Project::store();
    project.configure(
        "${BACKEND}",
        json!({ "listen": "0.0.0.0:0", "router": { "secret": ["${SECRET}", { "file": "absent" }] } }),
    );
    project.run(&["check"]).await.ok();
    project.run(&["serve"]).await.fails_with("needs the environment variable SECRET");
    assert_eq!(project.run(&["check", "--nonsense"]).await.status, 2);
}

#[tokio::test]
async fn a_tree_of_small_files_loads_and_one_stray_colon_is_found() {
    let project = Project::store();
    project.configure("127.0.0.1:1", json!({ "schema": "schema" }));
    for number in 0..100 {
        project.write(
            format!("schema/part {number}/query.gql"),
            format!("extend type Query {{\n  item{number}: Item{number} @grpc(method: \"store.Store/Get\")\n}}\n"),
        );
        project
            .write(format!("schema/part {}/schema.graphqls", 99 - number), format!("type Item{number} {{ id: ID! }}"));
    }
    assert!(project.run(&["sdl"]).await.ok().contains("item99: Item99"));

    project.edit("schema/part 42/query.gql", "item42:", "item42::");
    project.run(&["check"]).await.fails_with("schema/part 42/query.gql:2:10");
    let found: Value = serde_json::from_str(&project.run(&["check", "--format", "json"]).await.stdout).unwrap();
    assert_eq!((&found[0]["file"], &found[0]["line"]), (&json!("schema/part 42/query.gql"), &json!(2)));
    let annotation = project.run(&["check", "--format", "github"]).await.stdout;
    assert!(annotation.starts_with("::error file=schema/part 42/query.gql,line=2,"), "{annotation}");
}

#[tokio::test]
async fn files_as_people_save_them_give_the_same_sdl() {
    let clean = store().run(&["sdl"]).await.ok();
    let encodings: [fn(String) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        let project = store();
        for (name, comment) in [("outrigger.yaml", "#"), ("schema.graphql", "#"), ("api.proto", "//")] {
            project.write(name, encode(format!("{comment} café\n{}", project.read(name))));
        }
        assert_eq!(project.run(&["sdl"]).await.ok(), clean);
    }

    let project = Project::store();
    project.configure("127.0.0.1:1", json!({ "schema": "mounted" }));
    project.write("mounted/..2024_05_01/schema.graphql", project.read("schema.graphql"));
    for (target, link) in [
        ("..2024_05_01", "..data"),
        ("..data/schema.graphql", "schema.graphql"),
        ("..data/gone.graphql", "gone.graphql"),
    ] {
        symlink(target, project.path("mounted").join(link)).unwrap();
    }
    assert_eq!(project.run(&["sdl"]).await.ok(), clean);
}

#[tokio::test]
async fn breaking_changes_are_listed_and_others_pass() {
    let project = store();
    project.write("old.graphql", project.run(&["sdl"]).await.ok());
    project.edit("schema.graphql", "item(id: ID!)", "item(id: ID, name: String)");
    project.run(&["check", "--against", "old.graphql"]).await.ok();

    project.edit("schema.graphql", "name: String)", "name: String!)");
    project.edit("schema.graphql", "  name: String!\n  cost: Int!", "  cost: Int");
    project.edit("schema.graphql", "  watch(id: ID!): Item", "  watch(id: ID!): Item @private");
    let found = project.run(&["check", "--against", "old.graphql"]).await.stderr;
    for change in [
        "`Query.item.name` is now required",
        "`Mutation.put.name` is now required",
        "`Item.name` was removed",
        "was `Int!` and is `Int`",
        "now hidden",
    ] {
        assert!(found.contains(change), "no {change} in\n{found}");
    }
}

#[tokio::test]
async fn a_proto_change_that_breaks_a_binding_is_found() {
    let project = store();
    project.edit("api.proto", "int32 cost", "bytes cost");
    project.run(&["check"]).await.fails_with("the GraphQL type `Int!` does not fit the protobuf type `bytes`");
}

#[tokio::test]
async fn a_service_that_two_backends_offer_needs_a_choice() {
    let project = Project::store();
    let (main, other) = (
        support::Backend::start(&project, support::store).await,
        support::Backend::start(&project, support::store).await,
    );
    let config = json!({ "backends": { "other": { "address": other.address, "protos": ["api.proto"] } } });
    project.configure(&main.address, config.clone());
    project.run(&["check"]).await.fails_with("the backends `main` and `other` both offer");

    project.edit("schema.graphql", "@grpc(", "@grpc(backend: \"other\", ");
    project.serve(&main.address, config).await.query("{ item(id: 1) { name } }").await.data();
    assert_eq!((main.call_count(), other.call_count()), (0, 1));
}

#[tokio::test]
async fn a_guessable_private_name_is_a_warning_and_a_salt_is_needed_even_by_sdl() {
    let project = store();
    let warned = project.run(&["check"]).await;
    assert!(
        warned.status == 0
            && warned.stderr.contains("guesses the name `cost`")
            && warned.stderr.contains("private_names")
    );

    project.configure("127.0.0.1:1", json!({ "private_names": { "salt": "0123456789abcdef" } }));
    assert_eq!(project.run(&["check"]).await.stderr, "outrigger.yaml is fine\n");
    project.write("old.graphql", project.run(&["sdl"]).await.ok());
    project.run(&["check", "--against", "old.graphql"]).await.ok();
    project.edit("schema.graphql", "cost: Int! @private", "");
    project.run(&["check", "--against", "old.graphql"]).await.fails_with("the field `Item.cost` was removed");

    for (salt, cause) in [("${SALT}", "needs the environment variable SALT"), ("short", "at least 16 characters")] {
        project.configure("127.0.0.1:1", json!({ "private_names": { "salt": salt } }));
        project.run(&["sdl"]).await.fails_with(cause);
    }
}

#[tokio::test]
async fn what_a_call_would_drop_is_a_warning() {
    let project = Project::copy_of(&support::path("tests/fixtures/dropped"));
    project.configure("127.0.0.1:1", Value::Null);
    let checked = project.run(&["check"]).await;
    assert_golden(&support::path("tests/fixtures/dropped/expected.txt"), &checked.stderr);
    checked.ok();
}
