{{/*
What a pod needs in order to have the sidecar. These are the templates for parent charts, which pass each of them
`.Subcharts.postern`. Templates named postern.internal.* may change in any release.
*/}}

{{- define "postern.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-postern" .Release.Name) (contains "postern" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "postern.podLabels" -}}
postern/sidecar: {{ include "postern.fullname" . | quote }}
{{- end -}}

{{/* The checksum covers only what Postern can't reload, so that other changes reach running pods without a rollout. */}}
{{- define "postern.podAnnotations" -}}
{{- $config := .Values.config | default dict -}}
{{- $fixed := list ($config.proxy).listen ($config.metrics).listen ($config.admin).listen (empty ($config.admin).token) ($config.limits).maxHeaders $config.store -}}
postern/restart-checksum: {{ toJson $fixed | sha256sum | trunc 16 | quote }}
{{- with include "postern.internal.scrapeAnnotations" . }}
{{ . }}
{{- end }}
{{- end -}}

{{/* The kubelet gives the whole pod one period, and stops a sidecar only after the app. */}}
{{- define "postern.terminationGracePeriodSeconds" -}}
{{- add .Values.sidecar.appShutdownSeconds (include "postern.internal.drainSeconds" .) -}}
{{- end -}}

{{- define "postern.imagePullSecrets" -}}
{{- with .Values.imagePullSecrets }}{{ toYaml . }}{{ end -}}
{{- end -}}

{{/* Goes first in `initContainers`, so that the app's own init containers can send too. */}}
{{- define "postern.initContainers" -}}
{{- $containers := list -}}
{{- if ((.Values.config).proxy).intercept -}}
{{- $containers = append $containers (include "postern.internal.trustContainer" . | fromYaml) -}}
{{- end -}}
{{- if eq (include "postern.internal.mode" .) "native" -}}
{{- $containers = append $containers (include "postern.internal.sidecar" . | fromYaml) -}}
{{- end -}}
{{- with $containers }}{{ toYaml . }}{{ end -}}
{{- end -}}

{{/* Goes first in `containers`: the kubelet starts them in order, and waits for the sidecar's postStart hook. */}}
{{- define "postern.containers" -}}
{{- if eq (include "postern.internal.mode" .) "classic" -}}
{{- include "postern.internal.sidecar" . | fromYaml | list | toYaml -}}
{{- end -}}
{{- end -}}

{{/* Also takes `dict "postern" .Subcharts.postern "replicas" N "strategy" TYPE`, which a SQLite claim requires. */}}
{{- define "postern.volumes" -}}
{{- $chart := .postern | default . -}}
{{- include "postern.internal.checkOneWriter" (dict "postern" $chart "replicas" .replicas "strategy" .strategy) -}}
{{- with $chart -}}
- name: postern-config
  configMap:
    name: {{ include "postern.fullname" . | quote }}
{{- range $name, $source := .Values.mounts }}
- name: postern-mount-{{ $name }}
  {{- if $source.secret }}
  secret:
    secretName: {{ $source.secret | quote }}
  {{- else }}
  configMap:
    name: {{ $source.configMap | quote }}
  {{- end }}
{{- end }}
{{- if ((.Values.config).proxy).intercept }}
- name: postern-trust
  emptyDir: {}
{{- end }}
{{- if eq .Values.persistence.type "claim" }}
- name: postern-store
  persistentVolumeClaim:
    claimName: {{ .Values.persistence.existingClaim | default (include "postern.fullname" .) | quote }}
{{- else if eq .Values.persistence.type "emptyDir" }}
- name: postern-store
  emptyDir:
    sizeLimit: {{ .Values.persistence.size | quote }}
{{- end }}
{{- end -}}
{{- end -}}

{{- define "postern.appVolumeMounts" -}}
{{- if ((.Values.config).proxy).intercept -}}
- name: postern-trust
  mountPath: /etc/postern-trust
  readOnly: true
{{- end -}}
{{- end -}}

{{- define "postern.appEnv" -}}
{{- $proxy := include "postern.internal.proxyAddress" . | fromYaml -}}
{{- $intercept := ((.Values.config).proxy).intercept -}}
{{- $token := include "postern.internal.tokenSource" . | fromYaml -}}
{{- $url := printf "http://%s%s:%v" (ternary "" "postern:$(POSTERN_PROXY_TOKEN)@" (empty $token)) $proxy.host $proxy.port -}}
{{- $cluster := list ".svc" (printf ".%s" .Values.appEnv.clusterDomain) "kubernetes.default" "$(KUBERNETES_SERVICE_HOST)" -}}
{{- $direct := concat (list "localhost" "127.0.0.1" "::1") $cluster .Values.appEnv.noProxy -}}
{{- $pairs := dict "http_proxy" $url "no_proxy" (join "," $direct) -}}
{{- if $intercept }}{{ $_ := set $pairs "https_proxy" $url }}{{ end -}}
{{- with $token -}}
- name: POSTERN_PROXY_TOKEN
  valueFrom: {{ toJson . }}
{{ end -}}
{{- range $name, $value := $pairs -}}
- name: {{ $name }}
  value: {{ $value | quote }}
- name: {{ upper $name }}
  value: {{ $value | quote }}
{{ end -}}
- name: NODE_USE_ENV_PROXY
  value: "1"
{{- if $intercept }}
{{- range list "SSL_CERT_FILE" "REQUESTS_CA_BUNDLE" "CURL_CA_BUNDLE" "NODE_EXTRA_CA_CERTS" }}
- name: {{ . }}
  value: /etc/postern-trust/ca-bundle.crt
{{- end }}
{{- end }}
{{- if .Values.appEnv.java }}
{{- $patterns := list -}}
{{- range $direct }}{{ $patterns = append $patterns (regexReplaceAll "^\\." . "*." | replace "::1" "[::1]") }}{{ end -}}
{{- $options := printf "-Dhttp.proxyHost=%s -Dhttp.proxyPort=%v -Dhttp.nonProxyHosts=%s" $proxy.host $proxy.port (join "|" $patterns) -}}
{{- if $intercept -}}
{{- $options = printf "%s -Dhttps.proxyHost=%s -Dhttps.proxyPort=%v -Djavax.net.ssl.trustStore=/etc/postern-trust/ca-bundle.jks" $options $proxy.host $proxy.port -}}
{{- end }}
- name: JAVA_TOOL_OPTIONS
  value: {{ $options | quote }}
{{- end }}
{{- end -}}
