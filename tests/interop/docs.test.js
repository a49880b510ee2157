// Runs or checks the examples in the README and in the docs.
import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { test } from "node:test";
import Ajv from "ajv";
import YAML from "yaml";
import { blocks, read } from "./support/manual.js";
import { binary, folder, root, run } from "./support/outrigger.js";

const pages = ["README.md", ...readdirSync(root("docs")).filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`)];
const isCases = (text) => text.includes("\ncases:\n");
const backends = { shop: { address: "127.0.0.1:1", protos: [root("proto/shop/v1")] } };
const configSchema = JSON.parse(await run(root(), ["config-schema"]));

test("every schema example checks against the shop's protos", async (t) => {
  const examples = pages.filter((page) => !["docs/tutorial.md", "docs/recipes.md"].includes(page)).flatMap((page) => blocks(page, "graphql"));
  assert.ok(examples.length > 3);
  for (const schema of examples) {
    await run(folder(t, { "schema.graphql": schema, "outrigger.yaml": { schema: "schema.graphql", backends, sealing: { keys: "${KEY}" } } }), ["check"]);
  }
  const cwd = folder(t, { "api.proto": blocks("docs/generation.md", "protobuf")[0] });
  await run(cwd, ["init", ".", "--proto", "api.proto"]);
  assert.match(await run(cwd, ["sdl"]), /type Note @key\(fields: "slug"\)/);
});

test("every config example checks, and fits the JSON Schema", async (t) => {
  const validate = new Ajv({ allowUnionTypes: true }).compile(configSchema);
  const files = {
    "schema/query.graphql": 'type Query { "Roles: all" prices: [Int!] @grpc(method: "shop.v1.Catalog/ListProducts", result: "products.price_cents") @tag(name: "public") }',
    "proto/catalog.proto": read("proto/shop/v1/catalog.proto"),
    "manifest.json": {},
  };
  for (const example of pages.flatMap((page) => blocks(page, "yaml")).filter((text) => !isCases(text))) {
    const config = { schema: "schema", backends, ...YAML.parse(example) };
    assert.ok(validate(config), JSON.stringify(validate.errors));
    await run(folder(t, { ...files, "outrigger.yaml": config }), ["check"], binary, { PRIVATE_NAMES_SALT: "sixteen letters or more" });
  }
  for (const file of ["deploy/project/outrigger.yaml", "deploy/project/outrigger.production.yaml", "examples/shop/catalog/public.yaml"]) {
    assert.ok(validate(YAML.parse(read(file))), file);
  }
});

test("the manual has every key of the config", () => {
  const keys = (schema) => Object.entries(schema).flatMap(([name, inner]) => (typeof inner !== "object" ? [] : [...(name === "properties" ? Object.keys(inner) : []), ...keys(inner)]));
  assert.ok(keys(configSchema).includes("max_concurrent_calls"));
  const manual = pages.map(read).join("");
  assert.deepEqual(keys(configSchema).filter((key) => !new RegExp(`[\`.]${key}[\`.]|\\b${key}:`).test(manual)), []);
});

test("links lead somewhere", () => {
  for (const page of pages) {
    for (const [, file, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = resolve(dirname(root(page)), file || root(page));
      assert.ok(existsSync(target), `${page} links to ${file}`);
      if (anchor) assert.match(read(target).toLowerCase().replaceAll(/[`,']/g, ""), new RegExp(`^#+ ${anchor.replaceAll("-", " ")}$`, "m"));
    }
  }
});

test("the examples of test and explain hold for the shop's catalog", async (t) => {
  const [page, cwd] = ["docs/testing.md", root("examples/shop/catalog")];
  assert.match(await run(cwd, ["test", folder(t, { "cases.yaml": blocks(page, "yaml")[0] })]), /3 passed/);
  assert.equal(await run(cwd, ["-ec", blocks(page, "sh")[0]], "sh", { PATH: `${dirname(binary)}:${process.env.PATH}` }), blocks(page, "text")[0]);
});
