{{/* Values that would install, and then lose data, expose a key or do nothing. */}}

{{- define "postern.internal.checkStore" -}}
{{- $config := .Values.config | default dict -}}
{{- $type := .Values.persistence.type -}}
{{- $url := ($config.store).url | default "sqlite:./postern.db" | toString | trim -}}
{{- $sqlite := hasPrefix "sqlite:" (lower $url) -}}
{{- $queues := ($config.store).url -}}
{{- range append ($config.destinations | default list) $config.defaults -}}
{{- if not (has (((.).delivery).mode | default "sync" | toString | trim | lower) (list "sync" "synchronous")) }}{{ $queues = true }}{{ end -}}
{{- if not (has (((.).delivery).record | default "none" | toString | trim | lower) (list "none" "false" "no" "off" "disabled")) }}{{ $queues = true }}{{ end -}}
{{- end -}}

{{- if eq $type "none" -}}
{{- if and $sqlite $queues -}}
{{- fail "The config uses a SQLite store (through a delivery.mode, delivery.record or store.url), but the sidecar has nowhere durable to write. Set persistence.type=claim (one pod), or point config.store.url at PostgreSQL (any number of pods)." -}}
{{- end -}}
{{- /* Any call can ask to be queued with a header. On a read-only root it gets a 503, which loses nothing. */ -}}
{{- if not (or (.Values.sidecar.securityContext).readOnlyRootFilesystem (hasPrefix "postgres" (lower $url))) -}}
{{- fail "With a writable root file system, queued deliveries would vanish when the container restarts. Keep sidecar.securityContext.readOnlyRootFilesystem=true, or set persistence.type=claim." -}}
{{- end -}}
{{- else -}}
{{- if not $sqlite -}}
{{- fail "persistence is for SQLite, but config.store.url is not a literal sqlite: URL. Set persistence.type=none, or remove config.store.url." -}}
{{- end -}}
{{- $path := regexReplaceAll "(?i)^sqlite:(//)?" $url "" -}}
{{- $path = ternary $path (printf "/var/lib/postern/%s" $path) (isAbs $path) | clean -}}
{{- if or (not (hasPrefix "/var/lib/postern/" $path)) (regexMatch ":memory:|\\$\\{" $path) -}}
{{- fail (printf "config.store.url is %s, which is not on the store's volume. Remove it, or name a file under /var/lib/postern/." $url) -}}
{{- end -}}
{{- end -}}

{{- if and (eq $type "emptyDir") (not .Values.persistence.acceptDataLoss) -}}
{{- fail "An emptyDir is deleted with its pod, along with deliveries that were answered 202. Use persistence.type=claim or PostgreSQL, or confirm with persistence.acceptDataLoss=true." -}}
{{- end -}}
{{- if and (ne $type "claim") (or .Values.persistence.existingClaim .Values.persistence.storageClass) -}}
{{- fail "persistence.existingClaim and persistence.storageClass need persistence.type=claim." -}}
{{- end -}}
{{- end -}}

