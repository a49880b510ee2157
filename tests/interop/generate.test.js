// `generate` and `init`, against other people's protos, servers and compilers.
import assert from "node:assert/strict";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { parse, print, visit } from "graphql";
import { generateAndCompose } from "./support/corpus.js";
import { backend } from "./support/grpc.js";
import { binary, folder, here, post, root, run, sidecar, start } from "./support/outrigger.js";
import { compose, composers } from "./support/routers.js";

const buf = here("node_modules/.bin/buf");
const SAMPLE = ["pubsub/v1", "cloud/secretmanager/v1", "firestore/v1", "spanner/v1", "cloud/tasks/v2", "longrunning", "logging/v2", "cloud/kms/v1"];

test("a sample of Google's APIs generates, checks and composes", async (t) => {
  for (const api of SAMPLE) {
    for (const style of ["plain", "idiomatic"]) {
      assert.match(await generateAndCompose(folder(t), `google/${api}`, style), /type Query/, `${api}, ${style}`);
    }
  }
});

test("a required message with nothing to set is sent empty", async (t) => {
  assert.match(await generateAndCompose(folder(t), "google/cloud/security/publicca/v1"), /createExternalAccountKey/);
});

test("the library API has Book and Shelf as entities", async (t) => {
  const cwd = folder(t);
  assert.match(await generateAndCompose(cwd, "google/example/library/v1"), /"A single book in the library\."/);
  // The descriptions are Google's text, so the golden file leaves them out.
  const read = (name) => readFileSync(`${cwd}/schema/google.example.library.v1/${name}.graphql`, "utf8");
  const document = parse(["query", "mutation", "types", "inputs"].map(read).join("\n"));
  const actual = `${print(visit(document, { leave: (node) => ({ ...node, description: undefined }) }))}\n`;
  if (process.env.UPDATE_GOLDEN) writeFileSync(here("fixtures/library.graphql"), actual);
  assert.equal(actual, readFileSync(here("fixtures/library.graphql"), "utf8"));
});

const common = `syntax = "proto3"; package common;
  import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto"; import "google/protobuf/struct.proto";
  enum Currency { CURRENCY_UNSPECIFIED = 0; CURRENCY_EUR = 1; }
  message Money { int64 cents = 1; Currency currency = 2; map<string, string> notes = 3; google.protobuf.Timestamp at = 4; }
  message Customer { string id = 1; google.protobuf.StringValue nick_name = 2; google.protobuf.Struct extra = 3; map<string, Money> credits = 4; }`;
const service = (name, methods) => `syntax = "proto3"; package ${name.toLowerCase()}; import "common.proto";
  service ${name}s { rpc Get${name}(Key) returns (${name}); rpc Pay${name}(${name}) returns (common.Money); ${methods} }
  message Key { string id = 1; }
  message ${name} { string id = 1; common.Money total = 2; common.Customer customer = 3; }`;
const protos = {
  "common.proto": common,
  "order.proto": service("Order", "rpc GetCustomer(Key) returns (common.Customer);"),
  "invoice.proto": service("Invoice", ""),
};

test("two subgraphs with a common import compose together", async (t) => {
  const cwd = folder(t, protos);
  const subgraphs = [];
  for (const name of ["order", "invoice"]) {
    await run(cwd, ["init", name, "--proto", `${name}.proto`]);
    subgraphs.push({ name, sdl: await run(`${cwd}/${name}`, ["sdl"]) });
  }
  composers.forEach((composer) => compose(subgraphs, composer));
});

