//! `generate` on a schema that has been edited, after its protos have changed.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::generate::schema_files;
use crate::support::{self, Project};

const QUERY: &str = "schema/a/query.graphql";
const MUTATION: &str = "schema/a/mutation.graphql";
const TYPES: &str = "schema/a/types.graphql";
const USERS: &str = "syntax = \"proto3\"; package a;
service Users { rpc GetUser(Id) returns (User); rpc BanUser(Id) returns (User); /* methods */ }
message Id { string id = 1; /* request */ }
message User { string id = 1; string name = 2; string note = 3; int32 age = 4; /* fields */ }
";

async fn users(command: &str) -> Project {
    let project = Project::empty();
    project.write("api.proto", USERS);
    project.run(&[command, ".", "--proto", "api.proto"]).await.ok();
    project
}

/// Gives what it said.
async fn regenerate(project: &Project, flags: &[&str]) -> String {
    let run = project.run(&[&["generate"], flags].concat()).await;
    assert_eq!(run.status, 0, "{}", run.stderr);
    let (files, lock, checked) = (schema_files(project), project.read("outrigger.lock"), project.run(&["check"]).await);
    assert_eq!(checked.status, 0, "{}\n{files}\n{}", checked.stderr, run.stderr);
    project.run(&["generate"]).await.ok();
    assert_eq!((schema_files(project), project.read("outrigger.lock")), (files, lock), "a second run changes nothing");
    run.stderr
}

#[tokio::test]
async fn names_and_lookups_are_not_chosen_again_with_or_without_a_lock() {
    for has_lock in [true, false] {
        let project = users("init").await;
        project.edit(TYPES, "  note: String!\n", "");
        let (types, flags) = (project.read(TYPES), ["--proto", "api.proto", "--out", "schema"]);
        if !has_lock {
            std::fs::remove_file(project.path("outrigger.lock")).unwrap();
        }
        project.write(
            "api.proto",
            format!(
                "{} service Admin {{ rpc GetUser(Id) returns (User); }}",
                USERS.replace("rpc BanUser(Id) returns (User);", "")
            ),
        );
        let said = regenerate(&project, &flags).await;
        assert!(said.contains("breaking: Mutation.banUser is removed") && !project.path(MUTATION).exists(), "{said}");
        assert_eq!(project.read(TYPES), types);
        let query = project.read(QUERY);
        assert!(
            query.contains("  user(id: ID!): User @grpc(method: \"a.Users/GetUser\")")
                && query.contains("a.Admin/GetUser"),
            "{query}"
        );
    }
}

#[tokio::test]
async fn what_the_proto_changes_follows_unless_it_was_edited() {
    let project = users("new").await;
    project.edit(TYPES, "note: String!", "# Ours.\n  remark: String! @proto(name: \"note\")");
    project.edit("api.proto", "string note = 3; int32 age = 4;", "bytes note = 3; int64 age = 4;");
    project.edit("api.proto", "string name = 2;", "");
    project.edit("api.proto", "/* request */", "bool is_quick = 2;");
    let said = regenerate(&project, &[]).await;
    for part in
        ["User.age was Int!, and is Int64!", "User.name is removed", "`User.remark` is left as it is", "types.graphql:"]
    {
        assert!(said.contains(part), "{said}");
    }
    assert!(
        project
            .read(TYPES)
            .contains("  id: ID!\n  # Ours.\n  remark: String! @proto(name: \"note\")\n  age: Int64!\n}")
    );
    assert!(project.read(QUERY).contains("user(id: ID!, isQuick: Boolean): User"));

    project.edit("api.proto", "bool is_quick = 2;", "");
    project.edit(TYPES, "@shareable", "@shareable @cache(ttl: \"1m\")");
    regenerate(&project, &[]).await;
    assert!(project.read(QUERY).contains("user(id: ID!): User"));
    assert!(project.read(MUTATION).contains("@invalidates(type: \"User\", key: { id: \"$args.id\" })"));
}

#[tokio::test]
async fn a_renamed_package_service_or_message_keeps_names_and_edits() {
    let project = users("new").await;
    project.edit(TYPES, "  note: String!\n", "");
    project.edit(TYPES, "age: Int!", "age: Int! @private");
    std::fs::remove_file(project.path(MUTATION)).unwrap();
    let before = schema_files(&project);
    let renamed = USERS.replace("package a", "package b").replace("Users", "People").replace("(User)", "(Person)");
    project.write("api.proto", renamed.replace("message User", "message Person"));
    regenerate(&project, &[]).await;
    assert_eq!(schema_files(&project), before.replace("a.Users/", "b.People/"));
}

