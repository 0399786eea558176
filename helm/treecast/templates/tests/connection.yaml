{{- $host := printf "%s-headless" (include "treecast.fullname" .) }}
{{- $plain := not .Values.tls.existingSecret }}
{{- $token := and $plain .Values.auth.tokens }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "treecast.metadata" (list . "-test") | nindent 2 }}
    app.kubernetes.io/component: test
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
    {{- with .Values.jobs.podAnnotations }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- include "treecast.pod" (list . (omit .Values.api "affinity")) | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: test
      {{- include "treecast.container" . | nindent 6 }}
      command:
        - sh
        - -ec
        - |
          treecast health --timeout 30 --server {{ $host }}:{{ .Values.ports.health }}
          {{- /* Under TLS the chart knows neither the certificate's names nor a client's key. */}}
          {{- if $plain }}
          treecast runs list --limit 1 --timeout 30 --server {{ $host }}:{{ .Values.ports.grpc }}
          {{- end }}
      resources: {{ toJson .Values.jobs.resources }}
      {{- if $token }}
      env:
        - name: TREECAST_TOKEN_FILE
          value: /secrets/tokens/{{ default .Values.auth.readWriteKey .Values.auth.readOnlyKey }}
      volumeMounts:
        - {name: tokens, mountPath: /secrets/tokens, readOnly: true}
  volumes:
    - name: tokens
      secret: {secretName: {{ include "treecast.tokenSecret" . | quote }}}
      {{- end }}
