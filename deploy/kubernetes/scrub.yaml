# Guards the archive with no daemon and no page, in place of guard.yaml.
# The claim is not defined here, so that deleting these resources cannot delete the archive.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: eccstream-scrub
spec:
  schedule: "0 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      activeDeadlineSeconds: 518400 # six days: a stuck run must not block the next
      podFailurePolicy:
        rules:
          # These are findings, and another pass over the archive would only repeat them.
          - action: FailJob
            onExitCodes: {operator: In, values: [4, 5]}
      template:
        metadata:
          labels:
            app.kubernetes.io/name: eccstream-scrub
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            # Make this the files' owner: only the owner can put a mended file's times back.
            runAsUser: 10001
            runAsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: scrub
              image: eccstream
              # For sidecars or sets: [eccstream, repair, -r, --exclude, lost+found, /archive]
              command: [eccstream, guard, /archive]
              resources:
                requests: {cpu: 250m, memory: 256Mi}
                limits: {memory: 1Gi}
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
# The scrub needs no network.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eccstream-scrub
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: eccstream-scrub
  policyTypes: [Ingress, Egress]
