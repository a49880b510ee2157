//! `generate`, and descriptors by reflection.

use serde_json::json;

use crate::support::{self, Backend, Options, Project, assert_golden};

const GENERATE: [&str; 5] = ["generate", "--proto", "api.proto", "--out", "schema"];

pub fn schema_files(project: &Project) -> String {
    let files = walkdir::WalkDir::new(project.path("schema")).sort_by_file_name().into_iter().map(Result::unwrap);
    let texts = files.filter(|file| file.path().extension().is_some_and(|end| end == "graphql")).map(|file| {
        let name = file.path().strip_prefix(project.path("")).unwrap().to_str().unwrap();
        format!("# {name}\n{}\n", project.read(name).split_once("\n\n").unwrap().1)
    });
    texts.collect()
}

#[tokio::test]
async fn odd_names_and_options_give_schemas_that_check() {
    for name in ["odd-names", "annotated"] {
        let folder = support::path("tests/fixtures").join(name);
        let project = Project::copy_of(&folder);
        let notes: String = project.run(&GENERATE).await.stderr.lines().map(|line| format!("# {line}\n")).collect();
        assert_golden(&folder.join("expected.graphql"), &format!("{}{notes}", schema_files(&project)));
        project.configure("127.0.0.1:1", json!({ "schema": "schema", "sealing": { "keys": "${KEYS}" } }));
        project.run(&["check"]).await.ok();
    }
}

#[tokio::test]
async fn the_idiomatic_style_writes_what_a_reviewer_would_ask_for() {
    let folder = support::path("tests/fixtures/idiomatic");
    let project = Project::copy_of(&folder);
    let said = project.run(&["new", ".", "--proto", "api.proto"]).await.stderr;
    let notes: String = said.lines().map(|line| format!("# {line}").trim_end().to_owned() + "\n").collect();
    assert_golden(&folder.join("expected.graphql"), &format!("{}{notes}", schema_files(&project)));
    project.run(&["check"]).await.ok();

    let plain = project.run(&["generate", "--proto", "api.proto", "--out", "plain"]).await.stderr;
    for warning in [
        "shop.v1.Odd/ListDelete is taken for a query, though `delete` writes",
        "User.password_hash looks like a secret",
    ] {
        assert!(plain.contains(warning), "{plain}");
    }
}

#[tokio::test]
async fn a_prefix_stands_before_types_and_root_fields() {
    let project = Project::copy_of(&support::path("tests/fixtures/idiomatic"));
    project.run(&["new", ".", "--proto", "api.proto", "--prefix", "mall"]).await.ok();
    let sdl = project.run(&["sdl"]).await.ok();
    assert!(sdl.contains("mallProduct(id: ID!): MallProduct") && sdl.contains("type PageInfo"), "{sdl}");
}

#[tokio::test]
async fn drift_is_found_and_edits_are_kept_until_forced() {
    let project = Project::store();
    let with = async |flags: &[&str]| project.run(&[&GENERATE, flags].concat()).await;
    with(&["--check"]).await.fails_with("has not been generated");
    with(&[]).await.ok();
    project.write("schema/own.graphql", "scalar Own");
    with(&["--check"]).await.ok();

    with(&["--check", "--exclude", "Watch"]).await.fails_with("subscription.graphql");
    with(&["--exclude", "Wacth"]).await.fails_with("did you mean `Watch`?");
    with(&["--include", "store.Store/*Get"]).await.ok();
    assert!(!project.path("schema/store/mutation.graphql").exists() && project.path("schema/own.graphql").exists());

    project.edit("schema/store/types.graphql", "cost: Int!", "cost: Int! @private");
    with(&["--check"]).await.ok();
    assert!(!project.path("schema/store/mutation.graphql").exists(), "the options are remembered");
    with(&["--include", "*"]).await.ok();
    assert!(
        project.read("schema/store/types.graphql").contains("@private")
            && project.path("schema/store/mutation.graphql").exists()
    );
    with(&["--force"]).await.ok();
    assert!(!project.read("schema/store/types.graphql").contains("@private"));
}

#[tokio::test]
async fn either_version_of_reflection_gives_what_the_protos_give() {
    let project = Project::copy_of(&support::path("tests/fixtures/odd-names"));
    project.write(
        "api.proto",
        project
            .read("api.proto")
            .replace("// A comment", "// Reflection has no comments.\n\n  /* A comment")
            .replace("end \\", "*/\n"),
    );
    for reflection in [&["v1"][..], &["v1alpha"], &[]] {
        let backend =
            Backend::with(&project, Options { reflection, ..Options::default() }, async |call| support::store(&call))
                .await;
        let generated = project
            .run(&["generate", "--reflect", &backend.address, "--out", "schema", "--descriptor-set-out", "api.binpb"])
            .await;
        if reflection.is_empty() {
            generated.fails_with("does not offer reflection");
            continue;
        }
        generated.ok();
        assert!(schema_files(&project).contains("type Money"));
        project.run(&["generate", "--descriptor-set", "api.binpb", "--out", "schema", "--check"]).await.ok();
        project.run(&[&GENERATE[..], &["--check"]].concat()).await.ok();
    }
}

#[tokio::test]
async fn editions_sources_without_a_compiler_say_how_to_make_a_descriptor_set() {
    let project = Project::empty();
    project.write("api.proto", "edition = \"2023\";\nmessage A { int32 a = 1; }\n");
    let output = project.command().env("PATH", project.path("")).args(GENERATE).output().await.unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("buf build -o api.binpb"));
}

#[tokio::test]
async fn init_refers_to_protos_in_its_folder_and_overwrites_nothing() {
    let project = Project::store();
    project.write("README.md", "mine");
    project.run(&["init", ".", "--proto", "api.proto", "--backend", "unix:/tmp/a \"b\".sock"]).await.ok();
    project.run(&["check"]).await.ok();
    project.run(&["check", "--config", "outrigger.production.yaml"]).await.ok();
    assert!(
        project.read("outrigger.yaml").contains("protos: [\"./api.proto\"]") && project.read("README.md") == "mine"
    );
    project.run(&["init", ".", "--proto", "api.proto"]).await.fails_with("exists already");
}

#[tokio::test]
async fn of_a_message_and_an_enum_with_the_same_names_the_enum_is_numbered() {
    let project = Project::empty();
    let types = "message A { enum B { X = 0; } B b = 1; AB ab = 2; } message AB { int32 n = 1; }";
    project.write(
        "api.proto",
        format!("syntax = \"proto3\"; package p; {types} service S {{ rpc Get(AB) returns (A); }}"),
    );
    project.run(&GENERATE).await.ok();
    let schema = schema_files(&project);
    assert!(schema.contains("type PAB ") && schema.contains("enum PAB2 "), "{schema}");
}
