import { describe, expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const start = (array = 'events') => startOnFakeClock({ defaults: { split: { array } } });
const eventsOf = ({ body }) => JSON.parse(body).events;
const batch = (events) => ({
  body: JSON.stringify({ events }),
  headers: { 'Idempotency-Key': 'k', 'X-Retry-Id': 'r' },
});
const atMost = (count: number) => (request) => (eventsOf(request).length > count ? 413 : 200);

test('parts keep their exact text, their order and what surrounds them', async () => {
  const postern = await start('data.events');
  const receiver = await startReceiver([({ body }) => (body.length > 75 ? 413 : 200)]);
  const wrap = (items: string) => `{"a": "]", "data": {"events": [ ${items} ]}, "z": 1.0}`;
  const items = ['12345678901234567890123', '{"é": "\\u00e9\\"],"}', '[1e400,  -0.0, null]'];
  const response = await postern.call(receiver.url(), { body: wrap(items.join(' , ')) });
  expect([response.status, response.headers['postern-delivered-items'], response.headers['x-retry-attempts']]).toEqual([
    200,
    '0-2',
    '5',
  ]);
  expect(receiver.requests.filter(({ body }) => body.length <= 75).map(({ body }) => String(body))).toEqual(
    items.map(wrap),
  );
});

test('each part has its own id and key, which hold across retries and resends', async () => {
  const postern = await start();
  const receiver = await startReceiver([413, 503, 200, 200, 413, 200]);
  for (let i = 0; i < 2; i++) await postern.call(receiver.url(), batch([1, 2]));
  for (const name of ['x-retry-id', 'idempotency-key']) {
    const [whole, left, ...rest] = receiver.requests.map(({ headers }) => headers[name]);
    const right = rest[1];
    expect(new Set([whole, left, right]).size).toBe(3);
    expect(rest).toEqual([left, right, whole, left, right]);
  }
});

test('an item that is refused leaves the others delivered, and the app gets the first failure', async () => {
  const postern = await start();
  const receiver = await startReceiver([
    (request) => (eventsOf(request).includes('huge') ? 413 : eventsOf(request).includes('bad') ? 422 : 200),
  ]);
  const { status, headers } = await postern.call(receiver.url(), batch([0, 1, 'huge', 3, 'huge', 5, 6, 'bad']));
  expect([status, headers['postern-delivered-items']]).toEqual([413, '0-1,3,5']);
});

test('a part that runs out of attempts ends the call there', async () => {
  const postern = await start();
  const receiver = await startReceiver([413, 413, 200, 503]);
  const { status, headers } = await postern.call(receiver.url(), batch([0, 1, 2, 3]));
  expect([status, headers['postern-delivered-items'], receiver.requests.length]).toEqual([503, '0', 8]);
});

test("the log has the receiver's id for the last part, and not for the refusal of the whole", async () => {
  const postern = await start();
  const steps = [413, 200, 200].map((status, i) => ({ status, headers: { 'X-Request-Id': `req-${i}` } }));
  await postern.call((await startReceiver(steps)).url(), batch([0, 1]));
  expect(await until(() => postern.logs.find(({ msg }) => msg === 'call'))).toMatchObject({ request_id: 'req-2' });
});

test('the number of parts is bounded', async () => {
  const postern = await start();
  const receiver = await startReceiver([atMost(0)]);
  const { status, headers } = await postern.call(receiver.url(), batch(Array(5000).fill(1)));
  expect([status, headers['postern-delivered-items'], receiver.requests.length]).toEqual([413, 'none', 255]);
});

test('a top-level array is split with array: ""', async () => {
  const postern = await start('');
  const receiver = await startReceiver([413, 200]);
  await postern.call(receiver.url(), { body: '[1,2,3]\n' });
  expect(receiver.requests.map(({ body }) => String(body))).toEqual(['[1,2,3]\n', '[1,2]\n', '[3]\n']);
});

test.each([
  'not json',
  '{"events":[1,2]',
  '{"events":[1,2,]}',
  '{"events":[1,2]} x',
  '{"events":{"a":1,"b":2}}',
  '{"events":[1]}',
  '[1,2]',
  '',
])('the body %j gets the 413 unchanged, and a line in the log', async (body) => {
  const postern = await start();
  const receiver = await startReceiver([413]);
  const { status, text, headers } = await postern.call(receiver.url(), { body });
  expect([status, text, headers['postern-delivered-items'], receiver.requests.length]).toEqual([
    413,
    'status 413',
    undefined,
    1,
  ]);
  expect(postern.logs.filter(({ msg }) => msg.startsWith('batch not split'))).toHaveLength(1);
});

describe('at a receiver that drops a request whose key it has seen', () => {
  const events = [0, 1, 2, 3].map((n) => ({ n, id: `e${n}`, batch: 'b', pair: n % 3 }));
  const inBody = (read) => (request) => read(JSON.parse(request.body));
  const inQuery = (name) => (request) => new URL(request.url, 'http://hooks.test').searchParams.get(name);

  async function send(keyOf, { from = undefined, around = {}, headers = {}, path = '/hook', most = 2 }) {
    const idempotency = from ? { from } : {};
    const postern = await startOnFakeClock({ defaults: { split: { array: 'events' }, idempotency } });
    const [seen, kept] = [new Set(), []];
    const receiver = await startReceiver([
      (request) => {
        if (eventsOf(request).length > most) return 413;
        if (!seen.has(keyOf(request))) kept.push(...eventsOf(request).map(({ n }) => n));
        seen.add(keyOf(request));
        return 200;
      },
    ]);
    const body = JSON.stringify({ first: 1, events, ...around });
    const { status, headers: got } = await postern.call(receiver.url(path), { body, headers });
    const warnings = postern.logs.filter(({ msg }) => msg.startsWith('batch not split'));
    return { status, items: got['postern-delivered-items'], kept, warnings, receiver };
  }

  const keyed = { 'Idempotency-Key': 'the-key' };
  test.each([
    ['a field that is listed', inBody((b) => b.ref), { from: ['json:ref'], around: { ref: 'the-key' } }],
    ['a nested number', inBody((b) => b.a.ref), { from: ['json:a.ref'], around: { a: { ref: 7 } } }],
    [
      'a field that is listed after a header',
      inBody((b) => b.ref),
      { from: ['header:Idempotency-Key', 'json:ref'], around: { ref: 'other' }, headers: keyed },
    ],
    ['a field that all items share', inBody((b) => b.events[0].batch), { from: ['json:events.0.batch'] }],
    ['a field with the name of a key', inBody((b) => b.idempotency_key), { around: { idempotency_key: 'the-key' } }],
    ['a nested one', inBody((b) => b.meta.dedupeId), { around: { meta: { dedupeId: 7 } } }],
    ["a field with the header's value", inBody((b) => b.ref), { around: { ref: 'the-key' }, headers: keyed }],
    ['a parameter with the name of a key', inQuery('idempotencyKey'), { path: '/hook?a=1&idempotencyKey=the-key' }],
    ["a parameter with the header's value", inQuery('requestid'), { path: '/hook?requestid=the-key', headers: keyed }],
  ])('a batch whose key is %s is not split, and the log says why', async (_, keyOf, options) => {
    const { status, items, warnings, receiver } = await send(keyOf, options);
    expect([status, items, receiver.requests.length]).toEqual([413, undefined, 1]);
    expect(warnings).toMatchObject([{ items: 'all', msg: expect.stringContaining('same idempotency key') }]);
    expect(JSON.stringify(warnings)).not.toContain('the-key');
  });

  const byHeader = (request) => request.headers['idempotency-key'];
  test.each([
    ...['X-Idempotency-Token', 'Deduplication-Id', 'svix-id', 'ce-id', 'PayPal-Request-Id'].map((name) => [
      name,
      (request) => request.headers[name.toLowerCase()],
      { headers: { [name]: 'the-key' } },
    ]),
    ["its first item's id", inBody((b) => b.events[0].id), { from: ['json:events.0.id'], most: 1 }],
    ['a header, as the listed field is absent', byHeader, { from: ['json:ref'], headers: keyed }],
    ['a header, beside empty fields', byHeader, { around: { idempotency_key: '', dedupeId: null, dedupeBy: 'id' } }],
  ])('all of a batch arrives if its key is %s', async (_, keyOf, options) => {
    expect(await send(keyOf, options)).toMatchObject({ status: 200, items: '0-3', kept: [0, 1, 2, 3], warnings: [] });
  });

  test('a part is not halved if that would repeat the key of another', async () => {
    const keyOf = inBody((b) => b.events[0].pair);
    expect(await send(keyOf, { from: ['json:events.0.pair'], most: 1 })).toMatchObject({
      status: 413,
      items: '0-1',
      kept: [0, 1],
      warnings: [{ items: '2-3' }],
    });
  });

  test('an empty id stays empty, and does not become one that all calls share', async () => {
    const { receiver } = await send(byHeader, { headers: { 'webhook-id': '' } });
    expect(receiver.requests.map(({ headers }) => headers['webhook-id'])).toEqual(['', '', '']);
  });
});

test('a stored batch that is not split is a dead letter that says why', async () => {
  const token = 'an-admin-token-for-tests';
  const defaults = { split: { array: 'events' }, idempotency: { from: ['json:ref'] }, delivery: { mode: 'async' } };
  const [postern, receiver] = await Promise.all([
    startInProcess({ admin: { token }, defaults }),
    startReceiver([atMost(1)]),
  ]);
  const { json } = await postern.call(receiver.url(), { body: '{"ref":"r","events":[1,2]}' });
  await until(() => postern.logs.some(({ msg }) => msg === 'delivery dead'));
  const headers = { Authorization: `Bearer ${token}` };
  const shown = await request(postern.adminPort, `/v1/deliveries/${json.id}`, { method: 'GET', headers });
  expect(shown.json.history).toMatchObject([{ status: 413, message: expect.stringContaining('was not split') }]);
});

describe('a batch that is split, and stored before all of it has arrived', () => {
  const api = (postern, method, path) =>
    request(postern.adminPort, `/v1/${path}`, { method, headers: { Authorization: `Bearer ${admin.token}` } });
  const reaches = (postern, status) => until(async () => (await deliveries(postern, status))[0]);
  const configOf = (delivery, array = 'events') => ({
    admin,
    defaults: { split: { array }, retry: { maxAttempts: 1 }, pacing: false, breaker: { failures: 0 }, delivery },
  });

  /** It takes two items at most. `fails` has the statuses that it first gives to a part that begins with each item. */
  async function startPicky(fails) {
    const [kept, ids] = [[], {}];
    const receiver = await startReceiver([
      (request) => {
        const events = eventsOf(request);
        ids[events] = (ids[events] ?? new Set()).add(request.headers['idempotency-key']);
        const status = events.length > 2 ? 413 : (fails[events[0]]?.shift() ?? 200);
        if (status === 200) kept.push(...events);
        return status;
      },
    ]);
    return { receiver, kept, ids };
  }
  const EIGHT = [0, 1, 2, 3, 4, 5, 6, 7];

  test.each([{ mode: 'fallback' }, { mode: 'fallback', answerWithin: '1ms' }, { mode: 'async' }])(
    'has no item sent twice under %j, and the rest keep their keys',
    async (delivery) => {
      const postern = await startInProcess(configOf({ ...delivery, schedule: Array(6).fill('1ms') }));
      const { receiver, kept, ids } = await startPicky({ 2: [503, 503], 6: [503] });
      expect((await postern.call(receiver.url(), batch(EIGHT))).status).toBe(202);
      await reaches(postern, 'delivered');
      expect(kept).toEqual(EIGHT);
      expect(Object.values(ids).filter(({ size }) => size > 1)).toEqual([]);
    },
  );

  test.each([{ mode: 'async' }, { record: 'failures' }])(
    'under %j, a replay sends the rest, and once it has all arrived, the whole',
    async (delivery) => {
      const postern = await startInProcess(configOf(delivery));
      const { receiver, kept } = await startPicky({ 2: [422, 422], 6: [422] });
      await postern.call(receiver.url(), batch(EIGHT));
      const { id } = await reaches(postern, 'dead');
      const replay = async (status) => {
        await api(postern, 'POST', `deliveries/${id}/replay`);
        return reaches(postern, status);
      };
      expect(await replay('dead')).toMatchObject({
        category: 'partial',
        last_attempt: { message: 'of the batch, these items were confirmed: 0-1,4-7' },
      });
      await replay('delivered');
      expect(kept.splice(0)).toEqual([0, 1, 4, 5, 6, 7, 2, 3]);
      await replay('delivered');
      expect(kept).toEqual(EIGHT);
    },
  );

  test('never sends the rest under a key that a part has arrived with', async () => {
    const config = configOf({ mode: 'async' });
    config.defaults.idempotency = { from: ['json:events.0'] };
    const [postern, receiver] = await Promise.all([startInProcess(config), startReceiver([atMost(1)])]);
    await postern.call(receiver.url(), { body: '{"events":["a","b","c","b"]}' });
    await api(postern, 'POST', `deliveries/${(await reaches(postern, 'dead')).id}/replay`);
    await reaches(postern, 'dead');
    expect(receiver.requests.map((each) => eventsOf(each).join(''))).toEqual(['abcb', 'ab', 'a', 'b', 'cb', 'cb']);
  });

  test('waits out a pause before it sends the rest', async () => {
    const postern = await startInProcess(configOf({ mode: 'async' }));
    const { receiver, kept } = await startPicky({ 2: [422] });
    await postern.call(receiver.url('/hook?a'), batch([0, 1, 2, 3]));
    const { id } = await reaches(postern, 'dead');
    const headers = { Authorization: `Bearer ${admin.token}` };
    const body = JSON.stringify({ url: receiver.url('/hook?a') });
    const pause = (await request(postern.adminPort, '/v1/pauses', { headers, body })).json;
    await api(postern, 'POST', `deliveries/${id}/replay`);
    await until(async () => (await deliveries(postern, 'pending'))[0]?.waiting_for === 'pause');
    expect(kept).toEqual([0, 1]);
    await api(postern, 'DELETE', `pauses/${pause.id}`);
    await reaches(postern, 'delivered');
    expect(kept).toEqual([0, 1, 2, 3]);
  });

  test('skips nothing of another array, once split.array has changed', async () => {
    const first = await startInProcess(configOf({ mode: 'async' }));
    const receiver = await startReceiver([413, 200, 422, 413, 200]);
    await first.call(receiver.url(), { body: '{"events":[1,2],"more":[3,4]}' });
    const { id } = await reaches(first, 'dead');
    await first.stop();
    const second = await startInProcess(configOf({ mode: 'async' }, 'more'), { dir: first.dir });
    await api(second, 'POST', `deliveries/${id}/replay`);
    await reaches(second, 'delivered');
    expect(receiver.requests.slice(3).map(({ body }) => JSON.parse(body).more)).toEqual([[3, 4], [3], [4]]);
  });
});
