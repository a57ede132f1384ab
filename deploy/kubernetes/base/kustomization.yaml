# A coordinator and four workers, which together request 18 CPUs and 9 GiB. They need two Secrets,
# which docs/kubernetes.md shows how to make: ocdl-token, with the key `token`, and ocdl-store, with
# the store's variables. Nothing here needs rights beyond one namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - coordinator.yaml
  - worker.yaml
  - network-policy.yaml

configurations: [names.yaml]

configMapGenerator:
  # Any flag can be added as an OCDL_* variable.
  - name: ocdl
    literals:
      - DATA=s3://my-bucket/images
      - OCDL_OUT=s3://my-bucket/runs/first
      - OCDL_LOG_FORMAT=json
      - OCDL_LOG_LEVEL=info
