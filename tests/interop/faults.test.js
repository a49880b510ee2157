// What peers do wrong, against Outrigger and against grpc-js.
import assert from "node:assert/strict";
import { constants } from "node:http2";
import { test } from "node:test";
import { deflateSync, gzipSync } from "node:zlib";
import grpc from "@grpc/grpc-js";
import { GRPC, fail, framed, item, peer, reply } from "./support/frames.js";
import { post } from "./support/outrigger.js";
import { serve } from "./support/store.js";

const page = (status) => (stream) => {
  stream.respond({ ":status": status, "content-type": "text/html" });
  stream.end("<html>Sorry</html>");
};
const reset = (name) => (stream) => stream.close(constants[`NGHTTP2_${name}`]);
const resetLater = (name) => (stream) => {
  stream.respond(GRPC, { waitForTrailers: true });
  stream.write(Buffer.from([0]), () => reset(name)(stream));
};
const compressed = (encoding, compress) => (stream) => reply(stream, { headers: { "grpc-encoding": encoding }, body: framed(compress(item("a")), true) });
const bytes = (length) => Buffer.alloc(length, 0x0a).toString("base64");

/** Each fault has its code, and if grpc-js gives another, the reason for ours. */
const faults = {
  "details that are not base64": [(stream) => fail(stream, 9, { "grpc-status-details-bin": "not*base64" }), "FAILED_PRECONDITION"],
  "two details joined by a comma": [(stream) => reply(stream, { trailers: { "grpc-status": "9", "grpc-status-details-bin": "AA,AA" } }), "FAILED_PRECONDITION"],
  "a message that is not UTF-8": [(stream) => fail(stream, 5, { "grpc-message": "caf%E9" }), "NOT_FOUND"],
  "a status of 17 KB": [(stream) => fail(stream, 3, { "grpc-status-details-bin": bytes(13_000) }), "INVALID_ARGUMENT"],
  "a status of 100 KB": [(stream) => fail(stream, 3, { "grpc-status-details-bin": bytes(75_000) }), "INVALID_ARGUMENT", "the HTTP/2 page says that clients may limit the size of trailers, not that they must"],
  "a message about a length": [(stream) => fail(stream, 3, { "grpc-message": "message length too large" }), "INVALID_ARGUMENT"],
  "a status that is no number": [(stream) => fail(stream, "soon"), "UNKNOWN", "the page on status codes makes an error in parsing a status UNKNOWN"],
  "HTTP 400": [page(400), "INTERNAL"],
  "HTTP 401": [page(401), "UNAUTHENTICATED"],
  "HTTP 403": [page(403), "PERMISSION_DENIED"],
  "HTTP 404": [page(404), "UNIMPLEMENTED"],
  "HTTP 429": [page(429), "UNAVAILABLE"],
  "HTTP 500": [page(500), "UNKNOWN"],
  "HTTP 502": [page(502), "UNAVAILABLE"],
  "HTTP 503": [page(503), "UNAVAILABLE"],
  "HTTP 504": [page(504), "UNAVAILABLE"],
  "HTTP 200 with a page": [page(200), "UNKNOWN", "the HTTP status mapping gives UNKNOWN for every status that it does not list, 200 included"],
  "a reset with CANCEL": [reset("CANCEL"), "CANCELLED"],
  "a reset with ENHANCE_YOUR_CALM": [reset("ENHANCE_YOUR_CALM"), "RESOURCE_EXHAUSTED"],
  "a reset with INADEQUATE_SECURITY": [reset("INADEQUATE_SECURITY"), "PERMISSION_DENIED"],
  "a reset with INTERNAL_ERROR": [reset("INTERNAL_ERROR"), "INTERNAL"],
  "a reset inside the reply": [resetLater("ENHANCE_YOUR_CALM"), "RESOURCE_EXHAUSTED"],
  "a reset with REFUSED_STREAM": [reset("REFUSED_STREAM"), "UNAVAILABLE"],
  "gzip that was not asked for": [compressed("gzip", gzipSync), "OK"],
  "deflate that was not asked for": [compressed("deflate", deflateSync), "OK"],
  "an unknown encoding": [compressed("snappy", gzipSync), "INTERNAL", "the compression page makes an encoding that the client lacks INTERNAL on the client"],
  "an unknown encoding that no message uses": [(stream) => reply(stream, { headers: { "grpc-encoding": "snappy" }, body: framed(item("a")) }), "OK"],
  "two replies to one call": [(stream) => reply(stream, { body: Buffer.concat([framed(item("a")), framed(item("b"))]) }), "INTERNAL", "the page on status codes makes a response cardinality violation INTERNAL on the client"],
  "GOAWAY during the call": [(stream) => [stream.session.goaway(), reply(stream, { body: framed(item("a")) })], "OK"],
};

