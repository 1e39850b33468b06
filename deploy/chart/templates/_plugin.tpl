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
