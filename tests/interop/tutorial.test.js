// Runs every command of the README and of the tutorial. Fixed ports give way to free ones.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";
import { blocks, commands, otherBuilds, read } from "./support/manual.js";
import { binary, eventually, folder, post, root, run, start } from "./support/outrigger.js";

/** So that the time to build does not count as the time to start. */
const buildTheShop = () => run(root(), ["build", "--quiet", "--locked", "--example", "shop"], "cargo", { CARGO_TARGET_DIR: otherBuilds });

test("the README's commands work", async (t) => {
  const [next, home] = [commands(t, "README.md"), folder(t)];
  const env = { CARGO_TARGET_DIR: otherBuilds, CARGO_INSTALL_ROOT: home, OUTRIGGER_BINARY: `${home}/bin/outrigger`, DIST: folder(t), npm_config_offline: "true" };
  await buildTheShop();
  const { output } = await start(t, "sh", ["-c", `${next("cargo run")} -- --any-ports`], { cwd: root(), env, pattern: /SUBGRAPHS=|npm --prefix/ });
  assert.match(output(), /Table/);
  // It is the command that runs this test.
  assert.ok(read(".ci/run").includes(next("scripts/test")));

  // Optimisation would take ten minutes, so both of these go without it.
  await run(root(), ["-ec", `${next("cargo install")} --debug`], "sh", env);
  await run(root(), ["-ec", `${next("scripts/package")} "$DIST"`], "sh", env);
  assert.match(await run(folder(t, { "package.json": {} }), ["-ec", `${next("npm install")}\n${next("npx")}`], "sh", env), /Usage: outrigger/);
});

test("the tutorial works in an empty folder", async (t) => {
  const [page, cwd] = ["docs/tutorial.md", folder(t)];
  const [next, moves] = [commands(t, page), new Map()];
  const env = { PATH: `${dirname(binary)}:${process.env.PATH}`, CLONE: root(), CARGO_TARGET_DIR: otherBuilds, OUTRIGGER_LISTEN: "127.0.0.1:0", GATEWAY_PORT: "0" };
  const moved = (text) => [...moves].reduce((text, [fixed, free]) => text.replaceAll(fixed, free), text);
  const finish = (...beginnings) => run(cwd, ["-ec", moved(beginnings.map(next).join("\n"))], "sh", env);
  const change = (name, edit) => writeFileSync(`${cwd}/${name}`, edit(readFileSync(`${cwd}/${name}`, "utf8")));
  async function serve(beginning, fixed, pattern) {
    const { match, child } = await start(t, "sh", ["-c", next(beginning).replace(fixed, "127.0.0.1:0").replace("127.0.0.1:4001", moved)], { cwd, env, pattern });
    moves.set(fixed, match[1]);
    return child;
  }

  await finish("cp", "outrigger new");
  const mock = await serve("outrigger serve --mock", "127.0.0.1:4001", /GraphQL address="(.*)"/);
  assert.equal(JSON.parse(await finish("curl")).data.products.length, 3);
  process.kill(-mock.pid, "SIGINT");
  await once(mock, "close");

  const [[types, mutation], [cases], [diff]] = ["graphql", "yaml", "diff"].map((language) => blocks(page, language));
  change("schema/shop.v1/types.graphql", () => types);
  change("schema/shop.v1/mutation.graphql", () => mutation);
  await finish("outrigger check", "outrigger sdl");
  change("tests/first.yaml", () => cases);
  assert.match(await finish("outrigger test --update", "outrigger explain"), /3 updated[^]*ListProducts +one call/);
  assert.match(readFileSync(`${cwd}/tests/first.yaml`, "utf8"), /data: \[\{priceCents: 799\}\]\n$/);
  change("schema/shop.v1/mutation.graphql", (text) => text.replace(/@invalidates.*/, ""));
  await assert.rejects(run(cwd, ["test"]), { code: 1 });
  change("schema/shop.v1/mutation.graphql", () => mutation);

  await buildTheShop();
  await serve("cargo run", "127.0.0.1:50051", /are at (\S+)/);
  change("outrigger.yaml", moved);
  await serve("outrigger serve", "127.0.0.1:4001", /GraphQL address="(.*)"/);
  await serve("SUBGRAPHS", "http://127.0.0.1:4000", /Gateway is at (\S+)/);
  assert.match(await finish("curl", "outrigger trace"), /"name":"Table"[^]*█/);
  assert.ok((await post(moved("http://127.0.0.1:4000"), "{ products { weightGrams } }")).errors);

  const [before, added] = diff.split("\n").map((line) => line.slice(1));
  change("catalog.proto", (text) => text.replace(before, `${before}\n${added}`));
  assert.match(await finish("outrigger generate", "outrigger check", "outrigger test"), /3 passed/);
  const ask = (fields) => post(moved("http://127.0.0.1:4001/graphql"), `{ products { ${fields} } }`);
  await eventually("it reloads", async () => (await ask("name colour")).data);
  assert.ok((await ask("stock")).errors);
});