{{/* Takes { postern, replicas, strategy }. */}}
{{- define "postern.internal.checkOneWriter" -}}
{{- if eq .postern.Values.persistence.type "claim" -}}
{{- if kindIs "invalid" .replicas -}}
{{- fail "A SQLite claim is safe for one pod only, so the chart must know your workload. Write: include \"postern.volumes\" (dict \"postern\" .Subcharts.postern \"replicas\" .Values.replicas \"strategy\" \"Recreate\")" -}}
{{- else if gt (int .replicas) 1 -}}
{{- fail (printf "%d replicas would share one SQLite file, whose locks do not work across nodes. Run one replica, or point config.store.url at PostgreSQL and set persistence.type=none." (int .replicas)) -}}
{{- else if ne (toString .strategy) "Recreate" -}}
{{- fail "A rolling update would run two pods on one SQLite file. Set the Deployment's strategy to Recreate, or point config.store.url at PostgreSQL and set persistence.type=none." -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* Takes { postern, replicas }. Without `replicas`, as under injection, there may be any number. */}}
{{- define "postern.internal.checkFleet" -}}
{{- $config := .postern.Values.config | default dict -}}
{{- $alone := and (not (kindIs "invalid" .replicas)) (le (int .replicas) 1) -}}
{{- if and (not $alone) (hasPrefix "sqlite:" (($config.store).url | default "sqlite:" | toString | trim | lower)) -}}
{{- range append ($config.destinations | default list) $config.defaults -}}
{{- if eq (((.).rateLimit).scope | toString | trim | lower) "fleet" -}}
{{- fail "A rateLimit has scope: fleet, but the pods share no store, so each would send at the whole rate. Point config.store.url at PostgreSQL, or set app.replicas=1. A parent chart passes its own \"replicas\" to postern.volumes." -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- define "postern.internal.checkInterception" -}}
{{- with ((.Values.config).proxy).intercept -}}
{{- $key := include "postern.internal.mountedFile" (list $ "config.proxy.intercept.caKey" .caKey) -}}
{{- $secret := (get $.Values.mounts (base (dir $key))).secret -}}
{{- if not $secret -}}
{{- fail (printf "The interception CA's key is in a ConfigMap. Put it in a Secret, and set mounts.%s.secret." (base (dir $key))) -}}
{{- end -}}
{{- range $.Values.app.volumes -}}
{{- if eq ((.secret).secretName | default "") $secret -}}
{{- fail (printf "app.volumes would give the app the interception CA's key. Remove the volume %s: the app gets the certificate in /etc/postern-trust." .name) -}}
{{- end -}}
{{- end -}}
{{- else -}}
{{- if .Values.appEnv.extraTrust -}}
{{- fail "appEnv.extraTrust adds to the bundle that the app gets with interception. Set config.proxy.intercept, or remove it." -}}
{{- end -}}
{{- if .Values.appEnv.trustPaths -}}
{{- fail "appEnv.trustPaths mounts the bundle that the app gets with interception. Set config.proxy.intercept, or remove it." -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- define "postern.internal.checkCapture" -}}
{{- if (.Values.capture).enabled -}}
{{- $gid := include "postern.internal.captureGid" . -}}
{{- $app := .Values.app -}}
{{- $own := ternary .Values.sidecar.securityContext $app.securityContext (and (empty $app.image) (empty $app.securityContext)) -}}
{{- $group := ternary ($app.podSecurityContext).runAsGroup ($own).runAsGroup (kindIs "invalid" ($own).runAsGroup) -}}
{{- if and $app.enabled (eq (toJson $group) $gid) -}}
{{- fail (printf "The app runs in group %s, whose connections are not captured because they are Postern's own. Set config.capture.gid to a group that the app does not use." $gid) -}}
{{- end -}}
{{- else if ((.Values.config).capture).ports -}}
{{- fail "config.capture.ports is set, but nothing would install the rules. Set capture.enabled=true, or remove it." -}}
{{- end -}}
{{- end -}}

{{- define "postern.internal.checkApp" -}}
{{- $app := .Values.app -}}
{{- if and $app.image (not $app.enabled) -}}
{{- fail "app.image is set, but app.enabled is false. Remove one of them." -}}
{{- end -}}
{{- if and .Values.example.url (or $app.image (not $app.enabled)) -}}
{{- fail "example.url is for the example app, which this release does not run. Remove it." -}}
{{- end -}}
{{- if and $app.enabled (not $app.image) (contains "/charts/" .Template.BasePath) -}}
{{- fail "As a dependency, this chart would deploy its example app. Set postern.app.enabled=false in your values." -}}
{{- end -}}
{{- $taken := list (include "postern.internal.proxyAddress" . | fromYaml).port (include "postern.internal.metricsPort" .) -}}
{{- if or ((.Values.config).admin).token ((.Values.config).admin).tokens -}}
{{- $taken = append $taken (include "postern.internal.listen" (list . "admin" "127.0.0.1:4782") | fromYaml).port -}}
{{- end -}}
{{- range $app.ports -}}
{{- if has (.containerPort | int | toString) $taken -}}
{{- fail (printf "The app and Postern both want port %d. Change the listen address in config." (int .containerPort)) -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- define "postern.internal.checkInjection" -}}
{{- include "postern.internal.checkFleet" (dict "postern" .) -}}
{{- if semverCompare "<1.36.0-0" .Capabilities.KubeVersion.Version -}}
{{- fail (printf "Injection needs MutatingAdmissionPolicy from Kubernetes 1.36, and this is %s. Use the Kustomize patch in helm/kustomize instead." .Capabilities.KubeVersion.Version) -}}
{{- end -}}
{{- if eq .Values.sidecar.mode "classic" -}}
{{- fail "Injection adds a native sidecar only. Remove sidecar.mode=classic." -}}
{{- end -}}
{{- if eq .Values.persistence.type "claim" -}}
{{- fail "Every injected pod would open the same SQLite file. Point config.store.url at PostgreSQL, and set persistence.type=none." -}}
{{- end -}}
{{- end -}}
