// The config that opens docs/how-to/adopt-beside-a-live-app.md passes calls through, and only measures them.
import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { request } from './support/client.ts';
import { startInProcess } from './support/in-process.ts';
import { recipe } from './support/manual.ts';
import { freePort, heldStep, startReceiver } from './support/receiver.ts';
import { until } from './support/until.ts';

/** The page's config, with loopback as the app's only private range. */
function start() {
  const config = parse(recipe('adopt-beside-a-live-app').plain.config);
  return startInProcess({ ...config, egress: { allowCidrs: ['127.0.0.1/32'] } });
}

const without = (headers, ...names) =>
  Object.fromEntries(
    Object.entries(headers).filter(([name]) => ![...names, 'connection', 'keep-alive'].includes(name)),
  );

test('each request and response is what it would be without Postern, but for the ids', async () => {
  const answers = [200, 204, 302, 401, 404, 408, 409, 413, 429, 500, 503].map((status) => ({
    status,
    headers: { 'Retry-After': '1', Location: '/elsewhere', 'X-Should-Retry': 'true', Date: 'any' },
    body: status === 204 ? '' : randomBytes(100),
  }));
  const postern = await start();
  const receiver = await startReceiver(
    answers.flatMap((answer) => [answer, answer]),
    { tls: false },
  );
  for (const { status } of answers) {
    const options = { headers: { Host: `hooks.test:${receiver.port}`, 'X-Signature': 'abc' }, body: randomBytes(100) };
    const direct = await request(receiver.port, '/hook?a=1', options);
    const proxied = await postern.call(receiver.url('/hook?a=1'), options);
    expect([proxied.status, proxied.body]).toEqual([status, direct.body]);
    expect(without(proxied.headers, 'x-retry-id', 'x-retry-attempts')).toEqual(without(direct.headers));

    const [plain, passed] = receiver.requests.slice(-2);
    expect([passed.method, passed.url, passed.body]).toEqual([plain.method, plain.url, plain.body]);
    expect(without(passed.headers, 'x-retry-id', 'x-retry-attempt')).toEqual(without(plain.headers));
  }
  expect(receiver.requests).toHaveLength(2 * answers.length);
});

test.each([
  ['503s', 503, 503],
  ['429s with a hint of an hour', { status: 429, headers: { 'Retry-After': '3600' } }, 429],
  ['resets', 'reset', 502],
])('after a run of %s, no call is repeated or held, and each is counted', async (_, failure, status) => {
  const CALLS = 60;
  const postern = await start();
  const receiver = await startReceiver([200, ...Array(CALLS).fill(failure), 200], { tls: false });
  const send = async (body) => (await postern.call(receiver.url(), { body: String(body) })).status;

  const statuses = [await send('first')];
  for (let i = 0; i < CALLS / 2; i++) statuses.push(await send(i));
  statuses.push(...(await Promise.all(Array.from({ length: CALLS / 2 }, (_, i) => send(`together ${i}`)))));
  const failing = await postern.metrics();
  expect(['breakers_open', 'endpoints_paced', 'calls_waiting'].map((name) => failing.select(name)[0].value)).toEqual([
    0, 0, 0,
  ]);
  statuses.push(await send('last'));

  expect(statuses).toEqual([200, ...Array(CALLS).fill(status), 200]);
  const bodies = receiver.requests.map(({ body }) => String(body));
  expect([bodies.length, new Set(bodies).size]).toEqual([CALLS + 2, CALLS + 2]);
  const { sum } = await postern.metrics();
  const host = 'hooks.test';
  expect([sum('calls_total', { host, outcome: 'delivered' }), sum('calls_total', { host })]).toEqual([2, CALLS + 2]);
  expect([sum('attempts_total'), sum('retries_total')]).toEqual([CALLS + 2, 0]);
  expect(sum('call_duration_seconds_count')).toBe(CALLS + 2);
});

test('a receiver that is down gives an error after one attempt', async () => {
  const [postern, port] = [await start(), await freePort()];
  for (let i = 0; i < 15; i++) {
    const { status, headers, json } = await postern.call(`http://hooks.test:${port}/`);
    expect([status, headers['x-retry-attempts'], json.error.code]).toEqual([502, '1', 'connection_refused']);
  }
});

test('more calls than the default maxConnections are under way at once', async () => {
  const { step, release } = heldStep();
  const [postern, receiver] = [await start(), await startReceiver([step], { tls: false })];
  const calls = Array.from({ length: 300 }, () => postern.call(receiver.url()));
  await until(() => receiver.requests.length === calls.length, 'every call to reach the receiver');
  release(200);
  expect(new Set((await Promise.all(calls)).map(({ status }) => status))).toEqual(new Set([200]));
});
