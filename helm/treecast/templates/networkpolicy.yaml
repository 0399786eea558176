{{- with .Values.networkPolicy }}
{{- if .enabled }}
{{- $egress := .extraEgress }}
{{- if $.Values.database.existingSecret }}
{{- $dns := dict "ports" (list (dict "port" 53 "protocol" "UDP") (dict "port" 53 "protocol" "TCP")) }}
{{- $egress = concat (list $dns) .databaseEgress $egress }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "treecast.metadata" (list $ "") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "treecast.selector" $ | nindent 6 }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [api, worker]}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {port: {{ $.Values.ports.grpc }}, protocol: TCP}
        - {port: {{ $.Values.ports.health }}, protocol: TCP}
      from:
        - podSelector:
            matchLabels:
              {{- include "treecast.selector" $ | nindent 14 }}
              app.kubernetes.io/component: test
        {{- range $component := list "controller" "console" }}
        {{- if (get $.Values $component | default dict).enabled }}
        - podSelector:
            matchLabels:
              {{- include "treecast.selector" $ | nindent 14 }}
              app.kubernetes.io/component: {{ $component }}
        {{- end }}
        {{- end }}
        {{- range .clients }}
        - {{ toJson . }}
        {{- end }}
    {{- /* An empty `from` would let everyone in. */}}
    {{- with .scrapers }}
    - ports:
        - {port: {{ $.Values.ports.metrics }}, protocol: TCP}
      from: {{ toJson . }}
    {{- end }}
  egress: {{ toJson $egress }}
{{- end }}
{{- end }}
