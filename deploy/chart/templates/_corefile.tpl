{{/* The options' defaults are here, because "helm upgrade --reuse-values" does not read a newer values.yaml. */}}
{{- define "dnskeel.resolver" -}}
{{- $options := default dict .Values.resolver.options }}
{{- with .Values.resolver }}
{{- $mode := default "enforce" .mode }}
{{- if ne $mode (default $mode ($options.validate).mode | join "") }}
{{- fail "resolver.options.validate.mode differs from resolver.mode; set resolver.mode alone" }}
{{- end -}}
loadbalance
{{ include "dnskeel.plugin" (list "nta"
    (dict "store" (print "kubernetes " $.Release.Namespace) "max_lifetime" .maxLifetime "recheck" .recheck)
    $options.nta) }}
{{- with .clusterDomain }}
kubernetes {{ . }} in-addr.arpa ip6.arpa {
    pods insecure
    fallthrough in-addr.arpa ip6.arpa
    ttl 30
}
{{- end }}
{{ include "dnskeel.plugin" (list "validate"
    (dict "mode" $mode "prefetch" true "key_state" "/run/dnskeel/keys.json"
        "insecure" (and (not (empty .insecure)) (join " " .insecure))
        "trust_anchor" (and (not (empty .trustAnchors)) "/etc/coredns/trust-anchors"))
    $options.validate) }}
{{- $recursed := and .recurse ($options.recurse).zones }}
{{- if .recurse }}
{{ include "dnskeel.plugin" (list "recurse" $options.recurse) }}
{{- end }}
{{- if or (not .recurse) $recursed }}
{{- /* recurse gets only what forward leaves. */}}
{{- $except := dict }}
{{- with $recursed }}
{{- $_ := set $except "except" (print (join " " .) " " (join " " (default "" ($options.forward).except)) | trim) }}
{{- end }}
loop
{{ include "dnskeel.plugin" (list (print "forward . " (join " " .upstreams | required "resolver.upstreams is empty"))
    (dict "max_concurrent" 1000) $options.forward $except) }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "dnskeel.secondary" -}}
{{- with .Values.secondary }}
{{- $key := print " key " (required "secondary.tsig.keyName is empty" .tsig.keyName) }}
{{- include "dnskeel.plugin" (list (print "ixfrsec " (join " " .zones | required "secondary.zones is empty"))
    (dict "key_file" "/etc/dnskeel/tsig.key" "directory" "/var/lib/dnskeel"
        "transfer" (print "from " (join " " .primaries | required "secondary.primaries is empty") $key)
        "allow" (and (not (empty .allow)) (print (join " " .allow) $key))
        "secondaries" (and (not (empty .secondaries)) (print (join " " .secondaries) $key)))
    (default dict .options).ixfrsec) }}
{{- end }}
{{- end -}}

{{/* A value may have spaces, so each is quoted. */}}
{{- define "dnskeel.caa" -}}
{{- $options := pick . "zones" "ttl" }}
{{- range $tag, $given := omit . "zones" "ttl" }}
{{- $values := list }}
{{- range ternary $given (list $given) (kindIs "slice" $given) }}
{{- /* An empty value forbids all issuers (RFC 8659 section 4.2). */}}
{{- if and (not (kindIs "invalid" .)) (or . (hasPrefix "issue" $tag)) }}
{{- $values = append $values (toString . | trimAll `"` | quote) }}
{{- end }}
{{- end }}
{{- $_ := set $options $tag $values }}
{{- end }}
{{- include "dnskeel.plugin" (list "caa" $options) }}
{{- end -}}

{{/* It has no reload plugin, which would pass a change to all pods at once. */}}
{{- define "dnskeel.corefile" -}}
{{- if not (has .Values.role (list "resolver" "secondary")) }}
{{- fail (printf "role is %q, expected resolver or secondary" .Values.role) }}
{{- end }}
{{- if .Values.corefile }}
{{- trim .Values.corefile }}
{{- else }}
{{- $options := default dict .Values.options -}}
.:1053 {
    errors
    health :8080 {
        lameduck 5s
    }
    ready :8181
    prometheus :9153
    {{- /* It is nil under "helm upgrade --reuse-values" from a chart that lacked it. */}}
    {{- if ne (toString .Values.fastudp) "false" }}
    fastudp
    {{- end }}
    {{- $control := default dict $options.control }}
    {{- include "dnskeel.plugin" (list (print "control " (default "" $control.address) | trim) (omit $control "address"))
        | nindent 4 }}
    {{- include "dnskeel.plugin" (list "rrsetguard" $options.rrsetguard) | nindent 4 }}
    {{- range $options.caa }}
    {{- include "dnskeel.caa" . | nindent 4 }}
    {{- end }}
    {{- with .Values.extraConfig }}
    {{- trim . | nindent 4 }}
    {{- end }}
    {{- include (print "dnskeel." .Values.role) . | nindent 4 }}
}
{{- with .Values.extraServers }}
{{ trim . }}
{{- end }}
{{- end }}
{{- end -}}
