import { expect, test } from 'vitest';
import { answer, DAY, sqliteUrl, startQueue, submission } from '../../queue/samples.ts';
import { runCommand } from '../../support/command.ts';
import { until } from '../../support/until.ts';

test('hosts shows what the API does, and a success ends a failure', async () => {
  const url = sqliteUrl();
  const queue = startQueue(url, () => answer(400));
  await queue.accept(submission());
  await queue.accept(submission({ host: 'b.test', delayMs: DAY }));
  await until(async () => (await queue.records.counts()).dead === 1);
  const [text, json] = await Promise.all(
    [[], ['--json']].map((more) => runCommand(['hosts', ...more], { store: { url } })),
  );
  expect(text.stdout.split('\n')).toEqual([
    expect.stringMatching(/^HOST +PENDING +DEAD +OLDEST PENDING +FAILING SINCE$/),
    expect.stringMatching(/^b.test:443 +1 +0 +20\S+Z +-$/),
    expect.stringMatching(/^a.test:443 +0 +1 +- +20\S+Z$/),
    '',
  ]);
  expect(JSON.parse(json.stdout)).toEqual(await queue.records.hosts());
  queue.delivered('a.test:443', '/elsewhere');
  await until(async () => (await queue.records.hosts()).data[1].failing_since === null);
});

test('--until is the other end of --since', async () => {
  const url = sqliteUrl();
  const queue = startQueue(url, () => answer(400));
  await queue.accept(submission());
  await until(async () => (await queue.records.counts()).dead === 1);
  const replay = (...args) => runCommand(['deliveries', 'replay', ...args], { store: { url } });
  const [early, swapped] = await Promise.all([replay('--until', '1h'), replay('--since', '1h', '--until', '2h')]);
  expect([early.stdout, swapped.code]).toEqual(['Replayed 0 deliveries.\n', 2]);
  expect(swapped.stderr).toContain('--until must be later than since');
  expect((await replay('--since', '1h', '--until', '0s')).stdout).toBe('Replayed 1 delivery.\n');
});
