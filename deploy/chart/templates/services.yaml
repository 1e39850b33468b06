{{- $type := default .Values.service.type .Values.serviceType }}
{{- $metrics := default dict (.Values.prometheus).service }}
apiVersion: v1
kind: Service
metadata: {{- include "dnskeel.metadata" (list . "name" (default (include "dnskeel.name" .) .Values.service.name)
  "annotations" .Values.service.annotations) }}
spec:
  type: {{ $type }}
  {{- with .Values.service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  {{- if or (ne $type "ClusterIP") .Values.service.externalIPs }}
  externalTrafficPolicy: {{ default "Local" .Values.service.externalTrafficPolicy }}
  {{- end }}
  {{- range $key := list "clusterIPs" "ipFamilyPolicy" "ipFamilies" "loadBalancerIP" "externalIPs" }}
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
    {{- if eq . "53" }}{{ fail "disclose has port 53, which the Service needs for DNS" }}{{ end }}
    - {name: disclose, port: {{ . }}, targetPort: disclose, protocol: TCP}
    {{- end }}
---
# Metrics are not on the Service above, which may be public.
apiVersion: v1
kind: Service
metadata: {{- include "dnskeel.metadata" (list . "name" (print (include "dnskeel.name" .) "-pods")
  "annotations" (and $metrics.enabled $metrics.annotations)) }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "dnskeel.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 9153, targetPort: metrics, protocol: TCP}
