# TLS between the workers and the coordinator. The Secret ocdl-tls holds tls.crt, tls.key and ca.crt,
# as cert-manager writes them. Workers see only the last.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

patches:
  - patch: |
      apiVersion: batch/v1
      kind: Job
      metadata:
        name: ocdl-coordinator
      spec:
        template:
          spec:
            containers:
              - name: coordinator
                env:
                  - {name: OCDL_TLS_CERT, value: /tls/tls.crt}
                  - {name: OCDL_TLS_KEY, value: /tls/tls.key}
                volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
            volumes:
              - name: tls
                secret: {secretName: ocdl-tls}
  - patch: |
      apiVersion: batch/v1
      kind: Job
      metadata:
        name: ocdl-worker
      spec:
        template:
          spec:
            containers:
              - name: worker
                env:
                  - {name: OCDL_TLS_CA, value: /tls/ca.crt}
                volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
            volumes:
              - name: tls
                secret:
                  secretName: ocdl-tls
                  items: [{key: ca.crt, path: ca.crt}]
