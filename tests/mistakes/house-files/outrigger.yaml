schema: .
backends:
  main: {address: "127.0.0.1:1", protos: [api.proto]}
lint:
  descriptions: "^Roles: \\w+"
  file_contents:
    query.graphql: [query]
    types.graphql: [type, enum]