#[tokio::test]
async fn an_edited_folder_without_a_lock_can_change_its_style() {
    let project = Project::copy_of(&support::path("tests/fixtures/idiomatic"));
    project.run(&["init", ".", "--proto", "api.proto"]).await.ok();
    std::fs::remove_file(project.path("outrigger.lock")).unwrap();
    project.edit("schema/shop.v1/types.graphql", "  title: String!\n", "");
    regenerate(&project, &["--proto", "api.proto", "--style", "idiomatic"]).await;
    let sdl = project.run(&["sdl"]).await.ok();
    assert!(sdl.contains("Connection") && !sdl.contains("title: String!"), "{sdl}");
}

#[tokio::test]
async fn a_bad_lock_or_a_file_that_cannot_be_written_changes_nothing() {
    let project = users("new").await;
    let (files, lock) = (schema_files(&project), project.read("outrigger.lock"));
    project.edit("api.proto", "/* fields */", "string city = 5;");
    for (text, complaint) in [
        (lock[..lock.len() / 2].to_owned(), "lock is damaged"),
        (lock.replace("\"version\": 1", "\"version\": 2"), "has format 2"),
    ] {
        project.write("outrigger.lock", text);
        project.run(&["generate"]).await.fails_with(complaint);
    }
    project.write("outrigger.lock", &lock);
    project.run(&["generate", "--descriptor-set-out", "api.proto/set"]).await.fails_with("cannot write");
    assert_eq!((schema_files(&project), project.read("outrigger.lock")), (files, lock));
}

#[tokio::test]
async fn a_lock_of_format_1_is_read() {
    let project = Project::copy_of(&support::path("tests/fixtures/released/lock-1"));
    project.edit("api.proto", "string owner = 4;", "string owner = 4; string colour = 5;");
    regenerate(&project, &[]).await;
    let types = project.read("schema/store/types.graphql");
    assert!(types.contains("colour") && !types.contains("owner"), "{types}");
}

/// A service with one thing for each number, and what its user has done to the schema.
#[derive(Default)]
struct Model {
    /// The numbers of each thing's fields.
    things: BTreeMap<usize, Vec<usize>>,
    /// The things that have an `Audit` method.
    audited: Vec<usize>,
    /// Text that must stay, and text that must stay out.
    kept: Vec<String>,
    deleted: Vec<String>,
    /// The fields that have been edited, which the protos then leave alone.
    edited: Vec<usize>,
    count: usize,
}

impl Model {
    fn next(&mut self) -> usize {
        self.count += 1;
        100 + self.count
    }

    fn proto(&self) -> String {
        let mut text = "syntax = \"proto3\"; package a; message Id { string id = 1; }\n".to_owned();
        let mut methods = String::new();
        for (thing, fields) in &self.things {
            let fields: String = fields.iter().map(|field| format!("string f{field} = {field}; ")).collect();
            text += &format!("message T{thing} {{ string id = 1; {fields}}}\n");
            methods += &format!("rpc GetT{thing}(Id) returns (T{thing}); rpc TouchT{thing}(Id) returns (T{thing});\n");
        }
        methods.extend(self.audited.iter().map(|thing| format!("rpc AuditT{thing}(Id) returns (T{thing});\n")));
        format!("{text}service S {{ {methods} }}")
    }

    /// Gives text that must arrive, or else the field that has been dropped.
    fn change_protos(&mut self, rng: &mut Rng) -> Result<String, String> {
        let (thing, number) = (rng.choice(self.things.keys().copied()).unwrap_or_default(), self.next());
        match (rng.u8(..4), self.things.get_mut(&thing)) {
            (0, Some(fields)) if let Some(at) = fields.iter().position(|field| !self.edited.contains(field)) => {
                Err(format!("f{}", fields.remove(at)))
            }
            (1, Some(fields)) => {
                fields.push(number);
                Ok(format!("f{number}: String!"))
            }
            (2, Some(_)) if !self.audited.contains(&thing) => {
                self.audited.push(thing);
                Ok(format!("a.S/AuditT{thing}"))
            }
            _ => {
                let fields = vec![self.next(), self.next()];
                self.things.insert(number, fields);
                Ok(format!("a.S/TouchT{number}"))
            }
        }
    }

