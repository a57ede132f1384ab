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
      # The run has failed, or the coordinator has refused this worker or stayed away. That may be
      # the fault of this worker's node alone, so the others decide for themselves.
      - action: FailIndex
        onExitCodes: {operator: In, values: [1, 2]}
  ttlSecondsAfterFinished: 259200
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
          terminationMessagePolicy: FallbackToLogsOnError
          # Overlays patch these by position, so new ones go at the end.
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
            # The ConfigMap overrides these defaults, and the arguments that repeat them. Without the
            # first, a pod with no CPU limit starts a thread for each core of its node.
            - name: OCDL_DEFAULT_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
            - {name: OCDL_DEFAULT_MEMORY, value: 1GiB}
            # As long as a coordinator waits for workers. Replacing its lost node takes minutes.
            - {name: OCDL_DEFAULT_GIVE_UP_AFTER, value: 30m}
            - {name: OCDL_DEFAULT_COORDINATOR, value: "http://ocdl-coordinator:7070"}
            # Unlike an argument, this follows the Service when that is renamed.
            - {name: SERVICE, value: ocdl-coordinator}
            - {name: OCDL_COORDINATOR, value: "$(SERVICE):7070"}
          resources:
            requests: {cpu: "4", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
# Draining nodes never takes the last worker. The coordinator needs no budget, as it is back in seconds.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ocdl-worker
spec:
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {batch.kubernetes.io/job-name: ocdl-worker}
