import { once } from 'node:events';
import { beforeAll, describe, expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { generateCa } from '../../src/tls/ca.ts';
import { createLeaf, defaultPki } from '../support/certs.ts';
import { openWire } from '../support/client.ts';
import { startInProcess } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { callOn, connect, connectTls } from '../support/tunnel.ts';
import { until } from '../support/until.ts';

const UUID_V4 = /^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/;
let postern: Awaited<ReturnType<typeof startInProcess>>;
let intercepting: typeof postern;
let ca: { cert: string; key: string };

beforeAll(async () => {
  ca = await generateCa();
  const destinations = [{ name: 'keyed', hosts: ['a.hooks.test'], pathPrefix: '/v2/', headers: { 'X-Api-Key': 'k1' } }];
  postern = await startInProcess({ destinations });
  const files = { 'mitm.crt': ca.cert, 'mitm.key': ca.key };
  intercepting = await startInProcess(
    { destinations, proxy: { intercept: { caCert: 'mitm.crt', caKey: 'mitm.key' } } },
    { files },
  );
});

const body = '{"amount":1}';
const WAYS = {
  'proxy form': (to) => postern.call(`http://${to}/hook?a=1`, { body }),
  'proxy form with https://': (to) => postern.call(`https://${to}/hook?a=1`, { body }),
  'base URL': (to) => postern.call(`/to/${to}/hook?a=1`, { body }),
  "base URL under a name with the listener's port": (to) =>
    postern.call(`/to/${to}/hook?a=1`, { body, headers: { Host: `postern.svc:${postern.port}` } }),
  'Host header': (to) => postern.call('/hook?a=1', { body, headers: { Host: to } }),
  'CONNECT, then cleartext': async (to) => callOn((await connect(postern.port, to)).socket, to, '/hook?a=1', { body }),
  'CONNECT, then intercepted TLS': async (to) =>
    callOn(await connectTls(intercepting.port, to, ca.cert), to, '/hook?a=1', { body }),
};

test.each(Object.keys(WAYS))('%s is upgraded, retried and identified', async (way) => {
  const receiver = await startReceiver([503, 503, 201]);
  const response = await WAYS[way](`hooks.test:${receiver.port}`);
  expect([response.status, response.text, response.headers['x-retry-attempts']]).toEqual([201, 'status 201', '3']);
  expect(response.headers['x-retry-id']).toMatch(UUID_V4);
  const key = receiver.requests[0].headers['idempotency-key'];
  expect(key).toMatch(UUID_V4);
  expect(receiver.requests).toHaveLength(3);
  for (const [i, request] of receiver.requests.entries()) {
    expect([request.url, request.body.toString(), request.socket.servername]).toEqual([
      '/hook?a=1',
      body,
      'hooks.test',
    ]);
    expect(request.headers).toMatchObject({
      host: `hooks.test:${receiver.port}`,
      'x-retry-id': response.headers['x-retry-id'],
      'x-retry-attempt': String(i + 1),
      'idempotency-key': key,
    });
  }
  // One failure keeps its connection, and the second gets a new one.
  expect(receiver.connections).toBe(2);
});

test("a receiver's own /to/ path is not taken for the base URL", async () => {
  const receiver = await startReceiver();
  await postern.call('/to/other.test/x', { headers: { Host: `hooks.test:${receiver.port}` } });
  expect(receiver.requests[0].url).toBe('/to/other.test/x');
});

test('a URL with no path gets /', async () => {
  const receiver = await startReceiver();
  for (const target of [receiver.url(''), receiver.url('?a'), `/to/hooks.test%3A${receiver.port}`])
    await postern.call(target);
  expect(receiver.requests.map(({ url }) => url)).toEqual(['/', '/?a', '/']);
});

test('the base URL refuses browsers', async () => {
  const receiver = await startReceiver();
  const response = await postern.call(`/to/hooks.test:${receiver.port}/`, {
    headers: { 'Sec-Fetch-Site': 'cross-site' },
  });
  expect([response.status, response.json.error.code, receiver.connections]).toEqual([403, 'http_request_denied', 0]);
});

test.each([
  '/to/',
  '/to/https://hooks.test/',
  'ftp://hooks.test/',
  'http://user:pw@/',
  'http://hooks.test:99999/',
  'http://hooks..test/',
  '*',
])('the target %s gets 400 and an id', async (target) => {
  const response = await postern.call(target, {
    method: 'OPTIONS',
    headers: { Host: 'localhost', 'X-Retry-Id': 'mine' },
  });
  expect([response.status, response.json.error.code]).toEqual([400, 'http_request_error']);
  expect([response.headers['x-retry-id'], response.json.error.retry_id]).toEqual(['mine', 'mine']);
});

test("Java's offer of h2c is ignored, and its body arrives", async () => {
  const receiver = await startReceiver();
  const wire = await openWire(postern.port);
  const head = `POST ${receiver.url()} HTTP/1.1\r\nHost: x\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\nContent-Length: 2\r\n\r\n`;
  for (const count of [1, 2]) {
    wire.write(`${head}hi`);
    await until(() => wire.text.split('status 200').length > count);
  }
  expect(receiver.requests.map((request) => request.body.toString())).toEqual(['hi', 'hi']);
  expect(Object.keys(receiver.requests[0].headers)).not.toContain('http2-settings');
});

describe('inside a CONNECT', () => {
  test('a request sent along with the CONNECT is served', async () => {
    const receiver = await startReceiver();
    const wire = await openWire(postern.port);
    wire.write(`CONNECT hooks.test:${receiver.port} HTTP/1.1\r\n\r\nGET /early HTTP/1.1\r\nHost: HOOKS.test.\r\n\r\n`);
    await until(() => wire.text.includes('status 200'));
    expect(receiver.requests[0].url).toBe('/early');
  });

  test.each([
    ['other.test', '/hook'],
    ['hooks.test', 'http://other.test/hook'],
  ])('Host %s with target %s is refused', async (host, target) => {
    const receiver = await startReceiver();
    const response = await callOn((await connect(postern.port, `hooks.test:${receiver.port}`)).socket, host, target);
    expect([response.status, response.json.error.code, receiver.connections]).toEqual([403, 'http_request_denied', 0]);
  });

  test('an intercepted call gets the destination of its path, on a name or an address', async () => {
    const receiver = await startReceiver();
    for (const host of ['a.hooks.test', '127.0.0.1']) {
      await callOn(await connectTls(intercepting.port, `${host}:${receiver.port}`, ca.cert), host, '/v2/x');
    }
    expect(receiver.requests.map(({ headers }) => headers['x-api-key'])).toEqual(['k1', undefined]);
  });

  test("an app that doesn't trust the interception CA is told so in the log", async () => {
    await expect(connectTls(intercepting.port, 'hooks.test:443', (await defaultPki()).ca.cert)).rejects.toThrow();
    const line = await until(() => intercepting.logs.find(({ detail }) => detail?.includes('handshake')));
    expect(line.detail).toContain('proxy.intercept.caCert');
  });
});

describe('an opaque tunnel', () => {
  test('is counted, not retried, and warned about once', async () => {
    const receiver = await startReceiver([503]);
    for (let i = 0; i < 2; i++) {
      const socket = await connectTls(postern.port, `b.hooks.test:${receiver.port}`, (await defaultPki()).ca.cert);
      expect((await callOn(socket, 'b.hooks.test')).status).toBe(503);
      socket.destroy();
    }
    expect(receiver.requests.map(({ headers }) => headers['x-retry-id'])).toEqual([undefined, undefined]);
    await until(async () => (await postern.metrics()).sum('calls_in_flight') === 0 && receiver.sockets.size === 0);
    expect((await postern.metrics()).sum('tunnels_total', { host: 'b.hooks.test' })).toBe(2);
    await until(() => postern.logs.some(({ msg }) => msg.includes('opaque')));
    expect(postern.logs.filter(({ msg, host }) => msg.includes('opaque') && host === 'b.hooks.test')).toHaveLength(1);
  });

  test.each([
    ['CERTLIST', { tls: { trustPolicy: 'CERTLIST', trustCerts: 'ca.pem' } }],
    ['tls.pins', { tls: { pins: [`sha256/${'A'.repeat(43)}=`] } }],
    ['tls.client', { tls: { client: { cert: 'client.pem' } } }],
    ['signing', { signing: { secrets: ['whsec_c2VjcmV0'] } }],
    ['signing', { signing: { required: true } }],
    ['explicit', { explicit: true }],
    ['auth.oauth2', { auth: { oauth2: { tokenUrl: 'https://other.test/', clientId: 'a', clientSecret: 'b' } } }],
    ['headers', { pathPrefix: '/v2/', headers: { Authorization: 'x' } }],
  ])('is refused where the destination has %s', async (setting, policy) => {
    const receiver = await startReceiver();
    const client = await createLeaf({ usage: 'client' });
    const files = { 'client.pem': client.cert + client.key };
    const strict = await startInProcess(
      { destinations: [{ name: 'strict', hosts: ['hooks.test'], ...policy }] },
      { files },
    );
    const { status, json } = await connect(strict.port, 'hooks.test:443');
    expect([status, json.error.code]).toEqual([403, 'http_request_denied']);
    expect(json.error.message).toContain(setting);
    await expect(connectTls(strict.port, `hooks.test:${receiver.port}`, (await defaultPki()).ca.cert)).rejects.toThrow(
      /access denied/,
    );
    expect(receiver.connections).toBe(0);
  });
});

describe('a WebSocket', () => {
  const open = (to: string, path: string) =>
    new WebSocket(`ws://127.0.0.1:${postern.port}/to/${to}${path}`, {
      headers: { 'X-Mixed-Case': '1', 'Postern-X': '1' },
    });

  test('goes out over TLS with its id and credentials', async () => {
    const receiver = await startReceiver();
    const server = new WebSocketServer({ server: receiver.server });
    const socket = open(`a.hooks.test:${receiver.port}`, '/v2/a//b%2F?x=a+b');
    const [[peer, request], [response]] = await Promise.all([
      once(server, 'connection'),
      once(socket, 'upgrade'),
      once(socket, 'open'),
    ]);
    peer.on('message', (data) => peer.send(`echo ${data}`));
    socket.send('hi');
    expect(String((await once(socket, 'message'))[0])).toBe('echo hi');
    expect([request.url, request.socket.encrypted]).toEqual(['/v2/a//b%2F?x=a+b', true]);
    expect(request.headers).toMatchObject({ 'x-api-key': 'k1', 'x-retry-id': response.headers['x-retry-id'] });
    expect(request.rawHeaders).toContain('X-Mixed-Case');
    expect(request.rawHeaders).not.toContain('Postern-X');
    socket.terminate();
    await once(peer, 'close');
    await until(async () => (await postern.metrics()).sum('calls_in_flight') === 0);
  });

  test.each([
    [
      'an untrusted receiver',
      async () => startReceiver([], { identity: await createLeaf() }),
      502,
      'tls_certificate_error',
      0,
    ],
    ['a reset', () => startReceiver(['reset']), 502, 'connection_terminated', 1],
    ['a 503', () => startReceiver([503]), 503, 'status 503', 1],
  ])('that meets %s gets one attempt and a clear answer', async (_, start, status, text, requests) => {
    const receiver = await start();
    const [, response] = await once(open(`hooks.test:${receiver.port}`, '/'), 'unexpected-response');
    expect(response.statusCode).toBe(status);
    expect(Buffer.concat(await response.toArray()).toString()).toContain(text);
    expect(receiver.requests).toHaveLength(requests);
  });
});
