// A client's aliases against private names: the shop's schemas, a private key, and a sealed object.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import YAML from "yaml";
import { backend, status } from "./support/grpc.js";
import { folder, here, root, run, sidecar } from "./support/outrigger.js";
import { SECRET, apolloGateway, compose, composers, gateways } from "./support/routers.js";

const read = (path) => readFileSync(root(path), "utf8");
const { private_names } = YAML.parse(read("examples/shop/catalog/outrigger.yaml"));
const table = { upc: "1", display_name: "Table", price_cents: 5, weight_grams: 18437, dimensions: { length: 7771, width: 7772, height: 7773 }, stock: 12 };
const PRIVATE = /18437|777\d|weight_[0-9a-f]|dimensions_[0-9a-f]|stock_[0-9a-f]/;

const byStock = '@key(fields: "stock") @grpc(method: "shop.v1.Catalog/BatchGetProducts", key: "stock", request: { upcs: ["$this.stock"] }, batch: BY_POSITION)';
const variants = {
  "the shop": (schema) => schema,
  "the shop with sealed dimensions": (schema) => schema.replace(/dimensions: Dimensions( @external @private)?/, (_, external) => `dimensions: Dimensions ${external ? "@external" : ""} @private(sealed: true)`),
  "the shop with a private key": (schema, name) =>
    name === "catalog"
      ? schema.replace("stock: Int!", "stock: ID! @private").replace("@grpc(method: \"shop.v1.Catalog/BatchGetProducts\",", `${byStock} $& key: "upc",`)
      : schema.replace('"upc"', '"stock"').replace("upc: String!", "stock: ID! @private").replace('"$this.weight"', '"$this.stock"'),
};

const ALIASES = ["weight", "dimensions", "stock"].flatMap((name) => [
  `${name}: priceCents shippingEstimate`,
  `shippingEstimate ${name}: priceCents`,
  `${name}: shippingEstimate`,
  `${name}: name ... on Product { shippingEstimate }`,
]);

async function shop(t, edit, config) {
  const state = { isFailing: false, parcels: [] };
  const methods = {
    catalog: ["Catalog", { ListProducts: () => ({ products: [table] }), BatchGetProducts: () => ({ products: [table] }) }],
    shipping: ["Shipping", {
      Estimate: ({ parcels }) => {
        state.parcels.push(...parcels);
        if (state.isFailing) throw status("FAILED_PRECONDITION", JSON.stringify(parcels));
        return { cents: parcels.map(() => 400) };
      },
    }],
  };
  const subgraphs = [];
  for (const [name, [service, handlers]] of Object.entries(methods)) {
    const proto = `proto/shop/v1/${name}.proto`;
    const address = await backend(t, root(proto), `shop.v1.${service}`, handlers);
    const files = { "api.proto": read(proto), "schema.graphql": edit(read(`examples/shop/${name}/schema.graphql`), name) };
    const all = { router: { secret: SECRET }, sealing: { keys: Buffer.alloc(32, 7).toString("base64") }, ...config };
    subgraphs.push({ name, ...(await sidecar(t, undefined, "schema.graphql", address, all, files)) });
  }
  return { subgraphs, state };
}

for (const [title, edit] of Object.entries(variants)) {
  test(`in ${title}, no alias reads or changes a private value`, async (t) => {
    const { subgraphs, state } = await shop(t, edit, { private_names });
    const parcel = { grams: title.includes("key") ? table.stock : table.weight_grams, size: table.dimensions };
    for (const [gatewayName, gateway] of Object.entries(gateways)) {
      const ask = await gateway(t, subgraphs);
      for (const isFailing of [false, true]) {
        for (const fields of ALIASES) {
          Object.assign(state, { isFailing, parcels: [] });
          const reply = await ask(`{ products { ${fields} } }`);
          const where = `${gatewayName}, ${fields}: ${JSON.stringify(reply)}`;
          assert.deepEqual(state.parcels, [parcel], where);
          assert.doesNotMatch(JSON.stringify(reply), PRIVATE, where);
          for (const value of Object.values(reply.data.products[0])) {
            assert.ok([5, "Table", isFailing ? null : 400].includes(value), where);
          }
        }
      }
    }
  });
}

test("without a salt, the same aliases do get through", async (t) => {
  const { subgraphs, state } = await shop(t, variants["the shop"], {});
  await (await apolloGateway(t, subgraphs))("{ products { weight: priceCents shippingEstimate } }");
  assert.equal(state.parcels[0].grams, table.price_cents);
});

test("salted names compose in interfaces, contexts and cache tags", async (t) => {
  const schema = readFileSync(here("fixtures/federation/guarded.graphql"), "utf8").replace("upc: String!", "upc: String! @private");
  const packs = `extend type Product { packs: [Pack!] }  interface Pack { label: String!  side: Int }
    type Box implements Pack { label: String!  side: Int @private }  type Tube implements Pack { label: String!  side: Int @proto(name: "length") }`;
  const config = { schema: "schema.graphql", private_names, backends: { main: { address: "127.0.0.1:1", protos: ["api.proto"] } } };
  const sdl = await run(folder(t, { "schema.graphql": schema + packs, "outrigger.yaml": config }, here("fixtures/federation")), ["sdl"]);
  for (const use of [/@key\(fields: "upc_\w{24}"/, /\$product \{ upc_\w{24} \}/, /\{\$key\.upc_\w{24}\}/]) assert.match(sdl, use);
  assert.match(compose([{ name: "one", sdl }], composers[0]), /side_\w{24}: Int @inaccessible/);
});
