// A small subgraph over the store's proto, and servers to put around it.
import { once } from "node:events";
import { connect } from "node:net";
import { GRPC, fail, framed, item, reply } from "./frames.js";
import { root, sidecar } from "./outrigger.js";

export const schema = `
  type Query { get: String @grpc(method: "store.Store/Get", result: "name") }
  type Mutation { put: String @grpc(method: "store.Store/Put", result: "name") }
  type Subscription { names: String @grpc(method: "store.Store/Watch", result: "name") }`;

/** `main` has further settings of the backend. */
export function serve(t, address, main = {}, config = {}, env = {}) {
  const backends = { main: { address, protos: ["api.proto"], ...main } };
  return sidecar(t, root("tests/fixtures/store"), "own.graphql", address, { backends, ...config }, { "own.graphql": schema }, env);
}

export const readiness = async (admin) => (await fetch(`${admin}/readyz`)).text();
export const named = (name) => (stream, { ":path": path }) => (path.includes("Health") ? fail(stream, 12) : reply(stream, { body: framed(item(name)) }));
export const oneEvent = (stream) => [stream.respond(GRPC), stream.write(framed(item("first")))];

export async function listening(t, server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => [server.close(), server.closeAllConnections?.()]);
  return `127.0.0.1:${server.address().port}`;
}

/** Joins `socket` to a new connection to `address`, for as long as the test runs. */
export function relay(t, socket, address) {
  const [host, port] = address.split(":");
  const ends = [socket, connect(port, host)].map((end) => end.on("error", () => {}));
  t.after(() => ends.forEach((end) => end.destroy()));
  return socket.pipe(ends[1]).pipe(socket);
}
