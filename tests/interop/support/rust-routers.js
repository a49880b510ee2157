// Apollo Router and Hive Router, as `scripts/routers` has built them, with the settings in `deploy/routers`.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request as forward } from "node:http";
import YAML from "yaml";
import { eventually, folder, post, root, start } from "./outrigger.js";

/** The file's settings, with those of its one subgraph for each Outrigger subgraph. */
export function settings(file, subgraphs) {
  const names = subgraphs.filter(({ admin }) => admin).map(({ name }) => name);
  const forEach = (_, value) => (value?.["my-subgraph"] ? Object.fromEntries(names.map((name) => [name, value["my-subgraph"]])) : value);
  return YAML.parse(readFileSync(root("deploy/routers", file), "utf8"), forEach);
}

/** The same subgraphs, behind proxies that add each body to `traffic`. */
export function overheard(t, subgraphs, traffic) {
  const record = (body) => {
    const chunks = [];
    return body.on("data", (chunk) => chunks.push(chunk)).on("end", () => traffic.push(Buffer.concat(chunks).toString()));
  };
  const proxied = async (subgraph) => {
    const server = createServer((request, response) => {
      const answer = (reply) => record(reply).pipe(response.writeHead(reply.statusCode, reply.headers));
      record(request).pipe(forward(subgraph.url, { method: request.method, headers: request.headers }, answer).on("error", () => response.destroy()));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    t.after(() => server.close().closeAllConnections());
    return { ...subgraph, url: `http://127.0.0.1:${server.address().port}/graphql` };
  };
  return Promise.all(subgraphs.map(proxied));
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

export function built(variable) {
  assert.ok(process.env[variable], `${variable} is not set; run scripts/routers`);
  return process.env[variable];
}

// Without optimisation, both need large stacks.
export const ENVIRONMENT = { RUST_MIN_STACK: String(256 << 20), APOLLO_TELEMETRY_DISABLED: "true" };

/** Gives the router's URL, once it answers. */
async function launch(t, program, args, files, env, port) {
  await start(t, program, args, { cwd: folder(t, files), env: { ...ENVIRONMENT, ...env }, pattern: /INFO/ });
  const url = `http://127.0.0.1:${port}/graphql`;
  await eventually("the router answers", () => post(url, "{ __typename }").then(({ data }) => data, () => false));
  return url;
}

export async function apolloRouter(t, subgraphs, supergraph) {
  const port = await freePort();
  const ports = { supergraph: { listen: `127.0.0.1:${port}`, path: "/graphql" }, health_check: { enabled: false } };
  const files = { "router.yaml": { ...settings("apollo-router.yaml", subgraphs), ...ports }, "supergraph.graphql": supergraph };
  return launch(t, built("APOLLO_ROUTER"), ["--config", "router.yaml", "--supergraph", "supergraph.graphql"], files, {}, port);
}

export async function hiveRouter(t, subgraphs, supergraph) {
  const port = await freePort();
  const files = { "router.yaml": settings("hive-router.yaml", subgraphs), "supergraph.graphql": supergraph };
  const env = { ROUTER_CONFIG_FILE_PATH: "router.yaml", SUPERGRAPH_FILE_PATH: "supergraph.graphql", HOST: "127.0.0.1", PORT: String(port) };
  return launch(t, built("HIVE_ROUTER"), [], files, env, port);
}
