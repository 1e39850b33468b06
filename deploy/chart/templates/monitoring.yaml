{{- if .Values.monitoring.serviceMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
    {{- with .Values.monitoring.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "dnskeel.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
{{- end }}
{{- if .Values.monitoring.alerts }}
{{- $ours := printf `namespace="%s",service="%s-pods"` .Release.Namespace (include "dnskeel.name" .) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
    {{- with .Values.monitoring.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  groups:
    {{- range $file := list .Values.role "common" }}
    {{- $.Files.Get (printf "alerts/%s.yaml" $file) | trimPrefix "groups:\n" | replace "OURS" $ours | nindent 2 }}
    {{- end }}
{{- end }}

{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "dnskeel.name" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "dnskeel.labels" . | nindent 4 }}
    grafana_dashboard: "1"
data:
  dnskeel.json: {{ .Files.Get "dashboard.json" | toJson }}
{{- end }}
