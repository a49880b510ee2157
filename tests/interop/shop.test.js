// The example, started as the README starts it, behind Apollo Gateway.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ApolloServerPluginUsageReporting } from "@apollo/server/plugin/usageReporting";
import { Report, Trace } from "@apollo/usage-reporting-protobuf";
import { gunzipSync } from "node:zlib";
import { ApolloGateway, IntrospectAndCompose, RemoteGraphQLDataSource } from "@apollo/gateway";
import { getIntrospectionQuery } from "graphql";
import { built, eventually, post, root, run, start } from "./support/outrigger.js";
import { listen } from "./support/routers.js";

const PRIVATE = /weight|dimensions|18437|1213|4871/i;
const headers = { "outrigger-router-secret": "shop-secret" };

test("the shop", async (t) => {
  const pattern = /catalog +(http\S+)\n +reviews +(\S+)\n +shipping +(\S+)\n +public +(\S+)[^]*\n +(curl .*)/;
  const shop = await start(t, built("examples/shop"), ["--any-ports"], { pattern });
  const [, catalog, reviews, shipping, open, curl] = shop.match;

  await t.test("gives its tour, and a curl line that works", async () => {
    assert.deepEqual(shop.output().match(/BatchGetProducts .*/g), ['BatchGetProducts ["2", "1", "9"]']);
    assert.match(shop.output(), /products: \[Product!\]! +[\d.]+ ms +│ *█+[^]*401/);
    assert.match(await run(root(), ["-c", curl], "sh"), /"Table"/);
  });

  await t.test("answers through the gateway, which knows nothing private", async (t) => {
    const env = { SUBGRAPHS: `catalog=${catalog},reviews=${reviews},shipping=${shipping}`, GATEWAY_PORT: "0", ROUTER_SECRET: "shop-secret" };
    const options = { cwd: root(), env, pattern: /Gateway is at (\S+)/ };
    const [, gateway] = (await start(t, "npm", ["--prefix", "examples/shop/gateway", "start"], options)).match;
    const products = [
      { name: "Table", shippingEstimate: 2320, reviews: [{ stars: 5 }, { stars: 4 }] },
      { name: "Lamp", shippingEstimate: 1300, reviews: [{ stars: 3 }] },
      { name: "Rug", shippingEstimate: 887, reviews: [] },
    ];
    assert.deepEqual(await post(gateway, "{ products { name shippingEstimate reviews { stars } } }"), { data: { products } });
    const introspection = await post(gateway, getIntrospectionQuery());
    assert.ok(introspection.data);
    assert.doesNotMatch(JSON.stringify(introspection), PRIVATE);
    for (const field of ["weight", "dimensions { width }"]) {
      assert.equal((await post(gateway, `{ products { ${field} } }`)).errors[0].extensions.code, "GRAPHQL_VALIDATION_FAILED");
    }
  });

  await t.test("refuses a direct call, and serves a public graph from the same schema", async () => {
    assert.equal((await fetch(`${catalog}?query={products{weight}}`)).status, 401);
    assert.equal((await post(catalog, "{ products { stock } }", { headers })).data.products[0].stock, 12);
    const introspection = JSON.stringify(await post(open, getIntrospectionQuery()));
    assert.match(introspection, /priceCents/);
    assert.doesNotMatch(introspection, /weight|dimensions|stock|setPrice|_entities/i);
  });

  await t.test("sends a trace that Apollo's library decodes", async () => {
    const query = `{ all: _entities(representations: [{__typename: "Product", upc: "3"}, {__typename: "Product"}]) { ... on Product { title: name } } }`;
    assert.equal((await post(catalog, query, { headers })).extensions, undefined);
    const reply = await post(catalog, query, { headers: { ...headers, "apollo-federation-include-trace": "ftv1" } });
    const trace = Trace.decode(Buffer.from(reply.extensions.ftv1, "base64"));
    const [all] = trace.root.child;
    assert.deepEqual([all.responseName, all.originalFieldName, all.type, all.parentType], ["all", "_entities", "[_Entity]!", "Query"]);
    assert.ok(all.startTime >= 1 && all.startTime <= all.endTime && all.endTime <= trace.durationNs && trace.startTime.seconds > 0);
    assert.deepEqual(all.child.map((item) => [item.id, item.index]), [["index", 0], ["index", 1]]);
    const [title] = all.child[0].child;
    assert.deepEqual([title.responseName, title.originalFieldName, title.type, title.parentType], ["title", "name", "String!", "Product"]);
    const [error] = all.child[1].error;
    assert.deepEqual([error.message, error.location[0].line, JSON.parse(error.json).extensions.code], ["<masked>", 1, "INVALID_ARGUMENT"]);
  });

  await t.test("has its traces embedded in the gateway's own", async (t) => {
    class Source extends RemoteGraphQLDataSource {
      willSendRequest({ request }) {
        request.http.headers.set("outrigger-router-secret", "shop-secret");
      }
    }
    const subgraphs = Object.entries({ catalog, shipping }).map(([name, url]) => ({ name, url }));
    const gateway = new ApolloGateway({ supergraphSdl: new IntrospectAndCompose({ subgraphs }), buildService: ({ url }) => new Source({ url }) });
    // The report goes to this function, and not over the network.
    const reports = [];
    const fetcher = async (_, { body }) => {
      reports.push(Report.decode(gunzipSync(body)));
      return new Response("{}");
    };
    const reporting = ApolloServerPluginUsageReporting({ fetcher, endpointUrl: "http://127.0.0.1:1", sendReportsImmediately: true, experimental_sendOperationAsTrace: () => true });
    const url = await listen(t, { gateway, plugins: [reporting], apollo: { key: "none", graphRef: "shop@test" } });
    await post(url, "{ products { name shippingEstimate } }");
    await eventually("there is a report", () => reports.length > 0);
    const [fetch, flatten] = Object.values(reports[0].tracesPerQuery)[0].trace[0].queryPlan.sequence.nodes;
    const [products] = fetch.fetch.trace.root.child;
    const [estimate] = flatten.flatten.node.fetch.trace.root.child[0].child[2].child;
    assert.deepEqual([products.responseName, estimate.responseName], ["products", "shippingEstimate"]);
    assert.ok(products.endTime > products.startTime && estimate.endTime > estimate.startTime, "calls take time");
  });
});
