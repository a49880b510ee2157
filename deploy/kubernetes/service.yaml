apiVersion: v1
kind: Service
metadata:
  name: my-subgraph
spec:
  selector:
    app.kubernetes.io/name: my-subgraph
  ports:
    - name: graphql
      port: 4001
      targetPort: graphql
