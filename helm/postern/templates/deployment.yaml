{{- if .Values.app.enabled -}}
{{- $app := .Values.app -}}
{{- $claim := eq .Values.persistence.type "claim" -}}
{{- /* Kubernetes' own default, spelled out: server-side apply can later remove only fields that it set. */ -}}
{{- $rolling := dict "type" "RollingUpdate" "rollingUpdate" (dict "maxSurge" "25%" "maxUnavailable" "25%") -}}
{{- $strategy := $app.strategy | default (ternary (dict "type" "Recreate") $rolling $claim) -}}

{{- $container := pick $app "image" "imagePullPolicy" "command" "args" "envFrom" "ports" "resources" "securityContext" "startupProbe" "readinessProbe" "livenessProbe" | deepCopy -}}
{{- if not $app.image -}}
{{- $container = merge $container (include "postern.internal.exampleApp" . | fromYaml) -}}
{{- end -}}

{{- /* The app's own variables win, in either spelling, and come last so that they can refer to ours. */ -}}
{{- $own := list -}}
{{- range $app.env }}{{ $own = append $own (lower .name) }}{{ end -}}
{{- $env := list -}}
{{- range include "postern.appEnv" . | fromYamlArray -}}
{{- if not (has (lower .name) $own) }}{{ $env = append $env . }}{{ end -}}
{{- end -}}
{{- $_ := set $container "env" (concat $env ($app.env | default list)) -}}
{{- $_ = set $container "volumeMounts" (concat (include "postern.appVolumeMounts" . | fromYamlArray) ($app.volumeMounts | default list)) -}}

{{- $pod := pick $app "serviceAccountName" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" -}}
{{- /* Without a group that owns it, a fresh volume is writable by root alone. */ -}}
{{- $ownership := ternary (dict "fsGroup" 65532 "fsGroupChangePolicy" "OnRootMismatch") dict $claim -}}
{{- $_ = set $pod "securityContext" (merge (deepCopy ($app.podSecurityContext | default dict)) $ownership) -}}
{{- $_ = set $pod "imagePullSecrets" .Values.imagePullSecrets -}}
{{- $_ = set $pod "initContainers" (include "postern.initContainers" . | fromYamlArray) -}}

{{- $annotations := include "postern.podAnnotations" . | fromYaml -}}
{{- if hasKey ($app.podAnnotations | default dict) "prometheus.io/scrape" -}}
{{- $annotations = omit $annotations "prometheus.io/port" "prometheus.io/path" -}}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "postern.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "postern.internal.labels" . | nindent 4 }}
spec:
  replicas: {{ int $app.replicas }}
  strategy:
    {{- toYaml $strategy | nindent 4 }}
  selector:
    matchLabels:
      {{- include "postern.internal.appLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "postern.internal.appLabels" . | fromYaml) (include "postern.podLabels" . | fromYaml) ($app.podLabels | default dict) | toYaml | nindent 8 }}
      annotations:
        {{- merge dict ($app.podAnnotations | default dict) $annotations (dict "kubectl.kubernetes.io/default-container" "app") | toYaml | nindent 8 }}
    spec:
      terminationGracePeriodSeconds: {{ include "postern.terminationGracePeriodSeconds" . }}
      {{- range $key, $value := $pod }}
      {{- if $value }}{{ dict $key $value | toYaml | nindent 6 }}{{ end }}
      {{- end }}
      containers:
        {{- with include "postern.containers" . }}{{ nindent 8 . }}{{ end }}
        - name: app
          {{- range $key, $value := $container }}
          {{- if $value }}{{ dict $key $value | toYaml | nindent 10 }}{{ end }}
          {{- end }}
      volumes:
        {{- include "postern.volumes" (dict "postern" . "replicas" $app.replicas "strategy" $strategy.type) | nindent 8 }}
        {{- with $app.volumes }}{{ toYaml . | nindent 8 }}{{ end }}
{{- end }}
