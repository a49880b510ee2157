// `sdl --contract`, against Hive's contracts.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Supergraph } from "@apollo/federation-internals";
import { composeSchemaContract, composeServices } from "@theguild/federation-composition";
import { lexicographicSortSchema, printSchema } from "graphql";
import { folder, run } from "./support/outrigger.js";
import { compose, services } from "./support/routers.js";

const proto = `syntax = "proto3";
  service S { rpc Get(M) returns (M); }
  enum Kind { PLAIN = 0; FANCY = 1; }
  message M { string id = 1; string name = 2; string note = 3; Kind kind = 4; M inner = 5; M filter = 6; oneof pet { Dog dog = 7; Cat cat = 8; } }
  message Dog { string name = 1; }
  message Cat { string name = 1; }`;
const get = '@grpc(method: "S/Get")';
const [open, beta] = ['@tag(name: "public")', '@tag(name: "beta")'];

// Each graph is a list of subgraphs, and each subgraph its files.
const graphs = {
  "fields, arguments and enum values": [[`
    type Query { a(id: ID! ${open}, note: String ${beta} ${open}): A ${get} ${open}  b: B ${get} }
    type Mutation { put(filter: Filter): A ${get} ${beta} }
    type A ${open} { id: ID!  name: String ${beta}  kind: Kind  note: String @private }
    type B { name: String ${open} }
    input Filter { name: String }
    enum Kind ${open} { PLAIN FANCY ${beta} }`]],
  "unions, and types that become empty or unreachable": [[`
    type Query { a: A ${get} ${open} }
    type A { id: ID ${open}  pet: Pet ${open}  inner: Inner ${beta}  filter: Empty ${beta} }
    type Empty { name: String ${beta} }
    type Inner ${open} { name: String }
    union Pet ${open} = Dog | Cat
    type Dog ${open} { name: String }
    type Cat { name: String ${open}  old: String @proto(name: "name") ${beta} }`]],
  "tags on a shared type in another subgraph": [
    [`type Query { a: A ${get} ${open} }  type A @key(fields: "id") ${get} ${open} { id: ID! }`],
    [`type A @key(fields: "id") ${get} { id: ID!  name: String  note: String ${beta}  inner: Inner }  type Inner { name: String ${open} }`],
  ],
  "a tag on one file's schema": [[
    `extend schema ${open}  extend type Query { a(id: ID!): A ${get} }  type A { id: ID  name: String ${beta} }`,
    `extend type Query { b: B ${get} }  type B { id: ID }  extend type A { note: String }`,
  ]],
};
const contracts = { both: { include: ["public"], exclude: ["beta"] }, include: { include: ["public"] }, exclude: { exclude: ["beta"] } };
const publicApi = (result) => {
  assert.deepEqual(result.errors ?? [], []);
  return printSchema(lexicographicSortSchema(Supergraph.build(result.supergraphSdl).apiSchema().toGraphQLJSSchema()));
};

for (const [title, graph] of Object.entries(graphs)) {
  test(`the public API equals Hive's, for ${title}`, async (t) => {
    const config = { schema: "schema", contracts, backends: { main: { address: "127.0.0.1:1", protos: ["api.proto"] } } };
    const whole = [];
    for (const [index, texts] of graph.entries()) {
      const files = Object.fromEntries(texts.map((text, number) => [`schema/${number}.graphql`, text]));
      const cwd = folder(t, { ...files, "api.proto": proto, "outrigger.yaml": config });
      whole.push({ name: `s${index}`, cwd, sdl: await run(cwd, ["sdl"]) });
    }
    const published = folder(t, Object.fromEntries(whole.map(({ name, sdl }) => [`${name}.graphql`, sdl])));
    for (const [contract, { include = [], exclude = [] }] of Object.entries(contracts)) {
      const ours = [];
      for (const { name, cwd } of whole) {
        const others = whole.filter((other) => other.name !== name).flatMap((other) => ["--subgraph", `${published}/${other.name}.graphql`]);
        ours.push({ name, sdl: await run(cwd, ["sdl", "--contract", contract, ...others]) });
      }
      compose(ours);
      const theirs = composeSchemaContract(services(whole), { include: new Set(include), exclude: new Set(exclude) });
      assert.equal(publicApi(composeServices(services(ours))), publicApi(theirs), contract);
    }
  });
}
