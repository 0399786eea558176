{{- if and .Values.auth.tokens (not .Values.auth.existingSecret) }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "treecast.tokenSecret" .)).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "treecast.metadata" (list . "-tokens") | nindent 2 }}
type: Opaque
data:
  {{- range compact (list .Values.auth.readWriteKey .Values.auth.readOnlyKey) }}
  {{ quote . }}: {{ get $kept . | default (randAlphaNum 40 | b64enc) | quote }}
  {{- end }}
{{- end }}
