# Run with: promtool test rules rules.test.yml
rule_files: [rules.yml]
tests:
  - name: a volume weighs as its traffic, however long it was traced
    interval: 1m
    input_series:
      - { series: 'blkmrc_miss_ratio{job="j", instance="a", cache_bytes="1"}', values: "0.5" }
      - { series: 'blkmrc_counted_references{job="j", instance="a"}', values: "3000" }
      - { series: 'blkmrc_observed_seconds{job="j", instance="a"}', values: "10" }
      - { series: 'blkmrc_miss_ratio{job="j", instance="b", cache_bytes="1"}', values: "0" }
      - { series: 'blkmrc_counted_references{job="j", instance="b"}', values: "100000" }
      - { series: 'blkmrc_observed_seconds{job="j", instance="b"}', values: "1000" }
    promql_expr_test:
      - expr: job:blkmrc_miss_ratio:weighted
        exp_samples:
          - { labels: 'job:blkmrc_miss_ratio:weighted{job="j", cache_bytes="1"}', value: 0.375 }

  - name: only the volume that loses requests raises the alert
    interval: 1m
    input_series:
      - { series: 'blkmrc_lost_requests_total{instance="a", volume="sda"}', values: "0+50x20" }
      - { series: 'blkmrc_delivered_requests_total{instance="a", volume="sda"}', values: "0+1000x20" }
      - { series: 'blkmrc_lost_requests_total{instance="a", volume="sdb"}', values: "0+1x20" }
      - { series: 'blkmrc_delivered_requests_total{instance="a", volume="sdb"}', values: "0+1000x20" }
    alert_rule_test:
      - eval_time: 15m
        alertname: BlkmrcLosingRequests
        exp_alerts:
          - exp_labels: { instance: a, volume: sda, severity: warning }
            exp_annotations:
              summary: sda on a loses requests
              description: Its curve reads too low. Raise ring-size, or lower samples.
