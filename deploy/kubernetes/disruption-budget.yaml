apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: eccstream
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: eccstream
