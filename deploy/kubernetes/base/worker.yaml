# A worker exits 0 only when the run is over, so the first that does ends the Job. Workers serve
# nothing, so they have no probes; the coordinator drops any that falls silent.
apiVersion: batch/v1
kind: Job
metadata:
  name: ocdl-worker
spec:
  # Keep these two equal.
  parallelism: 4
  completions: 4
  # Each index backs off by itself, so evictions of some workers do not delay the others.
  completionMode: Indexed
  # A worker gives up on a coordinator after ten minutes, so all are gone about 80 minutes after it.
  backoffLimitPerIndex: 6
  successPolicy:
    rules: [{succeededCount: 1}]
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # Told to stop, as by a node that is shutting down.
      - action: Ignore
        onExitCodes: {operator: In, values: [143]}
      # A wrong setting, which no retry can mend.
      - action: FailJob
        onExitCodes: {operator: In, values: [2]}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ocdl
        app.kubernetes.io/component: worker
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      # A Service named ocdl-... would otherwise inject OCDL_... variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: ocdl
          imagePullPolicy: IfNotPresent
          args:
            - worker
            - --coordinator=http://ocdl-coordinator:7070
            - --memory=1GiB
          envFrom:
            - configMapRef: {name: ocdl}
            - secretRef: {name: ocdl-store, optional: true}
          env:
            - name: OCDL_TOKEN
              valueFrom:
                secretKeyRef: {name: ocdl-token, key: token}
            # Without this, a pod with no CPU limit starts a thread for each core of its node.
            - name: OCDL_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          resources:
            requests: {cpu: "4", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
