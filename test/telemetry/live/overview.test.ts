import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BOUNDS_MS, percentiles } from '../../../src/telemetry/stats/latency.ts';
import { tempDir } from '../../support/cleanup.ts';
import { openWire, request } from '../../support/client.ts';
import { admin } from '../../support/deliveries.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const headers = { Authorization: `Bearer ${admin.token}` };
const get = (postern, path, options = {}) => request(postern.adminPort, path, { method: 'GET', headers, ...options });
const overview = async (postern) => (await get(postern, '/v1/overview')).json;
const stat = (postern) => request(postern.metricsPort, '/stat', { method: 'GET' });
const byHost = ({ hosts }) => Object.fromEntries(hosts.map((row) => [row.host, row]));

test('the overview has running totals and the latest calls, masked, newest first', async () => {
  const receiver = await startReceiver([503, 200, 422]);
  const postern = await startOnFakeClock({
    admin,
    defaults: { tags: { order: 'json:id' }, retry: { initialDelay: '1s' } },
    destinations: [{ name: 'billing', hosts: 'hooks.test' }],
  });
  expect(await overview(postern)).toMatchObject({
    at: new Date(postern.clock.wall()).toISOString(),
    hosts: [],
    calls: [],
    store: 'none',
  });
  const first = await postern.call(receiver.url('/secret?secret'), { body: '{"id":"order-1","card":"secret"}' });
  await postern.call(receiver.url('/'), { headers: { Authorization: 'secret' } });
  (await openWire(postern.port)).write('NOT HTTP\r\n\r\n');
  await until(async () => (await overview(postern)).calls.length === 3);

  const seen = await overview(postern);
  expect(JSON.stringify(seen)).not.toContain('secret');
  expect(seen.hosts).toMatchObject([
    { host: 'hooks.test', destination: 'billing', calls: 2, succeeded: 1, retries: 1, state: 'healthy' },
    { host: 'other', destination: 'default', calls: 1, succeeded: 0, p50_ms: null },
  ]);
  const { bounds_ms, counts } = seen.hosts[0].latency;
  expect([counts.length - bounds_ms.length, counts[0], counts.reduce((a, b) => a + b)]).toEqual([1, 1, 2]);
  expect(seen.calls).toMatchObject([
    { outcome: 'denied', status: 400, error: 'http_request_error', host: null, url: null, attempts: 0 },
    { outcome: 'rejected', status: 422, url: receiver.url('/'), tags: {} },
    {
      type: 'call',
      at: seen.at,
      retry_id: first.headers['x-retry-id'],
      destination: 'billing',
      host: 'hooks.test',
      method: 'POST',
      url: receiver.url('/***'),
      outcome: 'delivered',
      status: 200,
      error: null,
      attempts: 2,
      tags: { order: 'order-1' },
    },
  ]);
  const open = await stat(postern);
  const { at, started_at, recent_ms } = seen;
  expect(open.json).toEqual({
    at,
    started_at,
    recent_ms,
    hosts: seen.hosts.map(({ steps, last_failure, ...row }) => row),
  });

  for (let i = 0; i < 60; i++) await postern.call(receiver.url(), { body: `{"id":${i}}` });
  expect((await overview(postern)).calls.map(({ tags }) => Number(tags.order))).toEqual(
    Array.from({ length: 50 }, (_, i) => 59 - i),
  );
  expect((await get(postern, '/v1/overview', { headers: {} })).status).toBe(401);
  expect((await get(postern, '/v1/overview', { method: 'POST' })).status).toBe(405);
  expect((await get(postern, '/v1/overview?host=a')).status).toBe(400);
});

test("a host's state is its worst endpoint's, and hosts past maxHosts share a row", async () => {
  const receiver = await startReceiver([
    ({ url }) => (url === '/busy' ? { status: 429, headers: { 'Retry-After': '30' } } : 200),
  ]);
  const postern = await startOnFakeClock({
    metrics: { maxHosts: 3 },
    defaults: { retry: { maxAttempts: 1 }, breaker: { failures: 20, hints: 'always' } },
  });
  for (const host of ['hooks.test', 'a.hooks.test', 'b.hooks.test']) await postern.call(receiver.url('/fine', host));
  await postern.call(receiver.url('/busy'));
  await postern.call(receiver.url('/busy', 'other.test'));
  const throttling = await startReceiver([429, 200, 429]);
  for (let i = 0; i < 13; i++) await postern.call(throttling.url('/', 'a.hooks.test'));
  const states = async () => (await stat(postern)).json.hosts.map(({ host, state }) => `${host} ${state}`);
  expect(await states()).toEqual(['hooks.test held', 'a.hooks.test paced', 'b.hooks.test healthy', 'other held']);
  postern.clock.advance(600_000);
  expect((await states()).filter((row) => !row.endsWith('healthy'))).toEqual([]);
});

