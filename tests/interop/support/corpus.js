// Public APIs: those of the package google-proto-files, and those that `fixtures/corpus.yaml` lists.
import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import YAML from "yaml";
import { built, here, root, run } from "./outrigger.js";
import { compose } from "./routers.js";

export const corpus = here("node_modules/google-proto-files");

export const publicApis = YAML.parse(readFileSync(here("fixtures/corpus.yaml"), "utf8"));

/** Fetches one of `publicApis`, unless it is there, and gives the folder of its protos. */
export async function unpack(name) {
  const [api, unpacked] = [publicApis[name], built("../corpus", name)];
  await run(root(), api.npm ? ["npm", api.npm, unpacked] : ["debian", api.debian, unpacked], root("scripts/corpus"));
  return `${unpacked}/${api.protos}`;
}

/** The SDL for the protos directly in `api`, written under `cwd`. */
export async function generateAndCompose(cwd, api, style = "plain") {
  const protos = readdirSync(join(corpus, api)).filter((name) => name.endsWith(".proto")).map((name) => join(corpus, api, name));
  await run(cwd, ["generate", ...protos.flatMap((path) => ["--proto", path]), "--out", "schema", "--style", style]);
  writeFileSync(join(cwd, "outrigger.yaml"), JSON.stringify({ schema: "schema", backends: { main: { address: "127.0.0.1:1", protos } } }));
  await run(cwd, ["check"]);
  const sdl = await run(cwd, ["sdl"]);
  // A subgraph may have no query, but a supergraph needs one.
  compose([{ name: "api", sdl }, ...(/^type Query\b/m.test(sdl) ? [] : [{ name: "other", sdl: "type Query { other: Int }" }])]);
  return sdl;
}
