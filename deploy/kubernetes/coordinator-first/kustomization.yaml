# For those who can have no PriorityClass. A worker is scheduled only while its coordinator has a
# node, so the room that an evicted coordinator leaves is still free for the next one.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

patches:
  - patch: |
      apiVersion: batch/v1
      kind: Job
      metadata:
        name: ocdl-worker
      spec:
        template:
          spec:
            affinity:
              podAffinity:
                requiredDuringSchedulingIgnoredDuringExecution:
                  # All Linux nodes have one value for this key, so any node will do.
                  - topologyKey: kubernetes.io/os
                    labelSelector:
                      matchLabels: {batch.kubernetes.io/job-name: ocdl-coordinator}
