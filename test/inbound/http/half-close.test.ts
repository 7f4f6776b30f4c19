import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { WITH_REQUEST_MS } from '../../../src/inbound/http/half-close.ts';
import { generateCa } from '../../../src/tls/ca.ts';
import { openWire } from '../../support/client.ts';
import { startPostern } from '../../support/postern.ts';
import { startReceiver } from '../../support/receiver.ts';
import { connect, connectTls } from '../../support/tunnel.ts';
import { until } from '../../support/until.ts';

const TOKEN = 'a-token-of-some-length';
let postern: Awaited<ReturnType<typeof startPostern>>;
let ca: { cert: string; key: string };
beforeAll(async () => {
  ca = await generateCa();
  postern = await startPostern(
    {
      admin: { token: TOKEN },
      store: { url: 'sqlite:./calls.db' },
      proxy: { intercept: { caCert: 'mitm.crt', caKey: 'mitm.key' } },
      defaults: { retry: { initialDelay: '100ms' } },
    },
    { files: { 'mitm.crt': ca.cert, 'mitm.key': ca.key } },
  );
});

const post = (target, body = '{}', version = '1.1') =>
  `POST ${target} HTTP/${version}\r\nHost: hooks.test\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const statuses = (text) => text.match(/(?<=HTTP\/1\.1 )\d{3}/g) ?? [];

async function sendAndShut(text, port = postern.port) {
  const wire = await openWire(port);
  wire.socket.end(text);
  await until(() => wire.closed);
  return wire.text;
}

test.each([
  ['a small body', (url) => post(url)],
  ['no body', (url) => post(url, '')],
  ['a large body', (url) => post(url, 'x'.repeat(3e6))],
  ['HTTP/1.0', (url) => post(url, '{}', '1.0')],
  ['chunks', (url) => `POST ${url} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n`],
])('an app that shuts its side after %s gets its retries and its answer', async (_, request) => {
  const receiver = await startReceiver([503, { status: 200, body: 'thanks' }]);
  expect(await sendAndShut(request(receiver.url()))).toMatch(/^HTTP\/1.1 200 .*thanks/s);
  expect(receiver.requests.length).toBe(2);
});

test('pipelined requests are all answered', async () => {
  const receiver = await startReceiver();
  expect(statuses(await sendAndShut(post(receiver.url()).repeat(3)))).toEqual(['200', '200', '200']);
});

test.each([
  ['cleartext', async (to) => (await connect(postern.port, to)).socket],
  ['intercepted TLS', (to) => connectTls(postern.port, to, ca.cert)],
])('so is a request in %s inside a CONNECT', async (_, open) => {
  const receiver = await startReceiver();
  const socket = await open(`hooks.test:${receiver.port}`);
  expect(statuses((await socket.end(post('/hook')).toArray()).join(''))).toEqual(['200']);
});

test('a body that is cut short is never sent', async () => {
  const receiver = await startReceiver();
  expect(statuses(await sendAndShut(post(receiver.url()).slice(0, -1)))).not.toContain('200');
  expect(receiver.requests).toEqual([]);
});

test('a later hang-up still cancels', async () => {
  const receiver = await startReceiver(['hang']);
  const wire = await openWire(postern.port);
  const connected = once(receiver.server, 'secureConnection');
  wire.write(post(receiver.url()));
  const [socket] = await connected;
  await until(() => receiver.requests.length === 1);
  await sleep(WITH_REQUEST_MS * 6);
  wire.socket.end();
  await until(() => wire.closed && socket.destroyed, 'the attempt to end', 5000);
  expect([wire.text, receiver.requests.length]).toEqual(['', 1]);
});

test.each([
  ['metricsPort', '/metrics', '\r\n0\r\n\r\n'],
  ['adminPort', '/v1/deliveries', '}'],
  // It has no end of its own, so the client's must end it.
  ['adminPort', '/v1/tap', ''],
])('on the %s, %s is answered and the connection closed', async (port, path, end) => {
  // With an empty store, the answer would leave before the end is noticed.
  await postern.call((await startReceiver()).url(), { headers: { 'Postern-Delivery': 'async' } });
  const request = `GET ${path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${TOKEN}\r\n\r\n`;
  const text = await sendAndShut(request.repeat(end ? 2 : 1), postern[port]);
  expect([statuses(text), text.endsWith(end)]).toEqual([end ? ['200', '200'] : ['200'], true]);
});
