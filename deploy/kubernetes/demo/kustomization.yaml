# The base, with its own S3 and the sample photographs, sized for a laptop cluster. Its secrets are
# public and its data vanishes with the pod: it is for trying things out.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ocdl-demo

resources:
  - namespace.yaml
  - priority.yaml
  - ../base
  - s3.yaml

patches:
  - path: coordinator.yaml
  - path: worker.yaml

configMapGenerator:
  - name: ocdl
    behavior: merge
    literals:
      - DATA=s3://images/samples
      - OCDL_OUT=s3://images/runs/demo
      - OCDL_SAMPLES=1000
      # Time to look at the page of so short a run.
      - OCDL_LINGER=2m
      - AWS_ENDPOINT_URL=http://s3:8333
  - name: load
    files: [load.sh]

secretGenerator:
  - name: ocdl-token
    literals: [token=demo]
  - name: ocdl-store
    literals: [AWS_ACCESS_KEY_ID=demo, AWS_SECRET_ACCESS_KEY=demo]
