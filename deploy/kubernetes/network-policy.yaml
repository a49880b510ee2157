# Only the router reaches GraphQL, only monitoring reaches the admin port, and nothing reaches the
# backend. If the backend has other callers, add a rule for them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: my-subgraph
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: my-subgraph
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: router
      ports:
        - port: 4001
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 4090
