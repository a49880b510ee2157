//! `outrigger test`: what it says of cases that fail or are wrong, and what it writes. Those that pass are in `tests/cases`.

use serde_json::json;

use crate::support::Project;

const SCHEMA: &str = r#"type Query {
  item(id: ID!): Item @grpc(method: "store.Store/Get")
}
type Mutation {
  put(id: ID!): Item @grpc(method: "store.Store/Put")
}
type Item @key(fields: "id") @grpc(method: "store.Store/Get") {
  id: ID!
  name: String!
}"#;

const CASES: &str = r#"version: 1
cases:
  - name: an item has its name
    query: "{ item(id: 1) { id name } }"
    calls:
      - method: Get
        request: {id: 1}
        reply: {id: 1, name: Lamp}
    data:
      item:
        id: "1"
        name: Lamp
"#;

fn project(cases: &str) -> Project {
    let project = Project::store();
    project.write("schema.graphql", SCHEMA);
    project.configure("${UNSET}", json!({}));
    project.write("tests/a.yaml", cases);
    project
}

async fn failure(project: &Project, arguments: &[&str]) -> String {
    let output = project.run(&[&["test"], arguments].concat()).await;
    assert_eq!(output.status, 1, "{}", output.stdout);
    output.stdout + &output.stderr
}

#[tokio::test]
async fn a_pass_lists_the_bindings_that_no_case_reaches() {
    let expected = "\
No case reaches:
  Mutation.put  store.Store/Put  schema.graphql:5:22
  Item  store.Store/Get  schema.graphql:7:30

ok      tests/a.yaml (1 case)

1 passed, 0 failed; 1 of 3 bindings reached
";
    assert_eq!(project(CASES).run(&["test"]).await.ok(), expected);
}

