import { expect, test } from 'vitest';
import { startOnFakeClock } from '../support/in-process.ts';
import { freePort, startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const start = (policy = {}) =>
  startOnFakeClock({ defaults: { retry: { maxAttempts: 1 }, breaker: { failures: 2 }, ...policy } });
const many = (count: number, send) => Promise.all(Array.from({ length: count }, (_, i) => send(i)));

test('an open breaker holds calls, probes with one, then lets the rest go', async () => {
  const postern = await start();
  const receiver = await startReceiver([503, 503, 200]);
  await many(2, () => postern.send(receiver.url()));
  const held = many(4, (i) => postern.send(receiver.url(`/hook?n=${i}`)));
  await until(() => postern.waiting() === 4);
  expect([(await postern.metrics()).sum('breakers_open'), receiver.requests.length]).toEqual([1, 2]);
  postern.clock.advance(50);
  await until(async () => (await postern.metrics()).sum('breakers_open') === 0);
  expect(receiver.requests).toHaveLength(3);
  postern.clock.advance(300);
  expect((await held).map(({ status, headers }) => [status, headers['x-retry-attempts']])).toEqual(
    Array(4).fill([200, '1']),
  );
});

test('after maxWait a call gets its last response, or else destination_unavailable', async () => {
  const postern = await start({
    retry: { maxAttempts: 5 },
    breaker: { failures: 2, maxWait: '50ms', hints: 'always' },
  });
  const receiver = await startReceiver([
    { status: 502, body: 'down' },
    { status: 503, headers: { 'Retry-After': '3600' } },
  ]);
  const tried = postern.send(receiver.url());
  await until(() => postern.waiting() === 1);
  await postern.send(receiver.url());
  const untried = await postern.send(receiver.url());
  expect([
    untried.status,
    untried.json.error.code,
    untried.headers['retry-after'],
    untried.headers['x-retry-attempts'],
  ]).toEqual([503, 'destination_unavailable', '60', '0']);
  postern.clock.advance(100);
  expect([(await tried).status, (await tried).text, receiver.requests.length]).toEqual([502, 'down', 2]);
});

test.each([
  ['maxWait: 0s fails fast', { failures: 2, maxWait: '0s' }, 2],
  ['failures: 0 disables it', { failures: 0 }, 20],
])('%s', async (_, breaker, requests) => {
  const postern = await start({ breaker });
  const receiver = await startReceiver([500]);
  const statuses = [];
  for (let i = 0; i < 20; i++) statuses.push((await postern.send(receiver.url())).status);
  expect(statuses).toEqual([...Array(requests).fill(500), ...Array(20 - requests).fill(503)]);
});

test('a dead path shuts only itself, but refused connections shut the host', async () => {
  const postern = await start({ breaker: { failures: 2, maxWait: '0s' } });
  const receiver = await startReceiver([({ url }) => (url === '/dead' ? 500 : 200)]);
  const statuses = [];
  for (const path of ['/dead', '/dead', '/dead', '/alive'])
    statuses.push((await postern.send(receiver.url(path))).status);
  expect(statuses).toEqual([500, 500, 503, 200]);
  const port = await freePort();
  const codes = [];
  for (const path of ['a', 'b', 'c'])
    codes.push((await postern.send(`http://hooks.test:${port}/${path}`)).json.error.code);
  expect(codes).toEqual(['connection_refused', 'connection_refused', 'destination_unavailable']);
});

test("one call's wait hint holds the others only when a second is refused too, and until a probe is not", async () => {
  const postern = await start({ breaker: { failures: 10 } });
  const hint = { status: 429, headers: { 'Retry-After': '20' } };
  const receiver = await startReceiver([hint, 200, hint, hint, 200]);
  const statuses = [];
  for (let i = 0; i < 4; i++) statuses.push((await postern.send(receiver.url())).status);
  expect(statuses).toEqual([429, 200, 429, 429]);
  const held = postern.send(receiver.url());
  await until(() => postern.waiting() === 1);
  expect((await postern.metrics()).sum('breakers_open')).toBe(1);
  postern.clock.advance(100);
  expect((await held).status).toBe(200);
  expect((await postern.metrics()).sum('breakers_open')).toBe(0);
});

test("under hints: always, one call's wait hint holds the others to that endpoint", async () => {
  const postern = await start({ breaker: { hints: 'always' } });
  const receiver = await startReceiver([{ status: 429, headers: { 'Retry-After': '3' } }, 200]);
  await postern.send(receiver.url());
  const paused = postern.send(receiver.url());
  expect((await postern.send(receiver.url('/other'))).status).toBe(200);
  await until(() => postern.waiting() === 1);
  postern.clock.advance(2999);
  expect((await postern.metrics()).sum('calls_waiting')).toBe(1);
  postern.clock.advance(1);
  expect((await paused).status).toBe(200);
});

test.each([
  ['query', (key) => [`/hook?key=${key}`, {}]],
  ['Authorization', (key) => ['/hook', { Authorization: `Bearer ${key}` }]],
  ['X-Api-Key', (key) => ['/hook', { 'X-Api-Key': key }]],
])('a wait hint for one %s leaves another its own try', async (_, callFor) => {
  const postern = await start({ breaker: { hints: 'always' } });
  const receiver = await startReceiver([{ status: 429, headers: { 'Retry-After': '60' } }, 200]);
  const results = [];
  for (const [path, headers] of ['a', 'b', 'a'].map(callFor)) {
    const response = await postern.send(receiver.url(path), { headers });
    results.push([response.status, response.headers['x-retry-attempts']]);
  }
  expect(results).toEqual([
    [429, '1'],
    [200, '1'],
    [503, '0'],
  ]);
});

test.each([
  [true, 1],
  [false, 0],
])('pacing: %s shows %i paced once most attempts are throttled, and none when that is over', async (pacing, paced) => {
  const postern = await start({ pacing, breaker: { failures: 20 } });
  const receiver = await startReceiver([429, 200, ...Array(12).fill(429)]);
  for (let i = 0; i < 14 && (await postern.metrics()).sum('endpoints_paced') === 0; i++)
    await postern.send(receiver.url());
  expect((await postern.metrics()).sum('endpoints_paced')).toBe(paced);
  postern.clock.advance(3000);
  expect((await postern.metrics()).sum('endpoints_paced')).toBe(0);
});

test('rateLimit spaces calls out, and refuses at once one whose turn would be too late', async () => {
  const postern = await start({ rateLimit: { perSecond: 1, burst: 2 }, timeouts: { total: '1500ms' } });
  const receiver = await startReceiver();
  await many(2, () => postern.send(receiver.url()));
  const third = postern.send(receiver.url());
  await until(() => postern.waiting() === 1);
  const late = await postern.send(receiver.url());
  expect([late.status, late.json.error.message, late.headers['retry-after']]).toEqual([
    503,
    expect.stringContaining('rateLimit'),
    '2',
  ]);
  expect((await postern.send(receiver.url('/', 'other.test'))).status).toBe(200);
  postern.clock.advance(1000);
  expect((await third).status).toBe(200);
});

test('maxConnections makes calls share that many sockets', async () => {
  const postern = await start({ maxConnections: 2 });
  const receiver = await startReceiver();
  const responses = await many(30, () => postern.send(receiver.url()));
  expect(responses.map(({ status }) => status)).toEqual(Array(30).fill(200));
  expect(receiver.connections).toBeLessThanOrEqual(2);
});
