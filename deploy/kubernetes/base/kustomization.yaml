# A coordinator and its workers. They need two Secrets, which docs/deployment.md shows how to make:
# ocdl-token, with the key `token`, and ocdl-store, with the store's variables.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - coordinator.yaml
  - worker.yaml
  - network-policy.yaml

configMapGenerator:
  # Any flag can be added as an OCDL_* variable.
  - name: ocdl
    literals:
      - DATA=s3://my-bucket/images
      - OCDL_OUT=s3://my-bucket/runs/first
      - OCDL_LOG_FORMAT=json
      - OCDL_LOG_LEVEL=info
