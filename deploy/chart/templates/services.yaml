apiVersion: v1
kind: Service
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  {{- with .Values.service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  {{- if ne .Values.service.type "ClusterIP" }}
  externalTrafficPolicy: {{ default "Local" .Values.service.externalTrafficPolicy }}
  {{- end }}
  {{- range $key := list "clusterIPs" "ipFamilyPolicy" "ipFamilies" "loadBalancerIP" }}
  {{- with get $.Values.service $key }}
  {{ $key }}: {{ toJson . }}
  {{- end }}
  {{- end }}
  selector:
    {{- include "dnskeel.selector" . | nindent 4 }}
  ports:
    - {name: dns, port: 53, targetPort: dns, protocol: UDP}
    - {name: dns-tcp, port: 53, targetPort: dns-tcp, protocol: TCP}
    {{- with include "dnskeel.disclosePort" . }}
    - {name: disclose, port: {{ . }}, targetPort: disclose, protocol: TCP}
    {{- end }}
---
# Metrics are not on the Service above, which may be public.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "dnskeel.name" . }}-pods
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "dnskeel.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "dnskeel.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 9153, targetPort: metrics, protocol: TCP}
