// Proxies, sick replicas, stream limits, and the ways in which routers ask.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { deflateRawSync } from "node:zlib";
import WebSocket from "ws";
import { fail, framed, item, peer, reply } from "./support/frames.js";
import { backend } from "./support/grpc.js";
import { binary, eventually, folder, here, post, root, sidecar, start } from "./support/outrigger.js";
import { listening, named, oneEvent, readiness, relay, schema, serve } from "./support/store.js";

const sse = (url) => fetch(`${url}?query=subscription{names}`, { headers: { accept: "text/event-stream" } });

async function nginx(t, locations) {
  const cwd = folder(t);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${cwd};`).join(" ");
  const server = `server { listen unix:${cwd}/nginx.sock http2; http2_max_concurrent_streams 128; ${locations} }`;
  const config = folder(t, { "nginx.conf": `daemon off; master_process off; pid ${cwd}/pid; events { worker_connections 2048; } http { access_log off; ${temporary} ${server} }` });
  const child = spawn("nginx", ["-e", "stderr", "-c", `${config}/nginx.conf`], { stdio: "ignore" });
  t.after(() => child.kill("SIGKILL"));
  await once(child, "spawn");
  return `unix:${cwd}/nginx.sock`;
}

test("behind nginx with the backend down, it is not ready and says why", async (t) => {
  const { url, admin } = await serve(t, await nginx(t, `location / { grpc_pass unix:${folder(t)}/none.sock; }`));
  await eventually("it names the status", async () => (await readiness(admin)).includes("answers HTTP 502"));
  assert.equal((await post(url, "{ get }")).errors[0].extensions.code, "UNAVAILABLE");
});

test("reflection waits for as long as nginx has no backend", async (t) => {
  const address = await backend(t, root("tests/fixtures/store/api.proto"), "store.Store", { Get: () => ({ name: "a" }) });
  const socket = `${folder(t)}/late.sock`;
  const backends = { main: { address: await nginx(t, `location / { grpc_pass unix:${socket}; }`), reflection: true } };
  const cwd = folder(t, { "own.graphql": schema, "outrigger.yaml": { schema: "own.graphql", listen: "127.0.0.1:0", backends } });
  const { output } = await start(t, binary, ["serve"], { cwd, pattern: /HTTP 502/ });
  const late = createServer((client) => relay(t, client, address)).listen(socket);
  t.after(() => late.close());
  await eventually("it serves", () => output().includes("INFO ready"));
  assert.equal((await post(`http://${output().match(/GraphQL address="(.*)"/)[1]}/graphql`, "{ get }")).data.get, "a");
});

test("grpcio may compress unasked", async (t) => {
  for (const algorithm of ["Gzip", "Deflate"]) {
    const { match } = await start(t, "/usr/bin/python3", [here("fixtures/grpcio_backend.py"), algorithm], { pattern: /listening on (\S+)/ });
    const { url, admin } = await serve(t, match[1]);
    assert.deepEqual(await post(url, "mutation { put }"), { data: { put: "a".repeat(100) } });
    assert.match(await (await sse(url)).text(), /"names":"a{100}"/);
    assert.equal((await post(url, "{ get }")).errors[0].message, "café is 100% full");
    assert.match(await readiness(admin), /^ready/);
  }
});

test("mutations that nginx turns away with its connections are sent again, and none runs twice", async (t) => {
  let calls = 0;
  const backend = await peer(t, (stream, headers) => [(calls += Number(headers[":path"].endsWith("Put"))), named("a")(stream, headers)]);
  const { url, admin } = await serve(t, await nginx(t, `keepalive_requests 300; location / { grpc_pass ${backend}; }`));
  await eventually("it is ready", async () => (await readiness(admin)).startsWith("ready"));
  const worker = async () => {
    for (let count = 0; count < 10; count++) assert.deepEqual(await post(url, "mutation { put }"), { data: { put: "a" } });
  };
  await Promise.all(Array.from({ length: 200 }, worker));
  assert.equal(calls, 2000);
});

test("a path and an authority reach the server", async (t) => {
  const address = await peer(t, (stream, headers) => named(headers[":authority"] + headers[":path"])(stream, headers));
  const { url } = await serve(t, `http://${address}/mesh/`, { authority: "store.internal" });
  assert.equal((await post(url, "{ get }")).data.get, "store.internal/mesh/store.Store/Get");
});

test("a health check that fails is not ready, unless it refuses the caller", async (t) => {
  let code;
  const { admin } = await serve(t, await peer(t, (stream) => fail(stream, code)));
  for (const [status, expected] of [[13, /INTERNAL/], [8, /RESOURCE_EXHAUSTED/], [12, /^ready/], [16, /^ready/]]) {
    code = status;
    assert.match(await readiness(admin), expected);
  }
});

