/** V8's defaults suit a page in a browser. These suit a process that is small and lasts long. */
const FLAGS: readonly string[] = [
  // A compiler's scratch memory stays with the process. Compiling undici's parser again saves only 1% of a call.
  '--no-maglev-destroy-on-background',
  '--no-wasm-tier-up',
  '--no-wasm-dynamic-tiering',
  // A large heap, as in an outage, is collected before it has grown far past what is alive.
  '--heap-growing-percent=10',
  // A burst can persuade V8 that calls are long-lived. It then makes each in the old heap, and collects that twice as often.
  '--no-allocation-site-pretenuring',
];

/** That of Node 24. Flags come and go between versions, and these were measured on this one. */
const MEASURED_ON = '13.6.';

/** V8 reads each of these when it needs it, so they can be set in a running process. */
export function tuneEngine(): void {
  if (process.versions.v8.startsWith(MEASURED_ON))
    process.getBuiltinModule('node:v8').setFlagsFromString(FLAGS.join(' '));
}
