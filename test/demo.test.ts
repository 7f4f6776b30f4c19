import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { tempDir } from './support/cleanup.ts';
import { run } from './support/programs.ts';

// No PATH, since the demo may need nothing but Node.
const demo = (env) => run(process.execPath, ['--import', 'tsx', 'scripts/demo.ts'], { env });

test('the demo shows three attempts under one id and their metrics, and leaves nothing behind', async () => {
  const TMPDIR = tempDir();
  const output = await demo({ TMPDIR, POSTERN_TEST_DIST: process.env.POSTERN_TEST_DIST });
  const [, id] = /X-Retry-Id: ([0-9a-f-]{36})$/m.exec(output);
  const attempts = [...output.matchAll(/^ +(\d) +[\d.]+s +TLSv1\.3 +(\S+) +(.+)$/gm)].map((match) => match.slice(1));
  expect(attempts).toEqual([
    ['1', id, 'connection dropped'],
    ['2', id, '503 Service Unavailable'],
    ['3', id, '200 OK'],
  ]);
  expect(output).toContain('X-Retry-Attempts: 3');
  expect(output).toMatch(/postern_calls_total\{outcome="delivered"\} +1$/m);
  expect(output).toMatch(/postern_retries_total\{reason="5xx"\} +1$/m);
  expect(output).toMatch(/postern_retries_total\{reason="connection_terminated"\} +1$/m);
  expect(output).not.toContain('\x1b');
  expect(output.split('\n').filter((line) => line.length > 84)).toEqual([]);
  expect(readdirSync(TMPDIR).filter((name) => name.startsWith('postern-'))).toEqual([]);
});

test('the demo fails, and says why, when the proxy does not start', async () => {
  await expect(demo({ POSTERN_TEST_DIST: tempDir() })).rejects.toThrow('The demo failed: postern serve ended');
});
