{{/* Empty under `helm template`, where a lookup gives nothing, not even an empty list. */}}
{{- define "treecast.seesCluster" -}}
{{- if lookup "v1" "PersistentVolumeClaim" .Release.Namespace "" }}true{{ end -}}
{{- end -}}

{{- define "treecast.ownsClaim" -}}
{{- with .Values.persistence -}}
{{- if and .enabled (not .existingClaim) (not $.Values.database.existingSecret) }}true{{ end -}}
{{- end -}}
{{- end -}}

{{- define "treecast.claim" -}}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "treecast.metadata" (list . "") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
    {{- if include "treecast.seesCluster" . }}
    {{- /* These let another chart of this release take it into its manifest. */}}
    meta.helm.sh/release-name: {{ .Release.Name | quote }}
    meta.helm.sh/release-namespace: {{ .Release.Namespace | quote }}
    {{- end }}
spec:
  accessModes: [ReadWriteOnce]
  {{- with .Values.persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ quote .Values.persistence.size }}}
{{- end -}}

{{/* The Secret with its keys. files/keep.py makes the tokens. */}}
{{- define "treecast.tokens" -}}
apiVersion: v1
kind: Secret
metadata:
  {{- include "treecast.metadata" (list . "-tokens") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    meta.helm.sh/release-name: {{ .Release.Name | quote }}
    meta.helm.sh/release-namespace: {{ .Release.Namespace | quote }}
type: Opaque
data:
  {{- range compact (list .Values.auth.readWriteKey .Values.auth.readOnlyKey) }}
  {{ quote . }}: ""
  {{- end }}
{{- end -}}
