# yaml-language-server: $schema=outrigger.schema.json
version: 1
schema: schema
listen: 0.0.0.0:4001
log:
  format: json

admin:
  listen: 0.0.0.0:4090

router:
  secret:
    file: /run/secrets/outrigger/router-secret

# Kubernetes takes a moment to stop sending requests to a pod that is stopping.
shutdown:
  delay: 5s

backends:
  my-subgraph:
    address: ${BACKEND_ADDRESS:-127.0.0.1:50051}
    descriptor_set: api.binpb
    headers:
      forward: [authorization]
      correlate: [x-request-id]
