# The key travels as X-Idempotency-Key, and equals the body's idempotency_key if there is one.
destinations:
  - name: key-from-body
    hosts: [hooks.example.com]
    idempotency:
      header: X-Idempotency-Key
      from: ["json:idempotency_key", "header:X-Idempotency-Key"]
