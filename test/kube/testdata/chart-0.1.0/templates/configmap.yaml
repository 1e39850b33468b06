{{- if not (has .Values.role (list "resolver" "secondary")) }}
{{- fail (printf "role is %q, expected resolver or secondary" .Values.role) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
data:
  Corefile: |
    .:1053 {
        errors
        health :8080 {
            lameduck 5s
        }
        ready :8181
        prometheus :9153
        reload
        control
        rrsetguard
        {{- with .Values.extraConfig }}
        {{- trim . | nindent 8 }}
        {{- end }}
        {{- if eq .Values.role "resolver" }}
        {{- with .Values.resolver }}
        loadbalance
        nta {
            store kubernetes {{ $.Release.Namespace }}
            max_lifetime {{ .maxLifetime }}
            recheck {{ .recheck }}
        }
        {{- with .clusterDomain }}
        kubernetes {{ . }} in-addr.arpa ip6.arpa {
            pods insecure
            fallthrough in-addr.arpa ip6.arpa
            ttl 30
        }
        {{- end }}
        loop
        validate {
            prefetch
            {{- with .insecure }}
            insecure {{ join " " . }}
            {{- end }}
            {{- if .trustAnchors }}
            trust_anchor /etc/coredns/trust-anchors
            {{- end }}
        }
        forward . {{ join " " .upstreams | required "resolver.upstreams is empty" }} {
            max_concurrent 1000
        }
        {{- end }}
        {{- else }}
        {{- with .Values.secondary }}
        {{- $key := required "secondary.tsig.keyName is empty" .tsig.keyName }}
        ixfrsec {{ join " " .zones | required "secondary.zones is empty" }} {
            key_file /etc/dnskeel/tsig.key
            transfer from {{ join " " .primaries | required "secondary.primaries is empty" }} key {{ $key }}
            directory /var/lib/dnskeel
            {{- with .allow }}
            allow {{ join " " . }} key {{ $key }}
            {{- end }}
            {{- with .secondaries }}
            secondaries {{ join " " . }} key {{ $key }}
            {{- end }}
        }
        {{- end }}
        {{- end }}
    }
  {{- with .Values.resolver.trustAnchors }}
  trust-anchors: {{ toJson . }}
  {{- end }}
