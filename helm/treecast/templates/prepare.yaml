{{- define "treecast.preparePod" -}}
{{- /* An account of the chart's own does not exist yet when this runs. */}}
{{- if not .Values.serviceAccount.create }}
serviceAccountName: {{ include "treecast.serviceAccount" . }}
{{- end }}
containers:
  - name: prepare
    {{- include "treecast.container" . | nindent 4 }}
    command:
      - sh
      - -ec
      - |
        version=$(treecast --version) && version=${version##* }
        if [ "${version%.*}" != {{ regexReplaceAll "[.][^.]*$" .Chart.AppVersion "" }} ]; then
          echo "This chart is for Treecast {{ .Chart.AppVersion }}, but its image has $version. Set image.tag." >&2
          exit 78
        fi
        {{- range without (splitList "," .Values.warmUp) "all" "none" }}
        case ",${TREECAST_WARM_UP:-all}," in
          ,all, | *,{{ . }},*) ;;
          *) echo "WARNING: warmUp names {{ . }}, which the image lacks, so every pod compiles it at its start." ;;
        esac
        {{- end }}
        {{- if .Values.database.existingSecret }}
        treecast db upgrade --if-idle
        {{- end }}
    resources: {{ toJson .Values.jobs.resources }}
    {{- if .Values.database.existingSecret }}
    env:
      {{- include "treecast.databaseEnv" . | nindent 6 }}
      {{- range .Values.extraEnv }}
      - {{ toJson . }}
      {{- end }}
    volumeMounts: {{ toJson .Values.extraVolumeMounts }}
volumes: {{ toJson .Values.extraVolumes }}
    {{- end }}
{{- end }}

# No pod is stopped until this has shown that the image starts, is of the chart's version, and can
# use the database. It never waits for old pods: if they are at work, the new ones migrate later.
{{ include "treecast.hookJob" (list . "prepare" "pre-install,pre-upgrade,pre-rollback" -1 (include "treecast.preparePod" .)) }}
