{{- if .Values.monitoring.podMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "postern.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge dict .Values.monitoring.podMonitor.labels (include "postern.internal.labels" . | fromYaml) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "postern.podLabels" . | nindent 6 }}
  podMetricsEndpoints:
    - port: postern-metrics
      path: /metrics
      interval: {{ .Values.monitoring.podMonitor.interval }}
{{- end }}
