# The claim is not defined here, so that deleting these resources cannot delete the archive.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: eccstream-scrub
spec:
  schedule: "0 3 * * 0"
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
              command: [eccstream, repair, --recursive, --exclude, lost+found, /archive]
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
