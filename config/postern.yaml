# yaml-language-server: $schema=./postern.schema.json
# Every key is optional; docs/reference/configuration.md lists them all. Try a change with: postern check --config FILE

egress:
  # Only public addresses can be called. List the private ranges that your own receivers live in.
  allowCidrs: []

defaults:
  timeouts:
    total: 30s # keep the app's own timeout above this
  retry:
    maxAttempts: 5 # the first included
    initialDelay: 500ms # doubles each time, with jitter

destinations:
  # The first match wins, and merges over the defaults.
  - name: billing
    hosts: [hooks.example.com, "*.billing.example.org"]
    retry:
      unsafe: keyed # repeat a POST only if the app gave it an idempotency key
    # tls:
    #   trustPolicy: CERTLIST
    #   trustCerts: [billing-ca.pem]
    # headers:
    #   Authorization: { file: /secrets/billing-token }
