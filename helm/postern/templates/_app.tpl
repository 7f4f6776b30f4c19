{{/* Apart from postern/sidecar, which injected pods of other workloads carry too. */}}
{{- define "postern.internal.appLabels" -}}
postern/app: {{ include "postern.fullname" . | quote }}
{{- end -}}

{{/* It borrows Node from Postern's image, so that trying the chart takes one image. */}}
{{- define "postern.internal.exampleApp" -}}
image: {{ include "postern.internal.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
command: [node, --eval, {{ .Files.Get "files/example-app.js" | toJson }}]
args: {{ list .Values.example.url | compact | toJson }}
resources:
  requests: { cpu: 10m, memory: 48Mi }
  limits: { memory: 128Mi }
securityContext: {{ .Values.sidecar.securityContext | default dict | toJson }}
{{- end -}}
