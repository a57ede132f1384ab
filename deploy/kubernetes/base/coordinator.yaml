apiVersion: batch/v1
kind: Job
metadata:
  name: ocdl-coordinator
spec:
  backoffLimit: 20
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # A wrong setting, which no retry can mend.
      - action: FailJob
        onExitCodes: {operator: In, values: [2]}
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
          args:
            - coordinator
            - $(DATA)
            - --listen=0.0.0.0:7070
            - --http=0.0.0.0:7071
            - --health-listen=0.0.0.0:7072
            - --linger=30s
            # So that this Job ends too, if the workers' Job has failed.
            - --wait-for-workers=30m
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
          ports:
            - {name: grpc, containerPort: 7070}
            - {name: http, containerPort: 7071}
            - {name: health, containerPort: 7072}
          readinessProbe:
            grpc: {port: 7072}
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
  ports:
    - {name: grpc, port: 7070, targetPort: grpc}
    - {name: http, port: 7071, targetPort: http}
