import { beforeAll, describe, expect, test } from 'vitest';
import { openWire } from '../support/client.ts';
import { startInProcess } from '../support/in-process.ts';
import { heldStep, startReceiver } from '../support/receiver.ts';
import { callOn, connect } from '../support/tunnel.ts';
import { until } from '../support/until.ts';

async function sendRaw(postern, receiver, rest) {
  const wire = await openWire(postern.port);
  wire.write(`POST ${receiver.url()} HTTP/1.1\r\nHost: hooks.test\r\n${rest}`);
  return wire;
}

const errorOn = async (wire) => {
  await until(() => wire.text.endsWith('}\n'));
  return { status: Number(wire.text.slice(9, 12)), ...JSON.parse(wire.text.split('\r\n\r\n')[1]).error };
};

const idle = (postern) =>
  until(async () => {
    const { sum } = await postern.metrics();
    return sum('calls_in_flight') + sum('buffered_bytes') === 0;
  });

describe('one request', () => {
  let postern;
  let receiver;
  beforeAll(async () => {
    receiver = await startReceiver();
    postern = await startInProcess({ limits: { maxBody: '1KiB', maxHeaders: '2KiB' } });
  });

  test.each([
    ['a declared length past maxBody, and no body yet', 'Content-Length: 1025\r\n\r\n', 413, 'limits.maxBody'],
    ['the same with Expect', 'Expect: 100-continue\r\nContent-Length: 1025\r\n\r\n', 413, 'limits.maxBody'],
    ['chunks past maxBody', `Transfer-Encoding: chunked\r\n\r\n401\r\n${'x'.repeat(1025)}`, 413, 'limits.maxBody'],
    ['a head past maxHeaders', `X: ${'x'.repeat(2048)}\r\n\r\n`, 431, 'limits.maxHeaders'],
    ['both a length and chunks', 'Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n', 400, 'HTTP/1.1'],
    ['both chunks and a length', 'Transfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n', 400, 'HTTP/1.1'],
    ['two lengths', 'Content-Length: 1\r\nContent-Length: 2\r\n\r\nab', 400, 'HTTP/1.1'],
    ['a list of lengths', 'Content-Length: 1, 2\r\n\r\nab', 400, 'HTTP/1.1'],
    ['a bare CR', 'A: b\rContent-Length: 1\r\n\r\na', 400, 'HTTP/1.1'],
    ['a bare LF', 'A: b\nContent-Length: 1\r\n\r\na', 400, 'HTTP/1.1'],
    ['a folded header', 'A: b\r\n c\r\n\r\n', 400, 'HTTP/1.1'],
    ['a space before the colon', 'Content-Length : 1\r\n\r\na', 400, 'HTTP/1.1'],
    ['a bad chunk size', 'Transfer-Encoding: chunked\r\n\r\n1\r\na\r\nzz\r\n', 400, 'HTTP/1.1'],
    ['another transfer coding', 'Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n', 400, 'chunked alone'],
    ['two Host headers', 'Host: other.test\r\n\r\n', 400, 'Host'],
    ['an unknown delivery mode', 'Postern-Delivery: later\r\n\r\n', 400, 'sync, async or fallback'],
  ])('with %s is refused, and nothing reaches the receiver', async (_, rest, status, hint) => {
    const error = await errorOn(await sendRaw(postern, receiver, rest));
    expect(error).toMatchObject({ status, code: 'http_request_error', message: expect.stringContaining(hint) });
    expect(receiver.connections).toBe(0);
    await idle(postern);
  });

  test('that is still being written can read its 413', async () => {
    expect((await postern.call(receiver.url(), { body: Buffer.alloc(8 * 2 ** 20) })).status).toBe(413);
  });

  test('at exactly maxBody goes through', async () => {
    const own = await startReceiver();
    for (const headers of [{}, { 'Transfer-Encoding': 'chunked' }])
      expect((await postern.call(own.url(), { headers, body: 'x'.repeat(1024) })).status).toBe(200);
  });
});

