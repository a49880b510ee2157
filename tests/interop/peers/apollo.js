// A benchmark peer: Apollo Server, grpc-js, and a DataLoader for each request.
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { ApolloServer } from "@apollo/server";
import { ApolloServerPluginCacheControlDisabled, ApolloServerPluginInlineTraceDisabled } from "@apollo/server/plugin/disabled";
import { startStandaloneServer } from "@apollo/server/standalone";
import { buildSubgraphSchema } from "@apollo/subgraph";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import DataLoader from "dataloader";
import { parse, visit } from "graphql";
import { root } from "../support/outrigger.js";

const { bench } = grpc.loadPackageDefinition(loader.loadSync(root("benches/suite/api.proto"), { defaults: true }));
const client = new bench.Shop(process.argv[2], grpc.credentials.createInsecure());
const methods = Object.fromEntries(Object.keys(bench.Shop.service).map((name) => [name, promisify(client[name]).bind(client)]));

const byKey = (method, list, key) =>
  new DataLoader(async (keys) => {
    const found = new Map((await methods[method]({ keys }))[list].map((item) => [item[key], item]));
    return keys.map((one) => found.get(one) ?? null);
  });

const reviews = () =>
  new DataLoader(async (keys) => {
    const found = new Map(keys.map((key) => [key, []]));
    (await methods.ListReviews({ keys })).reviews.forEach((review) => found.get(review.upc).push(review));
    return [...found.values()];
  });

const resolvers = {
  Query: { top: async (_, { keys }) => (await methods.ListTop({ keys })).products },
  Mutation: { setPrice: (_, args) => methods.SetPrice(args) },
  Product: {
    __resolveReference: ({ upc }, context) => (context.products ??= byKey("BatchGetProducts", "products", "upc")).load(upc),
    reviews: ({ upc }, _, context) => (context.reviews ??= reviews()).load(upc),
  },
  Wide: { __resolveReference: ({ upc }, context) => (context.wides ??= byKey("BatchGetWides", "wides", "upc")).load(upc) },
  Review: { author: ({ authorId }, _, context) => (context.users ??= byKey("BatchGetUsers", "users", "id")).load(authorId) },
};

const bound = parse(readFileSync(root("benches/suite/schema.graphql"), "utf8"));
const typeDefs = visit(bound, { Directive: (directive) => (directive.name.value === "key" ? undefined : null) });
const plugins = [ApolloServerPluginCacheControlDisabled(), ApolloServerPluginInlineTraceDisabled()];
const server = new ApolloServer({ schema: buildSubgraphSchema({ typeDefs, resolvers }), plugins });
const { url } = await startStandaloneServer(server, { listen: { host: "127.0.0.1", port: 0 } });
console.error(`listening for GraphQL address="${new URL(url).host}"`);
