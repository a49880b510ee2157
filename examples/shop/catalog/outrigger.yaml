schema: schema.graphql
listen: ${LISTEN:-127.0.0.1:4001}
graphiql: true
router:
  secret: ${ROUTER_SECRET:-shop-secret}
private_names:
  salt: "wZ1zewOYLxfvNUXF+9LnNcdquqCEBDO1Ix+EaO8zWF0="
backends:
  catalog:
    address: ${BACKEND:-127.0.0.1:50051}
    protos: [../../../proto/shop/v1/catalog.proto]
