groups:
  # Remove this group where no daemon runs.
  - name: eccstream-daemon
    rules:
      - alert: EccstreamUncorrectableData
        # increase() cannot see what a new daemon counted before its first scrape.
        expr: |
          increase(eccstream_uncorrectable_frames_total[15m]) > 0
          or
          eccstream_uncorrectable_frames_total > 0
            and ignoring (listener) time() - eccstream_process_start_time_seconds < 15 * 60
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.listener }} on {{ $labels.instance }} received data beyond repair"
          description: The connection was reset. Mend the link, or give the sender a stronger code.

      - alert: EccstreamRepairCapacityNearlyUsed
        expr: eccstream_repair_capacity_used_ratio >= 0.75
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.listener }} on {{ $labels.instance }} needed
            {{ $value | humanizePercentage }} of a stripe's parity
          description: A little more damage would be beyond repair. Give the sender a stronger code.

      - alert: EccstreamCorrectionRateRising
        # Per byte received, so that more traffic is no alarm; and a handful of flips is no trend.
        expr: |
          increase(eccstream_corrected_bits_total[15m]) > 100
          and
          rate(eccstream_corrected_bits_total[15m])
            / ignoring (direction) rate(eccstream_wire_bytes_total{direction="received"}[15m])
          > 4 * rate(eccstream_corrected_bits_total[1d] offset 1h)
            / ignoring (direction) rate(eccstream_wire_bytes_total{direction="received"}[1d] offset 1h)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.listener }} on {{ $labels.instance }} corrects over four times
            its usual share of bits
          description: The link is getting worse. Look at it before the parity runs out.

      - alert: EccstreamDaemonDown
        expr: up{job="eccstream"} == 0 or absent(up{job="eccstream"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.instance "Every eccstream daemon" }} is down'
          description: Read its log. If it runs, check that allow admits Prometheus.

      - alert: EccstreamLineDown
        expr: eccstream_line_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The line of {{ $labels.listener }} on {{ $labels.instance }} is down
          description: Check the cable or the bridge, and the daemon at the other end.

      - alert: EccstreamConnectionsFailing
        # Programs reset their connections, or leave them idle, on a sound link too.
        expr: |
          sum without (reason) (
            increase(eccstream_connections_failed_total{reason!~"reset|idle|shutdown"}[5m])
          ) > 2.5 > 0.5 * (
            increase(eccstream_connections_total[5m])
            - sum without (reason) (increase(eccstream_connections_rejected_total[5m]))
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Most connections of {{ $labels.listener }} on {{ $labels.instance }} fail
          description: Its log and its page give the cause.

      - alert: EccstreamStoreFull
        expr: |
          increase(eccstream_connections_failed_total{reason="disk"}[15m]) > 0
          or
          eccstream_connections_failed_total{reason="disk"} > 0
            and ignoring (listener, reason) time() - eccstream_process_start_time_seconds < 15 * 60
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.listener }} on {{ $labels.instance }} could not keep an upload"
          description: Its disk is down to min_free, or cannot be written. The store never deletes.

      - alert: EccstreamFilesNotReceived
        expr: increase(eccstream_receive_files_total{outcome=~"missed|refused"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.listener }} on {{ $labels.instance }} has {{ $labels.outcome }} files"
          description: Its log names them where it can. Send them again.

  # From the daemon, or from guard --metrics-file through node_exporter's textfile collector.
  - name: eccstream-guard
    rules:
      - alert: EccstreamGuardFoundLoss
        expr: eccstream_guard_attention_files{concern="lost"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.folder }} on {{ $labels.instance }}: {{ $value }} lost"
          description: eccstream status names the files. Restore them from a backup.

      - alert: EccstreamGuardFoundDamage
        expr: eccstream_guard_attention_files{concern="damaged"} > 0
        for: 10m # a run counts a file as damaged while it mends it
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.folder }} on {{ $labels.instance }}: {{ $value }} to be mended"
          description: Run eccstream repair on the folder, before the damage grows.

      - alert: EccstreamGuardInDoubt
        expr: eccstream_guard_attention_files{concern="doubt"} > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.folder }} on {{ $labels.instance }}: {{ $value }} edited or damaged"
          description: eccstream status names the files, and the commands that settle them.

      - alert: EccstreamGuardFailed
        expr: |
          eccstream_guard_failed == 1
          or ignoring (concern) eccstream_guard_attention_files{concern="failed"} > 0
        for: 5m # the daemon tries again twice by then
        labels: {severity: warning}
        annotations:
          summary: The latest run on {{ $labels.folder }} on {{ $labels.instance }} failed
          description: The page and the log say why. Check that it is mounted, and whose it is.

      - alert: EccstreamGuardOverdue
        # A quarter of the cycle is slack: what falls due waits for the next run.
        expr: |
          time() - eccstream_guard_oldest_check_timestamp_seconds
            > 1.25 * eccstream_guard_cycle_seconds
        labels: {severity: warning}
        annotations:
          summary: Part of {{ $labels.folder }} on {{ $labels.instance }} is overdue for a check
          description: The runs have stopped, or their duration or rate is too small for the cycle.

      - alert: EccstreamGuardNotRunning
        # For a daily timer. The daemon keeps a schedule of its own.
        expr: |
          time() - eccstream_guard_last_run_timestamp_seconds > 3 * 86400
          unless eccstream_guard_next_run_timestamp_seconds
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.folder }} on {{ $labels.instance }} has had no run for three days"
          description: Check that the timer is enabled, and that the run is not killed or stuck.

  # From repair --metrics-file, through node_exporter's textfile collector.
  - name: eccstream-scrub
    rules:
      - alert: EccstreamScrubFoundLoss
        expr: eccstream_scrub_files{status=~"beyond_repair|missing"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.tree }} on {{ $labels.instance }}: {{ $value }} {{ $labels.status }}"
          description: The scrub's log names the files. Restore them from a backup.

      - alert: EccstreamScrubFailed
        # Status 4 is the alert above.
        expr: eccstream_scrub_exit_status != 0 != 4
        labels: {severity: warning}
        annotations:
          summary: The scrub of {{ $labels.tree }} on {{ $labels.instance }} exited {{ $value }}
          description: 1 is an error, in its log; 3 needs repair; 5 needs protect --update.

      - alert: EccstreamScrubOverdue
        # A week, and two days for the run itself.
        expr: time() - eccstream_scrub_last_run_timestamp_seconds > 9 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tree }} on {{ $labels.instance }} has had no scrub for nine days"
          description: Check that the timer is enabled, and that the scrub is not killed or stuck.

      - alert: EccstreamScrubIncomplete
        # Both exit 0: files that were never protected, and an empty mount point.
        expr: |
          sum without (status) (eccstream_scrub_files{status="unprotected"}) > 0
          or
          sum without (status) (eccstream_scrub_files) == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tree }} on {{ $labels.instance }} is empty or has unprotected files"
          description: Check that it is mounted, and run protect --update on it.

      - alert: EccstreamScrubCapacityNearlyUsed
        expr: eccstream_scrub_capacity_used_ratio >= 0.75
        labels: {severity: warning}
        annotations:
          summary: >-
            A file in {{ $labels.tree }} on {{ $labels.instance }} needed
            {{ $value | humanizePercentage }} of a stripe's parity
          description: Check the disk. Scrub more often, or protect with more redundancy.

  # From kube-state-metrics, since a finished pod cannot be scraped.
  - name: eccstream-scrub-cronjob
    rules:
      - record: cronjob:eccstream_scrub_last_success:timestamp_seconds
        # Until the first success, time runs from the CronJob's creation.
        expr: |
          kube_cronjob_status_last_successful_time{cronjob=~".*eccstream-scrub.*"}
          or
          kube_cronjob_created{cronjob=~".*eccstream-scrub.*"}

      - alert: EccstreamScrubJobFailed
        expr: |
          kube_cronjob_status_last_schedule_time > cronjob:eccstream_scrub_last_success:timestamp_seconds
          and
          kube_cronjob_status_active == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The latest run of {{ $labels.namespace }}/{{ $labels.cronjob }} failed
          description: Read its pod's log. Exit status 4 means that data is lost.

      - alert: EccstreamScrubJobOverdue
        expr: time() - cronjob:eccstream_scrub_last_success:timestamp_seconds > 9 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.cronjob }} has not succeeded for nine days"
          description: Check that it is not suspended, and that its pod can mount the archive.
