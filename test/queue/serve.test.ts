import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { sqlitePath } from '../../src/config/schema/store-settings.ts';
import { tempDir } from '../support/cleanup.ts';
import { request } from '../support/client.ts';
import { startInProcess } from '../support/in-process.ts';
import { posternCommand, startPostern } from '../support/postern.ts';
import { run } from '../support/programs.ts';
import { freePort, startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { sqliteUrl, storeAt } from './samples.ts';
import { DURABLE, startLoad } from './suites/load.ts';

const ASYNC = { 'Postern-Delivery': 'async' };
const admin = { token: 'an-admin-token-for-tests' };
const distinct = (receiver, name) => [...new Set(receiver.requests.map(({ headers }) => headers[name]))];

async function api(postern, path, method = 'GET') {
  const headers = { Authorization: `Bearer ${admin.token}` };
  return (await request(postern.adminPort, `/v1/${path}`, { method, headers })).json;
}

const reaches = (postern, id, status) =>
  until(async () => {
    const delivery = await api(postern, `deliveries/${id}`);
    return delivery.status === status && delivery;
  }, `a ${status} delivery`);

test('async answers 202, then retries the very same call, through a dead letter and its replay', async () => {
  const receiver = await startReceiver([503, 'reset', { status: 500, body: 'still broken' }]);
  const defaults = {
    delivery: { mode: 'async', schedule: ['20ms', '20ms'] },
    headers: { 'X-Injected': 'injected-secret' },
  };
  const postern = await startInProcess({ admin, defaults });
  const body = Buffer.from([0, 255, 13, 10]);
  const path = '//a/../path-secret?x=a+b';
  const response = await postern.call(receiver.url(path), { body, headers: ['x-Twice', '1', 'X-twice', '2'] });
  const { id, retry_id } = response.json;
  expect([response.status, response.json]).toEqual([
    202,
    { id, retry_id: response.headers['x-retry-id'], status: 'queued' },
  ]);

  const dead = await reaches(postern, id, 'dead');
  expect(dead).toMatchObject({ category: 'exhausted', response_start: 'still broken' });
  expect(JSON.stringify(await api(postern, `deliveries/${id}?reveal=true`))).not.toContain('injected-secret');
  await until(async () => (await postern.metrics()).sum('deliveries', { status: 'dead' }) === 1);
  receiver.script = [200];
  await api(postern, `deliveries/${id}/replay`, 'POST');
  const { attempts } = await reaches(postern, id, 'delivered');

  expect(distinct(receiver, 'x-retry-attempt')).toEqual(Array.from({ length: attempts }, (_, index) => `${index + 1}`));
  expect(distinct(receiver, 'x-retry-id')).toEqual([retry_id]);
  expect(distinct(receiver, 'idempotency-key')).toEqual([expect.any(String)]);
  for (const arrived of receiver.requests) {
    expect(arrived).toMatchObject({ url: path, body, headers: { 'x-injected': 'injected-secret' } });
    expect(arrived.rawHeaders.join()).toContain('x-Twice,1,X-twice,2');
  }
  expect(JSON.stringify(postern.logs)).not.toContain('secret');
});

describe('fallback', () => {
  const defaults = { retry: { maxAttempts: 2 }, delivery: { mode: 'fallback', schedule: ['20ms'] } };

  test('queues what failed synchronously, with the same ids and the count carried on', async () => {
    const receiver = await startReceiver([503, 503, 200]);
    const postern = await startInProcess({ admin, defaults });
    const { status, json } = await postern.call(receiver.url(), { body: 'x' });
    expect(status).toBe(202);
    expect((await reaches(postern, json.id, 'delivered')).history.map((attempt) => attempt.status)).toEqual([
      503, 503, 200,
    ]);
    expect(distinct(receiver, 'x-retry-attempt')).toEqual(['1', '2', '3']);
    expect(distinct(receiver, 'x-retry-id')).toEqual([json.retry_id]);
    expect(distinct(receiver, 'idempotency-key')).toHaveLength(1);
  });

  test('passes final answers on, and a sidecar that never queues writes no file', async () => {
    const receiver = await startReceiver([200, 422, 503]);
    const postern = await startPostern({ admin, defaults, egress: { denyHosts: ['other.test'] } });
    expect((await postern.call(receiver.url())).status).toBe(200);
    expect((await postern.call(receiver.url())).status).toBe(422);
    expect((await postern.call(receiver.url(), { headers: { 'Postern-Delivery': 'sync' } })).status).toBe(503);
    expect((await postern.call(receiver.url('/', 'other.test'), { headers: ASYNC })).json.error.code).toBe(
      'http_request_denied',
    );
    expect(await api(postern, 'deliveries')).toEqual({ data: [], next_cursor: null });
    expect(await postern.stop()).toBe(0);
    expect(readdirSync(postern.dir).sort()).toEqual(['ca.pem', 'postern.yaml']);
  });
});

test('an injected credential that the receiver quotes is not stored', async () => {
  const receiver = await startReceiver([{ status: 401, body: 'bad key injected-secret.' }]);
  const postern = await startInProcess({ admin, defaults: { headers: { Authorization: 'Bearer injected-secret' } } });
  const { id } = (await postern.call(receiver.url(), { headers: ASYNC })).json;
  await reaches(postern, id, 'dead');
  expect((await api(postern, `deliveries/${id}?reveal=true`)).response_start).toBe('bad key ***.');
});

test('a delivery that waited for the rate limit still gets all of timeouts.attempt', async () => {
  const receiver = await startReceiver([() => sleep(1200).then(() => 200)]);
  const defaults = { timeouts: { total: '2s', attempt: '10s' }, rateLimit: { perSecond: 1, burst: 1 } };
  const postern = await startInProcess({ admin, defaults });
  await Promise.all([1, 2].map(() => postern.call(receiver.url(), { headers: ASYNC })));
  await until(async () => (await api(postern, 'counts')).delivered === 2);
  expect(receiver.requests).toHaveLength(2);
});

test('no driver is loaded until a call is queued', async () => {
  const receiver = await startReceiver();
  // Node names each module that it loads, on any thread.
  const postern = await startPostern({ admin }, { command: posternCommand(), env: { NODE_DEBUG: 'module' } });
  await postern.call(receiver.url());
  await api(postern, 'deliveries');
  expect(postern.stderr()).not.toMatch(/node_modules.(@photostructure|pg)\b/);
  await postern.call(receiver.url(), { headers: ASYNC });
  await until(() => /node_modules.@photostructure/.test(postern.stderr()));
});

test('a restart resumes at once, under the policy in force then', async () => {
  const receiver = await startReceiver(['hang', 200]);
  const dir = tempDir();
  const first = await startPostern({}, { dir });
  await first.call(receiver.url(), { headers: ASYNC });
  await first.call(receiver.url('/', 'other.test'), { headers: ASYNC });
  await until(() => first.logs.some(({ msg }) => msg === 'delivery delivered'));
  await first.stop('SIGKILL');

  const second = await startInProcess({ admin, defaults: { headers: { 'X-New': 'policy' } } }, { dir });
  // The wait here is shorter than a lease.
  await until(async () => (await api(second, 'counts')).delivered === 2);
  expect(receiver.requests.at(-1).headers).toMatchObject({
    'x-new': 'policy',
    'x-retry-id': receiver.requests[0].headers['x-retry-id'],
  });
});

test('a host that is denied after a call was queued is not contacted again', async () => {
  const receiver = await startReceiver([503]);
  const config = { admin, defaults: { delivery: { schedule: ['1h'] } } };
  const first = await startPostern(config);
  const { id } = (await first.call(receiver.url(), { headers: ASYNC })).json;
  await until(() => receiver.requests.length);
  expect(await first.stop()).toBe(0);
  const second = await startInProcess({ ...config, egress: { denyHosts: ['hooks.test'] } }, { dir: first.dir });
  await api(second, `deliveries/${id}/replay`, 'POST');
  expect(await reaches(second, id, 'dead')).toMatchObject({
    category: 'permanent',
    last_attempt: { error: 'http_request_denied' },
  });
  expect(receiver.requests).toHaveLength(1);
});

test('two servers on one file take racing duplicates once, and deliver nothing twice', async () => {
  const receiver = await startReceiver();
  const config = {
    admin,
    store: { url: `sqlite:${tempDir()}/shared.db` },
    defaults: { idempotency: { dedupe: true } },
  };
  const servers = await Promise.all([startPostern(config), startPostern(config)]);
  const send = (index, key, body = 'x') =>
    servers[index % 2].call(receiver.url(), { body, headers: { ...ASYNC, 'Idempotency-Key': key } });
  const responses = await Promise.all(Array.from({ length: 200 }, (_, index) => send(index, `key-${index >> 2}`)));
  expect(responses.map(({ status }) => status)).toEqual(Array(200).fill(202));
  expect(new Set(responses.map(({ text }) => text)).size).toBe(50);
  expect((await send(0, 'key-0', 'another body')).json.error.code).toBe('idempotency_conflict');
  await until(async () => (await api(servers[0], 'counts')).delivered === 50);
  expect(receiver.requests).toHaveLength(50);
});

describe('without a store, async gets 503 while sync calls work and the pod stays ready', () => {
  async function expectRefusal(postern, message) {
    const receiver = await startReceiver();
    const { status, headers, json } = await postern.call(receiver.url(), { headers: ASYNC });
    expect([status, json.error.code, json.error.message]).toEqual([
      503,
      'store_unavailable',
      expect.stringMatching(message),
    ]);
    expect(headers['retry-after']).toBeDefined();
    expect((await postern.call(receiver.url())).status).toBe(200);
    expect((await request(postern.metricsPort, '/readyz', { method: 'GET' })).status).toBe(200);
    expect(JSON.stringify([json, postern.logs])).not.toContain('hunter2');
    expect(await postern.stop()).toBe(0);
  }

  test('a database that is down', async () => {
    const url = `postgres://postern:hunter2@127.0.0.1:${await freePort()}/postern`;
    await expectRefusal(await startPostern({ store: { url } }), /ECONNREFUSED/);
  });

  test('a damaged file', async () => {
    const dir = tempDir();
    writeFileSync(join(dir, 'postern.db'), 'garbage '.repeat(100));
    await expectRefusal(await startPostern({}, { dir }), /not a database/);
  });

  test('a full queue', async () => {
    const postern = await startPostern({ store: { maxPending: 1 } });
    expect((await postern.call(`http://hooks.test:${await freePort()}/`, { headers: ASYNC })).status).toBe(202);
    await expectRefusal(postern, /store\.maxPending/);
  });
});

test('the documented backup finishes while calls keep coming, and holds all that was accepted before it', async () => {
  const [url, receiver] = [sqliteUrl(), await startReceiver(['hang'])];
  const postern = await startInProcess({ ...DURABLE, store: { url } });
  const load = startLoad(() => postern, receiver.url());
  await load.more(300);
  const before = load.accepted.size;
  const script = `const { DatabaseSync } = require('@photostructure/sqlite');
    new DatabaseSync(process.argv[1], { readOnly: true }).prepare('VACUUM INTO ?').run(process.argv[1] + '.backup');`;
  await run(process.execPath, ['--input-type=commonjs', '-e', script, sqlitePath(url)]);
  await load.more(10);
  expect((await storeAt(`${url}.backup`).counts()).pending).toBeGreaterThanOrEqual(before);
  expect([...load.refusals]).toEqual([]);
});
