{{- define "treecast.keepPod" -}}
{{- $ := first . -}}
serviceAccountName: {{ include "treecast.fullname" $ }}-keep
automountServiceAccountToken: true
containers:
  - name: keep
    {{- include "treecast.container" $ | nindent 4 }}
    command: {{ list "python" "-c" ($.Files.Get "files/keep.py") (last . | toJson) | toJson }}
    resources: {{ toJson $.Values.jobs.resources }}
{{- end }}

{{- /* The tokens and the claim are in no revision's manifest: see files/keep.py. */}}
{{- $name := include "treecast.fullname" . }}
{{- $wanted := list }}
{{- if and .Values.auth.tokens (not .Values.auth.existingSecret) }}
  {{- $secret := include "treecast.tokens" . | fromYaml }}
  {{- $found := lookup "v1" "Secret" .Release.Namespace $secret.metadata.name }}
  {{- $whole := eq (dig "metadata" "annotations" "helm.sh/resource-policy" "" $found) "keep" }}
  {{- range keys $secret.data }}{{ $whole = and $whole (hasKey (dig "data" dict $found) .) }}{{ end }}
  {{- if not $whole }}{{ $wanted = append $wanted $secret }}{{ end }}
{{- end }}
{{- if and (include "treecast.ownsClaim" .) (include "treecast.seesCluster" .) }}
  {{- $found := lookup "v1" "PersistentVolumeClaim" .Release.Namespace $name }}
  {{- if ne (dig "spec" "resources" "requests" "storage" "" $found) .Values.persistence.size }}
    {{- $wanted = append $wanted (include "treecast.claim" . | fromYaml) }}
  {{- end }}
{{- end }}

{{- if $wanted }}
{{- $events := "pre-install,pre-upgrade" }}
{{- $metadata := include "treecast.metadata" (list . "-keep") | fromYaml }}
{{- $_ := set $metadata "annotations" (dict "helm.sh/hook" $events "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded") }}
apiVersion: v1
kind: ServiceAccount
metadata: {{ toJson $metadata }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{ toJson $metadata }}
rules:
  {{- range $wanted }}
  - {apiGroups: [""], resources: [{{ lower .kind }}s], verbs: [create]}
  - {apiGroups: [""], resources: [{{ lower .kind }}s], verbs: [get, patch], resourceNames: [{{ .metadata.name }}]}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{ toJson $metadata }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-keep}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-keep, namespace: {{ .Release.Namespace | quote }}}
---
{{ include "treecast.hookJob" (list . "keep" $events 1 (include "treecast.keepPod" (list . $wanted))) }}
{{- end }}
