/** V8's defaults suit a page in a browser. These suit a process that is small and lasts long. */
const FLAGS: readonly string[] = [
  // A compiler's scratch memory stays with the process. undici's parser is no faster for its second compilation.
  '--no-maglev-destroy-on-background',
  '--no-wasm-tier-up',
  '--no-wasm-dynamic-tiering',
  // The heap would otherwise grow to several times what is alive before it is collected.
  '--heap-growing-percent=10',
];

/** That of Node 24. Flags come and go between versions, and these were measured on this one. */
const MEASURED_ON = '13.6.';

/** V8 reads each of these when it needs it, so they can be set in a running process. */
export function tuneEngine(): void {
  if (process.versions.v8.startsWith(MEASURED_ON))
    process.getBuiltinModule('node:v8').setFlagsFromString(FLAGS.join(' '));
}
