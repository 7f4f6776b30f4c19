import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { statLines } from '../../src/cli/commands/stat-text.ts';
import { tapText } from '../../src/cli/commands/tap-text.ts';
import { between } from '../../src/telemetry/stats/hosts.ts';
import { onCleanup, tempDir } from '../support/cleanup.ts';
import { admin } from '../support/deliveries.ts';
import { posternCommand, runPostern, startPostern, writeFiles } from '../support/postern.ts';
import { freePort, startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const screenOf = (columns = Number.POSITIVE_INFINITY) => ({ columns, paint: (_, text) => text });

/** With the server's folder and variables and no --config, as `kubectl exec` would run it. */
function beside({ dir, env }, ...args) {
  const [program, ...first] = posternCommand();
  const child = spawn(program, [...first, ...args], { cwd: dir, env });
  onCleanup(() => child.kill('SIGKILL'));
  const run = { child, stdout: '', stderr: '', exited: once(child, 'close').then(([code]) => code) };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => {
      run[name] += text;
    });
  return run;
}

test('tap and stat show a running Postern, and end when they should', async () => {
  const receiver = await startReceiver([503, 200, 410]);
  const config = {
    admin: { ...admin, listen: `127.0.0.1:${await freePort()}` },
    metrics: { listen: `0.0.0.0:${await freePort()}` },
    defaults: { tags: { order: 'json:id' } },
  };
  const postern = await startPostern(config, { env: { POSTERN_LAST_GOOD: tempDir() } });
  const [text, json, piped] = [[], ['--json', '--outcome', 'rejected'], []].map((args) =>
    beside(postern, 'tap', ...args),
  );
  const watch = beside(postern, 'stat', '--watch');
  await until(() => [text, json, piped].every(({ stderr }) => stderr.includes('Ctrl-C')) && watch.stdout);
  expect(watch.stdout).toMatch(/^\d\d:\d\d:\d\d UTC, over the last \d+ s\nNo calls yet.\n\n/);
  piped.child.stdout.destroy();

  const hostile = 'a\x1b[2J\u009b\u202eb';
  await postern.call(receiver.url('/secret'), { body: '{"id":"order-123"}' });
  await postern.call(receiver.url(), {
    body: JSON.stringify({ id: hostile }),
    headers: { 'Postern-Delivery': 'async' },
  });
  await until(() => text.stdout.split('\n').length === 7 && json.stdout);
  const lines = text.stdout
    .trimEnd()
    .split('\n')
    .map((line) => line.replace(/^\S+ | +\S+m?s(?= POST)| retry_id=\S+/g, ''));
  const [url, escaped] = [receiver.url('/***'), String.raw`"a\u001b[2J\u009b\u202eb"`];
  expect(lines).toEqual([
    `attempt 1    503 POST ${url} order=order-123`,
    `attempt 2    200 POST ${url} order=order-123`,
    `delivered    200 POST ${url} order=order-123 attempts=2`,
    `queued       202 POST ${url} order=${escaped} attempts=0`,
    `attempt 1    410 POST ${url} order=${escaped} stored`,
    `rejected     410 POST ${url} order=${escaped} attempts=1 stored`,
  ]);
  expect(json.stdout).toContain(escaped);
  expect(JSON.parse(json.stdout)).toMatchObject({ type: 'call', stored: true, tags: { order: hostile } });
  expect([await piped.exited, piped.stderr.split('\n').length]).toEqual([0, 2]);

  await until(() => /\nhooks.test +default +healthy +\d\.\d\/s +50.00%/.test(watch.stdout));
  for (const { child } of [watch, json]) child.kill('SIGINT');
  expect(await Promise.all([watch.exited, json.exited])).toEqual([0, 0]);

  postern.rewrite({ ...config, admin: { ...config.admin, token: 'another-admin-token' } });
  postern.child.kill('SIGHUP');
  expect([await text.exited, text.stderr]).toEqual([1, expect.stringContaining('admin.token has changed')]);

  // The moment that they are most needed may be when the file is broken.
  await until(() => postern.logs.some(({ msg }) => msg === 'config reloaded'));
  writeFiles(postern.dir, { 'postern.yaml': 'misspelt: true' });
  const [last, table, totals] = [['tap'], ['stat'], ['stat', '--json']].map((args) => beside(postern, ...args));
  expect(await Promise.all([table.exited, totals.exited])).toEqual([0, 0]);
  expect(table.stdout).toMatch(
    /^HOST +DESTINATION +STATE +CALLS +SUCCESS +RETRIES +QUEUED +P50 +P95 +P99\nhooks.test +default +healthy +2 +50.00% +1 +1 /,
  );
  expect(JSON.parse(totals.stdout).hosts).toMatchObject([{ host: 'hooks.test', calls: 2, succeeded: 1 }]);
  await until(() => last.stderr.includes('Ctrl-C'));
  expect([await postern.stop(), await last.exited]).toEqual([0, 0]);
  expect(last.stderr).toContain('Postern has stopped.');
}, 60_000);

