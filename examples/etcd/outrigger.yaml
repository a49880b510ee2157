schema: schema.graphql
listen: ${LISTEN:-127.0.0.1:4001}
admin:
  listen: ${ADMIN_LISTEN:-127.0.0.1:9090}
graphiql: true
backends:
  etcd:
    address: ${ETCD:-127.0.0.1:23790}
    protos: [node_modules/etcd3/proto/rpc.proto]
