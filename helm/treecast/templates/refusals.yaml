{{- $v := .Values -}}
{{- if and (not $v.database.existingSecret) (or (gt (int $v.api.replicas) 1) $v.api.autoscaling.enabled) -}}
{{- fail "SQLite serves one replica. For several, or for autoscaling, name a Secret with a PostgreSQL URL in database.existingSecret." -}}
{{- end -}}
{{- if and $v.tls.clientCaKey (not $v.tls.existingSecret) -}}
{{- fail "tls.clientCaKey needs tls.existingSecret." -}}
{{- end -}}
{{- if not (or $v.auth.tokens $v.tls.clientCaKey $v.auth.allowUnauthenticated) -}}
{{- fail "Anyone could write. Set auth.tokens or tls.clientCaKey, or else auth.allowUnauthenticated." -}}
{{- end -}}
{{- if eq $v.auth.readWriteKey $v.auth.readOnlyKey -}}
{{- fail "auth.readWriteKey and auth.readOnlyKey must differ." -}}
{{- end -}}
{{- range list $v.api.autoscaling $v.worker.autoscaling -}}
{{- if gt (int .minReplicas) (int .maxReplicas) }}{{ fail "autoscaling.minReplicas is above maxReplicas." }}{{ end -}}
{{- end -}}