#[tokio::test]
async fn a_failure_has_its_line_and_a_diff_in_each_format() {
    let project = project(&CASES.replace("        name: Lamp", "        name: <Desk>"));
    let expected = r#"error: an item has its name: the data differs
  --> tests/a.yaml:12:9
   12 |         name: <Desk>
      |         ^^^^
  (- the case, + what happened)
    {
      "item": {
        "id": "1",
  -     "name": "<Desk>"
  +     "name": "Lamp"
      }
    }
"#;
    let text = failure(&project, &[]).await;
    assert!(text.contains(expected), "{text}");
    let github = failure(&project, &["--format", "github"]).await;
    assert!(
        github.contains("\n::error file=tests/a.yaml,line=12,col=9::an item has its name: the data differs%0A"),
        "{github}"
    );
    let junit = failure(&project, &["--format", "junit"]).await;
    assert!(
        junit.contains(r#"tests="1" failures="1" errors="0""#) && junit.contains("&quot;&lt;Desk&gt;&quot;"),
        "{junit}"
    );
}

#[tokio::test]
async fn each_slip_gets_its_line_and_a_suggestion_and_is_never_written_down() {
    let slips = [
        ("    calls:", "    cals:", 5, "did you mean `calls`?"),
        ("method: Get", "method: Gett", 6, "did you mean `Get`?"),
        ("request: {id", "request: {idd", 7, "did you mean `id`?"),
        ("1, name: Lamp", "1, nmae: Lamp", 8, "did you mean `name`?"),
        ("1, name: Lamp", "1, cost: much", 8, "does not fit"),
        ("reply: {id: 1, name: Lamp}", "status: NOTFOUND gone", 8, "did you mean `NOT_FOUND`?"),
        ("{ id name }", "{ id nam }", 4, "did you mean `name`?"),
        ("item(id: 1)", "item(id: 1, idd: 1)", 4, "did you mean `id`?"),
        ("request: {id: 1}", "request: {id: 2}", 6, "got another request"),
        ("request: {id: 1}", "metadata: {x-a: b}", 6, "got other metadata"),
        ("method: Get", "method: Put", 6, "was not made"),
        ("    calls:", "    claims: {sub: a}\n    calls:", 5, "has no `auth`"),
        ("    calls:", "    config: {limit: {}}\n    calls:", 5, "did you mean `limits`?"),
        ("    calls:", "    config: {cachee: null}\n    calls:", 5, "no such key to take out"),
        ("    calls:", "    variables: {id: 1}\n    calls:", 5, "has no variable `id`"),
        ("    calls:", "    lacks: [\"Cache-Control: no-store\"]\n    calls:", 5, "the reply has"),
        ("    calls:", "    headers: {accept: multipart/mixed}\n    calls:", 3, "cannot be compared"),
        ("version: 1", "version: 2", 1, "newer than this release"),
    ];
    for (right, wrong, line, hint) in slips {
        let cases = CASES.replace(right, wrong);
        let project = project(&cases);
        let text = failure(&project, &["--update"]).await;
        assert!(text.contains(&format!("--> tests/a.yaml:{line}:")) && text.contains(hint), "{wrong}: {text}");
        assert_eq!(project.read("tests/a.yaml"), cases);
    }
    let text = failure(&project(&CASES.replace("        name:", "        nmae:")), &[]).await;
    assert!(text.contains("a.yaml:12:") && text.contains("did you mean `name`?"), "{text}");
}

#[tokio::test]
async fn a_case_fails_for_escaped_text_a_misspelt_type_or_another_backend() {
    let project = project(
        r#"version: 1
cases:
  - name: a
    query: "{ item(id: 1) { name } }"
    calls: [{method: Get, backend: main, reply: {name: 'a "secret"'}}]
    data: {item: {name: 'a "secret"'}}
    lacks: ['a "secret"']
  - {name: b, query: "{ item(id: 1) { name } }", calls: [{method: Get, backend: twin, reply: {}}]}
  - {name: c, entities: [{__typename: Itme, id: a}], select: __typename}
"#,
    );
    let schema = SCHEMA
        .replace("@grpc(", "@grpc(backend: \"main\", ")
        .replace("id\") @grpc(backend: \"main", "id\") @grpc(backend: \"twin");
    project.write("schema.graphql", schema);
    project.configure("${UNSET}", json!({ "backends": { "twin": { "address": "${UNSET}", "protos": "api.proto" } } }));
    let text = failure(&project, &["--update"]).await;
    for complaint in
        ["the reply has `a \"secret\"`", "on `main`, and not on `twin`", "did you mean `Item`?", "0 passed"]
    {
        assert!(text.contains(complaint), "{text}");
    }
}

#[tokio::test]
async fn update_never_changes_an_input_through_an_alias() {
    let cases = CASES.replace("data:", "data: &old").replace("        name: Lamp", "        name: Old");
    let cases = cases + "  - {name: b, query: \"query($v: ID!) { item(id: $v) { id } }\", variables: {v: *old}}\n";
    let project = project(&cases);
    assert!(failure(&project, &["--update"]).await.contains("that would change more than results"));
    assert_eq!(project.read("tests/a.yaml"), cases);
}

#[tokio::test]
async fn no_cases_is_a_failure() {
    for cases in ["", "version: 1\ncases: []", "version: 1\ncases:"] {
        assert!(failure(&project(cases), &[]).await.contains("--> tests/a.yaml"), "{cases}");
    }
    let project = project(CASES);
    project.write("empty/notes.txt", "");
    for folder in ["empty", "absent"] {
        assert!(failure(&project, &["tests", folder]).await.contains(&format!("there are no cases in `{folder}`")));
    }
}

#[tokio::test]
async fn aliases_that_multiply_are_refused() {
    let doublings: String = (1..60).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1)).collect();
    assert!(failure(&project(&format!("a0: &a0 [1]\n{doublings}")), &[]).await.contains("too large or too deep"));
}

