{{- define "treecast.name" -}}
{{- default .Chart.Name .Values.nameOverride | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* Short enough for the longest suffix, "-dashboard-protocol". */}}
{{- define "treecast.fullname" -}}
{{- $name := include "treecast.name" . -}}
{{- $joined := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{- default $joined .Values.fullnameOverride | trunc 44 | trimSuffix "-" -}}
{{- end -}}

{{- define "treecast.selector" -}}
app.kubernetes.io/name: {{ include "treecast.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "treecast.labels" -}}
{{ include "treecast.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* Takes the root and a suffix. It ends with the labels, so that more can follow. */}}
{{- define "treecast.metadata" -}}
{{- $ := first . -}}
name: {{ include "treecast.fullname" $ }}{{ last . }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "treecast.labels" $ | nindent 2 }}
{{- end -}}

{{- define "treecast.tokenSecret" -}}
{{- default (printf "%s-tokens" (include "treecast.fullname" .)) .Values.auth.existingSecret -}}
{{- end -}}

{{- define "treecast.serviceAccount" -}}
{{- $fallback := ternary (include "treecast.fullname" .) "default" .Values.serviceAccount.create -}}
{{- default $fallback .Values.serviceAccount.name -}}
{{- end -}}

{{/* The Prometheus job of the API and the workers together, by which the dashboards group them. */}}
{{- define "treecast.job" -}}
{{ .Release.Namespace }}/{{ include "treecast.fullname" . }}
{{- end -}}

{{/* The components that have a Deployment, with spaces between. */}}
{{- define "treecast.components" -}}
api{{ if .Values.database.existingSecret }} worker{{ end }}
{{- end -}}
