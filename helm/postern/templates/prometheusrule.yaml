{{- $settings := .Values.monitoring.prometheusRule -}}
{{- if $settings.enabled -}}
{{- $job := printf "job=\"%s/%s\"" .Release.Namespace (include "postern.fullname" .) -}}
{{- $selector := $settings.selector | default (ternary $job (printf "namespace=%q" .Release.Namespace) .Values.monitoring.podMonitor.enabled) -}}
{{- $rules := list -}}
{{- range $key, $rule := .Files.Get "files/alerts.yaml" | fromYaml -}}
{{- $alert := $rule.defaults | default dict -}}
{{- range $name, $value := get $settings.alerts $key | default dict }}{{ $_ := set $alert $name $value }}{{ end -}}
{{- if $alert.enabled -}}
{{- $expr := replace "$selector" $selector $rule.expr -}}
{{- range $name, $value := $alert }}{{ $expr = replace (printf "$%s" $name) (toJson $value) $expr }}{{ end -}}
{{- $rules = append $rules (merge (dict "expr" $expr "for" $alert.for "labels" (dict "severity" $alert.severity)) (omit $rule "defaults")) -}}
{{- end -}}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "postern.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge dict $settings.labels (include "postern.internal.labels" . | fromYaml) | toYaml | nindent 4 }}
spec:
  groups:
    - name: postern
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
