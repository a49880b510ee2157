// A backend that is not written in Rust.
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";

export const status = (code, details) => Object.assign(new Error(details), { code: grpc.status[code], details });

/** A unary method is a function from the request and its metadata to the reply. A streaming one is given the call. */
export async function backend(t, proto, service, methods) {
  const definition = loader.loadSync(proto, { keepCase: true, longs: String, arrays: true });
  const unary = (method) => (call, done) =>
    Promise.resolve(call.request)
      .then((request) => method(request, call.metadata.getMap()))
      .then((reply) => done(null, reply), done);
  const handlers = Object.entries(methods).map(([name, method]) => [
    name,
    definition[service][name].responseStream ? method : unary(method),
  ]);
  const server = new grpc.Server();
  server.addService(definition[service], Object.fromEntries(handlers));
  new ReflectionService(definition).addToServer(server);
  t.after(() => server.forceShutdown());
  const port = await promisify(server.bindAsync).call(server, "127.0.0.1:0", grpc.ServerCredentials.createInsecure());
  return `127.0.0.1:${port}`;
}
