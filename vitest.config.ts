import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const shared = { globalSetup: 'test/support/build.ts', setupFiles: 'test/support/setup.ts' };

// Many tests wait on a real process, and leave their core idle.
const unit = {
  ...shared,
  unstubEnvs: true,
  restoreMocks: true,
  testTimeout: 30_000,
  hookTimeout: 30_000,
  maxWorkers: 2 * availableParallelism(),
};
/** These replace modules, so each needs a process of its own. */
const MOCKING = ['test/tls/lazy-loading.test.ts', 'test/outbound/dns/system-shortage.test.ts'];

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
    projects: [
      // A new process for each file, which then loads the same modules, would take a fifth of the time.
      {
        test: {
          ...unit,
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/system/**', 'test/cluster/**', ...MOCKING],
          isolate: false,
        },
      },
      { test: { ...unit, name: 'mocking', include: MOCKING } },
      {
        test: {
          ...shared,
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          testTimeout: 180_000,
          hookTimeout: 180_000,
          fileParallelism: false,
        },
      },
      // Only `npm run test:cluster` brings a cluster. Each scenario has a namespace of its own, so files run side by side.
      ...(process.env.CLUSTER_KUBECONFIG ? [{ test: cluster }] : []),
    ],
  },
});
