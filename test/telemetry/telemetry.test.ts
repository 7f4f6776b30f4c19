import { expect, test } from 'vitest';
import { VERSION } from '../../src/base/version.ts';
import { request } from '../support/client.ts';
import { extent } from '../support/extent.ts';
import { startInProcess } from '../support/in-process.ts';
import { startPostern } from '../support/postern.ts';
import { freePort, startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const callLines = (postern, count) =>
  until(() => {
    const lines = postern.logs.filter(({ msg }) => msg === 'call');
    return lines.length === count && lines;
  });

test('a retried call is counted and logged under one id and its trace', async () => {
  const receiver = await startReceiver([503, 'reset', 200]);
  const postern = await startPostern({ destinations: [{ name: 'billing', hosts: 'hooks.test' }] });
  const trace_id = '4bf92f3577b34da6a3ce929d0e0e4736';
  const { headers } = await postern.call(receiver.url(), {
    headers: { traceparent: `00-${trace_id}-00f067aa0ba902b7-01` },
  });
  await callLines(postern, 1);
  const ids = { retry_id: headers['x-retry-id'], trace_id, destination: 'billing', host: 'hooks.test' };
  expect(postern.logs.filter(({ retry_id }) => retry_id)).toMatchObject([
    { ...ids, level: 'warn', msg: 'retry', attempt: 1, reason: '503' },
    { ...ids, level: 'warn', msg: 'retry', attempt: 2, reason: 'connection_terminated' },
    { ...ids, level: 'info', msg: 'call', method: 'POST', outcome: 'delivered', status: 200, attempts: 3 },
  ]);

  const { select, sum, text } = await postern.metrics();
  const by = (name, label) =>
    Object.fromEntries(
      select(name, { destination: 'billing', host: 'hooks.test' })
        .filter(({ value }) => value > 0)
        .map(({ labels, value }) => [labels[label], value]),
    );
  expect(by('calls_total', 'outcome')).toEqual({ delivered: 1 });
  expect(by('attempts_total', 'result')).toEqual({ '5xx': 1, connection_terminated: 1, '2xx': 1 });
  expect(by('retries_total', 'reason')).toEqual({ '5xx': 1, connection_terminated: 1 });
  expect([sum('call_duration_seconds_count'), sum('attempt_duration_seconds_bucket', { le: '+Inf' })]).toEqual([1, 3]);
  expect(sum('build_info', { version: VERSION })).toBe(1);
  expect(text).toMatch(/^process_resident_memory_bytes \d+/m);
});

test('a secret in the path, query, headers or bodies is in no log line, label or error', async () => {
  const secret = 'xoxb-hunter2';
  const echo = { status: 429, headers: { 'Retry-After': secret, 'X-Echo': secret }, body: `{"error":"${secret}"}` };
  const [limited, broken, closed] = await Promise.all([startReceiver([echo]), startReceiver(['reset']), freePort()]);
  const postern = await startPostern({
    log: { level: 'trace' },
    destinations: [{ name: 'v2', hosts: 'other.test', pathPrefix: '/v2/' }],
  });
  const options = { headers: { Authorization: secret, 'Idempotency-Key': secret, traceparent: secret }, body: secret };
  const path = `/${secret}?token=${secret}`;
  expect((await postern.call(limited.url(path), options)).status).toBe(429);
  const targets = [
    broken.url(path),
    `http://hooks.test:${closed}${path}`,
    `http://other.test/v2/..${path}`,
    `http://user:${secret}@hooks.test/`,
    `ftp://hooks.test${path}`,
  ];
  const errors = await Promise.all(targets.map(async (target) => (await postern.call(target, options)).json.error));
  await callLines(postern, 6);
  expect(JSON.stringify([errors, postern.logs, postern.stderr(), (await postern.metrics()).text])).not.toContain(
    'hunter2',
  );
});

test.each([extent(400, 2000)])(
  'with %i distinct hosts the series level off, and every call is still counted',
  async (hosts) => {
    const postern = await startInProcess({ egress: { denyHosts: '*.test' } });
    const series = [];
    for (let round = 0; round < hosts / 100; round++) {
      await Promise.all(Array.from({ length: 100 }, (_, i) => postern.call(`http://h${round}-${i}.test/`)));
      series.push((await postern.metrics()).samples.filter(({ name }) => name.startsWith('postern_')).length);
    }
    expect(new Set(series.slice(1)).size).toBe(1);
    const { sum } = await postern.metrics();
    expect([sum('calls_total'), sum('calls_total', { host: 'other' })]).toEqual([hosts, hosts - 100]);
  },
);

test("health never depends on a receiver's, and the metrics port serves nothing else", async () => {
  const receiver = await startReceiver([503]);
  const postern = await startInProcess({ defaults: { breaker: { failures: 1 }, retry: { maxAttempts: 1 } } });
  await postern.call(receiver.url());
  expect((await postern.metrics()).sum('breakers_open')).toBe(1);
  const statuses = ['/healthz', '/readyz', '/v1/deliveries', receiver.url()].map(
    async (target) => (await request(postern.metricsPort, target, { method: 'GET' })).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 200, 404, 404]);
  expect(receiver.requests).toHaveLength(1);
});

test('log.level: warn keeps the retries and drops the calls', async () => {
  const [receiver, postern] = await Promise.all([startReceiver([503, 200]), startPostern()]);
  postern.rewrite({ log: { level: 'warn' } });
  postern.child.kill('SIGHUP');
  await until(async () => (await postern.metrics()).sum('config_reloads_total'));
  await postern.call(receiver.url());
  await postern.stop();
  expect(postern.logs.map(({ msg }) => msg)).toEqual(['listening', 'retry']);
});
