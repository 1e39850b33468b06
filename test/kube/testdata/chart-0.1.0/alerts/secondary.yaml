groups:
  - name: dnskeel-secondary
    rules:
      - alert: DnskeelZoneNearExpiry
        # Half of the SOA's EXPIRE has passed since the last refresh.
        expr: |
          max by (zone, pod) (
            time() - coredns_ixfrsec_zone_refresh_timestamp_seconds{OURS}
              > coredns_ixfrsec_zone_expiry_timestamp_seconds{OURS} - time()
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} cannot refresh {{ $labels.zone }}, which will expire."
      - alert: DnskeelZoneDown
        expr: min by (zone, pod) (coredns_ixfrsec_zone_up{OURS}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} has no usable copy of {{ $labels.zone }}."
      - alert: DnskeelSecondaryLagging
        # A secondary needs to be current with one replica only.
        expr: min by (zone, secondary) (coredns_ixfrsec_secondary_lag_seconds{OURS}) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.secondary }} has lacked the current version of {{ $labels.zone }} for over 15 minutes."
