// The etcd example against Debian's etcd, behind Apollo Gateway.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { test } from "node:test";
import { createClient } from "graphql-sse";
import { binary, eventually, folder, post, root, run, start } from "./support/outrigger.js";
import { apolloGateway } from "./support/routers.js";

const cwd = root("examples/etcd");
const pattern = /admin requests address="(.*)"\n.*GraphQL address="(.*)"/;

/** etcd cannot be told to take any port. */
async function freeAddresses() {
  const servers = [createServer(), createServer()];
  await Promise.all(servers.map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
  const [ETCD, ETCD_PEER] = servers.map((server) => `127.0.0.1:${server.address().port}`);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return { ETCD, ETCD_PEER, LISTEN: "127.0.0.1:0", ADMIN_LISTEN: "127.0.0.1:0" };
}

const etcdctl = (address, ...args) => run(cwd, ["--endpoints", address, ...args], "etcdctl");

/** Gives a function that kills it. */
async function etcd(t, data, { ETCD, ETCD_PEER }) {
  const [client, peer] = [`http://${ETCD}`, `http://${ETCD_PEER}`];
  const urls = { "listen-client-urls": client, "advertise-client-urls": client, "listen-peer-urls": peer, "initial-advertise-peer-urls": peer };
  const flags = Object.entries({ ...urls, "data-dir": data, "initial-cluster": `default=${peer}` }).map(([name, value]) => `--${name}=${value}`);
  const child = spawn("etcd", flags, { stdio: "ignore" });
  t.after(() => child.kill("SIGKILL"));
  await eventually("etcd answers", () => etcdctl(ETCD, "endpoint", "health").then(() => true, () => false));
  return () => child.kill("SIGKILL") && once(child, "exit");
}

test("one command starts the etcd example", async (t) => {
  const env = { ...(await freeAddresses()), OUTRIGGER: binary };
  const { match } = await start(t, root("examples/etcd/start"), [], { cwd: root(), env: { ...env, TMPDIR: folder(t) }, pattern });
  assert.deepEqual(await post(`http://${match[2]}/graphql`, '{ setting(key: "/users/1") { value } }'), { data: { setting: { value: "Ada" } } });
});

test("etcd behind Apollo Gateway", async (t) => {
  const [env, data] = [await freeAddresses(), folder(t)];
  const kill = await etcd(t, data, env);
  const [, admin, address] = (await start(t, binary, ["serve"], { cwd, env, pattern })).match;
  const url = `http://${address}/graphql`;
  const ask = await apolloGateway(t, [{ name: "etcd", url, sdl: await run(cwd, ["sdl"]) }]);
  const read = async (key) => (await ask(`{ setting(key: ${JSON.stringify(key)}) { value } }`)).data.setting?.value;
  const metric = async (series) => {
    const lines = (await (await fetch(`http://${admin}/metrics`)).text()).split("\n");
    return lines.filter((line) => series.test(line)).reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
  };
  const calls = () => metric(/^outrigger_backend_calls_total\{.*KV\/Range/);
  const messages = () => metric(/^outrigger_watch_messages_total/);
  const watchIs = (state) => eventually(`the watch is ${state}`, async () => (await metric(/^outrigger_watch_up/)) === state);
  await watchIs(1);

  await t.test("a write past Outrigger shows once its event has come, and other reads make no call", async (t) => {
    assert.equal(await read("/users/é 1"), undefined);
    for (const value of ["Ada", "Grace", undefined]) {
      const before = await messages();
      await etcdctl(env.ETCD, ...(value ? ["put", "/users/é 1", value] : ["del", "/users/é 1"]));
      await eventually("the event has come", async () => (await messages()) > before);
      const made = await calls();
      for (let time = 0; time < 5; time++) assert.equal(await read("/users/é 1"), value);
      assert.equal(await calls(), made + 1);
    }

    // etcdctl's own start would hide the delay, so these writes go to etcd's HTTP port.
    const delays = [];
    for (let round = 0; round < 21; round++) {
      const body = JSON.stringify({ key: btoa("/delay"), value: btoa(round) });
      await (await fetch(`http://${env.ETCD}/v3/kv/put`, { method: "POST", body })).json();
      const written = performance.now();
      await eventually("the value shows", async () => (await read("/delay")) === String(round));
      delays.push(performance.now() - written);
    }
    delays.sort((a, b) => a - b);
    t.diagnostic(`from etcd's acknowledgement to the new value at the gateway: median ${delays[10].toFixed(1)} ms, most ${delays[20].toFixed(1)} ms`);
  });

  await t.test("a mutation stores text, and a connection walks a folder", async () => {
    for (const key of ["/a/1", "/a/2", "/a/3", "/ab/1"]) {
      assert.ok((await ask(`mutation { put(key: "${key}", value: "ü") }`)).data.put);
    }
    assert.equal(await etcdctl(env.ETCD, "get", "/a/2"), "/a/2\nü\n");
    const query = 'query($after: String) { settings(folder: "/a", first: 2, after: $after) { totalCount edges { node { key } } pageInfo { hasNextPage endCursor } } }';
    const page = async (after) => (await ask(query, { variables: { after } })).data.settings;
    const first = await page();
    const pages = [first, await page(first.pageInfo.endCursor)];
    assert.deepEqual(
      pages.map(({ totalCount, edges, pageInfo }) => [totalCount, edges.map(({ node }) => node.key), pageInfo.hasNextPage]),
      [[3, ["/a/1", "/a/2"], true], [3, ["/a/3"], false]],
    );
  });

  await t.test("a subscription follows Watch", async () => {
    const events = createClient({ url, retryAttempts: 0 }).iterate({ query: 'subscription { changes(folder: "/a") { type setting { key value } } }' });
    const next = async () => (await events.next()).value.data.changes;
    assert.deepEqual(await next(), []);
    await etcdctl(env.ETCD, "put", "/a/4", "new");
    assert.deepEqual(await next(), [{ type: "PUT", setting: { key: "/a/4", value: "new" } }]);
    await etcdctl(env.ETCD, "del", "/a/4");
    assert.deepEqual(await next(), [{ type: "DELETE", setting: { key: "/a/4", value: "" } }]);
    await events.return();
    const watchers = async () => (await (await fetch(`http://${env.ETCD}/metrics`)).text()).match(/^etcd_debugging_mvcc_watcher_total (\d+)/m)[1];
    await eventually("only the cache's watch is left", async () => (await watchers()) === "1");
  });

  await t.test("a change while etcd is out of reach leaves nothing stale", async (t) => {
    assert.equal(await read("/a/1"), "ü");
    await kill();
    await watchIs(0);
    assert.equal((await ask('{ setting(key: "/a/1") { value } }')).errors[0].extensions.code, "UNAVAILABLE");

    const elsewhere = { ...env, ETCD: (await freeAddresses()).ETCD };
    const killAgain = await etcd(t, data, elsewhere);
    await etcdctl(elsewhere.ETCD, "put", "/a/1", "unseen");
    await killAgain();
    await etcd(t, data, env);
    await watchIs(1);
    assert.equal(await read("/a/1"), "unseen");
  });
});