test("each fault gives the code that grpc-js gives", async (t) => {
  let [answer, calls] = [undefined, 0];
  const address = await peer(t, (stream) => ++calls && answer(stream));
  const { url, log } = await serve(t, address);
  const client = new grpc.Client(address, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  t.after(() => client.close());
  const same = (message) => message;
  const askTheirs = () => new Promise((done) => client.makeUnaryRequest("/store.Store/Put", same, same, Buffer.alloc(0), { deadline: Date.now() + 2000 }, (error) => done(grpc.status[error?.code ?? 0])));

  for (const [name, [fault, code, reason]] of Object.entries(faults)) {
    await t.test(name, async () => {
      [answer, calls] = [fault, 0];
      const { errors } = await post(url, "mutation { put }");
      assert.equal(errors?.[0].extensions.code ?? "OK", code);
      if (!name.includes("REFUSED")) assert.equal(calls, 1);
      if (!reason) assert.equal(await askTheirs(), code);
    });
  }
  assert.doesNotMatch(log(), /panicked/);
});

test("a server's pushback decides whether and when a query is tried again", async (t) => {
  let [pushback, times] = [undefined, []];
  const { url } = await serve(t, await peer(t, (stream) => times.push(performance.now()) && fail(stream, 14, { "grpc-retry-pushback-ms": pushback })));
  for (const [value, count] of [["-1", 1], ["never", 1], ["3600000", 1], ["120", 3]]) {
    [pushback, times] = [value, []];
    await post(url, "{ get }");
    assert.equal(times.length, count, value);
  }
  assert.ok(times[1] - times[0] >= 110);
});

test("random headers, frames and trailers harm only their own call", async (t) => {
  let seed = 7;
  const pick = (choices) => choices[(seed = (seed * 48271) % 2147483647) % choices.length];
  const values = ["", "0", "5", "14", "-1", "99999999999", "%", "%ff%00", "é", "AA==", "A", "=", "gzip", "deflate", "application/grpc", bytes(3000)];
  const names = ["grpc-status", "grpc-message", "grpc-status-details-bin", "grpc-encoding", "grpc-retry-pushback-ms", "content-type", "x-bin"];
  const headers = () => Object.fromEntries([0, 1, 2].map(() => [pick(names), pick(values)]));
  const pieces = [framed(item("a")), framed(item("a"), true), framed(gzipSync(item("a")), true), Buffer.from([0, 0xff, 0xff, 0xff, 0xff]), Buffer.from([7, 0]), Buffer.alloc(0)];
  const address = await peer(t, (stream, { ":path": path }) => {
    if (path.endsWith("Get")) return reply(stream, { body: framed(item("fine")) });
    const whole = () => reply(stream, { headers: pick([{}, headers(), { ":status": pick([201, 302, 503]) }]), body: Buffer.concat([pick(pieces), pick(pieces)]), trailers: headers() });
    pick([whole, whole, whole, () => fail(stream, pick(values), headers()), () => stream.close(pick([1, 2, 8, 11, 99]))])();
  });
  const { url, log } = await serve(t, address);
  for (let round = 0; round < 300; round++) {
    const [wild, bystander] = await Promise.all([post(url, "mutation { put }"), post(url, "{ get }")]);
    assert.ok(wild.data.put !== null || wild.errors[0].extensions.code, JSON.stringify(wild));
    assert.deepEqual(bystander, { data: { get: "fine" } });
  }
  assert.doesNotMatch(log(), /panicked/);
});
