# The outages begin within two hours, and last for hours.
rule_files: [rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'coredns_ixfrsec_zone_refresh_timestamp_seconds{namespace="dns",service="test-dnskeel-pods",zone="a.",pod="p"}', values: 0x480}
      - {series: 'coredns_ixfrsec_zone_expiry_timestamp_seconds{namespace="dns",service="test-dnskeel-pods",zone="a.",pod="p"}', values: 7200x480}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelZoneNearExpiry}
      - eval_time: 1h20m
        alertname: DnskeelZoneNearExpiry
        exp_alerts: &DnskeelZoneNearExpiry
          - exp_labels: {severity: critical, zone: a., pod: p}
            exp_annotations: {summary: "p cannot refresh a., which will expire."}
      - eval_time: 6h55m
        alertname: DnskeelZoneNearExpiry
        exp_alerts: *DnskeelZoneNearExpiry
  - interval: 1m
    input_series:
      - {series: 'coredns_ixfrsec_zone_up{namespace="dns",service="test-dnskeel-pods",zone="a.",pod="p"}', values: 1x60 0x360 1x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelZoneDown}
      - {eval_time: 7h30m, alertname: DnskeelZoneDown}
      - eval_time: 1h20m
        alertname: DnskeelZoneDown
        exp_alerts: &DnskeelZoneDown
          - exp_labels: {severity: critical, zone: a., pod: p}
            exp_annotations: {summary: "p has no usable copy of a.."}
      - eval_time: 6h55m
        alertname: DnskeelZoneDown
        exp_alerts: *DnskeelZoneDown
  - interval: 1m
    input_series:
      - {series: 'coredns_ixfrsec_secondary_lag_seconds{namespace="dns",service="test-dnskeel-pods",zone="a.",secondary="s",pod="p"}', values: 0x60 0+60x360 0x60}
      - {series: 'coredns_ixfrsec_secondary_lag_seconds{namespace="dns",service="test-dnskeel-pods",zone="a.",secondary="current",pod="p"}', values: 9999x480}
      - {series: 'coredns_ixfrsec_secondary_lag_seconds{namespace="dns",service="test-dnskeel-pods",zone="a.",secondary="current",pod="q"}', values: 0x480}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelSecondaryLagging}
      - {eval_time: 7h30m, alertname: DnskeelSecondaryLagging}
      - eval_time: 1h30m
        alertname: DnskeelSecondaryLagging
        exp_alerts: &DnskeelSecondaryLagging
          - exp_labels: {severity: warning, zone: a., secondary: s}
            exp_annotations: {summary: "s has lacked the current version of a. for over 15 minutes."}
      - eval_time: 6h55m
        alertname: DnskeelSecondaryLagging
        exp_alerts: *DnskeelSecondaryLagging
