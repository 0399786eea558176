{{/*
A hook's Job. Takes the root, a word for its name, its events, its weight and the rest of its pod's
spec. A Job cannot be changed, so for `kubectl apply` its name ends in a hash of its pod.
*/}}
{{- define "treecast.hookJob" -}}
{{- $ := index . 0 -}}
{{- $v := $.Values -}}
{{- $placed := ternary $v.api $v.worker (empty $v.database.existingSecret) -}}
{{- if not $v.database.existingSecret }}{{ $placed = omit $placed "affinity" }}{{ end -}}
{{- $labels := include "treecast.labels" $ | fromYaml | merge (dict "app.kubernetes.io/component" (index . 1)) -}}
{{- $spec := mergeOverwrite (include "treecast.pod" (list $ $placed) | fromYaml) (index . 4 | fromYaml) (dict "restartPolicy" "Never") -}}
{{- $pod := dict "metadata" (dict "labels" $labels "annotations" $v.jobs.podAnnotations) "spec" $spec -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "treecast.metadata" (list $ (printf "-%s-%.8s" (index . 1) (toJson $pod | sha256sum))) | nindent 2 }}
  annotations:
    helm.sh/hook: {{ index . 2 }}
    helm.sh/hook-weight: {{ index . 3 | quote }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed,hook-succeeded
spec:
  backoffLimit: 4
  # Trying again would not mend a wrong image.
  podFailurePolicy:
    rules:
      - {action: FailJob, onExitCodes: {operator: In, values: [78]}, onPodConditions: []}
  # Without it, an image that cannot be pulled would be waited for until someone stepped in.
  activeDeadlineSeconds: 900
  ttlSecondsAfterFinished: 3600
  template:
    {{- toYaml $pod | nindent 4 }}
{{- end -}}
