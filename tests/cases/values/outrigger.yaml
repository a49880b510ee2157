schema: schema.graphql
backends:
  main: {address: "127.0.0.1:50051", protos: api.proto}