#[tokio::test]
async fn update_writes_results_and_keeps_the_rest() {
    let text = |[block, alias, flow, empty, quoted]: [&str; 5]| {
        format!(
            "\u{feff}version: 1 # é
cases:
- name: a
  query: &query '{{ item(id: 1) {{ name }} }}'
  calls: [{{method: Get, reply: {{name: 'A: #1'}}}}]
  data: &first{block} # Why.

- name: b
  query: *query
  calls: [{{method: Get, reply: {{name: old}}}}]
  data: {alias}
- {{name: c, query: *query, calls: [{{method: Get, status: ABORTED \"no\"}}]{flow}}}
- name: e
  data: {quoted} # It's \"wrong\".
  query: '{{ __typename }}'
- name: d
  data:{empty}
  query: |
    {{ __typename }}
"
        )
        .replace('\n', "\r\n")
    };
    let project = project(&text(["\n    item:\n      name: old", "*first", "", "", "'it''s # x'"]));
    project.run(&["test", "--update"]).await.ok();
    let flow = r#", data: {item: null}, errors: ["item ABORTED \"no\""]"#;
    let updated = text([
        r#" {item: {name: "A: #1"}}"#,
        "{item: {name: old}}",
        flow,
        " {__typename: Query}",
        "{__typename: Query}",
    ]);
    assert_eq!(project.read("tests/a.yaml"), updated);
}

#[tokio::test]
async fn cases_need_none_of_the_pods_secrets_and_reach_logins_sealed_fields_watches_and_subscriptions() {
    let project = project(
        r#"version: 1
cases:
  - {name: no login, query: &me "{ me { cost } }", data: {me: null}, errors: [me UNAUTHENTICATED]}
  - name: a login, and a sealed value by its plain name
    query: *me
    claims: &ann {sub: ann}
    calls: [{method: Get, request: {id: ann}, metadata: {x-user: ann}, reply: {id: ann, cost: 5}}]
    data: &five {me: {cost: {sealed: 5}}}
  - {name: the watch is open and so it is cached, query: *me, claims: *ann, data: *five}
  - {name: an old token, query: *me, claims: {sub: ann, exp: 1}, errors: ["- UNAUTHENTICATED expired"]}
  - {name: not the router, query: *me, direct: true, errors: ["- UNAUTHENTICATED"]}
  - name: a sealed value comes in
    entities: [{__typename: Item, id: a, code: {sealed: c}}]
    select: ... on Item { twin { id } }
    claims: *ann
    calls: [{method: Get, request: {id: c}, reply: {id: b}}]
    data: [{twin: {id: b}}]
  - name: events
    query: subscription { changes { id } }
    claims: *ann
    calls: [{method: Watch, stream: [{id: a}, {id: b}], status: ABORTED gone}]
    data: [{changes: {id: a}}, {changes: {id: b}}, {changes: null}]
    errors: [changes ABORTED]
"#,
    );
    project.write(
        "schema.graphql",
        r#"type Query { me: Item @grpc(method: "store.Store/Get", request: { id: "$claims.sub" }) @cache(ttl: "1m") }
        type Subscription { changes: Item @grpc(method: "store.Store/Watch") }
        type Item @key(fields: "id") @grpc(method: "store.Store/Get") @invalidatedBy(method: "store.Store/Watch") {
          id: ID!
          cost: Int @private(sealed: true)
          code: String @external @private(sealed: true)
          twin: Item @requires(fields: "code") @grpc(method: "store.Store/Get", request: { id: "$this.code" })
        }"#,
    );
    let mounted = |name: &str| json!({ "file": project.path(format!("absent/{name}")) });
    let config = json!({
        "tls": { "certificate": "absent/tls.crt", "key": "absent/tls.key" },
        "router": { "secret": mounted("secret") },
        "auth": { "jwks": "http://127.0.0.1:1/", "issuer": "${ISSUER}", "audience": "shop" },
        "sealing": { "keys": "${KEYS}" },
        "private_names": { "salt": "${SALT}" },
        "cache": { "redis": { "url": "${REDIS}" } },
        "backends": { "main": { "headers": { "set": { "x-user": "$claims.sub", "x-key": mounted("key") } } } },
    });
    project.configure("https://${HOST}", config);
    let output = project.run(&["test"]).await;
    assert!(output.stdout.ends_with("7 passed, 0 failed; 3 of 4 bindings reached\n"), "{}", output.stdout);
}
