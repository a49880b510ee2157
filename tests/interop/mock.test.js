// `serve --mock`, on the public APIs and on schemas that use each kind of binding.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { buildClientSchema, getIntrospectionQuery } from "graphql";
import { createClient } from "graphql-sse";
import YAML from "yaml";
import { publicApis, unpack } from "./support/corpus.js";
import { binary, eventually, folder, here, post, root, run, start } from "./support/outrigger.js";
import { selection } from "./support/queries.js";
import { gateways } from "./support/routers.js";

async function mock(t, cwd) {
  const { match, output } = await start(t, binary, ["serve", "--mock"], { cwd, env: { OUTRIGGER_LISTEN: "127.0.0.1:0" }, pattern: /GraphQL address="(.*)"/ });
  return { url: `http://${match[1]}/graphql`, log: output };
}

/** The folder `from`, with a backend that has no address. */
function project(t, from, schema = "schema.graphql", protos = "api.proto", more = {}) {
  const backends = { main: { address: "${NOWHERE}", protos, headers: { set: { "x-key": { file: "/absent" } } } } };
  return folder(t, { "outrigger.yaml": { schema, listen: "127.0.0.1:0", backends, ...more } }, from);
}

/** Asks two processes for each root field, and gives what went wrong. */
async function problems(t, cwd, isAsked = () => true) {
  const [{ url }, { url: twin }] = await Promise.all([mock(t, cwd), mock(t, cwd)]);
  const schema = buildClientSchema((await post(url, getIntrospectionQuery({ oneOf: true }))).data);
  const roots = { query: schema.getQueryType(), mutation: schema.getMutationType(), subscription: schema.getSubscriptionType() };
  const firstEvent = async (url, query) => {
    for await (const event of createClient({ url, retryAttempts: 0 }).iterate({ query })) return event;
  };
  const found = [];
  for (const [kind, type] of Object.entries(roots)) {
    for (const field of Object.values(type?.getFields() ?? {}).filter(({ name }) => !name.startsWith("_") && isAsked(name))) {
      const query = `${kind} { ${selection(schema, field, 3)} }`;
      const [reply, again] = await Promise.all([url, twin].map((url) => (kind === "subscription" ? firstEvent : post)(url, query)));
      assert.deepEqual(reply, again, query);
      if (reply.errors || reply.data[field.name] === null) found.push(`${field.name}: ${JSON.stringify(reply.errors?.[0] ?? null)}`);
    }
  }
  return found;
}

for (const name of Object.keys(publicApis)) {
  test(`every root field of ${name} is answered without an error and the same each time, and its first case passes`, async (t) => {
    const cwd = folder(t);
    await run(cwd, ["new", ".", "--proto", await unpack(name)]);
    assert.deepEqual(await problems(t, cwd), []);
    // No query of Fabric's gives an object with a plain field.
    assert.match(await run(cwd, ["test"]), new RegExp(`^1 passed, 0 failed; ${name === "fabric" ? 0 : 1} of`, "m"));
  });
}

test("values fit encodings, patterns, abstract types and connections", async (t) => {
  const readsAHeader = ["mine"];
  for (const name of ["forms", "values", "json", "pages", "entities", "failures"]) {
    assert.deepEqual(await problems(t, project(t, root("tests/cases", name)), (field) => !readsAHeader.includes(field)), [], name);
  }
});

test("behind a router, entities echo their keys and are the same wherever they are met", async (t) => {
  const { private_names } = YAML.parse(readFileSync(root("examples/shop/catalog/outrigger.yaml"), "utf8"));
  const subgraphs = [];
  for (const name of ["catalog", "reviews", "shipping"]) {
    const cwd = project(t, root("examples/shop", name), "schema.graphql", root("proto/shop/v1", `${name}.proto`), { private_names });
    subgraphs.push({ name, sdl: await run(cwd, ["sdl"]), ...(await mock(t, cwd)) });
  }
  const { data, errors } = await (await Object.values(gateways)[0](t, subgraphs))("{ products { upc name shippingEstimate reviews { stars } } }");
  assert.deepEqual([errors, data.products.length, data.products[0].reviews.length], [undefined, 3, 2]);
  assert.match(data.products[0].name, /^[A-Z][a-z]+ [A-Z][a-z]+$/);

  const r = [data.products[1].upc, "any key"].map((upc) => ({ __typename: "Product", upc }));
  const found = await post(subgraphs[0].url, "query($r: [_Any!]!) { _entities(representations: $r) { ... on Product { upc name } } }", { variables: { r } });
  assert.deepEqual(found.data._entities.map(({ upc }) => upc), r.map(({ upc }) => upc));
  assert.equal(found.data._entities[0].name, data.products[1].name);
});

test("it says that it is a mock, stays one through a reload, and only the flag makes one", async (t) => {
  const cwd = project(t, here("fixtures/events"), "feed.graphql", "api.proto", { cache: { redis: { url: "${NO_REDIS}" } } });
  const { url, log } = await mock(t, cwd);
  writeFileSync(`${cwd}/feed.graphql`, 'type Query { name(id: ID!): ID @grpc(method: "events.Events/Get", result: "id") }');
  await eventually("it reloads", () => log().includes("reloaded"));
  assert.equal(log().match(/THIS IS A MOCK/g).length, 2);
  const response = await fetch(`${url}?query={name(id:7)}`);
  assert.deepEqual([response.headers.get("outrigger-mock"), await response.json()], ["true", { data: { name: "7" } }]);

  await assert.rejects(run(cwd, ["serve"], binary, { MOCK: "true", OUTRIGGER_MOCK: "true" }), /NOWHERE/);
  await assert.rejects(run(project(t, cwd, "feed.graphql", "api.proto", { mock: true }), ["check"]), /unknown key `mock`/);
});
