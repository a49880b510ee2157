// Three Outrigger subgraphs over grpc-js, and one @apollo/subgraph service, behind each router.
import assert from "node:assert/strict";
import { test } from "node:test";
import { buildSubgraphSchema } from "@apollo/subgraph";
import { parse } from "graphql";
import { backend, status } from "./support/grpc.js";
import { here, post, sidecar } from "./support/outrigger.js";
import { SECRET, compose, composers, gateways, listen } from "./support/routers.js";

const fixture = here("fixtures/federation");
const products = [
  { upc: "1", sku: "s", maker: { code: "m" }, name: "Lamp", packs: [{ box: { side: 3 } }, { tube: { length: 0 } }], rank: 1 },
  { upc: "2", sku: "t", maker: { code: "m" }, name: "Fan", packs: [], rank: 2 },
];

const accounts = `
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key", "@shareable"])
  type User @key(fields: "id") { id: ID!, name: String!, favourite: Product }
  type Product @key(fields: "sku maker { code }") { sku: String!, maker: Maker!, rank: Int }
  type Maker @shareable { code: String! }
`;
const resolvers = {
  User: { name: ({ id }) => `user ${id}`, favourite: () => ({ sku: "t", maker: { code: "m" } }) },
  Product: { rank: () => -1 },
};

test("a supergraph that uses each federation feature", async (t) => {
  const calls = [];
  const address = await backend(t, `${fixture}/api.proto`, "mall.Mall", {
    ListProducts: () => ({ products }),
    GetProducts: ({ keys }) => calls.push("GetProducts") && { products: products.filter(({ upc }) => keys.includes(upc)) },
    GetBySku: ({ sku, maker }) => products.find((product) => product.sku === sku && product.maker.code === maker.code),
    GetMedia: ({ keys }) => ({ media: keys.map((id) => ({ id, title: "Dune", book: { pages: 412 } })) }),
    ListReviews: ({ keys }) => ({ reviews: keys.map((subject) => ({ subject, stars: 5, author_id: "7", product: products[0] })) }),
    Quote: ({ parcels }) => calls.push("Quote") && { quotes: parcels.map(({ packs }) => packs.map(Object.keys).join()) },
  });
  const subgraphs = [{ name: "accounts", sdl: accounts, url: await listen(t, { schema: buildSubgraphSchema({ typeDefs: parse(accounts), resolvers }) }) }];
  for (const name of ["catalog", "reviews", "shipping"]) {
    const subgraph = await sidecar(t, fixture, `${name}.graphql`, address);
    assert.equal((await post(subgraph.url, "{ _service { sdl } }")).data._service.sdl, subgraph.sdl);
    subgraphs.push({ name, ...subgraph });
  }
  for (const composer of composers) {
    assert.match(compose(subgraphs, composer), /side: Int!.* @unit\(name: "cm"\)/);
  }

  for (const [name, gateway] of Object.entries(gateways)) {
    await t.test(`answers through ${name}`, async (t) => {
      const ask = await gateway(t, subgraphs);
      calls.length = 0;
      assert.deepEqual(await ask("{ products { name rank quote } }"), {
        data: { products: [{ name: "Lamp", rank: 1, quote: "box,tube" }, { name: "Fan", rank: 2, quote: "" }] },
      });
      const review = "stars product { name } author { name favourite { upc name rank } }";
      assert.deepEqual(await ask(`{ featured { __typename title ... on Book { pages } reviews { ${review} } } }`), {
        data: {
          featured: {
            __typename: "Book",
            title: "Dune",
            pages: 412,
            reviews: [{ stars: 5, product: { name: "Lamp" }, author: { name: "user 7", favourite: { upc: "2", name: "Fan", rank: 2 } } }],
          },
        },
      });
      assert.deepEqual(calls, ["Quote"], "the required values are batched, and what is provided is not looked up");
      assert.ok((await ask("{ products { packs { __typename } } }")).errors);
    });
  }
});

// Apollo Gateway is set up in code, so no file of settings is shipped for it.
for (const [name, gateway] of Object.entries(gateways).filter(([name]) => name !== "Apollo Gateway")) {
  test(`with its shipped settings, ${name} keeps the secret from other subgraphs, and passes ids and errors on`, async (t) => {
    const heard = {};
    const ListProducts = (_, metadata) => {
      heard.backend = metadata["x-request-id"];
      throw status("FAILED_PRECONDITION", "the shop is closed");
    };
    const address = await backend(t, `${fixture}/api.proto`, "mall.Mall", { ListProducts });
    const config = { router: { secret: SECRET }, backends: { main: { address, protos: ["api.proto"], headers: { correlate: ["x-request-id"] } } } };
    const files = { "own.graphql": 'type Query { names: [String!] @grpc(method: "mall.Mall/ListProducts", result: "products.name") }' };
    const sdl = 'extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"]) type Query { other: Int }';
    const overhear = { requestDidStart: async ({ request }) => void (heard.other = request.http.headers.get("outrigger-router-secret") ?? "nothing") };
    const url = await listen(t, { schema: buildSubgraphSchema({ typeDefs: parse(sdl) }), plugins: [overhear] });
    const ask = await gateway(t, [{ name: "own", ...(await sidecar(t, fixture, "own.graphql", address, config, files)) }, { name: "other", sdl, url }]);
    const { errors } = await ask("{ names other }", { headers: { "x-request-id": "r-1" } });
    assert.deepEqual([heard, errors.map(({ message }) => message)], [{ backend: "r-1", other: "nothing" }, ["the shop is closed"]]);
  });
}

test("the routers' own directives pass through", async (t) => {
  const { sdl } = await sidecar(t, fixture, "guarded.graphql", "127.0.0.1:1");
  assert.match(sdl, /federation\/v2\.12/);
  const supergraph = compose([{ name: "guarded", sdl }]);
  for (const directive of ["authenticated", "requiresScopes", "policy", "cost", "listSize", "context", "cacheTag"]) {
    assert.match(sdl, new RegExp(` @${directive}\\b`));
    assert.ok(supergraph.includes(directive), directive);
  }
});
