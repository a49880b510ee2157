schema: schema.graphql
backends:
  main: {address: "127.0.0.1:1", protos: [api.proto]}
contracts:
  public: {exclude: [beta]}
lint:
  require_descriptions: true
  input_names: .*Input
  enum_names: "[A-Z][a-z]+"
  enum_values: "[A-Z_]+"
  file_names: [query.graphql]
