import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { compiledSource } from './test/support/build.ts';
import { LongFirst } from './test/support/long-first.ts';

const shared = { setupFiles: 'test/support/setup.ts' };

// Many tests wait on a real process, and leave their core idle.
const unit = {
  ...shared,
  unstubEnvs: true,
  restoreMocks: true,
  testTimeout: 30_000,
  hookTimeout: 30_000,
  maxWorkers: 2 * availableParallelism() + 1,
  // Each worker compiles the same code, and runs most of it too briefly for a thorough compiler to pay.
  execArgv: [
    '--no-turbo-inlining',
    '--no-wasm-tier-up',
    '--no-wasm-dynamic-tiering',
    '--no-flush-bytecode',
    '--min-semi-space-size=16',
    // A simulation holds thousands of calls at once, which a smaller young heap would copy over and over.
    '--max-semi-space-size=64',
    // Left alone, V8 collects the whole heap each time that a test waits or the heap grows a little.
    '--no-memory-reducer',
    '--initial-old-space-size=256',
    '--expose-gc',
  ],
};
/** These replace modules, so each needs a process of its own. */
const MOCKING = ['test/tls/lazy-loading.test.ts', 'test/outbound/dns/system-shortage.test.ts'];
// A new process for each file, which then loads the same modules, would take a fifth of the time.
const sharing = { ...unit, isolate: false, setupFiles: [shared.setupFiles, 'test/support/setup-unit.ts'] };
/** `npm test` runs only a slice of these files' long runs. */
const SLICED = readdirSync('test', { recursive: true, encoding: 'utf8' })
  .map((file) => `test/${file}`)
  .filter((file) => file.endsWith('.test.ts') && readFileSync(file, 'utf8').includes('/support/extent.ts'));

const system = { ...shared, testTimeout: 180_000, hookTimeout: 180_000 };
/** These judge when calls arrive, so they run last, and with nothing beside them. */
const TIMED = ['test/system/fleet*.test.ts', 'test/system/limited-nginx.test.ts'];

const cluster = {
  name: 'cluster',
  include: ['test/cluster/*.test.ts'],
  globalSetup: 'test/cluster/support/setup.ts',
  testTimeout: 600_000,
  hookTimeout: 120_000,
  maxWorkers: 2,
};

export default defineConfig({
  test: {
    globalSetup: 'test/support/build.ts',
    sequence: { sequencer: LongFirst },
    projects: [
      {
        plugins: [compiledSource],
        test: {
          ...sharing,
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/system/**', 'test/cluster/**', ...MOCKING],
        },
      },
      { test: { ...unit, name: 'mocking', include: MOCKING } },
      {
        plugins: [compiledSource],
        test: { ...sharing, name: 'whole', include: SLICED, env: { POSTERN_TEST_WHOLE: '1' } },
      },
      {
        plugins: [compiledSource],
        test: {
          ...system,
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          exclude: TIMED,
          maxWorkers: availableParallelism() + 1,
          sequence: { groupOrder: 1 },
        },
      },
      {
        plugins: [compiledSource],
        test: { ...system, name: 'system-alone', include: TIMED, maxWorkers: 1, sequence: { groupOrder: 2 } },
      },
      // Only `npm run test:cluster` brings a cluster. Each scenario has a namespace of its own, so files run side by side.
      ...(process.env.CLUSTER_KUBECONFIG ? [{ test: cluster }] : []),
    ],
  },
});
