apiVersion: v1
kind: ConfigMap
metadata: {{- include "dnskeel.metadata" (list .) }}
data:
  Corefile: |
    {{- include "dnskeel.corefile" . | nindent 4 }}
  {{- with .Values.resolver.trustAnchors }}
  trust-anchors: {{ toJson . }}
  {{- end }}
  {{- $taken := dict }}
  {{- range .Values.zoneFiles }}
  {{- if hasKey $taken .filename }}{{ fail (printf "zoneFiles has %q twice" .filename) }}{{ end }}
  {{- $_ := set $taken .filename true }}
  {{ quote .filename }}: {{ toJson .contents }}
  {{- end }}
