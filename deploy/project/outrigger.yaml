# yaml-language-server: $schema=outrigger.schema.json
# For your own machine. The image uses outrigger.production.yaml.
version: 1
schema: schema
listen: ${OUTRIGGER_LISTEN:-127.0.0.1:4001}
graphiql: true

backends:
  my-subgraph:
    address: "127.0.0.1:50051"
    descriptor_set: api.binpb
    headers:
      forward: [authorization]
