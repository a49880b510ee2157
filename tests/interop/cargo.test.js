// Installs with cargo. Both builds are unoptimised and share their dependencies, for the sake of time.
import assert from "node:assert/strict";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { test } from "node:test";
import { otherBuilds as builds } from "./support/manual.js";
import { built, folder, post, root, run, start } from "./support/outrigger.js";


/** Installs from `source`, and serves the example's catalog with that binary. */
async function installAndServe(t, ...source) {
  const cwd = folder(t);
  await run(cwd, ["install", "--quiet", "--locked", "--debug", "--root", cwd, "--target-dir", builds, ...source], "cargo");
  const binary = `${cwd}/bin/outrigger`;
  const [, backend] = (await start(t, built("examples/shop"), ["--backends", "127.0.0.1:0"], { pattern: /are at (\S+)/ })).match;
  await run(cwd, ["new", ".", "--proto", root("proto/shop/v1/catalog.proto"), "--backend", backend], binary);
  const { match } = await start(t, binary, ["serve"], { cwd, env: { OUTRIGGER_LISTEN: "127.0.0.1:0" }, pattern: /GraphQL address="(.*)"/ });
  assert.equal((await post(`http://${match[1]}/graphql`, "{ products { displayName } }")).data.products[0].displayName, "Table");
}

test("from the crate's package", async (t) => {
  const [packages, unpacked] = [folder(t), folder(t)];
  await run(root(), ["package", "--quiet", "--locked", "--package", "outrigger", "--allow-dirty", "--no-verify", "--target-dir", packages], "cargo");
  const crate = readdirSync(`${packages}/package`).find((name) => name.endsWith(".crate"));
  await run(unpacked, ["-xzf", `${packages}/package/${crate}`, "--strip-components", "1"], "tar");
  await installAndServe(t, "--path", unpacked);
});

test("from a git URL", async (t) => {
  // At one place, since cargo keeps a clone of each URL.
  const repository = `${builds}/repository`;
  rmSync(repository, { recursive: true, force: true });
  const isSource = (path) => ![".git", "target", "node_modules"].includes(basename(path));
  for (const name of readdirSync(root()).filter(isSource)) cpSync(root(name), `${repository}/${name}`, { recursive: true, filter: isSource });
  await run(repository, ["-ec", "git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm test"], "sh");
  await installAndServe(t, "--git", `file://${repository}`, "outrigger");
});
