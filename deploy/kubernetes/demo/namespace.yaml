apiVersion: v1
kind: Namespace
metadata:
  name: ocdl-demo
  labels:
    pod-security.kubernetes.io/enforce: restricted
