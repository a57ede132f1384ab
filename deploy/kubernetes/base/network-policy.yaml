# Nothing may connect to a run's pods, except its workers to the coordinator's gRPC port, and pods
# labelled ocdl/monitor=true to its page and metrics.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ocdl
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ocdl}
    matchExpressions:
      - {key: batch.kubernetes.io/job-name, operator: In, values: [ocdl-coordinator, ocdl-worker]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: ocdl
              app.kubernetes.io/component: worker
              batch.kubernetes.io/job-name: ocdl-worker
      ports: [{port: 7070}]
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {ocdl/monitor: "true"}
      ports: [{port: 7071}]
