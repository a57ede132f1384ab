apiVersion: batch/v1
kind: Job
metadata:
  name: ocdl-worker
spec:
  parallelism: 2
  completions: 2
  template:
    spec:
      containers:
        - name: worker
          resources:
            requests: {cpu: 500m, memory: 128Mi}
