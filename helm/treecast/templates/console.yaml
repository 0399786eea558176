{{- /* The brackets let an upgrade reuse values from before there was a console. */}}
{{- if (.Values.console).enabled }}
{{- $v := .Values }}
{{- $own := $v.console }}
{{- $name := include "treecast.fullname" . }}
{{- $selector := include "treecast.selector" . | fromYaml | merge (dict "app.kubernetes.io/component" "console") }}
{{- /* Otherwise it listens on the pod's loopback, which only `kubectl port-forward` reaches. */}}
{{- $shared := or $own.logins.existingSecret $own.allowUnauthenticated }}
{{- if and $v.auth.tokens (not $v.auth.readOnlyKey) }}
{{- fail "The console takes a read-only token, so it needs auth.readOnlyKey." }}
{{- end }}
{{- if and $v.tls.existingSecret (not $own.api.tlsSecret) }}
{{- fail "The API has TLS, so the console needs console.api.tlsSecret." }}
{{- end }}
{{- if and (ne $own.service.type "ClusterIP") (not $shared) }}
{{- fail "Anyone could see the whole network. Set console.logins.existingSecret, or else console.allowUnauthenticated." }}
{{- end }}

{{- $service := printf "%s-console" $name }}
{{- $inCluster := printf "%s.%s" $service .Release.Namespace }}
{{- $hosts := concat (list $service $inCluster (print $inCluster ".svc") (print $inCluster ".svc.cluster.local")) $own.hosts }}
{{- $env := dict
      "SERVER" (default (printf "%s.%s.svc:%d" $name .Release.Namespace (int $v.ports.grpc)) $own.api.address)
      "CONSOLE_LISTEN" (printf "%s:%d" (ternary $v.bindAddress "127.0.0.1" (not (empty $shared))) (int $own.port))
      "CONSOLE_HEALTH_LISTEN" (printf "%s:%d" $v.bindAddress (int $v.ports.health))
      "CONSOLE_LOG_FORMAT" "json"
      "CONSOLE_ALLOWED_HOSTS" (join "," $hosts)
      "CONSOLE_ALLOW_UNAUTHENTICATED" $own.allowUnauthenticated }}
{{- $secrets := dict }}
{{- if $v.auth.tokens }}
  {{- /* The token that writes is in the same Secret, and stays out of this pod. */}}
  {{- $items := list (dict "key" $v.auth.readOnlyKey "path" "token") }}
  {{- $_ := set $secrets "tokens" (dict "secretName" (include "treecast.tokenSecret" .) "items" $items) }}
  {{- $_ = set $env "TOKEN_FILE" "/secrets/tokens/token" }}
{{- end }}
{{- with $own.api.tlsSecret }}
  {{- $_ := set $secrets "api" (dict "secretName" .) }}
  {{- $_ = set $env "CA_FILE" "/secrets/api/ca.crt" }}
  {{- if $v.tls.clientCaKey }}
    {{- $_ = set $env "CERT_FILE" "/secrets/api/tls.crt" }}
    {{- $_ = set $env "KEY_FILE" "/secrets/api/tls.key" }}
  {{- end }}
{{- end }}
{{- with $own.logins.existingSecret }}
  {{- $_ := set $secrets "logins" (dict "secretName" .) }}
  {{- $_ = set $env "CONSOLE_LOGINS" (print "/secrets/logins/" $own.logins.key) }}
{{- end }}
{{- with $own.tls.existingSecret }}
  {{- $_ := set $secrets "tls" (dict "secretName" .) }}
  {{- $_ = set $env "CONSOLE_TLS_CERT" "/secrets/tls/tls.crt" }}
  {{- $_ = set $env "CONSOLE_TLS_KEY" "/secrets/tls/tls.key" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "treecast.metadata" (list . "-console") | nindent 2 }}
    app.kubernetes.io/component: console
spec:
  replicas: 1
  selector:
    matchLabels: {{ toJson $selector }}
  template:
    metadata:
      labels:
        {{- merge dict $selector (include "treecast.labels" . | fromYaml) $own.podLabels | toYaml | nindent 8 }}
      annotations: {{ $own.podAnnotations | default dict | toJson }}
    spec:
      {{- include "treecast.pod" (list . $own) | nindent 6 }}
      serviceAccountName: {{ include "treecast.serviceAccount" . }}
      containers:
        - name: console
          {{- include "treecast.container" . | nindent 10 }}
          args: [console]
          env:
            {{- range $key, $value := $env }}
            - {name: TREECAST_{{ $key }}, value: {{ $value | quote }}}
            {{- end }}
          ports:
            - {name: web, containerPort: {{ $own.port }}}
            - {name: health, containerPort: {{ $v.ports.health }}}
          {{- $liveness := dict "port" $v.ports.health "service" "liveness" | toJson }}
          startupProbe: {grpc: {{ $liveness }}, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 60}
          livenessProbe: {grpc: {{ $liveness }}, periodSeconds: 15, timeoutSeconds: 10, failureThreshold: 4}
          readinessProbe: {grpc: {port: {{ $v.ports.health }}}, periodSeconds: 5, timeoutSeconds: 5}
          resources: {{ $own.resources | default dict | toJson }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- range $volume, $_ := $secrets }}
            - {name: {{ $volume }}, mountPath: /secrets/{{ $volume }}, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- range $volume, $secret := $secrets }}
        - {name: {{ $volume }}, secret: {{ toJson $secret }}}
        {{- end }}
{{- if $shared }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "treecast.metadata" (list . "-console") | nindent 2 }}
  {{- with $own.service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ $own.service.type }}
  {{- if ne $own.service.type "ClusterIP" }}
  # Keeps the browsers' own addresses, for the network policy and the log.
  externalTrafficPolicy: Local
  {{- end }}
  selector: {{ toJson $selector }}
  ports:
    - {name: web, port: {{ $own.port }}, targetPort: web}
{{- end }}
{{- if $v.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "treecast.metadata" (list . "-console") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{ toJson $selector }}
  policyTypes: [Ingress, Egress]
  {{- /* An empty `from` would let everyone in. */}}
  {{- if and $shared $own.clients }}
  ingress:
    - ports: [{port: {{ $own.port }}, protocol: TCP}]
      from: {{ toJson $own.clients }}
  {{- end }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - ports: [{port: {{ $v.ports.grpc }}, protocol: TCP}]
      to:
        - podSelector:
            matchLabels: {{ merge (dict "app.kubernetes.io/component" "api") $selector | toJson }}
    {{- range $v.networkPolicy.extraEgress }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
{{- end }}
