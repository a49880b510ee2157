# Needs a Secret with the router's secret:
#   kubectl create secret generic my-subgraph --from-literal=router-secret="$(openssl rand -hex 32)"
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - network-policy.yaml
# Point these at your own images: the project's Dockerfile builds the first.
images:
  - name: subgraph
    newName: my-subgraph
    newTag: "1"
  - name: backend
    newName: my-subgraph-backend
    newTag: "1"
