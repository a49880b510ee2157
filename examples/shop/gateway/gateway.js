// Apollo Gateway in front of the shop. SUBGRAPHS names others, as "name=url,name=url".
import { ApolloGateway, IntrospectAndCompose, RemoteGraphQLDataSource } from "@apollo/gateway";
import { ApolloServer } from "@apollo/server";
import { startStandaloneServer } from "@apollo/server/standalone";

const {
  SUBGRAPHS = ["catalog", "reviews", "shipping"].map((name, index) => `${name}=http://127.0.0.1:${4001 + index}/graphql`).join(),
  ROUTER_SECRET = "shop-secret",
  GATEWAY_HOST = "127.0.0.1",
  GATEWAY_PORT = "4000",
} = process.env;

class Sidecar extends RemoteGraphQLDataSource {
  /** @param {import("@apollo/gateway").GraphQLDataSourceProcessOptions} options */
  willSendRequest({ request }) {
    request.http?.headers.set("outrigger-router-secret", ROUTER_SECRET);
  }
}

const subgraphs = SUBGRAPHS.split(",").map((pair) => ({ name: pair.split("=")[0], url: pair.split("=")[1] }));
const gateway = new ApolloGateway({
  supergraphSdl: new IntrospectAndCompose({ subgraphs }),
  buildService: ({ url }) => new Sidecar({ url }),
});

const server = new ApolloServer({ gateway, includeStacktraceInErrorResponses: false });
const { url } = await startStandaloneServer(server, { listen: { host: GATEWAY_HOST, port: Number(GATEWAY_PORT) } });
const fields = process.env.SUBGRAPHS ? "__typename" : "products { name shippingEstimate reviews { stars } }";
const query = JSON.stringify({ query: `{ ${fields} }` });
console.log(`Apollo Gateway is at ${url}\n   curl ${url} -H 'content-type: application/json' -d '${query}'`);
