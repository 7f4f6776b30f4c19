import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { setUp, startPod } from '../../queue/pauses/set-up.ts';
import { runCommand } from '../../support/command.ts';
import { startPostern } from '../../support/postern.ts';
import { until } from '../../support/until.ts';

test('a pause reaches a Postern that had no store, outlives it, and leaves its URL nowhere', async () => {
  const { pod, receiver, seen } = await setUp({}, undefined, startPostern);
  const url = receiver.url('/SECRET?token=SECRET');
  const paused = await pod.command('pause', '--url', url, '--for', '2h', '--reason', "it's \x1b[31mdown");
  expect([paused.code, paused.stderr]).toEqual([0, expect.stringContaining('so one was made')]);
  await until(() => pod.logs.find(({ msg }) => msg === 'calls paused'));
  expect((await pod.call(url)).status).toBe(503);
  await pod.stop('SIGKILL');

  const next = await startPod({}, { dir: pod.dir });
  expect((await next.call(url)).json.error.code).toBe('destination_paused');
  const listed = await next.command('pauses');
  expect(listed.stdout).toMatch(/^ID .*\n\w{24} +paused +a URL of hooks\.test:\d+ .* \(command line\) +it's .*down\n$/);
  expect(listed.stdout).not.toContain('\x1b');
  const [{ id, since, until: end }] = (await next.api('GET', '/v1/pauses')).json.data;
  expect(Date.parse(end) - Date.parse(since)).toBe(7_200_000);
  const files = readdirSync(pod.dir).map((name) => readFileSync(join(pod.dir, name), 'latin1'));
  expect(JSON.stringify([files, paused, listed, pod.logs, next.logs])).not.toContain('SECRET');

  expect(await next.command('resume', '--host', 'hooks.test')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no pause is in force/),
  });
  expect(seen()).toEqual([]);
  expect(JSON.parse((await next.command('resume', id, '--json')).stdout).data).toMatchObject([{ id }]);
  await until(async () => (await next.call(url)).status === 200);
});

test.each([
  [['pause', 'https://a.test/SECRET'], /takes its place in --host/],
  [['pause', '--host', 'a.test', '--host', 'b.test'], /--host is given twice/],
  [['pause', '--host', 'a.test', '--for', '2'], /--for must be a duration/],
  [['resume', 'https://a.test/SECRET'], /takes ids/],
  [['resume'], /ids from .* --host, --url and --destination/],
  [['pause'], /one of --host, --url and --destination/],
])('%j is bad usage, and makes no store', async (args, message) => {
  const { code, stderr, dir } = await runCommand(args);
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr).not.toMatch(/SECRET|no store/);
  expect(readdirSync(dir)).not.toContain('postern.db');
});
