# The same schema as outrigger.yaml serves, but open to anyone and held to the public contract.
schema: schema.graphql
listen: ${LISTEN:-127.0.0.1:4004}
graphiql: true
router:
  secret: ${ROUTER_SECRET:-shop-secret}
private_names:
  salt: "wZ1zewOYLxfvNUXF+9LnNcdquqCEBDO1Ix+EaO8zWF0="
backends:
  catalog:
    address: ${BACKEND:-127.0.0.1:50051}
    protos: [../../../proto/shop/v1/catalog.proto]
contracts:
  public: {include: [public]}
direct_access:
  contract: public
  rate_limit: {requests: 100, per: 1s}
