# resolver: a Deployment that serves cluster names and validates the rest.
# secondary: a StatefulSet that follows primaries by IXFR.
role: resolver

# No image is published: build the Dockerfile and push it to your registry.
image:
  repository: dnskeel
  tag: "" # default: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

replicas: 2

resolver:
  # Empty leaves the kubernetes plugin and its ClusterRole out.
  clusterDomain: cluster.local
  # They must pass DNSSEC records on.
  upstreams: [/etc/resolv.conf]
  # Private zones that the upstreams answer without signatures, such as "internal".
  insecure: []
  # DS or DNSKEY records, one a line, besides the built-in root keys.
  trustAnchors: ""
  maxLifetime: 1w
  recheck: 5m

secondary:
  zones: []
  primaries: []
  # Prefixes that may transfer from us, with the key.
  allow: []
  # Addresses that we notify and track, with the key.
  secondaries: []
  tsig:
    # A Secret whose entry "tsig.key" is what tsig-keygen wrote, and that key's name.
    secretName: ""
    keyName: ""
  storage:
    size: 1Gi
    className: ""

# More lines for the server block, such as "log".
extraConfig: ""

service:
  type: ClusterIP
  clusterIP: ""
  annotations: {}

resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 1Gi

priorityClassName: ""
nodeSelector: {}
tolerations: []

# Both need the Prometheus operator's resource definitions.
monitoring:
  serviceMonitor: false
  alerts: false
  labels: {}
