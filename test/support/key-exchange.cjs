// Loaded into the unit tests' process, and into a `postern serve` that one starts. They shake hands thousands of times,
// and where a machine's OpenSSL config puts P-384 first, each handshake takes more than three times as long.
if (require('node:worker_threads').isMainThread) require('node:tls').DEFAULT_ECDH_CURVE = 'X25519:P-256:P-384:P-521';
