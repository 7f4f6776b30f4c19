# No image is published: build the Dockerfile, push it, and name it here. docs/reference/chart.md is the manual.
image:
  repository: postern
  tag: "" # the chart's appVersion when empty
  digest: "" # sha256:…
  pullPolicy: IfNotPresent
imagePullSecrets: [] # [{ name: registry }]

# Names the chart's objects. When empty: RELEASE-postern, or RELEASE if that contains "postern".
fullnameOverride: ""

# Postern's config file, verbatim. It goes into a ConfigMap, so refer to secrets by file or by ${VARIABLE}.
# The chart expands no variable, so a delivery.mode or delivery.record that holds one needs a store.
config: {}

# Existing Secrets and ConfigMaps. Each key appears in the sidecar as /etc/postern/NAME/KEY, and reloads when it changes.
mounts: {}
#  partner-ca: { configMap: partner-ca }
#  signing: { secret: webhook-signing }

sidecar:
  # native: an init container that keeps running. classic: an ordinary container. auto: native from Kubernetes 1.29.
  mode: auto
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    # Where a ResourceQuota covers limits.cpu, add `cpu: 1`. The init containers and hooks get these resources too.
    limits: { memory: 512Mi }
  # Node's heap is capped at half of what the memory limit leaves after config.limits.maxBuffered and this.
  # The other half is for connections.
  memoryReserve: 64Mi
  # Further flags for NODE_OPTIONS. They come after the heap cap, so they can replace it.
  nodeOptions: ""
  # The app's share of the pod's grace period. Nothing stops the app when it is up: one that ignores SIGTERM uses
  # Postern's share as well, which leaves a native sidecar no time to finish its calls. A classic sidecar waits this
  # long before it stops. An injected pod's own grace period stands in for this value.
  appShutdownSeconds: 30
  env: []
  envFrom: []
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    readOnlyRootFilesystem: true
    allowPrivilegeEscalation: false
    capabilities: { drop: [ALL] }
    seccompProfile: { type: RuntimeDefault }
  probes:
    startup: { periodSeconds: 1, timeoutSeconds: 2, failureThreshold: 60 }
    readiness: { periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3 }
    liveness: { periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6 }

# Brings the pod's outgoing connections to Postern, whether or not the app reads proxy variables. It adds an init
# container that runs as root with NET_ADMIN. config.capture.ports then defaults to [80, 443].
capture:
  enabled: false

# What the app's containers are told.
appEnv:
  # Whether the app gets http_proxy and the like. When unset: yes, unless capture is on.
  proxyVariables: ~
  clusterDomain: cluster.local
  # More hosts to reach directly, such as bare service names.
  noProxy: []
  # Also set JAVA_TOOL_OPTIONS, since Java reads neither http_proxy nor SSL_CERT_FILE.
  java: false
  # With interception: more PEM files, under /etc/postern/NAME/, for the app to trust.
  extraTrust: []
  # With interception: files in the app's containers to mount the trust bundle over. When unset: none, or with capture
  # on, the usual ones of Debian, Alpine and Red Hat.
  trustPaths: ~

# Where a SQLite store lives. PostgreSQL (config.store.url) needs none of this.
persistence:
  # none: nothing can be queued on SQLite. claim: a volume for one pod. emptyDir: deliveries are lost with the pod.
  type: none
  # For emptyDir: confirms that losing accepted deliveries is fine.
  acceptDataLoss: false
  # config.store.maxSize defaults to nine tenths of this, except with existingClaim.
  size: 1Gi
  # For claim: use this one in place of making one.
  existingClaim: ""
  storageClass: ""
  # ReadWriteOncePod makes Kubernetes itself keep a second pod off the file. It needs a CSI driver.
  accessMode: ReadWriteOncePod

# A Deployment of your app with its sidecar. Turn it off in a parent chart, or when you only inject.
app:
  enabled: true
  image: "" # a small example app when empty
  imagePullPolicy: ""
  # When unset, Kubernetes starts one pod, and the count is left to `kubectl scale` or an autoscaler.
  replicas: ~
  strategy: {} # Recreate when persistence.type is claim
  command: []
  args: []
  env: []
  envFrom: []
  ports: []
  resources: {}
  securityContext: {}
  startupProbe: {}
  readinessProbe: {}
  livenessProbe: {}
  volumeMounts: []
  volumes: []
  podLabels: {}
  podAnnotations: {}
  podSecurityContext: {} # with a claim, fsGroup is 65532 unless you set it, or take it away with null
  serviceAccountName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []
  # A Service for app.ports, if there are any.
  service:
    enabled: true
    type: ClusterIP

example:
  # Where the example app posts a webhook every 30 seconds. It sends nothing when this is empty.
  url: ""

# Adds the sidecar to pods in this namespace that are labelled postern/sidecar=FULLNAME. Needs Kubernetes 1.36.
injection:
  enabled: false
  # Fail refuses a labelled pod that can't be given its sidecar, or whose label names no release. Ignore lets it run
  # without one, with a warning.
  failurePolicy: Fail

# The short-lived pods of an install, an upgrade, a rollback and `helm test`.
hooks:
  # Runs `postern check` on `config` before anything is changed.
  check: true
  # Whether that check reads the files and variables that the config names. When unset: yes, unless they may be out
  # of its reach. docs/reference/chart.md says when that is.
  checkFiles: ~
  # With injection: returns only once new pods get the sidecar.
  awaitInjection: true
  # `helm test` asks every sidecar of the release whether it is ready, on its metrics port.
  test: true
  # Added to each pod. They also get the app's node selector, node affinity, tolerations and service account.
  podLabels: {}
  podAnnotations: {}

monitoring:
  # The prometheus.io/* pod annotations.
  scrapeAnnotations: true
  podMonitor:
    enabled: false
    labels: {}
    interval: 30s
  prometheusRule:
    enabled: false
    labels: {}
    # Label matchers for this release's series. When empty: the PodMonitor's job, or else the namespace.
    selector: ""
    alerts:
      callsFailing: { enabled: true, severity: critical, for: 10m, ratio: 0.05 }
      retryRateHigh: { enabled: true, severity: warning, for: 15m, ratio: 0.25 }
      breakerOpen: { enabled: true, severity: warning, for: 15m }
      certificateExpiring: { enabled: true, severity: warning, for: 10m, days: 14 }
      reloadFailing: { enabled: true, severity: warning, for: 5m }
      backlogOld: { enabled: true, severity: warning, for: 10m, seconds: 3600 }
      deadLetters: { enabled: true, severity: warning, for: 5m, count: 0 }
      pacedLong: { enabled: true, severity: warning, for: 30m }
      interceptRefused: { enabled: true, severity: warning, for: 1m, count: 0 }
      storeLarge: { enabled: true, severity: warning, for: 15m, ratio: 0.6 }
      fleetLost: { enabled: true, severity: warning, for: 2m }
      pausedLong: { enabled: true, severity: warning, for: 4h }
      notificationsPending: { enabled: true, severity: warning, for: 15m, count: 0 }
      recordsDropped: { enabled: true, severity: warning, for: 1m, count: 0 }
  # A ConfigMap for Grafana's dashboard loader. One release in a cluster is enough.
  dashboard:
    enabled: false
    labels: { grafana_dashboard: "1" }
    annotations: {}
