# Each index encodes its own shard of DATA into the same folder, and goes on where it stopped if it
# is started again. There is no coordinator.
apiVersion: batch/v1
kind: Job
metadata:
  name: ocdl-encode
spec:
  # The number of shards. Any number of pods may run at once.
  completions: 8
  parallelism: 8
  completionMode: Indexed
  backoffLimitPerIndex: 6
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # Told to stop, as by a node that is shutting down.
      - action: Ignore
        onExitCodes: {operator: In, values: [143]}
      # A wrong setting, which no retry can mend. It may be this node's alone, so other shards go on.
      - action: FailIndex
        onExitCodes: {operator: In, values: [2]}
  ttlSecondsAfterFinished: 259200
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ocdl
        app.kubernetes.io/component: encode
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: encode
          image: ocdl
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          # decode, denoise and inpaint take the same arguments.
          args:
            - encode
            - $(DICT)
            - $(DATA)
            # shards/ puts `completions` in the place of N.
            - --shard=$(INDEX)/N
            - --memory=1GiB
          envFrom:
            - configMapRef: {name: ocdl-encode}
            - secretRef: {name: ocdl-store, optional: true}
          env:
            - name: INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
            # The ConfigMap overrides these defaults, and the arguments that repeat them. Without the
            # first, a pod with no CPU limit starts a thread for each core of its node.
            - name: OCDL_DEFAULT_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
            - {name: OCDL_DEFAULT_MEMORY, value: 1GiB}
            # No result goes missing if `completions` is lowered after kustomize has read it.
            - {name: OCDL_DEFAULT_SWEEP, value: "true"}
          resources:
            requests: {cpu: "4", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
