// The tarball and the npm packages, and the workflows that use them.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, createReadStream, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import YAML from "yaml";
import { eventually, folder, post, root, run, start } from "./support/outrigger.js";
import { dist, packed, withoutRust } from "./support/packages.js";
import { listening } from "./support/store.js";

const PROTO = root("proto/shop/v1/catalog.proto");

test("in an empty folder with no Rust, the npm packages install and work", async (t) => {
  const cwd = folder(t);
  const npx = (...args) => run(cwd, ["outrigger", ...args], "npx", withoutRust);
  const serve = (t, program, ...args) => start(t, program, [...args, "serve", "--mock"], { cwd, env: { ...withoutRust, OUTRIGGER_LISTEN: "127.0.0.1:0" }, pattern: /GraphQL address="(.*)"[^]*ready/ });
  const launcher = `${cwd}/node_modules/.bin/outrigger`;
  await run(cwd, ["install", "--prefix", ".", ...packed(".tgz")], "npm", withoutRust);
  await npx("new", ".", "--proto", PROTO);

  await t.test("results and exit codes come through", async () => {
    assert.match(await npx("test"), /^1 passed, 0 failed/m);
    assert.match(await npx("explain", "{ products { upc } }"), /ListProducts +one call/);
    await assert.rejects(npx("test", "absent"), { code: 1, message: /there are no cases/ });
    await assert.rejects(npx("test", "--absent"), { code: 2 });
  });

  await t.test("Ctrl-C on npx lets the sidecar drain", async (t) => {
    appendFileSync(`${cwd}/outrigger.yaml`, "shutdown: {delay: 1s}\n");
    const { match, child, output } = await serve(t, "npx", "outrigger");
    assert.equal((await post(`http://${match[1]}/graphql`, "{ products { upc } }")).data.products.length, 3);
    process.kill(-child.pid, "SIGINT");
    await once(child, "close");
    assert.match(output(), /draining/);
    assert.doesNotMatch(output(), /second signal/);
  });

  await t.test("the launcher passes on a reload and a stop, and a second stop ends the drain", async (t) => {
    const { child, output } = await serve(t, launcher);
    child.kill("SIGHUP");
    await eventually("it reloads", () => output().includes("reloaded"));
    const again = setInterval(() => child.kill("SIGTERM"), 100);
    assert.deepEqual(await once(child, "close").finally(() => clearInterval(again)), [0, null]);
    assert.match(output(), /second signal/);
  });

  await t.test("the launcher dies of the signal that the binary has died of", async () => {
    const child = spawn(launcher, ["protoc-plugin"]);
    await eventually("it has a child", () => readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8") !== "");
    process.kill(Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8")), "SIGTERM");
    assert.deepEqual(await once(child, "exit"), [null, "SIGTERM"]);
  });

  await t.test("without its platform's package, it names that", async () => {
    rmSync(`${cwd}/node_modules/outrigger-${process.platform}-${process.arch}`, { recursive: true });
    await assert.rejects(npx("--version"), { code: 1, message: /the package outrigger-\w+-\w+ is not installed/ });
  });
});

test("the workflow of a new project installs the tarball, if its checksum is right, and runs the cases", async (t) => {
  const [cwd, temporary, [tarball]] = [folder(t), folder(t), packed(".tar.gz")];
  await run(cwd, ["new", ".", "--proto", PROTO]);
  assert.match(await run(dist, ["--check", `${tarball}.sha256`], "sha256sum"), /OK/);
  const address = await listening(t, createServer((_, response) => createReadStream(tarball).pipe(response)));
  const { steps } = YAML.parse(readFileSync(`${cwd}/.github/workflows/subgraph.yml`, "utf8")).jobs.subgraph;
  const [install, ...rest] = steps.filter((step) => step.run && !step.if);
  const runner = { ...withoutRust, RUNNER_TEMP: temporary, GITHUB_PATH: `${temporary}/path`, no_proxy: "127.0.0.1" };
  const step = ({ run: script }, env) => run(cwd, ["-ec", script], "bash", { ...runner, ...env });

  await assert.rejects(step(install), ({ code }) => code === 1);
  await assert.rejects(step(install, { OUTRIGGER_TARBALL: `http://${address}`, OUTRIGGER_SHA256: "0".repeat(64) }), /did NOT match/);
  await step(install, { OUTRIGGER_TARBALL: `http://${address}`, OUTRIGGER_SHA256: readFileSync(`${tarball}.sha256`, "utf8").slice(0, 64) });
  let output = "";
  for (const next of rest) output += await step(next, { PATH: `${readFileSync(runner.GITHUB_PATH, "utf8").trim()}:${runner.PATH}` });
  assert.match(output, /^1 passed/m);
});

test("the release builds each platform that the launcher depends on, and its scripts pass the linter", async (t) => {
  const { env, jobs } = YAML.parse(readFileSync(root(".github/workflows/release.yml"), "utf8"));
  assert.deepEqual(jobs.package.strategy.matrix.include.map(({ platform }) => platform), env.OUTRIGGER_PLATFORMS.split(" "));
  const scripts = Object.values(jobs).flatMap(({ steps }) => steps.map((step) => step.run ?? ""));
  await run(folder(t, { "all.sh": `set -e\n${scripts.join("\n")}` }), ["--shell", "bash", "all.sh"], "shellcheck");
});
