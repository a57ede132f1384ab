apiVersion: apps/v1
kind: Deployment
metadata:
  name: s3
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: s3}
  template:
    metadata:
      labels: {app.kubernetes.io/name: s3}
    spec:
      # Its data would be lost if the coordinator could push it out.
      priorityClassName: ocdl-demo
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: s3
          image: chrislusf/seaweedfs:4.48
          terminationMessagePolicy: FallbackToLogsOnError
          command: [weed, mini, -dir=/data, -ip=$(POD_IP), -ip.bind=0.0.0.0, -master.telemetry=false]
          envFrom: [{secretRef: {name: ocdl-store}}]
          env:
            - {name: S3_BUCKET, value: images}
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          readinessProbe:
            tcpSocket: {port: 8333}
            periodSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      volumes:
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: s3
spec:
  # Headless, because loading uses several of SeaweedFS's ports.
  clusterIP: None
  selector: {app.kubernetes.io/name: s3}
  ports: [{name: s3, port: 8333}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: s3
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: s3}
  policyTypes: [Ingress]
  ingress:
    - from: [{podSelector: {}}]
