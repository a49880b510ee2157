groups:
  - name: outrigger
    rules:
      - alert: OutriggerBackendFailing
        expr: |
          sum by (job, backend) (rate(outrigger_backend_calls_total{code=~"UNAVAILABLE|DEADLINE_EXCEEDED|INTERNAL|UNKNOWN|DATA_LOSS|RESOURCE_EXHAUSTED"}[5m]))
            / sum by (job, backend) (rate(outrigger_backend_calls_total[5m])) > 0.05
        for: 5m
        labels:
          severity: page
        annotations:
          summary: More than 5% of the calls to {{ $labels.backend }} fail.
          description: The fault is in the backend or the way to it. /readyz and the log say which.
      - alert: OutriggerRefusingRequests
        expr: sum by (job, outcome) (rate(outrigger_requests_total{type="refused",outcome=~"UNAVAILABLE|LIMIT_EXCEEDED|UNAUTHENTICATED"}[5m])) > 1
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: Requests are refused with {{ $labels.outcome }}.
          description: Each refusal names its cause. UNAUTHENTICATED after a rotation means that the router has an old secret.
      - alert: OutriggerSlow
        expr: histogram_quantile(0.99, sum by (job, le) (rate(outrigger_request_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: One operation in a hundred takes over a second.
          description: outrigger_backend_call_duration_seconds shows which method is slow.
      - alert: OutriggerReloadFailed
        expr: increase(outrigger_reloads_total{result="failed"}[10m]) > 0
        labels:
          severity: ticket
        annotations:
          summary: A reload failed on {{ $labels.instance }}.
          description: The old state is still served, and a restart would fail. The log has the mistake.
      - alert: OutriggerInvalidationsPending
        expr: outrigger_cache_invalidations_pending > 0
        for: 1m
        labels:
          severity: page
        annotations:
          summary: Invalidations from {{ $labels.instance }} do not reach Redis.
          description: Other replicas may serve old values until these expire.
