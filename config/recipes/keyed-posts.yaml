# Reads are retried freely; a POST only if its JSON body has idempotency_key.
destinations:
  - name: keyed-posts
    hosts: [hooks.example.com]
    retry: { unsafe: keyed }
    idempotency:
      from: ["json:idempotency_key"]
      header: false
