{{- if .Values.injection.enabled -}}
{{- if semverCompare "<1.36.0-0" .Capabilities.KubeVersion.Version -}}
{{- fail (printf "Injection needs MutatingAdmissionPolicy from Kubernetes 1.36, and this is %s. Use the Kustomize patch in helm/kustomize instead." .Capabilities.KubeVersion.Version) -}}
{{- end -}}
{{- if eq .Values.sidecar.mode "classic" -}}
{{- fail "Injection adds a native sidecar only. Remove sidecar.mode=classic." -}}
{{- end -}}
{{- if eq .Values.persistence.type "claim" -}}
{{- fail "Every injected pod would open the same SQLite file. Point config.store.url at PostgreSQL, and set persistence.type=none." -}}
{{- end -}}
{{- /* Policies are cluster-wide, so the name includes the namespace. */ -}}
{{- $name := printf "%s.%s" (include "postern.fullname" .) .Release.Namespace -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "postern.internal.labels" . | nindent 4 }}
spec:
  failurePolicy: {{ .Values.injection.failurePolicy }}
  reinvocationPolicy: Never
  matchConstraints:
    {{- /* A pod can mount only the ConfigMaps and Secrets of its own namespace. */}}
    namespaceSelector:
      matchLabels:
        kubernetes.io/metadata.name: {{ .Release.Namespace | quote }}
    objectSelector:
      matchLabels:
        {{- include "postern.podLabels" . | nindent 8 }}
    resourceRules:
      - { apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE] }
  matchConditions:
    - name: has-no-sidecar-yet
      expression: >-
        !object.spec.containers.exists(c, c.name == "postern") &&
        !object.spec.?initContainers.orValue([]).exists(c, c.name == "postern")
  variables:
    {{- range $variable := list "initContainers" "volumes" "imagePullSecrets" "appEnv" "appVolumeMounts" }}
    - name: {{ $variable }}
      expression: |-
        dyn({{ include "postern.internal.cel" (include (printf "postern.%s" $variable) $ | fromYamlArray) }})
    {{- end }}
    - name: skipped
      expression: >-
        object.metadata.?annotations[?"postern/skip-containers"].orValue("").split(",").map(name, name.trim())
  {{- /* JSON patches, since an apply configuration can't place the sidecar before the pod's own init containers. */}}
  mutations:
    {{- range $containers := list "containers" "initContainers" }}
    {{- range $field, $variable := dict "env" "appEnv" "volumeMounts" "appVolumeMounts" }}
    {{- /* Ours go first, so that the app's variables can refer to them. `taken` is built once, to stay in CEL's cost limit. */}}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          object.spec.?{{ $containers }}.orValue([]).transformList(i, c, !(c.name in variables.skipped),
            (has(c.{{ $field }}) ? [] : [JSONPatch{op: "add", path: "/spec/{{ $containers }}/%d/{{ $field }}".format([i]), value: []}]) +
            [c.?{{ $field }}.orValue([]).map(own, own.name.lowerAscii())].map(taken,
              variables.{{ $variable }}
                .filter(ours, !(ours.name.lowerAscii() in taken))
                .transformList(j, ours, JSONPatch{op: "add", path: "/spec/{{ $containers }}/%d/{{ $field }}/%d".format([i, j]), value: ours})
            )[0]
          ).flatten()
    {{- end }}
    {{- end }}
    {{- range $field := list "initContainers" "volumes" "imagePullSecrets" }}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          (has(object.spec.{{ $field }}) ? [] : [JSONPatch{op: "add", path: "/spec/{{ $field }}", value: []}]) +
          variables.{{ $field }}
            {{- if eq $field "imagePullSecrets" }}
            .filter(ours, !object.spec.?imagePullSecrets.orValue([]).exists(own, own.name == ours.name))
            {{- end }}
            .transformList(i, ours, JSONPatch{op: "add", path: "/spec/{{ $field }}/%d".format([i]), value: ours})
    {{- end }}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          [JSONPatch{op: "add", path: "/spec/terminationGracePeriodSeconds",
            value: object.spec.?terminationGracePeriodSeconds.orValue(30) + {{ include "postern.internal.drainSeconds" . }}}]
    {{- with include "postern.internal.scrapeAnnotations" . | fromYaml }}
    {{- /* The annotations name one port, so a pod that already has them keeps its own. */}}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          object.metadata.?annotations.orValue({}).exists(key, key.startsWith("prometheus.io/")) ? [] :
          (has(object.metadata.annotations) ? [] : [JSONPatch{op: "add", path: "/metadata/annotations", value: {}}]) +
          {{ toJson . }}
            .transformList(key, text, JSONPatch{op: "add", path: "/metadata/annotations/" + jsonpatch.escapeKey(key), value: text})
    {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "postern.internal.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
{{- end }}
