{{/* Any value as a CEL literal. Kubernetes allows only one type inside a list or map, hence dyn() around each member. */}}
{{- define "postern.internal.cel" -}}
{{- $members := list -}}
{{- if kindIs "map" . -}}
{{- range $key, $value := . -}}
{{- if not (kindIs "invalid" $value) -}}
{{- $members = append $members (printf "%s: dyn(%s)" (toJson $key) (include "postern.internal.cel" $value)) -}}
{{- end -}}
{{- end -}}
{{- printf "{%s}" (join ", " $members) -}}
{{- else if kindIs "slice" . -}}
{{- range . }}{{ $members = append $members (printf "dyn(%s)" (include "postern.internal.cel" .)) }}{{ end -}}
{{- printf "[%s]" (join ", " $members) -}}
{{- else -}}
{{- toJson . -}}
{{- end -}}
{{- end -}}
