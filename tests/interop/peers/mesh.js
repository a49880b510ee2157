// A benchmark peer: GraphQL Mesh's gRPC source, on Hive Gateway's runtime.
import { createServer } from "node:http";
import { createGatewayRuntime } from "@graphql-hive/gateway-runtime";
import { getComposedSchemaFromConfig } from "@graphql-mesh/compose-cli";
import transport from "@graphql-mesh/transport-grpc";
import { loadGrpcSubgraph } from "@omnigraph/grpc";
import { root } from "../support/outrigger.js";

const quiet = { log() {}, info() {}, warn() {}, debug() {}, error: console.error, child: () => quiet };
const sourceHandler = loadGrpcSubgraph("shop", { endpoint: process.argv[2], source: root("benches/suite/api.proto"), selectQueryOrMutationField: [{ fieldName: "*", type: "Query" }] });
const composed = await getComposedSchemaFromConfig({ subgraphs: [{ sourceHandler }] }, quiet);
// Without this option of its transport, which the source does not pass on, Mesh answers null for a zero.
const supergraph = composed.replace("rootJson:", "loadOptions: {defaults: true}, rootJson:");
const server = createServer(createGatewayRuntime({ supergraph, transports: { grpc: transport }, logging: false }));
server.keepAliveTimeout = 60_000;
server.listen(0, "127.0.0.1", () => console.error(`listening for GraphQL address="127.0.0.1:${server.address().port}"`));
