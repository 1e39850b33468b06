{{- $name := include "dnskeel.name" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
{{- if eq .Values.role "resolver" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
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
metadata:
  {{- include "dnskeel.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }}}
---
# For people who may turn validation off. The chart binds it to nobody.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-nta-editor
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "dnskeel.labels" . | nindent 4 }}
rules:
  - apiGroups: [dnskeel.github.io]
    resources: [negativetrustanchors]
    verbs: [get, list, watch, create, update, patch, delete]
{{- if .Values.resolver.clusterDomain }}
{{- $clusterName := printf "%s-%s" .Release.Namespace $name }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $clusterName }}
  labels:
    {{- include "dnskeel.labels" . | nindent 4 }}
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
metadata:
  name: {{ $clusterName }}
  labels:
    {{- include "dnskeel.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $clusterName }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }}}
{{- end }}
{{- end }}
