{{- $name := include "dnskeel.name" . }}
{{- $account := include "dnskeel.serviceAccount" . }}
{{- if ne (toString (.Values.serviceAccount).create) "false" }}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "dnskeel.metadata" (list . "name" $account "annotations" (.Values.serviceAccount).annotations) }}
{{- end }}
{{- if and (eq .Values.role "resolver") (ne (toString (.Values.rbac).create) "false") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "dnskeel.metadata" (list .) }}
rules:
  - apiGroups: [dnskeel.github.io]
    resources: [negativetrustanchors]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: [dnskeel.github.io]
    resources: [negativetrustanchors/status]
    verbs: [update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "dnskeel.metadata" (list .) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ quote $account }}, namespace: {{ .Release.Namespace | quote }}}
---
# For people who may turn validation off. The chart binds it to nobody.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "dnskeel.metadata" (list . "name" (print $name "-nta-editor")) }}
rules:
  - apiGroups: [dnskeel.github.io]
    resources: [negativetrustanchors]
    verbs: [get, list, watch, create, update, patch, delete]
{{- if .Values.resolver.clusterDomain }}
{{- $clusterName := printf "%s-%s" .Release.Namespace $name }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "dnskeel.metadata" (list . "name" $clusterName "namespace" "") }}
rules:
  - apiGroups: [""]
    resources: [services, namespaces]
    verbs: [list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {{- include "dnskeel.metadata" (list . "name" $clusterName "namespace" "") }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $clusterName }}}
subjects:
  - {kind: ServiceAccount, name: {{ quote $account }}, namespace: {{ .Release.Namespace | quote }}}
{{- end }}
{{- end }}
