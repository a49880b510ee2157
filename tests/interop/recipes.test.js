// Runs each recipe of the manual against a grpc-js server that gives the replies which the page shows.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { backend } from "./support/grpc.js";
import { folder, post, root, sidecar } from "./support/outrigger.js";

const parse = (text) => JSON.parse(text.replaceAll(/\bb"([^"]*)"/g, (_, bytes) => `"${btoa(bytes)}"`));
const withBase64 = (message) => JSON.parse(JSON.stringify(message, (_, value) => (value?.type === "Buffer" ? Buffer.from(value).toString("base64") : value)));
const ours = (metadata) => Object.fromEntries(Object.entries(metadata).filter(([name]) => name.startsWith("x-")));

const recipes = readFileSync(root("docs/recipes.md"), "utf8").split(/^## /m).filter((section) => section.includes("```"));
assert.ok(recipes.length > 8);

for (const recipe of recipes) {
  test(recipe.split("\n")[0], async (t) => {
    const [proto, schema, script] = [...recipe.matchAll(/^```\w+\n([^]*?)^```/gm)].map((match) => match[1]);
    const lines = script.trim().split("\n").map((line) => line.match(/^(\w+) +(.*)/).slice(1));
    const said = (word) => lines.filter(([first]) => first === word).map(([, rest]) => rest);
    const calls = lines.filter(([first]) => /^[A-Z]/.test(first)).map(([method, rest]) => {
      const [, request, metadata = "{}", reply] = rest.match(/^(.*?)(?: with (.*))? -> (.*)/);
      return { expected: [method, parse(request), parse(metadata)], reply: parse(reply) };
    });

    const made = [];
    const reply = (method, request, metadata) => calls[made.push([method, withBase64(request), ours(metadata)]) - 1].reply;
    const stream = (method) => (call) => {
      for (const message of reply(method, call.request, call.metadata.getMap())) call.write(message);
      call.end();
    };
    const methods = calls.map(({ expected: [method], reply: first }) => [method, Array.isArray(first) ? stream(method) : (...call) => reply(method, ...call)]);
    const from = folder(t, { "api.proto": `syntax = "proto3";\n${proto}`, "schema.graphql": schema });
    const address = await backend(t, `${from}/api.proto`, proto.match(/service (\w+)/)[1], Object.fromEntries(methods));
    const { url, log } = await sidecar(t, from, "schema.graphql", address);

    const { data, errors = [] } = await post(url, said("ask")[0]);
    assert.deepEqual(made, calls.map(({ expected }) => expected));
    assert.deepEqual([data, errors.map((error) => `${error.extensions.code} ${error.message}`)], [parse(said("answer")[0]), said("error")]);
    assert.doesNotMatch(log(), /^warning:/m);
  });
}
