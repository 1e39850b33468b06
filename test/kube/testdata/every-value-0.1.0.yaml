# Every value that the templates of 0.1.0 read, none at its default. The test sets role.
image:
  repository: registry.example/dns
  tag: pinned
  pullPolicy: Always
  pullSecrets: [{name: registry}]
replicas: 3
resolver:
  clusterDomain: k8s.example
  upstreams: [127.0.0.2, "127.0.0.3:5353"]
  insecure: [corp.example, internal]
  trustAnchors: |
    lab.example. DS 12345 13 2 0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF
  maxLifetime: 2d
  recheck: 1m authoritative
secondary:
  zones: [a.example, b.example]
  primaries: [127.0.0.2, "127.0.0.3:5353"]
  allow: [127.0.0.0/8, "::1/128"]
  secondaries: [127.0.0.4, 127.0.0.5]
  tsig:
    secretName: tsig
    keyName: xfr
  storage:
    size: 5Gi
    className: fast
extraConfig: |
  log
  nsid {$HOSTNAME}
service:
  type: LoadBalancer
  clusterIP: 10.96.0.53
  annotations: {example.com/pool: dns}
resources:
  requests: {cpu: 1, memory: 256Mi, ephemeral-storage: 1Gi}
  limits: {cpu: "2", memory: 2Gi}
priorityClassName: system-cluster-critical
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: CriticalAddonsOnly, operator: Exists}]
monitoring:
  serviceMonitor: true
  alerts: true
  labels: {release: prometheus}
