apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
data:
  Corefile: |
    {{- include "dnskeel.corefile" . | nindent 4 }}
  {{- with .Values.resolver.trustAnchors }}
  trust-anchors: {{ toJson . }}
  {{- end }}
