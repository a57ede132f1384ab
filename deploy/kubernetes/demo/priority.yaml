apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: ocdl-demo
value: 1000
description: The coordinator and the store of ocdl's demo.
