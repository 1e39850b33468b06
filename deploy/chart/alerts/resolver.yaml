groups:
  - name: dnskeel-resolver
    rules:
      - alert: DnskeelAnchorOlderThanADay
        expr: time() - min by (domain) (coredns_nta_anchor_start_timestamp_seconds{OURS}) > 86400
        labels: {severity: warning}
        annotations:
          summary: Validation has been off for {{ $labels.domain }} for over a day.
      - alert: DnskeelBogusAnswersRising
        # A share of all answers, so that it does not come to look normal.
        expr: |
          sum(rate(coredns_validate_responses_total{OURS,result="bogus"}[5m]))
            > 0.01 + 0.02 * sum(rate(coredns_validate_responses_total{OURS}[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 2% of the answers fail DNSSEC validation. "dnskeel failures" names the zones.
      - alert: DnskeelLookupsFailing
        expr: |
          sum(rate(coredns_validate_responses_total{OURS,reason=~"network_error|upstream_error"}[5m]))
            > 0.01 + 0.2 * sum(rate(coredns_validate_responses_total{OURS}[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 20% of the lookups fail at the upstreams or name servers.
      - alert: DnskeelUpstreamDown
        # Avoidance lapses every 30 seconds, and soon begins again.
        expr: |
          max by (to) (coredns_validate_upstream_down{OURS}) == 1
            or max by (to) (max_over_time(coredns_validate_upstream_avoided{OURS}[3m])) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The upstream {{ $labels.to }} is down, or keeps giving bad replies.
      - alert: DnskeelKeyRollStuck
        expr: max by (zone) (coredns_validate_trust_anchor_refresh_failing{OURS}) == 1
        for: 3h
        labels: {severity: warning}
        annotations:
          summary: The keys of the trust anchor {{ $labels.zone }} cannot be refreshed, so a rollover would be missed.
      - alert: DnskeelKeyRollNotKept
        expr: max by (zone) (coredns_validate_trust_anchors{OURS,status=~"pending|valid"}) > 0
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.zone }} has a new key that new pods do not know. Add it to resolver.trustAnchors."
      - alert: DnskeelAnchorsNotWatched
        expr: max by (pod) (coredns_nta_kubernetes_connected{OURS}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} cannot watch the negative trust anchors, and may differ from the other replicas."
