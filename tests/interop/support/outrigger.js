// Runs the real binary in temporary projects.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";

export const here = (...parts) => resolve(import.meta.dirname, "..", ...parts);
export const root = (...parts) => here("../..", ...parts);
export const built = (...parts) => resolve(root(), process.env.CARGO_TARGET_DIR ?? "target", "debug", ...parts);
export const binary = process.env.OUTRIGGER ?? built("outrigger");

/** A folder with `files`, and with a copy of the folder `from`, for as long as the test runs. */
export function folder(t, files = {}, from = undefined) {
  const path = mkdtempSync(join(tmpdir(), "outrigger-"));
  t.after(() => rmSync(path, { recursive: true, force: true }));
  if (from) cpSync(from, path, { recursive: true });
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), typeof text === "string" ? text : JSON.stringify(text));
  }
  return path;
}

/** The stdout of a command that must succeed. */
export const run = (cwd, args, program = binary, env = {}) =>
  new Promise((done, fail) => {
    const options = { cwd, env: { ...process.env, ...env }, maxBuffer: 1 << 28 };
    execFile(program, args, options, (error, stdout) => (error ? fail(error) : done(stdout)));
  });

/** Starts a server, and waits until its output matches `pattern`. */
export function start(t, program, args, { cwd, env, pattern }) {
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env }, detached: true });
  t.after(() => child.exitCode === null && child.signalCode === null && process.kill(-child.pid, "SIGKILL"));
  let output = "";
  return new Promise((done, fail) => {
    child.on("error", fail).on("close", () => fail(new Error(`${program} ended:\n${output}`)));
    setTimeout(120_000, null, { ref: false }).then(() => fail(new Error(`${program} never said ${pattern}:\n${output}`)));
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on("line", (line) => {
        output += `${line}\n`;
        const match = output.match(pattern);
        if (match) done({ match, child, output: () => output });
      });
    }
  });
}

/** Serves a schema file of the folder `from`, whose `api.proto` the backend offers. */
export async function sidecar(t, from, schema, backend, config = {}, files = {}, env = {}) {
  const backends = { main: { address: backend, protos: ["api.proto"] } };
  const all = { schema, listen: "127.0.0.1:0", admin: { listen: "127.0.0.1:0" }, backends, ...config };
  const cwd = folder(t, { "outrigger.yaml": all, ...files }, from);
  const pattern = /admin requests address="(.*)"\n.*GraphQL address="(.*)"/;
  const { match, output, child } = await start(t, binary, ["serve"], { cwd, env, pattern });
  return { url: `http://${match[2]}/graphql`, admin: `http://${match[1]}`, log: output, child, sdl: await run(cwd, ["sdl"]) };
}

export async function post(url, query, { variables, headers, fetch: send = fetch } = {}) {
  const body = JSON.stringify({ query, variables });
  const response = await send(url, { method: "POST", body, headers: { "content-type": "application/json", ...headers } });
  return response.json();
}

export async function eventually(what, holds) {
  for (const deadline = Date.now() + 30_000; !(await holds()); await setTimeout(10)) {
    assert.ok(Date.now() < deadline, `it never came true that ${what}`);
  }
}
