// Loaded into a `postern serve` that a unit test starts, which ends too soon for V8's optimisers to pay. Once a flag of
// V8 is changed, Node can't use the code cache of its own modules. So those are loaded first.
const USED = [
  'assert',
  'async_hooks',
  'child_process',
  'crypto',
  'diagnostics_channel',
  'dns/promises',
  'fs/promises',
  'http',
  'os',
  'perf_hooks',
  'querystring',
  'timers/promises',
  'tls',
];

if (require('node:worker_threads').isMainThread) {
  for (const name of USED) require(`node:${name}`);
  require('node:v8').setFlagsFromString('--no-opt --no-wasm-tier-up --no-wasm-dynamic-tiering');
}
