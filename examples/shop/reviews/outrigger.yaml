schema: schema.graphql
listen: ${LISTEN:-127.0.0.1:4002}
graphiql: true
router:
  secret: ${ROUTER_SECRET:-shop-secret}
backends:
  reviews:
    address: ${BACKEND:-127.0.0.1:50051}
    protos: [../../../proto/shop/v1/reviews.proto]
