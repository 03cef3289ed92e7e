# Fleet totals and alerts for blkmrc. Add this file to rule_files in prometheus.yml.
#
# The totals keep block devices and page caches apart (source), since a miss in one is a request to
# the other. A fleet's miss ratio is that of giving every volume a cache of cache_bytes of its own.
groups:
  - name: blkmrc-fleet
    rules:
      - record: job:blkmrc_volume_traced:sum
        expr: sum by (job, source) (blkmrc_volume_traced)
      - record: job:blkmrc_working_set_bytes:sum
        expr: sum by (job, source, block_bytes) (blkmrc_working_set_bytes)
      - record: job:blkmrc_advised_cache_bytes:sum
        expr: sum by (job, source, block_bytes) (blkmrc_advised_cache_bytes)
      - record: job:blkmrc_references:rate5m
        expr: sum by (job, source, block_bytes) (rate(blkmrc_references_total[5m]))

      # Weighted by each volume's references per second, so that neither an idle volume nor one that
      # was traced for longer counts for more than its traffic.
      - record: volume:blkmrc_counted_references:per_second
        expr: blkmrc_counted_references / (blkmrc_observed_seconds > 0)
      - record: volume:blkmrc_recent_counted_references:per_second
        expr: blkmrc_recent_counted_references / (blkmrc_recent_observed_seconds > 0)
      - record: job:blkmrc_miss_ratio:weighted
        expr: |
          sum by (job, source, block_bytes, model, policy, cache_bytes) (
            blkmrc_miss_ratio
            * ignoring (model, policy, cache_bytes) group_left volume:blkmrc_counted_references:per_second
          )
          /
          sum by (job, source, block_bytes, model, policy, cache_bytes) (
            blkmrc_miss_ratio ^ 0
            * ignoring (model, policy, cache_bytes) group_left volume:blkmrc_counted_references:per_second
          )
      - record: job:blkmrc_recent_miss_ratio:weighted
        expr: |
          sum by (job, source, block_bytes, model, policy, cache_bytes) (
            blkmrc_recent_miss_ratio
            * ignoring (model, policy, cache_bytes) group_left volume:blkmrc_recent_counted_references:per_second
          )
          /
          sum by (job, source, block_bytes, model, policy, cache_bytes) (
            blkmrc_recent_miss_ratio ^ 0
            * ignoring (model, policy, cache_bytes) group_left volume:blkmrc_recent_counted_references:per_second
          )

  - name: blkmrc-alerts
    rules:
      # Of the sampled requests: the others were never meant to reach the agent.
      - record: volume:blkmrc_lost_requests:ratio_rate5m
        expr: |
          rate(blkmrc_lost_requests_total[5m])
          / ((rate(blkmrc_lost_requests_total[5m]) + rate(blkmrc_delivered_requests_total[5m])) > 0)
      - alert: BlkmrcLosingRequests
        expr: volume:blkmrc_lost_requests:ratio_rate5m > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.volume }} on {{ $labels.instance }} loses requests"
          description: Its curve reads too low. Raise ring-size, or lower samples.
      - alert: BlkmrcCheckpointsFailing
        expr: increase(blkmrc_checkpoint_failures_total[15m]) > 0
        for: 20m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot write checkpoints"
          description: A restart would lose all since the last one. /healthz gives the cause.
      - alert: BlkmrcVolumesSkipped
        expr: blkmrc_skipped_volumes > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} leaves volumes untraced"
          description: The fleet's totals are too low. /healthz gives the cause.
      - alert: BlkmrcMetricsStale
        expr: time() - blkmrc_metrics_timestamp_seconds > 600
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The textfile on {{ $labels.instance }} is no longer written"
          description: node_exporter serves old figures. Start blkmrc, or remove the file.
