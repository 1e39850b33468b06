# Most outages begin after an hour, and last for six.
rule_files: [rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'coredns_nta_anchor_start_timestamp_seconds{namespace="dns",service="test-dnskeel-pods",domain="a.test."}', values: 0x1900}
    alert_rule_test:
      - {eval_time: 23h, alertname: DnskeelAnchorOlderThanADay}
      - eval_time: 24h5m
        alertname: DnskeelAnchorOlderThanADay
        exp_alerts: &DnskeelAnchorOlderThanADay
          - exp_labels: {severity: warning, domain: a.test.}
            exp_annotations: {summary: "Validation has been off for a.test. for over a day."}
      - eval_time: 31h
        alertname: DnskeelAnchorOlderThanADay
        exp_alerts: *DnskeelAnchorOlderThanADay
  - interval: 1m
    input_series:
      - {series: 'coredns_validate_responses_total{namespace="dns",service="test-dnskeel-pods",result="secure"}', values: 0+6000x480}
      - {series: 'coredns_validate_responses_total{namespace="dns",service="test-dnskeel-pods",result="bogus"}', values: 0+6x60 366+600x360 216366+6x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelBogusAnswersRising}
      - {eval_time: 7h30m, alertname: DnskeelBogusAnswersRising}
      - eval_time: 1h20m
        alertname: DnskeelBogusAnswersRising
        exp_alerts: &DnskeelBogusAnswersRising
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over 2% of the answers fail DNSSEC validation. \"dnskeel failures\" names the zones."}
      - eval_time: 6h55m
        alertname: DnskeelBogusAnswersRising
        exp_alerts: *DnskeelBogusAnswersRising
  - interval: 1m
    input_series:
      - {series: 'coredns_validate_responses_total{namespace="dns",service="test-dnskeel-pods",result="secure"}', values: 0+60x480}
      - {series: 'coredns_validate_responses_total{namespace="dns",service="test-dnskeel-pods",reason="network_error"}', values: 0x60 0+600x360 216000x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelLookupsFailing}
      - {eval_time: 7h30m, alertname: DnskeelLookupsFailing}
      - eval_time: 1h20m
        alertname: DnskeelLookupsFailing
        exp_alerts: &DnskeelLookupsFailing
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Over 20% of the lookups fail at the upstreams or name servers."}
      - eval_time: 6h55m
        alertname: DnskeelLookupsFailing
        exp_alerts: *DnskeelLookupsFailing
  - interval: 1m
    input_series:
      - {series: 'coredns_validate_upstream_down{namespace="dns",service="test-dnskeel-pods",to="a"}', values: 0x60 1x180 0x240}
      - {series: 'coredns_validate_upstream_avoided{namespace="dns",service="test-dnskeel-pods",to="a"}', values: 0x240 1x100 0 1x80 0x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelUpstreamDown}
      - {eval_time: 7h30m, alertname: DnskeelUpstreamDown}
      - eval_time: 1h20m
        alertname: DnskeelUpstreamDown
        exp_alerts: &DnskeelUpstreamDown
          - exp_labels: {severity: warning, to: a}
            exp_annotations: {summary: "The upstream a is down, or keeps giving bad replies."}
      - eval_time: 5h45m
        alertname: DnskeelUpstreamDown
        exp_alerts: *DnskeelUpstreamDown
      - eval_time: 6h55m
        alertname: DnskeelUpstreamDown
        exp_alerts: *DnskeelUpstreamDown
  - interval: 1m
    input_series:
      - {series: 'coredns_validate_trust_anchor_refresh_failing{namespace="dns",service="test-dnskeel-pods",zone="."}', values: 0x60 1x360 0x60}
    alert_rule_test:
      - {eval_time: 3h, alertname: DnskeelKeyRollStuck}
      - {eval_time: 7h30m, alertname: DnskeelKeyRollStuck}
      - eval_time: 4h10m
        alertname: DnskeelKeyRollStuck
        exp_alerts: &DnskeelKeyRollStuck
          - exp_labels: {severity: warning, zone: .}
            exp_annotations: {summary: "The keys of the trust anchor . cannot be refreshed, so a rollover would be missed."}
      - eval_time: 6h55m
        alertname: DnskeelKeyRollStuck
        exp_alerts: *DnskeelKeyRollStuck
  - interval: 1m
    input_series:
      - {series: 'coredns_validate_trust_anchors{namespace="dns",service="test-dnskeel-pods",zone=".",status="pending"}', values: 1x1900}
    alert_rule_test:
      - {eval_time: 23h, alertname: DnskeelKeyRollNotKept}
      - eval_time: 25h
        alertname: DnskeelKeyRollNotKept
        exp_alerts: &DnskeelKeyRollNotKept
          - exp_labels: {severity: info, zone: .}
            exp_annotations: {summary: ". has a new key that new pods do not know. Add it to resolver.trustAnchors."}
      - eval_time: 31h
        alertname: DnskeelKeyRollNotKept
        exp_alerts: *DnskeelKeyRollNotKept
  - interval: 1m
    input_series:
      - {series: 'coredns_nta_kubernetes_connected{namespace="dns",service="test-dnskeel-pods",pod="p"}', values: 1x60 0x360 1x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelAnchorsNotWatched}
      - {eval_time: 7h30m, alertname: DnskeelAnchorsNotWatched}
      - eval_time: 1h20m
        alertname: DnskeelAnchorsNotWatched
        exp_alerts: &DnskeelAnchorsNotWatched
          - exp_labels: {severity: warning, pod: p}
            exp_annotations: {summary: "p cannot watch the negative trust anchors, and may differ from the other replicas."}
      - eval_time: 6h55m
        alertname: DnskeelAnchorsNotWatched
        exp_alerts: *DnskeelAnchorsNotWatched
  - interval: 1m
    input_series:
      - {series: 'coredns_control_reload_failed{namespace="dns",service="test-dnskeel-pods",pod="p"}', values: 0x60 1x360 0x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelReloadFailed}
      - {eval_time: 7h30m, alertname: DnskeelReloadFailed}
      - eval_time: 1h20m
        alertname: DnskeelReloadFailed
        exp_alerts: &DnskeelReloadFailed
          - exp_labels: {severity: warning, pod: p}
            exp_annotations: {summary: "p runs an earlier Corefile, and would not start with the present one."}
      - eval_time: 6h55m
        alertname: DnskeelReloadFailed
        exp_alerts: *DnskeelReloadFailed
  - interval: 1m
    input_series:
      - {series: 'up{namespace="dns",service="test-dnskeel-pods",pod="p"}', values: 1x60 0x360 1x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: DnskeelDown}
      - {eval_time: 7h30m, alertname: DnskeelDown}
      - eval_time: 1h20m
        alertname: DnskeelDown
        exp_alerts: &DnskeelDown
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No dnskeel pod can be scraped."}
      - eval_time: 6h55m
        alertname: DnskeelDown
        exp_alerts: *DnskeelDown
