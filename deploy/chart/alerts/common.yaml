groups:
  - name: dnskeel
    rules:
      - alert: DnskeelDown
        # Every other alert needs a pod that answers.
        expr: absent(up{OURS} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No dnskeel pod can be scraped.
      - alert: DnskeelReloadFailed
        expr: max by (pod) (coredns_control_reload_failed{OURS}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} runs an earlier Corefile, and would not start with the present one."