test('the last minute is kept by the process, and a failure stands until something succeeds', async () => {
  const receiver = await startReceiver([200, 200, 401]);
  const postern = await startOnFakeClock({ admin });
  const read = async () => {
    const { recent_ms, total, hosts } = await overview(postern);
    expect(total).toMatchObject({ recent: hosts[0].recent, steps: hosts[0].steps });
    return { ms: recent_ms, ...hosts[0], steps: hosts[0].steps.map(({ index, calls }) => [index, calls]) };
  };
  for (let i = 0; i < 2; i++) await postern.call(receiver.url());
  postern.clock.advance(11_000);
  await postern.call(receiver.url());
  expect(await read()).toMatchObject({
    ms: 11_000,
    recent: { calls: 3, succeeded: 2 },
    steps: [
      [24, 2],
      [29, 1],
    ],
    failing: false,
  });
  postern.clock.advance(50_000);
  expect(await read()).toMatchObject({
    ms: 59_000,
    recent: { calls: 1, succeeded: 0 },
    steps: [[4, 1]],
    failing: true,
  });
  postern.clock.advance(3_600_000);
  expect(await read()).toMatchObject({
    calls: 3,
    recent: { calls: 0, p95_ms: null },
    steps: [],
    failing: true,
    last_error: '401',
  });
  receiver.script = [200];
  await postern.call(receiver.url());
  expect(await read()).toMatchObject({ failing: false, waiting: { response: 0, retry: 0, turn: 0, token: 0 } });
});

test('a 202 is no success: stored calls count when they are tried', async () => {
  const [late, slow] = [heldStep(), heldStep()];
  const [queued, handed, fallen] = await Promise.all(
    [[late.step, 200], [slow.step], [503, 410]].map((script) => startReceiver(script)),
  );
  const postern = await startInProcess({
    admin,
    defaults: { retry: { maxAttempts: 1 }, delivery: { schedule: ['20ms'] } },
    destinations: [
      { name: 'async', hosts: 'hooks.test', delivery: { mode: 'async' } },
      { name: 'within', hosts: 'a.hooks.test', delivery: { mode: 'fallback', answerWithin: '50ms' } },
      { name: 'fallback', hosts: 'b.hooks.test', delivery: { mode: 'fallback' } },
    ],
  });
  const urls = [queued.url(), handed.url('/', 'a.hooks.test'), fallen.url('/', 'b.hooks.test')];
  for (const url of urls) expect((await postern.call(url)).status).toBe(202);
  const before = byHost(await overview(postern));
  for (const host of ['hooks.test', 'a.hooks.test']) expect(before[host]).toMatchObject({ calls: 0, queued: 1 });

  late.release(503);
  slow.release(200);
  await until(async () => (await overview(postern)).calls.length === 7);
  const after = await overview(postern);
  expect(byHost(after)).toMatchObject({
    'hooks.test': { calls: 2, succeeded: 1, retries: 1, queued: 1 },
    'a.hooks.test': { calls: 1, succeeded: 1, retries: 0, queued: 1 },
    'b.hooks.test': { calls: 2, succeeded: 0, retries: 1, queued: 1 },
  });
  expect(after.calls.filter(({ host }) => host === 'hooks.test')).toMatchObject([
    { outcome: 'delivered', status: 200, attempts: 2, stored: true },
    { outcome: 'exhausted', status: 503, attempts: 1, stored: true, will_retry: true },
    { outcome: 'queued', status: 202, attempts: 0, stored: false },
  ]);
});

test.each(['postern.db', 'missing/postern.db'])('the admin listener makes no store at %s', async (file) => {
  const folder = tempDir();
  const postern = await startOnFakeClock({ admin, store: { url: `sqlite:${join(folder, file)}` } });
  for (const path of ['/', '/v1/overview']) expect((await get(postern, path)).status).toBe(200);
  expect((await postern.metrics()).select('deliveries')).toEqual([]);
  expect((await get(postern, '/v1/counts')).json).toMatchObject({ pending: 0, dead: 0 });
  expect((await get(postern, '/v1/deliveries')).json.data).toEqual([]);
  expect(readdirSync(folder)).toEqual([]);
});

test('calls that could not be recorded are counted by reason, from zero', async () => {
  const postern = await startOnFakeClock();
  postern.service.telemetry.unrecorded('store_full');
  const samples = (await postern.metrics()).select('records_dropped_total');
  expect(Object.fromEntries(samples.map(({ labels, value }) => [labels.reason, value]))).toEqual({
    busy: 0,
    too_large: 0,
    store_full: 1,
    store_unavailable: 0,
  });
});

test('percentiles are interpolated within a bucket, and stop at the last bound', () => {
  const of = (counts) => Object.values(percentiles({ bounds_ms: [10, 20, 40], counts }));
  expect(of([0, 0, 0, 0])).toEqual([null, null, null]);
  expect(of([0, 100, 0, 0])).toEqual([15, 19.5, 19.9]);
  expect(of([50, 0, 48, 2])).toEqual([10, 38.8, 40]);
  expect(BOUNDS_MS).toEqual(BOUNDS_MS.toSorted((a, b) => a - b));
});
