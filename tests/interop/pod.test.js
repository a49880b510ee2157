// What else a pod talks to: the login provider, a proxy before it, and a collector of spans.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createSecureServer } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { test } from "node:test";
import { SignJWT, exportJWK, generateKeyPair } from "jose";
import { framed, peer, reply } from "./support/frames.js";
import { eventually, folder, post, run } from "./support/outrigger.js";
import { listening, named, readiness, relay, serve } from "./support/store.js";

const { publicKey, privateKey } = await generateKeyPair("ES256");
const keys = JSON.stringify({ keys: [await exportJWK(publicKey)] });

/** A server's certificate for `localhost`, and the file of the authority that has signed it. */
async function certificate(t) {
  const cwd = folder(t);
  const make = (name, ...more) => run(cwd, ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.pem`, ...more], "openssl");
  await make("ca");
  await make("own", "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=CA:FALSE");
  return { ca: `${cwd}/ca.pem`, tls: { key: readFileSync(`${cwd}/own.key`), cert: readFileSync(`${cwd}/own.pem`) } };
}

test("it is ready once the keys have come, after a redirect; the audience may be in another claim", async (t) => {
  let isUp = false;
  const provider = await listening(t, createServer(({ url, headers }, response) => {
    if (!isUp || !headers["user-agent"]) return response.writeHead(403).end();
    return url === "/keys" ? response.end(keys) : response.writeHead(302, { location: "/keys" }).end();
  }));
  const auth = { jwks: `http://${provider}/old`, issuer: "us", audience: "app", audience_claim: "client_id" };
  const { url, admin } = await serve(t, await peer(t, named("a")), {}, { auth });
  assert.match(await readiness(admin), /waiting for the keys/);
  isUp = true;
  await eventually("it is ready", async () => (await readiness(admin)).startsWith("ready"));
  for (const [claims, expected] of [[{ client_id: "app" }, undefined], [{ client_id: "other" }, /another audience/], [{ aud: "app" }, /lacks the claim `client_id`/]]) {
    const token = await new SignJWT({ iss: "us", ...claims }).setProtectedHeader({ alg: "ES256" }).setExpirationTime("1h").sign(privateKey);
    const { errors } = await post(url, "{ get }", { headers: { authorization: `Bearer ${token}` } });
    assert.match(errors?.[0].message ?? "fine", expected ?? /^fine$/);
  }
});

test("the keys are fetched through HTTPS_PROXY", async (t) => {
  const { ca, tls } = await certificate(t);
  const provider = await listening(t, createHttpsServer(tls, (_, response) => response.end(keys)));
  const port = provider.split(":")[1];
  const tunnels = [];
  const proxy = createServer().on("connect", ({ url, headers }, client) => {
    tunnels.push([url, headers["proxy-authorization"]]);
    relay(t, client, provider).write("HTTP/1.1 200 OK\r\n\r\n");
  });
  const env = { HTTPS_PROXY: `http://me:word@${await listening(t, proxy)}`, NO_PROXY: "", no_proxy: "", SSL_CERT_FILE: ca };
  const auth = { jwks: `https://localhost:${port}/keys`, issuer: "us", audience: "app" };
  const { admin } = await serve(t, await peer(t, named("a")), {}, { auth }, env);
  await eventually("it is ready", async () => (await readiness(admin)).startsWith("ready"));
  assert.deepEqual(tunnels, [[`localhost:${port}`, `Basic ${btoa("me:word")}`]]);
});

for (const trust of ["OTEL_EXPORTER_OTLP_CERTIFICATE", "SSL_CERT_FILE"]) {
  test(`spans go out over gRPC with TLS, trusting ${trust}, and a refusal is a warning`, async (t) => {
    const { ca, tls } = await certificate(t);
    let exports = 0;
    const collector = createSecureServer(tls).on("session", (session) => session.on("error", () => {}).unref());
    collector.on("stream", (stream) =>
      stream.on("error", () => {}).resume().on("end", () => (exports++ ? stream.respond({ ":status": 401 }, { endStream: true }) : reply(stream, { body: framed(Buffer.alloc(0)) }))),
    );
    const endpoint = `https://${(await listening(t, collector)).replace("127.0.0.1", "localhost")}`;
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: "grpc", OTEL_BSP_SCHEDULE_DELAY: "50", [trust]: ca };
    const { url, log } = await serve(t, await peer(t, named("a")), {}, {}, env);
    await post(url, "{ __typename }");
    await eventually("a span has come", () => exports === 1);
    assert.doesNotMatch(log(), /cannot export/);
    await post(url, "{ __typename }");
    await eventually("it warns", () => /cannot export spans.*(401|Unauthenticated)/.test(log()));
  });
}

test("a trace that is not sampled goes on as it came, and no span is exported for it", async (t) => {
  const [exported, parents] = [[], []];
  const collector = await listening(t, createServer(async (request, response) => response.end(void exported.push(Buffer.concat(await request.toArray()).toString("hex")))));
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://${collector}`, OTEL_BSP_SCHEDULE_DELAY: "50" };
  const { url } = await serve(t, await peer(t, (stream, headers) => parents.push(headers.traceparent) && named("a")(stream, headers)), {}, {}, env);
  const [unsampled, sampled] = [`00-${"a1".repeat(16)}-${"b".repeat(16)}-00`, `00-${"c2".repeat(16)}-${"b".repeat(16)}-01`];
  for (const traceparent of [unsampled, sampled]) await post(url, "{ get }", { headers: { traceparent } });
  await eventually("the sampled one is exported", () => exported.join().includes("c2".repeat(16)));
  assert.deepEqual([parents[0], parents[1] === sampled, exported.join().includes("a1".repeat(16))], [unsampled, false, false]);
});
