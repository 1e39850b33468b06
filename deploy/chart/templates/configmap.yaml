apiVersion: v1
kind: ConfigMap
metadata: {{- include "dnskeel.metadata" (list .) }}
data:
  Corefile: |
    {{- include "dnskeel.corefile" . | nindent 4 }}
  {{- with .Values.resolver.trustAnchors }}
  trust-anchors: {{ toJson . }}
  {{- end }}
  {{- range .Values.zoneFiles }}
  {{ quote .filename }}: {{ toJson .contents }}
  {{- end }}
