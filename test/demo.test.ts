import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { onCleanup, tempDir } from './support/cleanup.ts';
import { request } from './support/client.ts';
import { run } from './support/programs.ts';
import { until } from './support/until.ts';

const DEMO = ['--import', 'tsx', 'scripts/demo.ts'];

test('the demo shows a retry, a paced burst and a replay, stays up if asked, and leaves nothing behind', async () => {
  const TMPDIR = tempDir();
  // No PATH, since the demo may need nothing but Node.
  const env = { TMPDIR, POSTERN_TEST_DIST: process.env.POSTERN_TEST_DIST };
  const child = spawn(process.execPath, [...DEMO, '--keep'], { env });
  const closed = once(child, 'close');
  onCleanup(() => child.kill() && closed);
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => {
      output += chunk;
    });
  await until(() => /Token +\w+\n/.test(output) || child.exitCode !== null, 'the token', 100_000);
  expect(output).not.toContain('The demo failed');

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

  expect(output).toMatch(/^ +[\d.]+s +paced +\d+ +\d+ +#/m);
  expect(output).toMatch(/100 of 100 were delivered, in \d+ requests/);
  expect(output).toMatch(
    /search=order-123\s+Status +dead\s+Retry id +(\S+)\s+Attempts +422\s+Response +.*NOK[\s\S]*Status +delivered\s+Retry id +\1\s+Attempts +422, then 200/,
  );
  expect(output).toMatch(/Event +delivery\.dead\s+Tags +\{"order":"order-123"\}\s+Category +permanent, after a 422/);
  expect(output).not.toContain('\x1b');
  expect(output.split('\n').filter((line) => line.length > 84)).toEqual([]);

  const [, port, token] = /Page +http:\/\/127\.0\.0\.1:(\d+)\/\s+Token +(\w+)/.exec(output);
  const get = (path) => request(Number(port), path, { method: 'GET', headers: { Authorization: `Bearer ${token}` } });
  expect((await get('/')).text).toContain('<title>Postern');
  await until(async () => (await get('/v1/overview')).json.hosts.find(({ host }) => host === 'hooks.test').calls > 1);

  child.kill('SIGINT');
  expect(await closed).toEqual([0, null]);
  await expect(get('/')).rejects.toThrow('ECONNREFUSED');
  expect(readdirSync(TMPDIR).filter((name) => name.startsWith('postern-'))).toEqual([]);
}, 120_000);

test('the demo fails, and says why, when the proxy does not start', async () => {
  const demo = run(process.execPath, DEMO, { env: { POSTERN_TEST_DIST: tempDir() } });
  await expect(demo).rejects.toThrow('The demo failed: postern serve ended');
});
