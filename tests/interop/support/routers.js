// Both composers, and the routers. A subgraph is `{ name, url, sdl }`, and has `admin` too if it is Outrigger.
import assert from "node:assert/strict";
import { composeServices as composeWithApollo } from "@apollo/composition";
import { ApolloGateway, RemoteGraphQLDataSource } from "@apollo/gateway";
import { ApolloServer } from "@apollo/server";
import { startStandaloneServer } from "@apollo/server/standalone";
import { createGatewayRuntime } from "@graphql-hive/gateway-runtime";
import { composeServices as composeWithHive } from "@theguild/federation-composition";
import { parse } from "graphql";
import { gatewayConfig, outriggerSubgraphs } from "../../../deploy/routers/hive-gateway.config.mjs";
import { post } from "./outrigger.js";
import { apolloRouter, hiveRouter, overheard } from "./rust-routers.js";

export const SECRET = "the-secret";
process.env.ROUTER_SECRET = SECRET;

export const services = (subgraphs) =>
  subgraphs.map(({ name, url = "http://127.0.0.1:1", sdl }) => ({ name, url, typeDefs: parse(sdl) }));

export function compose(subgraphs, composer = composeWithApollo) {
  const result = composer(services(subgraphs));
  assert.deepEqual(result.errors?.map((error) => error.message) ?? [], []);
  return result.supergraphSdl;
}

export const composers = [composeWithApollo, composeWithHive];

export async function listen(t, options) {
  const server = new ApolloServer({ includeStacktraceInErrorResponses: false, stopOnTerminationSignals: false, ...options });
  const { url } = await startStandaloneServer(server, { listen: { host: "127.0.0.1", port: 0 } });
  t.after(() => server.stop());
  return url;
}

/** Gives a function that runs a query. `traffic` collects all that passes between it and the subgraphs. */
export async function apolloGateway(t, subgraphs, { plugins, traffic = [] } = {}) {
  class Source extends RemoteGraphQLDataSource {
    willSendRequest({ request }) {
      request.http.headers.set("outrigger-router-secret", SECRET);
    }

    didReceiveResponse({ request, response }) {
      traffic.push(JSON.stringify([request.variables, response]));
      return response;
    }
  }
  const gateway = new ApolloGateway({ supergraphSdl: compose(subgraphs), buildService: ({ url }) => new Source({ url }) });
  const url = await listen(t, { gateway, plugins });
  return (query, options) => post(url, query, options);
}

/** Runs with the settings in `deploy/routers`. */
export function hiveRuntime(t, subgraphs, traffic = []) {
  const onFetch = ({ options }) => {
    traffic.push(options.body ?? "");
  };
  const plugins = () => [{ onFetch }];
  outriggerSubgraphs.clear();
  for (const { name } of subgraphs.filter(({ admin }) => admin)) outriggerSubgraphs.add(name);
  const runtime = createGatewayRuntime({ ...gatewayConfig, supergraph: compose(subgraphs, composeWithHive), logging: false, maskedErrors: false, plugins });
  t.after(() => runtime.dispose());
  return runtime;
}

export async function hiveGateway(t, subgraphs, { traffic } = {}) {
  const runtime = hiveRuntime(t, subgraphs, traffic);
  return (query, options) => post("http://localhost/graphql", query, { ...options, fetch: runtime.fetch });
}

const asGateway = (router, composer) => async (t, subgraphs, { traffic } = {}) => {
  const url = await router(t, subgraphs, compose(traffic ? await overheard(t, subgraphs, traffic) : subgraphs, composer));
  return (query, options) => post(url, query, options);
};

/** `scripts/routers` runs the same tests through the Rust routers, which take too long to build for every run. */
export const gateways = process.env.APOLLO_ROUTER
  ? { "Apollo Router": asGateway(apolloRouter, composeWithApollo), "Hive Router": asGateway(hiveRouter, composeWithHive) }
  : { "Apollo Gateway": apolloGateway, "Hive Gateway": hiveGateway };
