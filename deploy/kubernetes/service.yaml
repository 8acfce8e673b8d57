apiVersion: v1
kind: Service
metadata:
  name: eccstream
spec:
  selector:
    app.kubernetes.io/name: eccstream
  ports:
    - {name: encode, port: 7001, targetPort: encode}
    - {name: decode, port: 7002, targetPort: decode}
---
# Each pod has its own counts, so this name lists them all for Prometheus, the failing ones too.
apiVersion: v1
kind: Service
metadata:
  name: eccstream-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: eccstream
  ports:
    - {name: metrics, port: 7100, targetPort: metrics}