test('what keeps them from working is named, with its fix', async () => {
  const answering = async (step) => `127.0.0.1:${(await startReceiver([step], { tls: false })).port}`;
  const cut = (_, response) => void response.writeHead(200, { 'Content-Type': 'application/x-ndjson' }).end();
  const cases = [
    [['stat'], {}, 2, /metrics.listen has port 0/],
    [
      ['stat'],
      { metrics: { listen: `[::]:${await freePort()}` } },
      1,
      /at 127.0.0.1:\d+: nothing listens there; run this beside/,
    ],
    [
      ['stat'],
      { metrics: { listen: await answering(200) } },
      1,
      /does not answer as Postern does.*check metrics.listen/,
    ],
    [['tap'], {}, 2, /none without admin.token.*postern stat/],
    [['tap', '--outcome', 'dead'], { admin }, 2, /--outcome must be one of delivered,/],
    [
      ['tap'],
      { admin: { ...admin, listen: await answering({ status: 401, body: '{"error":{"code":"unauthorized"}}' }) } },
      1,
      /another admin.token/,
    ],
    [
      ['tap', '--destination', 'x'],
      { admin: { ...admin, listen: await answering(cut) } },
      1,
      /no destination named x.*was lost/s,
    ],
  ];
  await Promise.all(
    cases.map(async ([args, config, code, message]) =>
      expect(await runPostern(args, config)).toMatchObject({
        code,
        stdout: '',
        stderr: expect.stringMatching(message),
      }),
    ),
  );
});

const row = (host, more = {}) => ({
  host,
  destination: 'default',
  state: 'healthy',
  calls: 100_000,
  succeeded: 99_999,
  retries: 20,
  queued: 0,
  tunnels: 0,
  latency: { bounds_ms: [10, 60_000], counts: [4, 0, 0] },
  p50_ms: 4.2,
  p95_ms: 1530,
  p99_ms: 60_000,
  ...more,
});

test('the table puts trouble first, never rounds up to 100%, and fits a narrow terminal', () => {
  const idle = { calls: 0, succeeded: 0, retries: 0, p50_ms: null, p95_ms: null, p99_ms: null };
  const rows = [row('a.test'), row('hooks.example.com', { ...idle, state: 'held', destination: 'x\u202e' })];
  expect(statLines(rows, screenOf())).toEqual([
    'HOST               DESTINATION  STATE     CALLS  SUCCESS  RETRIES    P50   P95   P99',
    'hooks.example.com  x\\u202e      held          0        -        0      -     -     -',
    'a.test             default      healthy  100000   99.99%       20  4.2ms  1.5s  60s+',
  ]);
  expect(statLines(rows, screenOf(), 8)[2]).toMatch(/ 12500.0\/s +99.99% +2.5\/s /);
  expect(statLines(rows, screenOf(40))).toEqual([
    'HOST            STATE     CALLS  SUCCESS',
    'hooks.example…  held          0        -',
    'a.test          healthy  100000   99.99%',
  ]);
  for (let columns = 34; columns < 300; columns++) {
    const lines = statLines([...rows, row('x'.repeat(250))], screenOf(columns));
    expect(Math.max(...lines.map(({ length }) => length))).toBeLessThanOrEqual(columns);
    if (columns >= 80) expect(lines[0]).toContain('RETRIES');
  }
});

test('the table names failing and waiting hosts, with the reason', () => {
  const waiting = { waiting: { response: 3, retry: 1 }, recent: { calls: 0 } };
  const rows = [row('a.test'), row('b.test', waiting), row('c.test', { failing: true, last_error: '401' })];
  expect(statLines(rows, screenOf(200)).map((line) => line.split(/ +/).slice(0, -3).join(' '))).toEqual([
    'HOST DESTINATION STATE REASON CALLS SUCCESS RETRIES WAITING',
    'c.test default failing 401 100000 99.99% 20 0',
    'b.test default waiting 100000 99.99% 20 4',
    'a.test default healthy 100000 99.99% 20 0',
  ]);
});

test('--watch takes differences, and starts afresh where totals did', () => {
  const grown = row('a.test', {
    calls: 100_010,
    succeeded: 100_004,
    latency: { bounds_ms: [10, 20], counts: [4, 10, 0] },
  });
  const later = [grown, row('b.test', { calls: 3, succeeded: 3 }), row('new.test')];
  expect(between({ hosts: [row('a.test'), row('b.test')] }, { hosts: later }).hosts).toMatchObject([
    { calls: 10, succeeded: 5, retries: 0, p50_ms: 15 },
    { calls: 3, retries: 20 },
    { calls: 100_000 },
  ]);
  const restarted = { started_at: 'later', hosts: [grown] };
  expect(between({ started_at: 'earlier', hosts: [row('a.test')] }, restarted)).toEqual(restarted);
});

test("tap's lines fold between their parts, and say what was dropped", () => {
  const at = '2030-01-31T09:00:00.123Z';
  const retry_id = '0b7e3c1a-5d0e-4c59-9d3b-6f1f0a8a2e11';
  const call = { type: 'call', at, retry_id, outcome: 'denied', status: 400, duration_ms: 0, attempts: 0, tags: {} };
  expect(
    tapText({ ...call, error: 'http_request_error', detail: 'it is not\x07 valid HTTP' }, screenOf(56)).split('\n'),
  ).toEqual([
    '09:00:00.123 denied       400   0ms - - attempts=0',
    '    error=http_request_error',
    `    retry_id=${retry_id} (it is`,
    '    not\\u0007 valid HTTP)',
    '',
  ]);
  expect(tapText({ type: 'dropped', at, lines: 12 }, screenOf())).toMatch(
    /^09:00:00.123 12 lines were dropped: .*slow/,
  );
});