test("init and serve work against a grpc-js server with reflection", async (t) => {
  const cwd = folder(t, protos);
  const total = { cents: "9007199254740993", currency: 1, notes: { a: "b" }, at: { seconds: 1 } };
  const customer = { nick_name: { value: "Al" }, extra: { fields: { a: { boolValue: true } } }, credits: { b: { cents: 1 } } };
  const address = await backend(t, `${cwd}/order.proto`, "order.Orders", { GetOrder: ({ id }) => ({ id, total, customer }) });
  await run(cwd, ["init", "shop", "--reflect", address]);
  const options = { cwd: `${cwd}/shop`, env: { OUTRIGGER_LISTEN: "127.0.0.1:0" }, pattern: /GraphQL address="(.*)"/ };
  const { match } = await start(t, binary, ["serve"], options);
  assert.deepEqual(await post(`http://${match[1]}/graphql`, "{ order(id: 7) { customer { nickName extra credits { value { cents } } } } }"), {
    data: { order: { customer: { nickName: "Al", extra: { a: true }, credits: [{ value: { cents: "1" } }] } } },
  });
  assert.deepEqual(await post(`http://${match[1]}/graphql`, "{ order(id: 7) { id total { cents currency notes { key value } at } } }"), {
    data: { order: { id: "7", total: { cents: "9007199254740993", currency: "EUR", notes: [{ key: "a", value: "b" }], at: "1970-01-01T00:00:01Z" } } },
  });
});

test("the buf plugin writes what generate does", async (t) => {
  const template = { version: "v2", plugins: [{ local: "./protoc-gen-outrigger", out: "schema", strategy: "all", opt: ["exclude=Purge"] }] };
  const options = readFileSync(root("proto/outrigger/v1/options.proto"), "utf8");
  const cwd = folder(t, { "buf.gen.yaml": template, "outrigger/v1/options.proto": options }, root("tests/fixtures/annotated"));
  symlinkSync(binary, `${cwd}/protoc-gen-outrigger`);
  await run(cwd, ["generate"], buf);
  await run(cwd, ["generate", "--proto", "api.proto", "--out", "schema", "--check"]);
});

test("editions keep their presence, from a descriptor set and from source", async (t) => {
  const fields = "int32 implicit = 1 [features.field_presence = IMPLICIT]; int32 explicit = 2;";
  const cwd = folder(t, { "api.proto": `edition = "2023"; package e; service S { rpc GetM(M) returns (N); } message M { ${fields} } message N { ${fields} }` });
  await run(cwd, ["build", "-o", "api.binpb"], buf);
  await run(cwd, ["generate", "--descriptor-set", "api.binpb", "--out", "schema"]);
  assert.match(readFileSync(`${cwd}/schema/e/types.graphql`, "utf8"), /implicit: Int!\n +explicit: Int\n/);
  await run(cwd, ["generate", "--proto", "api.proto", "--out", "schema", "--check"], binary, { PATH: `${here("node_modules/.bin")}:${process.env.PATH}` });

  const echo = 'syntax = "proto2"; package e; service S { rpc GetM(M) returns (M); } message M { optional int32 implicit = 1; optional int32 explicit = 2; }';
  const address = await backend(t, `${folder(t, { "echo.proto": echo })}/echo.proto`, "e.S", { GetM: (request) => request });
  const { url } = await sidecar(t, cwd, "schema", address, { backends: { main: { address, descriptor_set: "api.binpb" } } });
  assert.deepEqual((await post(url, "{ unset: m { implicit explicit } zero: m(explicit: 0) { explicit } }")).data, {
    unset: { implicit: 0, explicit: null },
    zero: { explicit: 0 },
  });
});

test("a buf image's imports give no fields, and a service under grpc. does", async (t) => {
  const cwd = folder(t, {
    "own/api.proto": 'syntax = "proto3"; package grpc.examples.echo; import "other.proto"; service Echo { rpc GetEcho(other.M) returns (other.M); }',
    "other.proto": 'syntax = "proto3"; package other; message M { string text = 1; } service Other { rpc GetM(M) returns (M); }',
  });
  await run(cwd, ["build", "--path", "own", "-o", "image.binpb"], buf);
  await run(cwd, ["new", "image", "--descriptor-set", "image.binpb"]);
  assert.match(await run(`${cwd}/image`, ["sdl"]), /type Query \{\n {2}echo\(text: String\): M\n\}/);

  const alone = folder(t, { "api.proto": 'syntax = "proto3"; package grpc.examples.echo; message M { string text = 1; } service Echo { rpc GetEcho(M) returns (M); }' });
  await run(cwd, ["new", "reflected", "--reflect", await backend(t, `${alone}/api.proto`, "grpc.examples.echo.Echo", { GetEcho: (request) => request })]);
  assert.match(await run(`${cwd}/reflected`, ["sdl"]), /echo\(text: String\): M/);
});
