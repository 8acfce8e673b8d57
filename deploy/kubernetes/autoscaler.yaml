apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: eccstream
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: eccstream}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 80}
  behavior:
    # Slowly, since a pod that goes resets the connections that outlast its drain.
    scaleDown:
      stabilizationWindowSeconds: 900
      policies:
        - {type: Pods, value: 1, periodSeconds: 300}
