{{- /* With a cluster in sight, keep.yaml makes the claim, so that no revision holds its size. */}}
{{- if and (include "treecast.ownsClaim" .) (not (include "treecast.seesCluster" .)) }}
{{ include "treecast.claim" . }}
{{- end }}
