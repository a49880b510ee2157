// What Outrigger publishes composes to the supergraph that the author's own SDL gives.
import assert from "node:assert/strict";
import { test } from "node:test";
import { composeServices } from "@apollo/composition";
import { buildSchema, lexicographicSortSchema, printSchema } from "graphql";
import { folder, run } from "./support/outrigger.js";
import { compose, composers, services } from "./support/routers.js";

const proto = `syntax = "proto3";
  service S { rpc Get(M) returns (M); }
  message M { string id = 1; string email = 2; string sku = 3; string name = 4; string currency = 5; int32 cents = 6; }`;
const call = '@grpc(method: "S/Get")';
const text = '@grpc(method: "S/Get", result: "name")';
const link = (...names) => `extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: ${JSON.stringify(names)})`;
const v2 = link("@key", "@external", "@requires", "@context", "@fromContext");

const graphs = {
  "an @external key in Federation 2": [
    `${v2} type Query { u: U ${call} } type U @key(fields: "id") @grpc(method: "S/Get") { id: ID! email: String! }`,
    `${v2} type U @key(fields: "email") { email: String! @external }`,
  ],
  "a required field that is also a key which cannot be resolved": [
    `${v2} type Query { p: P ${call} } type P @key(fields: "id") ${call} { id: ID! sku: String! }`,
    `${v2} type P @key(fields: "id") @key(fields: "sku", resolvable: false) { id: ID! sku: String! @external label: String @requires(fields: "sku") ${text} }`,
  ],
  "a value type in two Federation 1 subgraphs": [
    `type Query { a: Money ${call} } type Money { cents: Int! }`,
    `type Query { b: Money ${call} } type Money { cents: Int! }`,
  ],
  "a field that another Federation 1 subgraph provides": [
    `type Query { a: P ${call} } type P @key(fields: "id") ${call} { id: ID! name: String! }`,
    `type Query { b: P @provides(fields: "name") ${call} } extend type P @key(fields: "id") { id: ID! @external name: String! @external }`,
  ],
  "an @external field that only @fromContext uses": [
    `${v2} type Query { a: P ${call} } type P @key(fields: "id") ${call} { id: ID! currency: String! }`,
    `${v2} type P @key(fields: "id") @context(name: "p") { id: ID! currency: String! @external q: Q ${call} }
     type Q @key(fields: "id") { id: ID! price(currency: String @fromContext(field: "$p { currency }")): String ${text} }`,
  ],
};

const ownDirectives = /@grpc\([^)]*\)/g;
const named = (sdls) => sdls.map((sdl, index) => ({ name: `s${index}`, sdl }));
const api = (supergraph) => printSchema(lexicographicSortSchema(buildSchema(supergraph, { assumeValid: true })));
/** Which subgraph gives what, in any order. Federation 1's `extension` is only a spelling. */
const joins = (supergraph) => supergraph.replaceAll(", extension: true", "").match(/.*@join__(type|field)\(graph: S.*/g).sort();

for (const [name, schemas] of Object.entries(graphs)) {
  test(name, async (t) => {
    const config = { schema: "schema.graphql", backends: { main: { address: "127.0.0.1:1", protos: ["api.proto"] } } };
    const published = named(await Promise.all(schemas.map((schema) => run(folder(t, { "schema.graphql": schema, "api.proto": proto, "outrigger.yaml": config }), ["sdl"]))));
    const [ours, authors] = [compose(published), compose(named(schemas.map((schema) => schema.replaceAll(ownDirectives, ""))))];
    assert.equal(api(ours), api(authors));
    assert.deepEqual(joins(ours), joins(authors));
    compose(published, composers[1]);
  });
}

test("a login on an interface gets the warning that Apollo's composition makes an error", async (t) => {
  const schema = `${link("@authenticated")} type Query { t: T ${call} } interface I @authenticated { id: ID! } type T implements I { id: ID! }`;
  const [error] = composeServices(services(named([schema.replaceAll(ownDirectives, "")]))).errors;
  const config = { schema: "schema.graphql", backends: { main: { address: "127.0.0.1:1", protos: ["api.proto"] } } };
  const findings = await run(folder(t, { "schema.graphql": schema, "api.proto": proto, "outrigger.yaml": config }), ["check", "--format", "json"]);
  assert.ok(findings.includes(error.extensions.code), findings);
});
