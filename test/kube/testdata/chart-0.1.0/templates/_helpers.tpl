{{- define "dnskeel.name" -}}
{{- ternary .Release.Name (printf "%s-dnskeel" .Release.Name) (contains "dnskeel" .Release.Name) | trunc 50 | trimSuffix "-" -}}
{{- end -}}

{{- define "dnskeel.selector" -}}
app.kubernetes.io/name: dnskeel
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "dnskeel.labels" -}}
{{ include "dnskeel.selector" . }}
app.kubernetes.io/component: {{ .Values.role }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "dnskeel.metadata" -}}
name: {{ include "dnskeel.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "dnskeel.labels" . | nindent 2 }}
{{- end -}}
