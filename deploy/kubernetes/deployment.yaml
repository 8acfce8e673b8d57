apiVersion: apps/v1
kind: Deployment
metadata:
  name: eccstream
spec:
  # No replicas: each apply would undo the autoscaler's choice.
  selector:
    matchLabels:
      app.kubernetes.io/name: eccstream
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: eccstream
    spec:
      terminationGracePeriodSeconds: 60 # more than preStop and the drain together
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be ECCSTREAM_* variables, which the daemon reads
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: eccstream
      containers:
        - name: eccstreamd
          image: eccstream
          env:
            - {name: ECCSTREAM_DRAIN_TIMEOUT, value: 45s}
          ports:
            - {name: encode, containerPort: 7001}
            - {name: decode, containerPort: 7002}
            - {name: metrics, containerPort: 7100}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            # SIGTERM closes the listeners, so first let the Service stop sending clients here.
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi} # twice max_buffered, the process, and room for repairs
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/eccstream, readOnly: true}
      volumes:
        - name: config
          configMap: {name: eccstream}
