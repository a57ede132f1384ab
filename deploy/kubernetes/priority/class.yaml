apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: ocdl-coordinator
value: 1000
description: The coordinator of an ocdl run, without which all its workers stand idle.
