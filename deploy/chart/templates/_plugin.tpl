{{/* The lines of a plugin's block, from a map of its options. */}}
{{- define "dnskeel.options" -}}
{{- range $name, $given := . }}
{{- range $value := ternary $given (list $given) (kindIs "slice" $given) }}
{{- /* YAML reads a bare on or off as a boolean, and --set does not. */}}
{{- if and (ne $name "mode") (has $value (list "on" "off")) }}
{{- $value = eq $value "on" }}
{{- end }}
{{- if kindIs "bool" $value }}
{{- /* Leaving one of these out would leave it on. */}}
{{- if has $name (list "aggressive_nsec" "ipv4" "ipv6" "minimize" "notify" "root_anchor" "zonemd") }}
{{- if not $value }}
    {{ $name }} off
{{- end }}
{{- else if has $name (list "cache" "history" "recheck") }}
{{- if $value }}{{ fail (printf "%s is set to on, expected a value or off" $name) }}{{ end }}
    {{ $name }} 0
{{- else if $value }}
    {{ $name }}
{{- end }}
{{- else if and (kindIs "float64" $value) (eq (floor $value) $value) }}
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
{{- /* Values such as resolver.insecure fill these too, and must not get lost. */}}
{{- if and (has $name (list "allow" "insecure" "secondaries" "transfer" "trust_anchor")) (get $options $name) }}
{{- $value = prepend (ternary $value (list $value) (kindIs "slice" $value)) (get $options $name) }}
{{- end }}
{{- $_ := set $options $name $value }}
{{- end }}
{{- end }}
{{- first . }}{{ with $options.zones }} {{ join " " . }}{{ end }}
{{- with include "dnskeel.options" (omit $options "zones") }} {
{{- . }}
}
{{- end }}
{{- end -}}
