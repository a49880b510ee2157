// A peer that speaks HTTP/2, and as much or as little of gRPC as a test says.
import { once } from "node:events";
import http2 from "node:http2";

export const GRPC = { ":status": 200, "content-type": "application/grpc" };

export function framed(message, isCompressed = false) {
  const head = Buffer.from([Number(isCompressed), 0, 0, 0, 0]);
  head.writeUInt32BE(message.length, 1);
  return Buffer.concat([head, message]);
}

/** An item of the store whose name is `name`. */
export const item = (name) => Buffer.from([0x12, name.length, ...Buffer.from(name)]);

export function reply(stream, { headers = {}, body = Buffer.alloc(0), trailers = { "grpc-status": "0" } }) {
  stream.respond({ ...GRPC, ...headers }, { waitForTrailers: true });
  stream.on("wantTrailers", () => stream.sendTrailers(trailers)).end(body);
}

export const fail = (stream, code, headers = {}) => stream.respond({ ...GRPC, "grpc-status": String(code), ...headers }, { endStream: true });

/** `answer` gets each stream and its headers, once the request has come. Gives the address. */
export async function peer(t, answer, settings = {}) {
  const server = http2.createServer({ settings, maxSendHeaderBlockLength: 1 << 20 });
  const sessions = new Set();
  server.on("session", (session) => sessions.add(session.on("error", () => {})));
  server.on("stream", (stream, headers) => stream.on("error", () => {}).resume().on("end", () => stream.destroyed || answer(stream, headers)));
  t.after(() => server.close() && sessions.forEach((session) => session.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${server.address().port}`;
}
