# The claim is not defined here, so that deleting these resources cannot delete the archive.
# To see the page: kubectl port-forward deployment/eccstream-guard 7100
apiVersion: apps/v1
kind: Deployment
metadata:
  name: eccstream-guard
spec:
  replicas: 1
  strategy: {type: Recreate} # two pods must not share the folder
  selector:
    matchLabels:
      app.kubernetes.io/name: eccstream-guard
  template:
    metadata:
      labels:
        app.kubernetes.io/name: eccstream-guard
    spec:
      terminationGracePeriodSeconds: 60 # more than the drain
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be ECCSTREAM_* variables, which the daemon reads
      securityContext:
        runAsNonRoot: true
        # Make this the files' owner. If it is wrong, the page and the log name the right one.
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: guard
          image: eccstream
          args: [guard, /archive]
          env:
            - {name: ECCSTREAM_AT, value: "03:00"}
            - {name: ECCSTREAM_METRICS, value: "0.0.0.0:7100"}
            - {name: ECCSTREAM_ALLOW, value: "10.0.0.0/8,172.16.0.0/12,192.168.0.0/16,100.64.0.0/10"}
            - {name: ECCSTREAM_DRAIN_TIMEOUT, value: 45s}
            - {name: ECCSTREAM_LOG_FORMAT, value: json}
          ports:
            - {name: metrics, containerPort: 7100}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            initialDelaySeconds: 60
            periodSeconds: 30
            timeoutSeconds: 10
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: archive, mountPath: /archive}
            # Mending much damage in a long file takes a working file about the damage's size.
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: archive
          persistentVolumeClaim: {claimName: archive}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: eccstream-guard
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: eccstream-guard
  ports:
    - {name: metrics, port: 7100, targetPort: metrics}
---
# The page shows file names, so only Prometheus is let in. A webhook needs an egress rule.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eccstream-guard
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: eccstream-guard
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: metrics
