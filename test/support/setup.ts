import fc from 'fast-check';
import { afterAll, afterEach, beforeEach, inject } from 'vitest';
import { closeScope, openScope } from './cleanup.ts';

process.env.POSTERN_TEST_DIST = inject('dist');
fc.configureGlobal({ seed: 4780 });

// What a test starts is stopped after that test; what a file or its `beforeAll` starts is stopped after the file.
// Concurrent tests share one scope, which ends with the last of them.
let running = 0;
beforeEach(() => {
  if (running++ === 0) openScope();
});
afterEach(async () => {
  if (--running === 0) await closeScope();
});
afterAll(closeScope);
