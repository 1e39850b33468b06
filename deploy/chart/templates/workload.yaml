{{- $secondary := eq .Values.role "secondary" }}
{{- $hpa := default dict .Values.hpa }}
{{- /* A change rolls the pods, so a wrong one stops the rollout while the old pods serve. */}}
{{- $checksums := dict "checksum/config" (include "dnskeel.corefile" . | sha256sum)
    "checksum/trust-anchors" (sha256sum .Values.resolver.trustAnchors)
    "checksum/zone-files" (default list .Values.zoneFiles | toJson | sha256sum) }}
apiVersion: apps/v1
kind: {{ ternary "StatefulSet" "Deployment" $secondary }}
metadata: {{- include "dnskeel.metadata" (list . "annotations" (.Values.deployment).annotations) }}
spec:
  {{- if not (or $hpa.enabled (default dict .Values.autoscaler).enabled) }}
  replicas: {{ ternary .Values.replicas .Values.replicaCount (kindIs "invalid" .Values.replicaCount) }}
  {{- end }}
  {{- if $secondary }}
  serviceName: {{ include "dnskeel.name" . }}-pods
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata:
        name: zones
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.secondary.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.secondary.storage.size }}
  {{- else }}
  strategy:
    rollingUpdate: {{ default (dict "maxUnavailable" 0 "maxSurge" 1) .Values.rollingUpdate | toJson }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "dnskeel.selector" . | nindent 6 }}
  template:
    metadata: {{- include "dnskeel.metadata" (list . "name" "" "namespace" ""
      "labels" .Values.podLabels "labels" (include "dnskeel.selector" . | fromYaml)
      "annotations" .Values.podAnnotations "annotations" $checksums) | indent 4 }}
    spec:
      serviceAccountName: {{ include "dnskeel.serviceAccount" . | quote }}
      automountServiceAccountToken: {{ not $secondary }}
      dnsPolicy: Default # the node's resolvers, not ourselves
      {{- with .Values.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets: {{ toJson . }}
      {{- end }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{ toJson .Values.affinity }}
      terminationGracePeriodSeconds: {{ default 30 .Values.terminationGracePeriodSeconds }}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "dnskeel.selector" . | nindent 14 }}
        {{- end }}
      securityContext: {{ mergeOverwrite
        (dict "runAsNonRoot" true "runAsUser" 65532 "runAsGroup" 65532 "fsGroup" 65532
          "seccompProfile" (dict "type" "RuntimeDefault"))
        (default dict .Values.podSecurityContext) | toJson }}
      containers:
        - name: coredns
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [-conf, /etc/coredns/Corefile]
          env:
            - name: MEMORY_LIMIT_MIB
              valueFrom:
                resourceFieldRef: {resource: limits.memory, divisor: 1Mi}
            # A million bytes for each MiB is 95%, which leaves room for what Go does not count.
            - name: GOMEMLIMIT
              value: $(MEMORY_LIMIT_MIB)000000
            # With these, dnskeel can say how to reach all replicas.
            - name: DNSKEEL_POD_NAMESPACE
              value: {{ .Release.Namespace | quote }}
            - name: DNSKEEL_POD_SELECTOR
              value: app.kubernetes.io/name=dnskeel,app.kubernetes.io/instance={{ .Release.Name }}
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          securityContext: {{ mergeOverwrite
            (dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true
              "capabilities" (dict "drop" (list "ALL")))
            (default dict .Values.securityContext) | toJson }}
          ports:
            - {name: dns, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: metrics, containerPort: 9153, protocol: TCP}
            {{- with include "dnskeel.disclosePort" . }}
            - {name: disclose, containerPort: {{ . }}, protocol: TCP}
            {{- end }}
          {{- $liveness := default dict .Values.livenessProbe }}
          {{- if ne (toString $liveness.enabled) "false" }}
          startupProbe:
            httpGet: {path: /health, port: 8080}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe: {{ merge (omit $liveness "enabled")
            (dict "httpGet" (dict "path" "/health" "port" 8080) "timeoutSeconds" 5 "failureThreshold" 5) | toJson }}
          {{- end }}
          {{- $readiness := default dict .Values.readinessProbe }}
          {{- if ne (toString $readiness.enabled) "false" }}
          readinessProbe: {{ merge (omit $readiness "enabled")
            (dict "httpGet" (dict "path" "/ready" "port" 8181) "periodSeconds" 2) | toJson }}
          {{- end }}
          resources: {{ toJson .Values.resources }}
          volumeMounts:
            - {name: config, mountPath: /etc/coredns, readOnly: true}
            - {name: run, mountPath: /run/dnskeel}
            {{- if $secondary }}
            - {name: tsig, mountPath: /etc/dnskeel, readOnly: true}
            - {name: zones, mountPath: /var/lib/dnskeel}
            {{- end }}
            {{- range $i, $secret := .Values.extraSecrets }}
            - {name: secret-{{ $i }}, mountPath: {{ quote $secret.mountPath }}, readOnly: true}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
        {{- with .Values.extraContainers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      volumes:
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
        {{- range $i, $secret := .Values.extraSecrets }}
        - name: secret-{{ $i }}
          secret:
            secretName: {{ quote $secret.name }}
            defaultMode: {{ default 288 $secret.defaultMode }} # 288 is 0440
        {{- end }}
        - name: config
          configMap:
            name: {{ include "dnskeel.name" . | quote }}
        - name: run
          emptyDir: {medium: Memory, sizeLimit: 4Mi}
        {{- if $secondary }}
        - name: tsig
          secret:
            secretName: {{ required "secondary.tsig.secretName is empty" .Values.secondary.tsig.secretName | quote }}
            defaultMode: 288 # 0440
        {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "dnskeel.metadata" (list .) }}
spec:
  {{- default (dict "maxUnavailable" 1) .Values.podDisruptionBudget | toYaml | nindent 2 }}
  selector:
    matchLabels:
      {{- include "dnskeel.selector" . | nindent 6 }}

{{- if $hpa.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{- include "dnskeel.metadata" (list .) }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: {{ ternary "StatefulSet" "Deployment" $secondary }}
    name: {{ include "dnskeel.name" . | quote }}
  minReplicas: {{ dig "minReplicas" 2 $hpa }}
  maxReplicas: {{ default 10 $hpa.maxReplicas }}
  metrics: {{ toJson $hpa.metrics }}
{{- end }}
