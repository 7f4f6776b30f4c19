{{- if and .Values.app.enabled .Values.app.service.enabled .Values.app.ports -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "postern.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "postern.internal.labels" . | nindent 4 }}
spec:
  type: {{ .Values.app.service.type }}
  selector:
    {{- include "postern.internal.appLabels" . | nindent 4 }}
  ports:
    {{- range .Values.app.ports }}
    {{- $protocol := .protocol | default "TCP" }}
    - name: {{ .name | default (printf "%s-%d" (lower $protocol) (int .containerPort)) | quote }}
      port: {{ int .containerPort }}
      protocol: {{ $protocol }}
    {{- end }}
{{- end }}
