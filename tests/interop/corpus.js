// Runs every API directory of google-proto-files through generate, check and composition.
// Its arguments are a style, and a pattern that chooses directories.
import { mkdtempSync, readFileSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { corpus, generateAndCompose } from "./support/corpus.js";

const protos = readdirSync(corpus, { recursive: true }).filter((path) => path.endsWith(".proto") && !path.startsWith("node_modules"));
const apis = [...new Set(protos.filter((path) => /^service /m.test(readFileSync(join(corpus, path), "utf8"))).map(dirname))].sort();
// The generator is not at fault if the protos do not compile, or hold nothing that GraphQL could serve.
const EXCLUSIONS = /^error: .*\n +--> .*\.proto|^error: there is no method to generate.*\n.*/m;
const counts = { composed: 0, excluded: 0, failed: 0 };
for (const api of apis.filter((api) => new RegExp(process.argv[3] ?? "").test(api))) {
  const cwd = mkdtempSync(join(tmpdir(), "outrigger-"));
  try {
    await generateAndCompose(cwd, api, process.argv[2]);
    counts.composed++;
  } catch (error) {
    const exclusion = error.message.match(EXCLUSIONS)?.[0];
    counts[exclusion ? "excluded" : "failed"]++;
    console.log(exclusion ? `excluded ${api}: ${exclusion}` : `FAILED ${api}: ${error.message.replace(/^Command failed.*/, "").slice(0, 900)}`);
  }
  rmSync(cwd, { recursive: true });
}
console.log(counts);
process.exitCode = counts.failed ? 1 : 0;