test("a replica that is frozen, hangs up or does not serve gets no call, until it is well", async (t) => {
  let isServing = false;
  const sick = await peer(t, (stream, headers) => (headers[":path"].includes("Health") ? reply(stream, { body: framed(Buffer.from([8, isServing ? 1 : 2])) }) : named("b")(stream, headers)));
  const [frozen, rude] = [await listening(t, createServer((socket) => socket.on("error", () => {}).unref())), await listening(t, createServer((socket) => socket.destroy()))];
  const { url, admin } = await serve(t, [frozen, rude, sick, await peer(t, named("a"))]);
  const reached = async () => [...new Set(await Promise.all(Array.from({ length: 20 }, async () => (await post(url, "mutation { put }")).data.put)))].sort().join();
  for (let round = 0; round < 3; round++) {
    assert.equal(await reached(), "a");
    assert.match(await readiness(admin), /^ready/);
  }
  isServing = true;
  await eventually("it is used again", async () => (await reached()) === "a,b");
});

test("a server's limit on streams brings more connections, not a queue", async (t) => {
  const held = [];
  const { url, admin } = await serve(t, await peer(t, (stream, headers) => (headers[":path"].endsWith("Put") ? held.push(stream) : named("a")(stream, headers)), { maxConcurrentStreams: 4 }));
  const slow = Array.from({ length: 12 }, () => post(url, "mutation { put }"));
  await eventually("all have reached the server", () => held.length === 12);
  assert.deepEqual([(await post(url, "{ get }")).data.get, (await readiness(admin)).trim()], ["a", "ready"]);
  for (const stream of held) reply(stream, { body: framed(item("late")) });
  for (const { data } of await Promise.all(slow)) assert.equal(data.put, "late");
});

test("40 subscriptions all hear from a server that allows 32 streams, and leave no connection behind", async (t) => {
  const sessions = new Set();
  const { url } = await serve(t, await peer(t, (stream) => sessions.add(stream.session) && oneEvent(stream), { maxConcurrentStreams: 32 }));
  const firstEvent = async () => {
    const reader = (await sse(url)).body.pipeThrough(new TextDecoderStream()).getReader();
    while (!(await reader.read()).value.includes("first"));
    return reader;
  };
  const readers = await Promise.all(Array.from({ length: 40 }, firstEvent));
  assert.equal(sessions.size, 2);
  await Promise.all(readers.map((reader) => reader.cancel()));
  await eventually("the connections are closed", () => [...sessions].every((session) => session.closed || session.destroyed));
});

test("a call takes a stream that comes free while a further connection hangs", async (t) => {
  const address = await peer(t, (...call) => setTimeout(named("a"), 20, ...call), { maxConcurrentStreams: 2 });
  let count = 0;
  const onlyOne = createServer((socket) => socket.on("error", () => {}).unref() && count++ === 0 && relay(t, socket, address));
  const { url } = await serve(t, await listening(t, onlyOne), { timeout: "4s" });
  for (const { data } of await Promise.all(Array.from({ length: 6 }, () => post(url, "mutation { put }")))) assert.equal(data.put, "a");
});

test("a stream whose connection has died in silence ends after a ping", async (t) => {
  const [address, sockets] = [await peer(t, oneEvent), []];
  const cable = createServer((socket) => sockets.push(relay(t, socket, address)));
  const { url } = await serve(t, await listening(t, cable), { keepalive: "500ms" });
  let text = "";
  for await (const chunk of (await sse(url)).body.pipeThrough(new TextDecoderStream())) {
    text += chunk;
    if (chunk.includes("first")) sockets.forEach((socket) => socket.unpipe());
  }
  assert.match(text, /first.*UNAVAILABLE/s);
});

test("a reply that arrives slowly is not taken for silence", async (t) => {
  const address = await peer(t, named("a".repeat(100)));
  const drip = createServer((socket) => {
    const server = connect(...address.split(":").reverse()).on("error", () => {});
    t.after(() => [socket.destroy(), server.destroy()]);
    socket.on("error", () => {}).setNoDelay().pipe(server);
    let held = Buffer.alloc(0);
    server.on("data", (chunk) => (held = Buffer.concat([held, chunk])));
    const timer = setInterval(() => [socket.write(held.subarray(0, 4)), (held = held.subarray(4))], 25);
    t.after(() => clearInterval(timer));
  });
  const { url } = await serve(t, await listening(t, drip), { keepalive: "300ms", health: false });
  assert.deepEqual(await post(url, "mutation { put }"), { data: { put: "a".repeat(100) } });
});

test("bodies may come as the Rust routers compress them", async (t) => {
  const { url } = await serve(t, await peer(t, named("a")));
  const text = Buffer.from('{"query":"{ get }"}');
  // A zstd frame with one raw block.
  const zstd = Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x20, text.length, (text.length << 3) | 1, 0, 0, ...text]);
  for (const [encoding, body] of [["deflate", deflateRawSync(text)], ["zstd", zstd]]) {
    const response = await fetch(url, { method: "POST", body, headers: { "content-type": "application/json", "content-encoding": encoding } });
    assert.deepEqual(await response.json(), { data: { get: "a" } }, encoding);
  }
});

