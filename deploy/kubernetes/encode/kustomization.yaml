# The codes of a whole corpus, in eight pods that together request 32 CPUs and 16 GiB. Fewer can take
# turns. The Secret ocdl-store holds the store's variables, as for training.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - job.yaml

transformers: [shards]

configMapGenerator:
  # Any flag can be added as an OCDL_* variable.
  - name: ocdl-encode
    literals:
      - DICT=s3://my-bucket/runs/first
      - DATA=s3://my-bucket/images
      - OCDL_OUT=s3://my-bucket/codes
      - OCDL_LOG_FORMAT=json
      - OCDL_LOG_LEVEL=info
