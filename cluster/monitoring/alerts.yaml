# Prometheus rules for a coordinator that is scraped under the job name `swathmend`.
groups:
  - name: swathmend
    rules:
      - alert: SwathmendJobStalled
        # Raise this above the longest single task, which is the survey or the training of a network.
        expr: swathmend_job_idle_seconds > 20 * 60
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Job {{ $labels.job_id }} has finished no task for 20 minutes.

      - alert: SwathmendWorkerLost
        expr: increase(swathmend_workers_lost_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: A worker fell silent without handing its leases back.

      - alert: SwathmendTilesFailing
        # A single failure is tried again, and needs nobody.
        expr: increase(swathmend_task_failures_total[10m]) >= 3
        labels:
          severity: warning
        annotations:
          summary: Tasks keep failing. `swathmend status` gives the cause.

      - alert: SwathmendJobFailed
        expr: delta(swathmend_jobs{state="failed"}[30m]) > 0
        labels:
          severity: warning
        annotations:
          summary: A job has failed. `swathmend status` gives the cause.

      - alert: SwathmendCoordinatorDown
        expr: up{job="swathmend"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The coordinator at {{ $labels.instance }} does not answer.
