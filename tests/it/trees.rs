//! Trees of protos as their owners lay them out, and descriptors as servers give them.

use prost::Message;
use prost_types::{FileDescriptorProto, FileDescriptorSet};
use serde_json::json;

use crate::support::Project;

const GENERATE: [&str; 5] = ["generate", "--proto", "tree", "--out", "schema"];

fn tree(files: &[(&str, &str)]) -> Project {
    let project = Project::empty();
    for (name, text) in files {
        let syntax = if name.ends_with(".proto") { "syntax = \"proto3\";\n" } else { "" };
        project.write(format!("tree/{name}"), format!("{syntax}{text}"));
    }
    project
}

#[tokio::test]
async fn imports_that_only_hold_options_may_be_missing_and_known_options_still_count() {
    let project = tree(&[(
        "api.proto",
        r#"package a;
        import "google/api/annotations.proto"; import "gogoproto/gogo.proto"; import "buf/validate/validate.proto";
        import "protoc-gen-openapiv2/options/annotations.proto"; import "validate/validate.proto";
        import "google/type/money.proto"; import "google/rpc/status.proto"; import "google/longrunning/operations.proto";
        option (grpc.gateway.protoc_gen_openapiv2.options.openapiv2_swagger) = { info: { title: "A" } };
        service S { rpc Quote(Q) returns (R) { option (google.api.http) = { get: "/quote" }; } }
        message Q {
          string a = 1 [(buf.validate.field).string = { min_len: 1, pattern: "x" }, (gogoproto.customname) = "A"];
          string b = 2 [(validate.rules).string.max_len = 5];
          string c = 3 [(google.api.field_behavior) = REQUIRED];
        }
        message R { google.type.Money price = 1; google.rpc.Status last = 2; google.longrunning.Operation job = 3; }"#,
    )]);
    let generated = project.run(&GENERATE).await;
    assert!(!generated.stderr.contains("warning"), "{}", generated.stderr);
    generated.ok();
    assert!(project.read("schema/a/query.graphql").contains("c: String!"));
    assert!(project.read("schema/google.type/types.graphql").contains("currencyCode: String!"));

    project.edit("tree/api.proto", "(gogoproto.customname) = \"A\"", "(outrigger.v1.feild).private = true");
    project.run(&GENERATE).await.fails_with("outrigger.v1.feild");
}

#[tokio::test]
async fn a_missing_type_costs_only_the_methods_that_reach_it() {
    let project = tree(&[
        ("pod.proto", "package a; import \"k8s.io/api/core.proto\"; message Pod { map<string, k8s.Spec> specs = 1; }"),
        (
            "api.proto",
            "package a; import \"pod.proto\"; message Id { string id = 1; } message Pods { repeated Pod pods = 1; }
             service S {\n // Pods.\n rpc ListPods(Id) returns (Pods);\n // Ids.\n rpc GetId(Id) returns (Id);\n }",
        ),
    ]);
    let said = project.run(&GENERATE).await.stderr;
    for part in
        ["left out: a.S/ListPods. They need k8s.Spec", "k8s.io/api/core.proto (usually from github.com/kubernetes)"]
    {
        assert!(said.contains(part), "{said}");
    }
    let query = project.read("schema/a/query.graphql");
    assert!(query.contains("\"Ids.\"\n  id(") && !query.contains("Pods"), "{query}");
}

#[tokio::test]
async fn go_paths_relative_imports_and_bufs_roots_are_followed() {
    let service =
        |import: &str| format!("package a; import \"{import}\"; service S {{ rpc GetM(b.M) returns (b.M); }}");
    let (right, wrong) = ("package b; message M { string right = 1; }", "package b; message M { broken");
    let workspace = "version: v2\nmodules:\n  - {path: api, excludes: [api/types]}\n  - path: shared";
    let layouts: [&[(&str, &str)]; 3] = [
        &[("svc/a.proto", &service("github.com/acme/repo/api/types/m.proto")), ("types/m.proto", right)],
        &[("svc/a.proto", &service("../types/m.proto")), ("types/m.proto", right), ("testdata/m.proto", wrong)],
        &[
            ("buf.yaml", workspace),
            ("api/x/a.proto", &service("m.proto")),
            ("shared/m.proto", right),
            ("api/types/m.proto", wrong),
        ],
    ];
    for files in layouts {
        let project = tree(files);
        project.run(&GENERATE).await.ok();
        assert!(project.read("schema/b/types.graphql").contains("right"));
    }
}

#[tokio::test]
async fn a_circle_of_imports_is_named() {
    let project = tree(&[("a.proto", "import \"b.proto\";"), ("b.proto", "import \"a.proto\";")]);
    project.run(&GENERATE).await.fails_with("imports lead back to it");
}

#[tokio::test]
async fn comments_may_be_in_any_encoding_and_values_may_not() {
    let project = Project::store();
    project.configure("127.0.0.1:1", json!({}));
    let config = project.read("outrigger.yaml");
    for comment in [&b"caf\xe9"[..], b"\xd6\xd0\xce\xc4", b"\x83\x5c\x83\x74"] {
        let proto = Project::store().read("api.proto");
        project.write("api.proto", [b"// ", comment, b"\n/* \n", comment, b" */", proto.as_bytes()].concat());
        project.write("outrigger.yaml", [b"# ", comment, b"\n", config.as_bytes()].concat());
        project.run(&["check"]).await.ok();
    }
    project.write("outrigger.yaml", b"schema: \"a #caf\xe9\"");
    project.run(&["check"]).await.fails_with("not UTF-8");
}

#[tokio::test]
async fn a_descriptor_set_may_lack_imports_that_only_hold_options() {
    let project = Project::store();
    let mut own = project.pool().get_file_by_name("api.proto").unwrap().file_descriptor_proto().clone();
    own.dependency = ["gogoproto/gogo.proto", "google/api/annotations.proto", "absent.proto"].map(String::from).into();
    let placeholder = FileDescriptorProto {
        name: Some(own.dependency[0].clone()),
        syntax: Some("<unknown:0>".into()),
        ..Default::default()
    };
    project.write("api.binpb", FileDescriptorSet { file: vec![placeholder, own] }.encode_to_vec());
    project.run(&["generate", "--descriptor-set", "api.binpb", "--out", "out"]).await.ok();
    assert!(project.read("out/store/query.graphql").contains("store.Store/Get"));
}
