// What only Apollo Router or Hive Router can show. `scripts/routers` runs it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient } from "graphql-sse";
import { backend, status } from "../support/grpc.js";
import { eventually, here, post, root, run, sidecar } from "../support/outrigger.js";
import { SECRET, compose, composers } from "../support/routers.js";
import { ENVIRONMENT, apolloRouter, built, hiveRouter } from "../support/rust-routers.js";

const fixture = here("fixtures/events");

/** Each stream sends two events. Then one with the id `failing` fails, and the others stay open. */
async function feed(t, cancelled = new Set()) {
  const address = await backend(t, `${fixture}/api.proto`, "events.Events", {
    Get: ({ id }) => ({ id, name: `item ${id}` }),
    Watch(call) {
      call.on("cancelled", () => cancelled.add(call.request.id));
      call.write({ id: "1" });
      call.write({ id: "2" }, () => call.request.id === "failing" && call.emit("error", status("ABORTED", "lost")));
    },
  });
  const serve = async (name) => ({ name, ...(await sidecar(t, fixture, `${name}.graphql`, address, { router: { secret: SECRET } })) });
  return [await serve("feed"), await serve("names")];
}

test("Apollo Router finds its shipped settings valid", async () => {
  assert.match(await run(root(), ["config", "validate", "deploy/routers/apollo-router.yaml"], built("APOLLO_ROUTER"), ENVIRONMENT), /valid/);
});

test("without a licence, Apollo Router serves the queries of a graph that has subscriptions", async (t) => {
  const subgraphs = await feed(t);
  const url = await apolloRouter(t, subgraphs, compose(subgraphs));
  assert.deepEqual(await post(url, "{ item(id: 1) { name } }"), { data: { item: { name: "item 1" } } });
  assert.match((await post(url, "subscription { changed(id: 1) { name } }")).errors[0].message, /subscription/i);
});

test("a subscription through Hive Router joins another subgraph, and ends in both directions", async (t) => {
  const cancelled = new Set();
  const subgraphs = await feed(t, cancelled);
  const client = createClient({ url: await hiveRouter(t, subgraphs, compose(subgraphs, composers[1])), retryAttempts: 0 });
  const collect = async (id, count) => {
    const results = [];
    for await (const result of client.iterate({ query: `subscription { changed(id: "${id}") { name } }` })) {
      if (results.push(result) === count) break;
    }
    return results;
  };
  const expected = [1, 2].map((number) => ({ data: { changed: { name: `item ${number}` } } }));
  assert.deepEqual(await collect("open", 2), expected);
  await eventually("the backend sees the cancellation", () => cancelled.has("open"));

  const [first, second, failure, ...rest] = await collect("failing");
  assert.deepEqual([[first, second], failure.errors[0].extensions.code, rest], [expected, "ABORTED", []]);
});
