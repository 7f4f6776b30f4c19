import { once } from 'node:events';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { createAdminServer } from '../../src/admin/server.ts';
import { answer, DAY, hang, sqliteUrl, startQueue, submission } from '../queue/samples.ts';
import { onCleanup } from '../support/cleanup.ts';
import { request } from '../support/client.ts';
import { until } from '../support/until.ts';

const UNKNOWN = '00000000-0000-7000-8000-000000000000';

async function setUp(url = sqliteUrl()) {
  const state = { token: 'token-1', status: 410, audit: [] };
  const body = 'Cannot POST /services/path-secret-123 as header-secret-789';
  const queue = startQueue(url, () => answer(state.status, { body }));
  const log = pino({}, { write: (line) => state.audit.push(JSON.parse(line)) });
  const server = createAdminServer({
    queue,
    tokens: () => [{ name: 'ops', token: state.token, access: 'reveal' }],
    log,
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  const api = (method, path, options = {}) =>
    request(server.address().port, path, { method, headers: { Authorization: `Bearer ${state.token}` }, ...options });
  const drained = () => until(async () => (await queue.records.counts()).pending === 0);
  async function add(count, overrides = {}) {
    const accepted = await Promise.all(Array.from({ length: count }, () => queue.accept(submission(overrides))));
    await drained();
    return accepted.map(({ id }) => id);
  }
  return { state, queue, api, add, drained };
}

test('only the shell is served without the token, which can rotate', async () => {
  const { api, add, state } = await setUp();
  const [id] = await add(1);
  const page = await api('GET', '/', { headers: {} });
  expect([page.status, page.headers['content-type']]).toEqual([200, 'text/html; charset=utf-8']);
  expect(page.headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);

  state.token = 'token-2';
  const one = `/v1/deliveries/${id}`;
  const calls = [
    ['GET', '/v1/counts'],
    ['GET', '/v1/deliveries'],
    ['GET', one],
    ['DELETE', one],
    ['POST', `${one}/replay`],
    ['POST', '/v1/deliveries/replay'],
    ['GET', '/nope'],
  ];
  for (const headers of [
    {},
    { Authorization: 'Bearer token-1' },
    { Authorization: 'token-2' },
    { Authorization: 'Bearer ' },
  ]) {
    for (const [method, path] of calls) {
      const { status, json } = await api(method, path, { headers });
      expect([status, json.error.code]).toEqual([401, 'unauthorized']);
    }
  }
  expect((await api('GET', '/v1/counts')).json).toEqual({
    pending: 0,
    delivered: 0,
    dead: 1,
    oldest_pending_age_seconds: 0,
  });
});

test('host filters a list and a bulk replay', async () => {
  const { api, add } = await setUp();
  await add(2);
  const [id] = await add(1, { host: 'b.test' });
  expect((await api('GET', '/v1/deliveries?host=B.test')).json.data).toMatchObject([{ id }]);
  expect((await api('POST', '/v1/deliveries/replay', { body: '{"host": "a.test:443"}' })).json).toEqual({
    replayed: 2,
  });
  expect((await api('POST', '/v1/deliveries/replay?host=%25')).status).toBe(400);
});

test('a list is filtered and paged', async () => {
  const { api, add } = await setUp();
  const ids = (await add(4, { destination: 'a b' })).toReversed();
  await add(1);
  expect((await api('GET', '/v1/deliveries?status=&destination=&cursor=')).json.data).toHaveLength(5);
  const query = '/v1/deliveries?status=dead&destination=a+b&since=1h&limit=2';
  const first = (await api('GET', query)).json;
  const second = (await api('GET', `${query}&cursor=${first.next_cursor}`)).json;
  expect([...first.data, ...second.data].map(({ id }) => id)).toEqual(ids);
  expect(second.next_cursor).toBeNull();
  expect((await api('GET', '/v1/deliveries?status=pending')).json).toEqual({ data: [], next_cursor: null });
});

test('secrets are masked, even where the receiver echoes them, unless asked for', async () => {
  const { api, add, state } = await setUp();
  const [id] = await add(1);
  const masked = await api('GET', `/v1/deliveries/${id}`);
  expect(masked.text + (await api('GET', '/v1/deliveries')).text).not.toContain('secret');
  expect(masked.json).toMatchObject({
    status: 'dead',
    category: 'permanent',
    response_start: 'Cannot POST /services/*** as ***',
    request: {
      url: 'http://a.test/***',
      headers: [
        ['Content-Type', 'application/json'],
        ['Authorization', '***'],
      ],
      body: null,
    },
  });
  const revealed = await api('GET', `/v1/deliveries/${id}?reveal=true`);
  for (const place of ['path', 'query', 'header', 'body'])
    expect(JSON.stringify(revealed.json.request)).toContain(`${place}-secret`);
  expect(state.audit).toMatchObject([{ msg: 'delivery revealed', delivery_id: id }]);
});

test('one delivery is replayed or discarded, unless its status is not the one expected', async () => {
  const { api, add, state, queue, drained } = await setUp();
  const [id] = await add(1);
  const path = `/v1/deliveries/${id}`;
  state.status = 200;
  expect((await api('POST', `${path}/replay`)).json).toMatchObject({ id, replayed_at: expect.any(String) });
  await drained();
  expect(queue.sent[1]).toMatchObject({ envelope: queue.sent[0].envelope, attemptsMade: 1 });
  expect((await api('POST', `${path}/replay?status=dead`)).json.error.code).toBe('status_changed');
  expect((await api('DELETE', `${path}?status=dead`)).status).toBe(409);
  expect((await api('DELETE', path)).status).toBe(204);
  expect((await api('GET', path)).status).toBe(404);
  expect(state.audit.map(({ msg }) => msg)).toEqual(['delivery replayed', 'delivery discarded']);
});

test('a bulk replay takes each matching dead letter once, though they die again', async () => {
  const { api, add, state, queue, drained } = await setUp();
  await add(1100, { destination: 'billing' });
  await add(1);
  state.status = 200;
  await add(1, { destination: 'billing' });
  state.status = 410;
  const replayed = await api('POST', '/v1/deliveries/replay', { body: '{"destination": "billing"}' });
  expect(replayed.json).toEqual({ replayed: 1100 });
  await drained();
  expect(queue.sent).toHaveLength(2202);
});

test('a list or a replay by search names a missing key', async () => {
  const url = sqliteUrl();
  const earlier = startQueue(url, hang, { settings: { encryptionKey: 'the key that was lost' } });
  await earlier.accept(submission({ delayMs: DAY, envelope: { idempotencyKey: 'order-1', keyFromApp: true } }));
  await earlier.stop(0);

  const { api } = await setUp(url);
  const unreadable = expect.stringContaining('store.encryptionKey is not set');
  const query = '?search=order-1&status=pending';
  expect((await api('GET', `/v1/deliveries${query}`)).json).toEqual({ data: [], next_cursor: null, unreadable });
  expect((await api('POST', `/v1/deliveries/replay${query}`)).json).toEqual({ replayed: 0, unreadable });
});

test('bad requests are refused by name, and change nothing', async () => {
  const { api, add, queue } = await setUp();
  await add(1);
  const bulk = '/v1/deliveries/replay';
  for (const [method, path, body, status, message] of [
    ['GET', '/v1/deliveries?status=gone', '', 400, /status must be/],
    ['GET', '/v1/deliveries?limit=1001', '', 400, /limit must be/],
    ['GET', '/v1/deliveries?cursor=x', '', 400, /cursor must be/],
    ['GET', '/v1/deliveries?destination=%00', '', 400, /NUL/],
    ['GET', '/v1/deliveries/%00', '', 404, /no such delivery/],
    ['POST', `/v1/deliveries/${UNKNOWN}/replay`, '', 404, /no such delivery/],
    ['DELETE', '/v1/deliveries', '', 405, /GET/],
    ['GET', bulk, '', 405, /POST/],
    ['POST', bulk, '{"destinaton": "x"}', 400, /unknown option "destinaton"/],
    ['POST', `${bulk}?status=dead`, '{"status": "pending"}', 400, /twice/],
    ['POST', bulk, '{"destination": null}', 400, /must be a string/],
    ['POST', bulk, 'status=dead', 400, /JSON object/],
    ['POST', bulk, ' '.repeat(5000), 413, /4096/],
  ]) {
    const response = await api(method, path, { body });
    expect([response.status, response.json.error.message], path).toEqual([status, expect.stringMatching(message)]);
  }
  expect((await api('GET', '/v1/deliveries')).json.data).toMatchObject([{ status: 'dead', replayed_at: null }]);

  await queue.stop(0);
  const { status, headers, json } = await api('POST', bulk);
  expect([status, headers['retry-after'], json.error.code]).toEqual([503, '1', 'store_unavailable']);
});

test('search filters a list and a bulk replay, and stays out of the log', async () => {
  const { api, add, state } = await setUp();
  const [id] = await add(1, { envelope: { idempotencyKey: 'order-123', keyFromApp: true } });
  await add(1);
  expect((await api('GET', '/v1/deliveries?search=order-123')).json.data).toMatchObject([{ id, tags: {} }]);
  expect((await api('POST', '/v1/deliveries/replay?search=order-123')).json).toEqual({ replayed: 1 });
  expect(state.audit).toMatchObject([{ search: '***', count: 1 }]);
});

test('a retry id stands for an id, unless it is shared', async () => {
  const { api, add, state } = await setUp();
  const [id] = await add(1, { envelope: { retryId: 'a/b c%' } });
  const path = `/v1/deliveries/${encodeURIComponent('a/b c%')}`;
  expect((await api('GET', path)).json.id).toBe(id);
  expect((await api('POST', `${path}/replay`)).json.id).toBe(id);
  expect(state.audit).toMatchObject([{ delivery_id: id }]);
  await add(1, { envelope: { retryId: 'a/b c%' } });
  const refused = await api('POST', `${path}/replay`);
  expect([refused.status, refused.json.error.code]).toEqual([409, 'ambiguous_id']);
  expect((await api('GET', '/v1/deliveries/%ff%')).status).toBe(404);
});

test('a revealed delivery has its exact body, up to 8 MiB', async () => {
  const { api, add } = await setUp();
  const body = Buffer.alloc(600_000, Uint8Array.of(0, 255, 10));
  const [id] = await add(1, { envelope: { body } });
  const [large] = await add(1, { envelope: { body: Buffer.alloc(8 * 2 ** 20 + 1, 'a') } });
  const requestOf = async (path) => (await api('GET', `/v1/deliveries/${path}`)).json.request;
  expect((await requestOf(id)).body_base64).toBeNull();
  expect((await requestOf(`${id}?reveal=true`)).body_base64).toBe(body.toString('base64'));
  expect(await requestOf(`${large}?reveal=true`)).toMatchObject({ body: 'a'.repeat(65_536), body_base64: null });
});

test('a discard by filter needs a status, refuses an empty value, and deletes only what matches', async () => {
  const { api, add, state } = await setUp();
  await add(2);
  const [kept] = await add(1, { host: 'b.test' });
  const discard = (body) => api('POST', '/v1/deliveries/discard', { body: JSON.stringify(body) });
  for (const [body, message] of [
    [{}, 'status is required'],
    [{ host: 'a.test' }, 'status is required'],
    [{ status: '' }, 'status must be'],
    ...['host', 'destination', 'search', 'category', 'since', 'until'].map((name) => [
      { status: 'dead', [name]: '' },
      `${name} must be`,
    ]),
    [{ status: 'dead', since: '1h', until: '2h' }, 'until must be later than since'],
  ]) {
    const { status, json } = await discard(body);
    expect([status, json.error.message]).toEqual([400, expect.stringContaining(message)]);
  }
  expect((await discard({ status: 'dead', until: '1h' })).json).toEqual({ discarded: 0 });
  expect((await discard({ status: 'dead', host: 'a.test' })).json).toEqual({ discarded: 2 });
  expect((await api('GET', '/v1/deliveries')).json.data).toMatchObject([{ id: kept }]);
  expect(state.audit.at(-1)).toMatchObject({
    msg: 'deliveries discarded',
    host: 'a.test',
    count: 2,
    token_name: 'ops',
  });
});

test('a discard by filter that fails part way is logged with what it had done', async () => {
  const { api, add, state, queue } = await setUp();
  await add(501);
  const change = queue.records.change.bind(queue.records);
  let calls = 0;
  queue.records.change = (...args) => (++calls > 1 ? Promise.reject(new Error('disk I/O error')) : change(...args));
  expect((await api('POST', '/v1/deliveries/discard?status=dead')).status).toBe(503);
  expect(state.audit).toMatchObject([{ msg: 'deliveries discarded', count: 500, interrupted: true }]);
});

test('a delivery whose retry id is "discard" is still reached by it', async () => {
  const { api, add } = await setUp();
  const path = '/v1/deliveries/discard';
  expect((await api('GET', path)).headers.allow).toBe('POST');
  const [id] = await add(1, { envelope: { retryId: 'discard' } });
  expect((await api('GET', path)).json.id).toBe(id);
  expect((await api('DELETE', path)).status).toBe(204);
});
