{{- $monitor := default dict (.Values.prometheus).monitor }}
{{- if or .Values.monitoring.serviceMonitor $monitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "dnskeel.metadata" (list . "namespace" (default .Release.Namespace $monitor.namespace)
  "labels" .Values.monitoring.labels "labels" $monitor.additionalLabels) }}
spec:
  namespaceSelector:
    matchNames: [{{ quote .Release.Namespace }}]
  selector:
    matchLabels:
      {{- include "dnskeel.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
      {{- with $monitor.interval }}
      interval: {{ . }}
      {{- end }}
{{- end }}
{{- if .Values.monitoring.alerts }}
{{- $ours := printf `namespace="%s",service="%s-pods"` .Release.Namespace (include "dnskeel.name" .) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "dnskeel.metadata" (list . "labels" .Values.monitoring.labels) }}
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
metadata: {{- include "dnskeel.metadata" (list . "name" (print (include "dnskeel.name" .) "-dashboard")
  "labels" (dict "grafana_dashboard" "1")) }}
data:
  dnskeel.json: {{ .Files.Get "dashboard.json" | toJson }}
{{- end }}
