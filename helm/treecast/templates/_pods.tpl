{{/* What every pod's spec has. Takes the root and the values that place it. */}}
{{- define "treecast.pod" -}}
{{- $ := first . -}}
automountServiceAccountToken: false
{{- /* They would set TREECAST_* variables, named after our services. */}}
enableServiceLinks: false
securityContext: {{ $.Values.podSecurityContext | default dict | toJson }}
{{- with $.Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- range $key, $value := pick (last .) "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "treecast.container" -}}
{{- with .Values.image -}}
image: "{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ default $.Chart.AppVersion .tag }}{{ end }}"
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
securityContext: {{ .Values.securityContext | default dict | toJson }}
terminationMessagePolicy: FallbackToLogsOnError
{{- end -}}

{{- define "treecast.databaseEnv" -}}
- name: TREECAST_DATABASE
{{- with .Values.database }}
{{- if .existingSecret }}
  valueFrom:
    secretKeyRef: {name: {{ .existingSecret | quote }}, key: {{ .key | quote }}}
{{- else }}
  value: /data/treecast.db
{{- end }}
{{- end }}
{{- end -}}

{{/* Takes the root and the component. */}}
{{- define "treecast.env" -}}
{{- $ := first . -}}
{{- $v := $.Values -}}
{{- $env := dict
      "METRICS_LISTEN" (printf "%s:%d" $v.bindAddress (int $v.ports.metrics))
      "HEALTH_LISTEN" (printf "%s:%d" $v.bindAddress (int $v.ports.health))
      "POOL_SIZE" (default 10 $v.database.poolSize | int)
      "LOG_FORMAT" "json"
      "GRACE_SECONDS" (int $v.graceSeconds)
      "CONCURRENCY" (int $v.concurrency) -}}
{{- /* Left unset, it is what the image was built with. */ -}}
{{- if ne $v.warmUp "all" }}{{ $_ := set $env "WARM_UP" $v.warmUp }}{{ end -}}
{{- $limits := pick $v.limits "maxNodes" "maxLinks" "maxRunMessages" "maxRunSeconds" -}}
{{- if eq (last .) "api" -}}
  {{- $limits = $v.limits -}}
  {{- $_ := set $env "LISTEN" (printf "%s:%d" $v.bindAddress (int $v.ports.grpc)) -}}
  {{- $_ = set $env "KEEP_DAYS" $v.database.keepDays -}}
  {{- $_ = set $env "DATABASE_GIB" (default 0 $v.database.capacityGib) -}}
  {{- $_ = set $env "ALLOW_UNAUTHENTICATED" $v.auth.allowUnauthenticated -}}
  {{- $_ = set $env "SMALL_RUN_PROCESS" (ne (toString $v.smallRunProcess) "false") -}}
  {{- if $v.auth.tokens -}}
    {{- $_ = set $env "READ_WRITE_TOKENS" (print "/secrets/tokens/" $v.auth.readWriteKey) -}}
    {{- with $v.auth.readOnlyKey }}{{ $_ = set $env "READ_ONLY_TOKENS" (print "/secrets/tokens/" .) }}{{ end -}}
  {{- end -}}
  {{- if $v.tls.existingSecret -}}
    {{- $_ = set $env "TLS_CERT" "/secrets/tls/tls.crt" -}}
    {{- $_ = set $env "TLS_KEY" "/secrets/tls/tls.key" -}}
    {{- with $v.tls.clientCaKey }}{{ $_ = set $env "TLS_CLIENT_CA" (print "/secrets/tls/" .) }}{{ end -}}
  {{- end -}}
{{- end -}}
{{- range $name, $value := $limits }}{{ $_ := set $env ($name | snakecase | upper) (int64 $value) }}{{ end -}}
{{- range $v.extraEnv }}{{ $_ := unset $env (trimPrefix "TREECAST_" .name) }}{{ end -}}
{{ include "treecast.databaseEnv" $ }}
{{- range $name, $value := $env }}
- {name: TREECAST_{{ $name }}, value: {{ $value | quote }}}
{{- end }}
{{- with $v.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end -}}
