// Real clients of each protocol.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { getGraphQLWSOptions } from "@graphql-hive/gateway-runtime";
import { auditServer } from "graphql-http";
import { createClient as createSseClient } from "graphql-sse";
import { createClient as createWsClient } from "graphql-ws";
import { useServer } from "graphql-ws/use/ws";
import { chromium } from "playwright-core";
import { SubscriptionClient } from "subscriptions-transport-ws";
import WebSocket, { WebSocketServer } from "ws";
import { backend, status } from "./support/grpc.js";
import { eventually, here, sidecar } from "./support/outrigger.js";
import { SECRET, hiveRuntime } from "./support/routers.js";

const fixture = here("fixtures/events");
const headers = { "outrigger-router-secret": SECRET };

/** Each stream sends two events. Then one with the id `failing` fails, and the others stay open. */
async function events(t, cancelled = new Set()) {
  return backend(t, `${fixture}/api.proto`, "events.Events", {
    Get: ({ id }) => ({ id, name: `item ${id}` }),
    Watch(call) {
      call.on("cancelled", () => cancelled.add(call.request.id));
      call.write({ id: "1" });
      call.write({ id: "2" }, () => call.request.id === "failing" && call.emit("error", status("ABORTED", "lost")));
    },
  });
}

/** Collects results until the stream completes, or until there are `count`. */
const collect = (subscribe, query, count = Infinity) =>
  new Promise((done, error) => {
    const results = [];
    const next = (result) => {
      if (results.length === count || results.push(result) < count) return;
      unsubscribe();
      done(results);
    };
    const unsubscribe = subscribe({ query }, { next, error, complete: () => done(results) });
  });

test("the graphql-http audit passes every MUST and SHOULD", async (t) => {
  const results = await auditServer({ url: (await sidecar(t, fixture, "feed.graphql", "127.0.0.1:1")).url });
  assert.ok(results.length > 50);
  const failed = results.filter((result) => result.status !== "ok" && !result.name.startsWith("MAY"));
  assert.deepEqual(failed.map((result) => `${result.name}: ${result.reason}`), []);
});

test("subscriptions", async (t) => {
  const cancelled = new Set();
  const address = await events(t, cancelled);
  const config = { router: { secret: SECRET }, direct_access: true };
  const feed = { name: "feed", ...(await sidecar(t, fixture, "feed.graphql", address, config)) };
  const names = { name: "names", ...(await sidecar(t, fixture, "names.graphql", address, config)) };
  const socketUrl = feed.url.replace("http", "ws");
  const ws = (connectionParams) => createWsClient({ url: socketUrl, webSocketImpl: WebSocket, connectionParams, retryAttempts: 0 }).subscribe;
  const legacy = new SubscriptionClient(socketUrl, { connectionParams: { headers } }, WebSocket);
  t.after(() => legacy.close());
  const hive = hiveRuntime(t, [feed, names]);

  // Each client, and the field that it selects: one with a call of its own, or one from the other subgraph.
  const clients = {
    "graphql-ws": [ws(headers), "label"],
    "subscriptions-transport-ws": [(request, sink) => legacy.request(request).subscribe(sink).unsubscribe, "label"],
    "graphql-sse": [createSseClient({ url: feed.url, headers, retryAttempts: 0 }).subscribe, "label"],
    "Hive Gateway": [createSseClient({ url: await listenWith(t, hive), retryAttempts: 0 }).subscribe, "name"],
    "graphql-ws through Hive Gateway": [createWsClient({ url: await listenForSockets(t, hive), webSocketImpl: WebSocket }).subscribe, "name"],
  };
  for (const [id, [subscribe, field]] of Object.entries(clients)) {
    await t.test(`reach ${id}, and end in both directions`, async () => {
      const query = (id) => `subscription { changed(id: "${id}") { name: ${field} } }`;
      const expected = [1, 2].map((number) => ({ data: { changed: { name: `item ${number}` } } }));
      assert.deepEqual(await collect(subscribe, query(id), 2), expected);
      await eventually("the backend sees the cancellation", () => cancelled.has(id));

      const [first, second, failure, ...rest] = await collect(subscribe, query("failing"));
      assert.deepEqual([[first, second], failure.errors[0].extensions.code, rest], [expected, "ABORTED", []]);
    });
  }

  await t.test("keep private fields for the router", async () => {
    const query = 'subscription { changed(id: "a") { cost } }';
    assert.deepEqual(await collect(ws(headers), query, 1), [{ data: { changed: { cost: 0 } } }]);
    await assert.rejects(collect(ws({}), query), ([error]) => error.extensions.code === "GRAPHQL_VALIDATION_FAILED");
    await assert.rejects(collect(ws({ "outrigger-router-secret": "wrong" }), query), { code: 4403 });
  });
});

async function serverFor(t, handler) {
  const server = createServer(handler);
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return server;
}

async function listenWith(t, runtime) {
  return `http://127.0.0.1:${(await serverFor(t, runtime)).address().port}/graphql`;
}

async function listenForSockets(t, runtime) {
  const server = await serverFor(t, runtime);
  const sockets = useServer(getGraphQLWSOptions(runtime, () => ({ request: new Request("http://localhost/graphql") })), new WebSocketServer({ server }));
  t.after(() => sockets.dispose());
  return `ws://127.0.0.1:${server.address().port}/graphql`;
}

test("GraphiQL runs a query in Chromium, with its assets from the npm packages", async (t) => {
  const { url } = await sidecar(t, fixture, "feed.graphql", await events(t), { graphiql: { assets: here("node_modules") } });
  const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  const browser = await chromium.launch({ executablePath });
  t.after(() => browser.close());
  const page = await browser.newPage();
  const foreign = [];
  await page.route((target) => target.origin !== new URL(url).origin, (route) => foreign.push(route.request().url()) && route.abort());
  await page.goto(url);
  await page.locator(".graphiql-query-editor .CodeMirror").evaluate((editor) => editor.CodeMirror.setValue("{ item(id: 7) { label } }"));
  await page.click(".graphiql-execute-button");
  await page.locator(".result-window").getByText("item 7").waitFor();
  assert.deepEqual(foreign, []);
});
