{{- define "dnskeel.name" -}}
{{- $name := ternary .Release.Name (printf "%s-dnskeel" .Release.Name) (contains "dnskeel" .Release.Name) }}
{{- default $name .Values.fullnameOverride | trunc 50 | trimSuffix "-" -}}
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

{{/* An object's metadata, from the root and then pairs of a key and its value. Labels and annotations
are added to the common ones. An empty name or namespace is left out. */}}
{{- define "dnskeel.metadata" -}}
{{- $root := first . }}
{{- $metadata := dict "name" (include "dnskeel.name" $root) "namespace" $root.Release.Namespace
    "labels" (merge (include "dnskeel.labels" $root | fromYaml) (default dict $root.Values.customLabels))
    "annotations" (default dict $root.Values.customAnnotations | deepCopy) }}
{{- range $pair := chunk 2 (rest .) }}
{{- $key := first $pair }}
{{- if has $key (list "labels" "annotations") }}
{{- $_ := mergeOverwrite (get $metadata $key) (default dict (last $pair)) }}
{{- else }}
{{- $_ := set $metadata $key (last $pair) }}
{{- end }}
{{- end }}
{{- range $key, $value := $metadata }}
{{- if not $value }}
{{- $_ := unset $metadata $key }}
{{- end }}
{{- end }}
{{- toYaml $metadata | nindent 2 }}
{{- end -}}

{{/* It never falls back to "default", which would give the namespace's other pods our rights. */}}
{{- define "dnskeel.serviceAccount" -}}
{{- $account := default dict .Values.serviceAccount }}
{{- if eq (toString $account.create) "false" }}
{{- required "serviceAccount.name is empty, and serviceAccount.create is false" $account.name }}
{{- else }}
{{- default (include "dnskeel.name" .) $account.name }}
{{- end }}
{{- end -}}

{{/* The port of nta's public page, unless only the pod itself can reach it. */}}
{{- define "dnskeel.disclosePort" -}}
{{- $address := (.Values.resolver.options).nta | default dict | dig "disclose" "" | join "" }}
{{- if and (eq .Values.role "resolver") (not (regexMatch `^(localhost:|127\.|\[::1\])` $address)) }}
{{- regexFind `:\d+$` $address | trimPrefix ":" }}
{{- end }}
{{- end -}}
