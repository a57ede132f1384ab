# One pod at a time, of which the first to exit 0 ends the Job. A Job waits ever longer to replace a
# pod, even an evicted one, but keeps that count for each index. So an evicted coordinator gives up
# its index, and comes back at once under the next.
apiVersion: batch/v1
kind: Job
metadata:
  name: ocdl-coordinator
spec:
  parallelism: 1
  completions: 1000
  completionMode: Indexed
  successPolicy:
    rules: [{succeededCount: 1}]
  # Restarts of any kind. Keep it below `completions`.
  backoffLimit: 200
  # A crash is followed by a pause of at most 20 s.
  backoffLimitPerIndex: 2
  podFailurePolicy:
    rules:
      - action: FailIndex
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # Told to stop, as by a node that is shutting down.
      - action: FailIndex
        onExitCodes: {operator: In, values: [143]}
      # ocdl has waited out what can pass, so this needs a person.
      - action: FailJob
        onExitCodes: {operator: In, values: [1, 2]}
  ttlSecondsAfterFinished: 259200
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ocdl
        app.kubernetes.io/component: coordinator
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 60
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
        - name: coordinator
          image: ocdl
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          # Overlays patch these by position, so new ones go at the end.
          args:
            - coordinator
            - $(DATA)
            - --listen=0.0.0.0:7070
            - --http=0.0.0.0:7071
            - --health-listen=0.0.0.0:7072
            - --linger=30s
            - --wait-for-workers=30m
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
            - {name: OCDL_DEFAULT_LINGER, value: 30s}
            - {name: OCDL_DEFAULT_WAIT_FOR_WORKERS, value: 30m}
            - {name: OCDL_DEFAULT_STORE_TIMEOUT, value: 30m}
            - {name: OCDL_DEFAULT_DISMISS_WORKERS, value: "true"}
          ports:
            - {name: grpc, containerPort: 7070}
            - {name: http, containerPort: 7071}
            - {name: health, containerPort: 7072}
          readinessProbe:
            grpc: {port: 7072, service: ocdl.v1.Coordinator}
            periodSeconds: 2
          livenessProbe:
            grpc: {port: 7072}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: ocdl-coordinator
spec:
  selector:
    app.kubernetes.io/name: ocdl
    app.kubernetes.io/component: coordinator
    batch.kubernetes.io/job-name: ocdl-coordinator
  # So that a coordinator that is still opening its run can tell the workers to wait.
  publishNotReadyAddresses: true
  ports:
    - {name: grpc, port: 7070, targetPort: grpc}
    - {name: http, port: 7071, targetPort: http}
