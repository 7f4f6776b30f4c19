#!/usr/bin/env node
import { run } from './run.ts';

void run(process.argv.slice(2)).then((code) => {
  // An abandoned look-up or connection must not keep the process alive, but what was printed must get out first.
  process.stdout.on('error', () => process.exit(code));
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
  if (process.argv[2] === 'serve' && code === 0) process.exit(code);
});