test("a quiet WebSocket is pinged, so that a proxy keeps it open", async (t) => {
  const { url } = await serve(t, await peer(t, oneEvent));
  const socket = new WebSocket(url.replace("http", "ws"), "graphql-transport-ws");
  t.after(() => socket.terminate());
  await once(socket, "open");
  socket.send(JSON.stringify({ type: "connection_init" }));
  let pings = 0;
  socket.on("ping", () => pings++).on("message", (data) => (pings += Number(JSON.parse(data).type === "ping")));
  await eventually("a ping comes", () => pings > 0);
});

test("graphql-transport-ws is served to the letter", async (t) => {
  const { url } = await serve(t, await peer(t, oneEvent));
  const [init, names] = [{ type: "connection_init" }, { type: "subscribe", id: "1", payload: { query: "subscription { names }" } }];
  const open = async (...messages) => {
    const socket = new WebSocket(url.replace("http", "ws"), "graphql-transport-ws");
    await once(socket, "open");
    for (const message of messages) socket.send(JSON.stringify(message));
    return socket;
  };
  for (const [messages, code] of [[[names], 4401], [[init, init], 4429], [[init, names, names], 4409], [[init, { type: "dance" }], 4400], [[init, { type: "subscribe" }], 4400]]) {
    assert.equal((await once(await open(...messages), "close"))[0], code);
  }
  const [socket, heard] = [await open(init, { ...names, payload: { query: "subscription { nonsense }" } }), []];
  socket.on("message", (data) => heard.push(JSON.parse(data)));
  await eventually("it is refused", () => heard.some(({ type }) => type === "error"));
  socket.close(1000);
  assert.equal((await once(socket, "close"))[0], 1000);
  assert.deepEqual(heard.map(({ type }) => type), ["connection_ack", "error"]);
  assert.equal(heard[1].payload[0].extensions.code, "GRAPHQL_VALIDATION_FAILED");

  const [legacy, told] = [new WebSocket(url.replace("http", "ws"), "graphql-ws"), []];
  legacy.on("message", (data) => told.push(JSON.parse(data).type)).on("open", () => [init, init].forEach((message) => legacy.send(JSON.stringify(message))));
  await once(legacy, "close");
  assert.deepEqual(told, ["connection_ack", "connection_error"]);
});

test("a subscription is delivered by callbacks, to configured URLs alone", async (t) => {
  const [heard, streams] = [[], []];
  let status = 204;
  const router = await listening(t, createHttpServer(async (request, response) => {
    heard.push({ protocol: request.headers["subscription-protocol"], ...JSON.parse(Buffer.concat(await request.toArray())) });
    response.writeHead(status).end();
  }));
  const { url } = await serve(t, await peer(t, (stream) => streams.push(stream) && oneEvent(stream)), {}, { subscriptions: { callbacks: `http://${router}/callback` } });
  const subscribe = (path) => {
    const subscription = { callbackUrl: `http://${router}${path}`, subscriptionId: "7", verifier: "v", heartbeatIntervalMs: 50 };
    const headers = { "content-type": "application/json", accept: "application/json;callbackSpec=1.0" };
    return fetch(url, { method: "POST", headers, body: JSON.stringify({ query: "subscription { names }", extensions: { subscription } }) });
  };
  assert.deepEqual([(await subscribe("/other")).status, heard], [403, []]);

  assert.deepEqual(await (await subscribe("/callback/7")).json(), { data: null });
  const said = (action) => heard.filter((message) => message.action === action);
  await eventually("an event and a heartbeat have come", () => said("next").length === 1 && said("check").length > 1);
  assert.deepEqual(said("next"), [{ protocol: "callback/1.0", kind: "subscription", id: "7", verifier: "v", action: "next", payload: { data: { names: "first" } } }]);
  status = 404;
  await eventually("the backend's stream is cancelled", () => streams[0].closed);
  assert.equal((await subscribe("/callback/8")).status, 400);
});

test("returned headers reach only the caller whose call gave them", async (t) => {
  const address = await peer(t, (stream, { ":path": path }) =>
    path.endsWith("Put")
      ? fail(stream, 7, { "set-cookie": "gone=1" })
      : reply(stream, { headers: { "set-cookie": ["a=1", "b=2"], "x-other": "no" }, body: framed(item("a")), trailers: { "grpc-status": "0", "x-cost": "3" } }),
  );
  const cached = schema.replace('result: "name")', 'result: "name") @cache(ttl: "1h")');
  const backends = { main: { address, protos: ["api.proto"], headers: { return: ["set-cookie", "x-cost"] } } };
  const { url } = await sidecar(t, root("tests/fixtures/store"), "own.graphql", address, { backends }, { "own.graphql": cached });
  const ask = async (query) => {
    const { headers } = await fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify({ query }) });
    return [headers.getSetCookie(), headers.get("x-cost"), headers.get("x-other"), headers.get("cache-control").split(",")[0]];
  };
  assert.deepEqual(await ask("{ get }"), [["a=1", "b=2"], "3", null, "no-store"]);
  assert.deepEqual(await ask("{ get }"), [[], null, null, "public"]);
  assert.deepEqual(await ask("mutation { put }"), [["gone=1"], null, null, "no-store"]);
});
