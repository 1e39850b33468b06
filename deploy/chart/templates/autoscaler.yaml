{{- $scaler := default dict .Values.autoscaler }}
{{- if and $scaler.enabled (not (default dict .Values.hpa).enabled) }}
{{- $target := include "dnskeel.name" . }}
{{- $kind := ternary "statefulset" "deployment" (eq .Values.role "secondary") }}
{{- $name := print $target "-autoscaler" }}
{{- $clusterName := print .Release.Namespace "-" $name }}
{{- /* Its name differs from the DNS pods', or their Services and their budget would select it. */}}
{{- $labels := dict "app.kubernetes.io/name" "dnskeel-autoscaler" "app.kubernetes.io/instance" .Release.Name }}
{{- $own := list . "name" $name "labels" $labels }}
{{- $metadata := include "dnskeel.metadata" $own }}
{{- $clusterMetadata := include "dnskeel.metadata" (concat $own (list "name" $clusterName "namespace" "")) }}
{{- $subjects := list (dict "kind" "ServiceAccount" "name" $name "namespace" .Release.Namespace) }}
{{- $image := required "autoscaler.image is empty; upgrade with --reset-then-reuse-values" $scaler.image }}
apiVersion: v1
kind: ServiceAccount
metadata: {{- $metadata }}
{{- if ne (toString (.Values.rbac).create) "false" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- $clusterMetadata }}
rules:
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {{- $clusterMetadata }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $clusterName }}}
subjects: {{ toJson $subjects }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- $metadata }}
rules:
  - {apiGroups: [apps], resources: [{{ $kind }}s/scale], resourceNames: [{{ $target }}], verbs: [get, update]}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}], verbs: [get]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- $metadata }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects: {{ toJson $subjects }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "dnskeel.metadata" (concat $own (list "annotations" ($scaler.configmap).annotations)) }}
data:
  linear: {{ pick $scaler "coresPerReplica" "nodesPerReplica" "min" "max" "includeUnschedulableNodes"
    "preventSinglePointFailure" | toJson | quote }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- $metadata }}
spec:
  selector:
    matchLabels: {{ toJson $labels }}
  template:
    metadata: {{- include "dnskeel.metadata" (list . "name" "" "namespace" "" "labels" $labels
      "annotations" $scaler.podAnnotations) | indent 4 }}
    spec:
      serviceAccountName: {{ $name }}
      {{- with default .Values.priorityClassName $scaler.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      imagePullSecrets: {{ default list $image.pullSecrets | toJson }}
      nodeSelector: {{ toJson $scaler.nodeSelector }}
      tolerations: {{ toJson $scaler.tolerations }}
      affinity: {{ toJson $scaler.affinity }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: autoscaler
          image: "{{ $image.repository }}:{{ $image.tag }}"
          imagePullPolicy: {{ $image.pullPolicy }}
          command:
            - /cluster-proportional-autoscaler
            - --namespace={{ .Release.Namespace }}
            - --configmap={{ $name }}
            - --target={{ $kind }}/{{ $target }}
            - --logtostderr=true
            {{- range $scaler.customFlags }}
            - {{ quote . }}
            {{- end }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources: {{ toJson $scaler.resources }}
          {{- if (default dict $scaler.livenessProbe).enabled }}
          livenessProbe: {{ set (omit $scaler.livenessProbe "enabled") "httpGet" (dict "path" "/healthz" "port" 8080)
            | toJson }}
          {{- end }}
{{- end }}
