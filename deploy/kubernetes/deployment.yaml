apiVersion: apps/v1
kind: Deployment
metadata:
  name: my-subgraph
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: my-subgraph
  template:
    metadata:
      labels:
        app.kubernetes.io/name: my-subgraph
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "4090"
    spec:
      # Longer than Outrigger's shutdown.delay and shutdown.timeout, with time left for the backend.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      # The backend is the native sidecar here (Kubernetes 1.29 or later). That makes it start first,
      # and get its SIGTERM only when Outrigger has drained and exited.
      initContainers:
        - name: backend
          image: backend
          restartPolicy: Always
      containers:
        - name: outrigger
          image: subgraph
          ports:
            - name: graphql
              containerPort: 4001
            - name: admin
              containerPort: 4090
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 2
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              cpu: "1"
              memory: 256Mi
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - name: secrets
              mountPath: /run/secrets/outrigger
              readOnly: true
      volumes:
        - name: secrets
          secret:
            secretName: my-subgraph
