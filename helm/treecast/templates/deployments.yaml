{{- range $component := include "treecast.components" . | splitList " " }}
{{- $v := $.Values }}
{{- $own := get $v $component }}
{{- $api := eq $component "api" }}
{{- $sqlite := not $v.database.existingSecret }}
{{- $selector := include "treecast.selector" $ | fromYaml | merge (dict "app.kubernetes.io/component" $component) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "treecast.metadata" (list $ (print "-" $component)) | nindent 2 }}
    app.kubernetes.io/component: {{ $component }}
spec:
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ $own.replicas }}
  {{- end }}
  strategy:
    {{- if or $sqlite (eq (toString $v.rollingUpdate) "false") }}
    type: Recreate
    {{- else }}
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
    {{- end }}
  selector:
    matchLabels: {{ toJson $selector }}
  template:
    metadata:
      labels:
        {{- merge dict $selector (include "treecast.labels" $ | fromYaml) $own.podLabels | toYaml | nindent 8 }}
      {{- with $own.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- include "treecast.pod" (list $ $own) | nindent 6 }}
      serviceAccountName: {{ include "treecast.serviceAccount" $ }}
      terminationGracePeriodSeconds: {{ add $v.graceSeconds 15 }}
      {{- if $own.topologySpreadConstraints }}
      topologySpreadConstraints: {{ toJson $own.topologySpreadConstraints }}
      {{- else if not $sqlite }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{ toJson $selector }}
      {{- end }}
      containers:
        - name: {{ $component }}
          {{- include "treecast.container" $ | nindent 10 }}
          args: [{{ ternary "serve" "worker" $api }}]
          env:
            {{- include "treecast.env" (list $ $component) | nindent 12 }}
          ports:
            {{- if $api }}
            - {name: grpc, containerPort: {{ $v.ports.grpc }}}
            {{- end }}
            - {name: health, containerPort: {{ $v.ports.health }}}
            - {name: metrics, containerPort: {{ $v.ports.metrics }}}
          # Liveness holds through a database outage, which a restart would not mend.
          startupProbe:
            grpc: {port: {{ $v.ports.health }}, service: liveness}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            grpc: {port: {{ $v.ports.health }}, service: liveness}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          # On a full disk a pod must still be reachable, for watchers and for deletions. One
          # that waits to upgrade the schema counts as ready, so that the old ones are stopped.
          readinessProbe:
            grpc: {port: {{ $v.ports.health }}, service: rollout}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 4
          {{- if and $api (not $sqlite) }}
          # Keeps serving until the pod has left the services' endpoints.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          {{- end }}
          resources: {{ $own.resources | default dict | toJson }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $sqlite }}
            - {name: data, mountPath: /data}
            {{- end }}
            {{- if and $api $v.auth.tokens }}
            - {name: tokens, mountPath: /secrets/tokens, readOnly: true}
            {{- end }}
            {{- if and $api $v.tls.existingSecret }}
            - {name: tls, mountPath: /secrets/tls, readOnly: true}
            {{- end }}
            {{- range $v.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- if $sqlite }}
        - name: data
          {{- if $v.persistence.enabled }}
          persistentVolumeClaim:
            claimName: {{ default (include "treecast.fullname" $) $v.persistence.existingClaim }}
          {{- else }}
          emptyDir: {}
          {{- end }}
        {{- end }}
        {{- if and $api $v.auth.tokens }}
        - name: tokens
          secret: {secretName: {{ include "treecast.tokenSecret" $ | quote }}}
        {{- end }}
        {{- if and $api $v.tls.existingSecret }}
        - name: tls
          secret: {secretName: {{ $v.tls.existingSecret | quote }}}
        {{- end }}
        {{- range $v.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