    fn edit(&mut self, project: &Project, rng: &mut Rng) {
        let (thing, number) = (rng.choice(self.things.keys().copied()).unwrap(), self.next());
        let field = self.things[&thing].iter().copied().find(|field| !self.edited.contains(field));
        let touch = project
            .read(MUTATION)
            .lines()
            .find(|line| line.contains(&format!("/TouchT{thing}")))
            .map(|line| format!("{line}\n"));
        let mut change = |file, old: &str, new: String| {
            project.edit(file, old, &new);
            if new.is_empty() {
                self.deleted.push(old.trim().split([':', '(']).next().unwrap().into())
            } else {
                self.kept.push(new)
            }
        };
        match (rng.u8(..7), field, touch) {
            (kind @ 0..4, Some(field), _) => {
                self.edited.push(field);
                let new = [
                    String::new(),
                    format!("  mine{number}: String! @proto(name: \"f{field}\")\n"),
                    format!("  # Why {number}.\n  f{field}: String! # So.\n"),
                    format!("  f{field}: String! @value(from: \"fixed\")\n"),
                ];
                change(TYPES, &format!("  f{field}: String!\n"), new[usize::from(kind)].clone());
            }
            (4, _, Some(touch)) if project.read(MUTATION).matches("@grpc").count() > 1 => {
                project.edit(MUTATION, &touch, "");
                self.deleted.push(format!("touchT{thing}"));
                if rng.bool() {
                    let moved = format!("  moved{number}(");
                    let line = touch.replace(&format!("  touchT{thing}("), &moved);
                    project.write(
                        format!("schema/own{number}.graphql"),
                        format!("# Mine.\n\nextend type Query {{\n{line}}}\n"),
                    );
                    self.kept.push(moved);
                }
            }
            _ => {
                let (old, new) = (format!(" T{thing}"), format!(" Mine{thing}"));
                for file in std::fs::read_dir(project.path("schema"))
                    .unwrap()
                    .map(|entry| entry.unwrap().path())
                    .filter(|path| path.is_file())
                    .chain([QUERY, MUTATION, TYPES].map(|name| project.path(name)))
                {
                    project.write(&file, std::fs::read_to_string(&file).unwrap().replace(&old, &new));
                }
                self.kept.push(format!("type{new}"));
                self.deleted.push(old);
            }
        }
    }
}

#[tokio::test]
async fn random_edits_survive_and_random_additions_arrive() {
    for seed in 0..6 {
        let (mut rng, mut model, project) = (Rng::with_seed(seed), Model::default(), Project::empty());
        model.change_protos(&mut rng).unwrap();
        project.write("api.proto", model.proto());
        project.run(&[["new", "init"][seed as usize % 2], ".", "--proto", "api.proto"]).await.ok();
        for _ in 0..6 {
            (0..rng.u8(..4)).for_each(|_| model.edit(&project, &mut rng));
            project.write("before.sdl", project.run(&["sdl"]).await.ok());
            let changes: Vec<_> = (0..rng.u8(1..4)).map(|_| model.change_protos(&mut rng)).collect();
            project.write("api.proto", model.proto());
            regenerate(&project, &[]).await;

            let (files, dropped) =
                (schema_files(&project), changes.iter().filter_map(|change| change.as_ref().err()).collect::<Vec<_>>());
            let arrived = changes.iter().flatten().filter(|text| !dropped.iter().any(|field| text.starts_with(*field)));
            for text in model.kept.iter().chain(arrived) {
                assert!(files.contains(text), "seed {seed}: `{text}` is not in\n{files}");
            }
            for text in model.deleted.iter().chain(dropped.iter().copied()) {
                assert!(!files.contains(text), "seed {seed}: `{text}` is in\n{files}");
            }
            let breaks = project.run(&["check", "--against", "before.sdl"]).await.stderr;
            let uncaused = breaks
                .lines()
                .find(|line| line.starts_with("error") && !dropped.iter().any(|field| line.contains(*field)));
            assert_eq!(uncaused, None, "seed {seed}");
        }
    }
}
