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

{{/* The lines of a plugin's block, from a map of its options. */}}
{{- define "dnskeel.options" -}}
{{- range $name, $given := . }}
{{- range $value := ternary $given (list $given) (kindIs "slice" $given) }}
{{- if kindIs "bool" $value }}
{{- /* YAML reads a bare off as false, and leaving one of these out would leave it on. */}}
{{- if has $name (list "aggressive_nsec" "ipv4" "ipv6" "minimize" "notify" "root_anchor" "zonemd") }}
{{- if not $value }}
    {{ $name }} off
{{- end }}
{{- else if $value }}
    {{ $name }}
{{- end }}
{{- else if kindIs "float64" $value }}
    {{ $name }} {{ int64 $value }}
{{- else if not (kindIs "invalid" $value) }}
    {{ $name }} {{ $value }}
{{- end }}
{{- end }}
{{- end }}
{{- end -}}

{{/* A plugin, from its first line and maps of options, of which the last wins. "zones" goes on the first line. */}}
{{- define "dnskeel.plugin" -}}
{{- $options := dict }}
{{- range $layer := rest . }}
{{- range $name, $value := $layer }}
{{- $_ := set $options $name $value }}
{{- end }}
{{- end }}
{{- first . }}{{ with $options.zones }} {{ join " " . }}{{ end }}
{{- with include "dnskeel.options" (omit $options "zones") }} {
{{- . }}
}
{{- end }}
{{- end -}}

{{/* The port of nta's public page, unless only the pod itself can reach it. */}}
{{- define "dnskeel.disclosePort" -}}
{{- $address := (.Values.resolver.options).nta | default dict | dig "disclose" "" | toString }}
{{- if and (eq .Values.role "resolver") (not (regexMatch `^(localhost:|127\.|\[::1\])` $address)) }}
{{- regexFind `:\d+$` $address | trimPrefix ":" }}
{{- end }}
{{- end -}}
