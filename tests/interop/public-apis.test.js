// Public APIs from outside Google go through `new`, `check` and composition, and are held to their labels.
import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { test } from "node:test";
import { parse, print, visit } from "graphql";
import { publicApis, unpack } from "./support/corpus.js";
import { folder, run } from "./support/outrigger.js";
import { compose, composers } from "./support/routers.js";


const matcher = (labels = "") => {
  const patterns = labels.split(" ").filter(Boolean).map((label) => new RegExp(`[./]${label.replaceAll("*", "\\w*")}$`));
  return (method) => patterns.some((pattern) => pattern.test(method));
};

/** Each root field with its method, and the name of its type. */
function rootFields(document) {
  const fields = [];
  visit(document, {
    ObjectTypeExtension: ({ name, fields: own }) => {
      for (const field of own) {
        fields.push({ root: name.value, method: print(field).match(/method: "(.*?)"/)[1], type: print(field.type).replaceAll(/\W/g, "") });
      }
    },
  });
  return fields;
}

test("public APIs", async (t) => {
  const [reads, loads, wrong] = [[], [], []];
  for (const [name, api] of Object.entries(publicApis)) {
    await t.test(name, async (t) => {
      const cwd = folder(t);
      await run(cwd, ["new", ".", "--proto", await unpack(name)]);
      await run(cwd, ["check"]);
      await run(cwd, ["generate", "--check"]);
      const sdl = await run(cwd, ["sdl"]);
      for (const composer of composers) compose([{ name, sdl }], composer);

      const files = readdirSync(`${cwd}/schema`, { recursive: true }).filter((file) => file.endsWith(".graphql"));
      const text = files.map((file) => readFileSync(`${cwd}/schema/${file}`, "utf8")).join("\n");
      const document = parse(text);
      const entities = document.definitions.filter((type) => type.directives.some((directive) => directive.name.value === "grpc")).map((type) => type.name.value);
      const [isRead, isWatch, isLoad] = [api.reads, api.watches, api.loads].map(matcher);
      const fields = rootFields(document);
      for (const { root, method, type } of fields) {
        if (isRead(method) && !isWatch(method)) reads.push({ method, isRight: root === "Query" });
        if (isLoad(method) && !loads.some((other) => other.of === `${name} ${type}`)) loads.push({ method, of: `${name} ${type}`, isRight: entities.includes(type) });
        if (!isRead(method) && !isWatch(method) && root !== "Mutation") wrong.push(method);
      }
      const queries = fields.filter(({ root }) => root === "Query").length;
      t.diagnostic(`${name}: ${queries} queries, ${entities.length} entities, ${text.split("@reference").length - 1} references`);
    });
  }
  const share = (what, all, least) => {
    const missed = all.filter(({ isRight }) => !isRight).map(({ method }) => method);
    const said = `${all.length - missed.length} of ${all.length} ${what}; missed: ${missed.join(" ")}`;
    t.diagnostic(said);
    return { said, holds: all.length > 0 && missed.length <= all.length * (1 - least) };
  };
  const shares = [share("reads are queries", reads, 0.9), share("types that are loaded by id are entities", loads, 0.75)];
  assert.deepEqual(wrong, [], "no write is a query or a subscription");
  for (const { said, holds } of shares) assert.ok(holds, said);
});