test.each([
  ['stalls', false, 'stalled'],
  ['trickles', true, 'timeouts.total'],
])('an upload that %s times out and frees its share', async (_, trickle, cause) => {
  const receiver = await startReceiver();
  const postern = await startInProcess({ defaults: { timeouts: { attempt: '400ms', total: '1200ms' } } });
  const wire = await sendRaw(postern, receiver, 'Content-Length: 5000\r\n\r\nx');
  await until(() => {
    if (trickle) wire.write('x');
    return wire.text;
  });
  expect(await errorOn(wire)).toMatchObject({ status: 408, message: expect.stringContaining(cause) });
  await idle(postern);
  expect(receiver.connections).toBe(0);
});

test('an upload that is broken off sends nothing, and frees its share', async () => {
  const [receiver, postern] = await Promise.all([startReceiver(), startInProcess()]);
  const wire = await sendRaw(postern, receiver, 'Content-Length: 5000\r\n\r\nx');
  await until(async () => (await postern.metrics()).sum('buffered_bytes') === 5000);
  wire.socket.end();
  await idle(postern);
  expect([receiver.connections, (await postern.metrics()).sum('calls_total', { outcome: 'cancelled' })]).toEqual([
    0, 1,
  ]);
});

test.each([
  ['limits.maxCalls', { maxCalls: 10 }],
  ['limits.maxBuffered', { maxBody: '100B', maxBuffered: '1000B' }],
])('a stuck host gets 503 at its share of %s, and another host still gets through', async (setting, limits) => {
  const { step, release } = heldStep();
  const [stuck, healthy, postern] = await Promise.all([
    startReceiver([step]),
    startReceiver(),
    startInProcess({ limits }),
  ]);
  const body = 'x'.repeat(100);
  const held = Array.from({ length: 8 }, () => postern.call(stuck.url(), { body }));
  await until(() => stuck.requests.length === 8);
  const { status, headers, json } = await postern.call(stuck.url(), { body });
  expect([status, headers['retry-after']]).toEqual([503, '1']);
  expect(json.error).toMatchObject({ code: 'connection_limit_reached', details: { setting } });
  expect((await postern.call(healthy.url(), { body })).status).toBe(200);
  release(200);
  expect((await Promise.all(held)).map((each) => each.status)).toEqual(Array(8).fill(200));
  await idle(postern);
});

test('many large uploads at once end in deliveries or 503s', async () => {
  const receiver = await startReceiver();
  const postern = await startInProcess({ limits: { maxBody: '1MiB', maxBuffered: '3MiB' } });
  const body = Buffer.alloc(2 ** 20, 'x');
  const responses = await Promise.all(Array.from({ length: 100 }, () => postern.call(receiver.url(), { body })));
  const count = (wanted) => responses.filter(({ status }) => status === wanted).length;
  expect([count(200) + count(503), count(200) > 0]).toEqual([100, true]);
  expect(receiver.requests.map((each) => each.body.equals(body))).toEqual(Array(count(200)).fill(true));
  await idle(postern);
});

test('proxy.token is asked for on every way in, and never passed on', async () => {
  const [receiver, postern] = await Promise.all([startReceiver(), startInProcess({ proxy: { token: 'p:w' } })]);
  const authority = `hooks.test:${receiver.port}`;
  const as = (value) => (value ? { 'Proxy-Authorization': value } : {});
  for (const value of [undefined, 'Bearer p', 'Bearer p:ww', `Basic ${btoa('p:w')}`, 'p:w']) {
    const refusals = [
      await postern.call(receiver.url(), { headers: as(value) }),
      await postern.call(`/to/${authority}/`, { headers: as(value) }),
      await postern.call(receiver.url(), {
        method: 'GET',
        headers: { ...as(value), Connection: 'Upgrade', Upgrade: 'websocket' },
      }),
      await connect(postern.port, authority, as(value)),
    ];
    for (const { status, headers, json } of refusals) {
      expect([status, json.error.code]).toEqual([407, 'proxy_authentication_required']);
      expect(headers).toMatchObject({
        'proxy-status': 'postern; error=proxy_internal_response',
        'proxy-authenticate': 'Basic realm="postern"',
      });
    }
  }
  expect(receiver.connections).toBe(0);
  for (const value of ['bearer p:w', `Basic ${btoa('anyone:p:w')}`]) {
    await postern.call(receiver.url(), { headers: as(value) });
    await callOn((await connect(postern.port, authority, as(value))).socket, authority);
  }
  expect(receiver.requests.map(({ headers }) => 'proxy-authorization' in headers)).toEqual(Array(4).fill(false));
});
