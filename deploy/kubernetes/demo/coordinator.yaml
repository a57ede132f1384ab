# Loads the samples that the image carries into the store, before the coordinator starts.
apiVersion: batch/v1
kind: Job
metadata:
  name: ocdl-coordinator
spec:
  template:
    spec:
      priorityClassName: ocdl-demo
      initContainers:
        - name: unpack
          image: ocdl
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          command: [cp, -r, /usr/share/ocdl/samples, /staging/]
          volumeMounts: [{name: staging, mountPath: /staging}]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
        - name: load
          image: chrislusf/seaweedfs:4.48
          terminationMessagePolicy: FallbackToLogsOnError
          command: [sh, /script/load.sh, s3, /staging/samples]
          volumeMounts:
            - {name: staging, mountPath: /staging}
            - {name: script, mountPath: /script}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: coordinator
          resources:
            requests: {cpu: 250m, memory: 128Mi}
      volumes:
        - {name: staging, emptyDir: {}}
        - {name: script, configMap: {name: load}}
