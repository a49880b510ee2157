schema: schema.graphql
listen: 0.0.0.0:4001
worker: 2
direct_access: true
backends:
  main:
    address: localhost
    protos: [api.proto]
    timeout: 5
    headers:
      forward: [authorization, outrigger-router-secret]
cache:
  max_size: “64MiB”
contracts:
  public: {include: [pubic]}
