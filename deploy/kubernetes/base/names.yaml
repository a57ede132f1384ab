# Where one object of a run names another, so that nameSuffix and namePrefix carry through.
nameReference:
  - kind: Job
    fieldSpecs:
      - {kind: Service, path: 'spec/selector/batch.kubernetes.io\/job-name'}
      - {kind: PodDisruptionBudget, path: 'spec/selector/matchLabels/batch.kubernetes.io\/job-name'}
      - kind: Job
        path: 'spec/template/spec/affinity/podAffinity/requiredDuringSchedulingIgnoredDuringExecution/labelSelector/matchLabels/batch.kubernetes.io\/job-name'
  - kind: Service
    fieldSpecs:
      - {kind: Job, path: spec/template/spec/containers/env/value}
