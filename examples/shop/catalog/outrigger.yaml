schema: schema.graphql
listen: ${LISTEN:-127.0.0.1:4001}
graphiql: true
router:
  secret: ${ROUTER_SECRET:-shop-secret}
backends:
  catalog:
    address: ${BACKEND:-127.0.0.1:50051}
    protos: [../../../proto/shop/v1/catalog.proto]
