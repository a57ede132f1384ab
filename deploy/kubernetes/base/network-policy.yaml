# Nothing may connect to an ocdl pod, except workers to the coordinator's gRPC port, and pods
# labelled ocdl/monitor=true to its page and metrics.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ocdl
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ocdl}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: ocdl, app.kubernetes.io/component: worker}
      ports: [{port: 7070}]
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {ocdl/monitor: "true"}
      ports: [{port: 7071}]
