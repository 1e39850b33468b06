{{- $secondary := eq .Values.role "secondary" }}
apiVersion: apps/v1
kind: {{ ternary "StatefulSet" "Deployment" $secondary }}
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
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
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  {{- end }}
  selector:
    matchLabels:
      {{- include "dnskeel.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "dnskeel.labels" . | nindent 8 }}
      annotations:
        # reload notices a changed Corefile, but not a changed file that it names.
        checksum/trust-anchors: {{ sha256sum .Values.resolver.trustAnchors }}
    spec:
      serviceAccountName: {{ include "dnskeel.name" . }}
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "dnskeel.selector" . | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: coredns
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [-conf, /etc/coredns/Corefile]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          ports:
            - {name: dns, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: metrics, containerPort: 9153, protocol: TCP}
          startupProbe:
            httpGet: {path: /health, port: 8080}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /health, port: 8080}
            timeoutSeconds: 5
            failureThreshold: 5
          readinessProbe:
            httpGet: {path: /ready, port: 8181}
            periodSeconds: 2
          resources: {{ toJson .Values.resources }}
          volumeMounts:
            - {name: config, mountPath: /etc/coredns, readOnly: true}
            - {name: run, mountPath: /run/dnskeel}
            {{- if $secondary }}
            - {name: tsig, mountPath: /etc/dnskeel, readOnly: true}
            - {name: zones, mountPath: /var/lib/dnskeel}
            {{- end }}
      volumes:
        - name: config
          configMap:
            name: {{ include "dnskeel.name" . }}
        - name: run
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
        {{- if $secondary }}
        - name: tsig
          secret:
            secretName: {{ required "secondary.tsig.secretName is empty" .Values.secondary.tsig.secretName | quote }}
            defaultMode: 288 # 0440
        {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "dnskeel.selector" . | nindent 6 }}
