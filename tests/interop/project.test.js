// The files that `new` writes work as they are.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import YAML from "yaml";
import { binary, folder, root, run, start } from "./support/outrigger.js";

async function project(t) {
  const cwd = folder(t, {}, root("tests/fixtures/annotated"));
  await run(cwd, ["new", ".", "--proto", "api.proto"]);
  return { cwd, read: (name) => readFileSync(`${cwd}/${name}`, "utf8") };
}

test("with a sealed field, the pod starts from its Secret alone", async (t) => {
  const { cwd, read } = await project(t);
  const { mountPath } = YAML.parse(read("deploy/kubernetes/deployment.yaml")).spec.template.spec.containers[0].volumeMounts[0];
  const secret = folder(t, { "router-secret": "the-secret", "sealing-key": Buffer.alloc(32, 7).toString("base64") });
  assert.match(read("outrigger.production.yaml"), /^sealing:/m);
  writeFileSync(`${cwd}/pod.yaml`, read("outrigger.production.yaml").replaceAll(mountPath, secret).replaceAll(/0\.0\.0\.0:\d+/g, "127.0.0.1:0"));
  await start(t, binary, ["serve", "--config", "pod.yaml"], { cwd, pattern: /"message":"ready"/ });
});

test("the image gets no repository and no secrets, and the workflow logs in before it pulls", async (t) => {
  const { read } = await project(t);
  for (const pattern of [".git", "**/.env"]) assert.ok(read(".dockerignore").split("\n").includes(pattern), pattern);
  assert.match(read(".github/workflows/subgraph.yml"), /docker login.*docker create/s);
});
