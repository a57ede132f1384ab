# Lets a coordinator that finds no room push a worker out. It needs the PriorityClass in class.yaml,
# which is no part of a run because all runs of a cluster share it.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

patches:
  - patch: |
      apiVersion: batch/v1
      kind: Job
      metadata:
        name: ocdl-coordinator
      spec:
        template:
          spec:
            priorityClassName: ocdl-coordinator
