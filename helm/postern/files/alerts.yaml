# Keyed like monitoring.prometheusRule.alerts. In `expr`, the chart fills in $selector and that alert's settings.
# `defaults` repeats values.yaml for the alerts that an older chart's values, kept by --reuse-values, don't name.

callsFailing:
  alert: PosternCallsFailing
  expr: |-
    sum by (namespace, job, destination) (rate(postern_calls_total{$selector, outcome=~"exhausted|failed"}[10m]))
    / sum by (namespace, job, destination) (rate(postern_calls_total{$selector, outcome!~"denied|deduplicated"}[10m]))
    > $ratio
  annotations:
    summary: Webhooks are not being delivered
    description: "{{ $value | humanizePercentage }} of calls to destination {{ $labels.destination }} fail even with retries."

retryRateHigh:
  alert: PosternRetryRateHigh
  expr: |-
    sum by (namespace, job, destination) (rate(postern_retries_total{$selector}[10m]))
    / sum by (namespace, job, destination) (rate(postern_attempts_total{$selector}[10m]))
    > $ratio
  annotations:
    summary: A receiver needs many retries
    description: "{{ $value | humanizePercentage }} of attempts at destination {{ $labels.destination }} are retries."

breakerOpen:
  alert: PosternBreakerOpen
  expr: max by (namespace, job) (max_over_time(postern_breakers_open{$selector}[2m])) > 0
  annotations:
    summary: A receiver is down, and calls to it are held
    description: "Open breakers: {{ $value }}. The dashboard's failed attempts by host show which receivers."

# Receivers' certificates are left out: their owners renew them, and some are issued for less than a week.
certificateExpiring:
  alert: PosternCertificateExpiring
  expr: |-
    (min by (namespace, job, kind, name) (postern_certificate_expiry_timestamp_seconds{$selector, kind!="receiver"}) - time())
    / 86400 < $days
  annotations:
    summary: A certificate in Postern's config is near its end
    description: 'Days left for {{ $labels.kind }} certificate {{ $labels.name }}: {{ $value | printf "%.0f" }}.'

reloadFailing:
  alert: PosternReloadFailing
  expr: postern_config_last_reload_successful{$selector} == 0
  annotations:
    summary: Postern is not running its new config
    description: "{{ $labels.pod }} has refused it, or needs replacing to apply all of it. Its log says which."

# Pods that share PostgreSQL all report the same queue, hence max.
backlogOld:
  alert: PosternBacklogOld
  expr: max by (namespace, job) (postern_oldest_pending_delivery_age_seconds{$selector}) > $seconds
  annotations:
    summary: Queued deliveries are not getting through
    description: The oldest pending delivery has waited {{ $value | humanizeDuration }}.

deadLetters:
  alert: PosternDeadLetters
  expr: max by (namespace, job) (postern_deliveries{$selector, status="dead"}) > $count
  annotations:
    summary: Postern has given up on deliveries
    description: "Dead letters: {{ $value }}. Replay or discard them with `postern deliveries`."

pacedLong:
  alert: PosternPacedLong
  defaults: { enabled: true, severity: warning, for: 30m }
  expr: max by (namespace, job) (max_over_time(postern_endpoints_paced{$selector}[2m])) > 0
  annotations:
    summary: A receiver takes calls more slowly than the app sends them
    description: "Paced endpoints: {{ $value }}. `postern stat` shows which hosts."

# A host's series begins at its first refusal, which increase() alone would miss.
interceptRefused:
  alert: PosternInterceptRefused
  defaults: { enabled: true, severity: warning, for: 1m, count: 0 }
  expr: |-
    sum by (namespace, job, host) (
      (postern_intercept_refusals_total{$selector} unless postern_intercept_refusals_total{$selector} offset 15m)
      or increase(postern_intercept_refusals_total{$selector}[15m])
    ) > $count
  annotations:
    summary: The app refuses Postern's certificate, so its calls are not sent
    description: "Make the app trust the interception CA, or set tls.intercept: false for {{ $labels.host }}."

# Part of store.maxSize is kept for SQLite's log, so a small store can be full at two thirds of it.
storeLarge:
  alert: PosternStoreLarge
  defaults: { enabled: true, severity: warning, for: 15m, ratio: 0.6 }
  expr: postern_store_bytes{$selector} / postern_store_max_bytes{$selector} > $ratio
  annotations:
    summary: The store is nearing its size limit
    description: "The store of {{ $labels.pod }} takes {{ $value | humanizePercentage }} of store.maxSize."

fleetLost:
  alert: PosternFleetLost
  defaults: { enabled: true, severity: warning, for: 2m }
  expr: postern_fleet_members{$selector} == 0
  annotations:
    summary: A pod has lost touch with its fleet
    description: "{{ $labels.pod }} can't reach PostgreSQL, so it holds back calls under a rateLimit with scope: fleet."

pausedLong:
  alert: PosternPausedLong
  defaults: { enabled: true, severity: warning, for: 4h }
  expr: max by (namespace, job) (max_over_time(postern_pauses{$selector, kind="paused"}[5m])) > 0
  annotations:
    summary: Calls have been paused for a long time
    description: "Pauses in force: {{ $value }}. `postern pauses` says by whom and why, and `postern resume` lifts one."

# The least over five minutes, since a busy app has a few under way at most moments.
notificationsPending:
  alert: PosternNotificationsPending
  defaults: { enabled: true, severity: warning, for: 15m, count: 0 }
  expr: max by (namespace, job) (min_over_time(postern_notifications_pending{$selector}[5m])) > $count
  annotations:
    summary: The app is not taking its events
    description: "Events waiting: {{ $value }}. The log says why notify.url fails."

recordsDropped:
  alert: PosternRecordsDropped
  defaults: { enabled: true, severity: warning, for: 1m, count: 0 }
  expr: sum by (namespace, job, reason) (increase(postern_records_dropped_total{$selector}[15m])) > $count
  annotations:
    summary: Calls that delivery.record should keep are not being kept
    description: "The reason is {{ $labels.reason }}. The calls were not affected, but can't be searched for or replayed."
