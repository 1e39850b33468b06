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
# The official CoreDNS chart's name for replicas. It wins if it is set.
replicaCount: null
hpa:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  metrics: [] # default: 80% of the CPU request
# Replicas in proportion to the cluster's size, by cluster-proportional-autoscaler. hpa wins over it.
autoscaler:
  enabled: false
  coresPerReplica: 256
  nodesPerReplica: 16
  min: 0
  max: 0 # no limit
  includeUnschedulableNodes: false
  preventSinglePointFailure: true
  customFlags: []
  image:
    repository: registry.k8s.io/cpa/cluster-proportional-autoscaler
    tag: v1.9.0
    pullPolicy: IfNotPresent
    pullSecrets: []
  priorityClassName: "" # default: that of the DNS pods
  affinity: {}
  nodeSelector: {}
  tolerations: []
  podAnnotations: {}
  resources:
    requests:
      cpu: 20m
      memory: 10Mi
  configmap:
    annotations: {}
  livenessProbe:
    enabled: true
    initialDelaySeconds: 10
    periodSeconds: 5
    timeoutSeconds: 5
    failureThreshold: 3
    successThreshold: 1

resolver:
  # audit serves bogus answers, and lists them in "dnskeel failures".
  mode: enforce
  # Resolve from the root instead of asking the upstreams.
  recurse: false
  # Empty leaves the kubernetes plugin and its ClusterRole out.
  clusterDomain: cluster.local
  # They must pass DNSSEC records on.
  upstreams: [/etc/resolv.conf]
  # Private zones that the upstreams answer without signatures, such as "corp.example".
  insecure: []
  # DS or DNSKEY records, one a line, besides the built-in root keys.
  trustAnchors: ""
  maxLifetime: 1w
  recheck: 5m
  # The options of each plugin, as in its manual. true is an option without arguments,
  # false leaves one out or sets it to "off", and a list repeats one. For example:
  #   forward: {policy: sequential, force_tcp: true}
  #   recurse: {stub: ["corp.example 10.0.0.53"]}
  # insecure and trust_anchor add to the values above. Set mode only above. Other options replace them.
  # "zones" is the ZONES argument of validate, recurse, rrsetguard and caa.
  options:
    validate: {} # default: prefetch, and key_state /run/dnskeel/keys.json
    forward: {} # default: max_concurrent 1000
    recurse: {} # only with "recurse: true"; forward and upstreams then apply only outside its zones
    nta: {} # {disclose: ":8053"} also adds that port to the Service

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
  options:
    ixfrsec: {} # transfer, allow and secondaries add to the values above

# false leaves UDP to CoreDNS's own loop.
fastudp: true

# The options of the plugins that both roles have.
options:
  rrsetguard: {}
  # One entry for each policy, such as {zones: [corp.example], issue: [ca.example], issuewild: ";"}.
  caa: []
  # "address" is the plugin's argument. If you set it, "kubectl exec" needs DNSKEEL_CONTROL in env.
  control: {}

# More lines for the server block, such as "log".
extraConfig: ""
# More server blocks, on port 1053, such as a stub domain's.
extraServers: ""
# A whole Corefile, in place of all the above. It must listen on 1053, with health on
# 8080, ready on 8181 and prometheus on 9153.
corefile: ""
# Files for /etc/coredns, each with a filename and contents. To serve one, add a line such
# as "file /etc/coredns/corp.db corp.example" to extraConfig. A "domain" key has no effect.
zoneFiles: []

# The official chart's name for service.type. It wins if it is set.
serviceType: ""
service:
  name: "" # default: that of the other objects
  type: ClusterIP
  clusterIP: ""
  clusterIPs: []
  # PreferDualStack or RequireDualStack gives it an address of each family.
  ipFamilyPolicy: ""
  ipFamilies: []
  loadBalancerIP: ""
  externalIPs: []
  externalTrafficPolicy: Local # NOTIFY and transfers are judged by the sender's address
  annotations: {}

# Go's memory limit is 95% of the limit here.
resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 1Gi

serviceAccount:
  create: true # false needs a name
  name: ""
  annotations: {}
rbac:
  create: true

fullnameOverride: ""
# These two go on every object, and on the pods.
customLabels: {}
customAnnotations: {}
deployment:
  annotations: {} # also for a secondary's StatefulSet

# These two are merged over the restricted security context.
podSecurityContext: {}
securityContext: {}
# Each also takes a probe's times and thresholds, such as periodSeconds.
livenessProbe:
  enabled: true # false drops the startup probe too
readinessProbe:
  enabled: true

priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: [] # default: over nodes, as far as possible
podAnnotations: {}
podLabels: {}
podDisruptionBudget: {} # default: maxUnavailable 1
rollingUpdate:
  maxUnavailable: 0
  maxSurge: 1
terminationGracePeriodSeconds: 30
env: []
extraVolumes: []
extraVolumeMounts: []
extraSecrets: [] # each with a name, a mountPath and optionally a defaultMode
extraContainers: []

monitoring:
  # A ConfigMap with the label that Grafana's sidecar looks for.
  dashboard: false
  # These two need the Prometheus operator's resource definitions.
  serviceMonitor: false
  alerts: false
  labels: {}
prometheus:
  # enabled puts the annotations on the headless Service, which has the metrics port.
  service:
    enabled: false
    annotations:
      prometheus.io/scrape: "true"
      prometheus.io/port: "9153"
  # enabled is the official chart's name for monitoring.serviceMonitor.
  monitor:
    enabled: false
    additionalLabels: {}
    namespace: ""
    interval: ""
