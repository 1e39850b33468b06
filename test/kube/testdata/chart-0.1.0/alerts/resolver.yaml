groups:
  - name: dnskeel-resolver
    rules:
      - alert: DnskeelAnchorOlderThanADay
        expr: time() - min by (domain) (coredns_nta_anchor_start_timestamp_seconds{OURS}) > 86400
        labels: {severity: warning}
        annotations:
          summary: Validation has been off for {{ $labels.domain }} for over a day.
      - alert: DnskeelBogusAnswersRising
        # Three times the rate of the hour before, and more than a trickle.
        expr: |
          sum(rate(coredns_validate_responses_total{OURS,result="bogus"}[5m]))
            > 0.1 + 3 * (sum(rate(coredns_validate_responses_total{OURS,result="bogus"}[1h] offset 30m)) or vector(0))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More answers than usual fail DNSSEC validation. The log names them.
      - alert: DnskeelAnchorsNotWatched
        expr: max by (pod) (coredns_nta_kubernetes_connected{OURS}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} cannot watch the negative trust anchors, and may differ from the other replicas."
