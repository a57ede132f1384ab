# A transformer that copies the Job's `completions` to the N of --shard. An overlay that changes
# `completions` lists it again, since kustomize finishes a base before it patches it.
resources: [replacement.yaml]
