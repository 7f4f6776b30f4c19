import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import tls from 'node:tls';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { openWire } from '../../support/client.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

let postern: Awaited<ReturnType<typeof startInProcess>>;
beforeAll(async () => {
  postern = await startInProcess({
    defaults: { breaker: { failures: 0 } },
    destinations: [{ name: 'quick', hosts: ['a.hooks.test'], timeouts: { attempt: '600ms', total: '700ms' } }],
  });
});

const pairs = (flat: string[]) => flat.flatMap((name, i) => (i % 2 ? [] : [[name, flat[i + 1]]]));
const OWN = /^(host|connection|keep-alive|content-length|transfer-encoding|date|x-retry-.*|idempotency-key)$/i;
const theirs = (flat: string[]) => pairs(flat).filter(([name]) => !OWN.test(name));

/** A receiver that answers every request with literal bytes. */
async function literal(bytes: string, { close = false } = {}) {
  const { chain, key } = (await defaultPki()).leaf;
  const server = tls.createServer({ cert: chain, key }, (socket) => {
    socket
      .on('error', () => {})
      .on('data', (data) => data.includes(' HTTP/1.1') && socket[close ? 'end' : 'write'](bytes, 'latin1'));
    onCleanup(() => socket.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  return `http://hooks.test:${server.address().port}/`;
}

test('method, path, headers and body pass byte for byte, both ways and on a retry', async () => {
  const receiver = await startReceiver();
  const headers = fc.array(
    fc.tuple(
      fc.stringMatching(/^[xX]-[a-cA-C_.]{1,3}$/),
      fc.stringMatching(/^([!-~\x80-\xff]([ -~\t\x80-\xff]{0,20}[!-~\x80-\xff])?)?$/),
    ),
    { maxLength: 8 },
  );
  const bytes = fc.uint8Array({ maxLength: 3000, size: 'max' }).map(Buffer.from);
  const message = fc.record({
    method: fc.constantFrom('POST', 'PUT', 'PATCH', 'DELETE', 'GET', 'PROPFIND'),
    path: fc
      .array(
        fc.oneof(fc.constantFrom('/', '..', '.', '%2F', '%zz', '?', '+', '\\', ';'), fc.stringMatching(/^[!"$-~]$/)),
      )
      .map((parts) => `/${parts.join('')}`),
    chunked: fc.boolean(),
    sent: headers,
    body: bytes,
    status: fc.constantFrom(200, 201, 302, 400, 418),
    answered: headers,
    reply: bytes,
  });
  await fc.assert(
    fc.asyncProperty(message, async ({ method, path, chunked, sent, body, status, answered, reply }) => {
      receiver.requests.length = 0;
      receiver.script = [503, { status, headers: ['Date', 'then', ...answered.flat()], body: reply }];
      const framing = chunked ? ['Transfer-Encoding', 'chunked'] : [];
      const response = await postern.call(receiver.url(path), { method, body, headers: [...sent.flat(), ...framing] });
      expect(receiver.requests.map((got) => [got.method, got.url, theirs(got.rawHeaders), got.body])).toEqual(
        Array(2).fill([method, path, sent, body]),
      );
      expect([response.status, theirs(response.rawHeaders), response.body]).toEqual([status, answered, reply]);
    }),
  );
});

test('the path //a/../b%2Fc?x=a+b arrives as it is, and three Set-Cookie lines come back', async () => {
  const cookies = ['Set-Cookie', 'a=1', 'set-cookie', 'b=2', 'Set-Cookie', 'c=3'];
  const receiver = await startReceiver([{ status: 200, headers: cookies }]);
  const response = await postern.call(receiver.url('//a/../b%2Fc?x=a+b'));
  expect(receiver.requests[0].url).toBe('//a/../b%2Fc?x=a+b');
  expect(theirs(response.rawHeaders).flat()).toEqual(cookies);
});

test('hop-by-hop and Postern-* headers stop here, and nothing reveals the pod', async () => {
  const receiver = await startReceiver([
    { status: 200, headers: { Connection: 'X-Back', 'X-Back': '1', 'Proxy-Authenticate': 'x' } },
  ]);
  const headers = {
    Connection: 'X-Hop',
    'X-Hop': '1',
    'Keep-Alive': '5',
    TE: 'trailers',
    Upgrade: 'x',
    'Proxy-Connection': 'x',
    'Proxy-Authorization': 'x',
    'Postern-Anything': '1',
    'X-Retry-Attempt': '9',
  };
  const response = await postern.call(receiver.url(), { headers });
  expect(theirs(receiver.requests[0].rawHeaders)).toEqual([]);
  expect(receiver.requests[0].headers).toMatchObject({ connection: 'keep-alive', 'x-retry-attempt': '1' });
  expect(theirs(response.rawHeaders)).toEqual([]);
});

test("the app's own id is kept, and comes back once even if the receiver echoes it", async () => {
  const receiver = await startReceiver([{ status: 200, headers: { 'X-Retry-Id': 'echo', 'X-Retry-Attempts': '7' } }]);
  const response = await postern.call(receiver.url(), { headers: { 'x-retry-id': 'order-17' } });
  expect(receiver.requests[0].headers['x-retry-id']).toBe('order-17');
  expect(response.headers).toMatchObject({ 'x-retry-id': 'order-17', 'x-retry-attempts': '1' });
});

test('redirects are not followed and nothing is decompressed', async () => {
  const body = gzipSync('moved');
  const receiver = await startReceiver([
    { status: 307, headers: { Location: '/next', 'Content-Encoding': 'gzip' }, body },
  ]);
  const response = await postern.call(receiver.url());
  expect([response.status, response.headers.location, response.body, receiver.requests.length]).toEqual([
    307,
    '/next',
    body,
    1,
  ]);
});

test('Expect: 100-continue gets a prompt 100, then the whole body goes', async () => {
  const receiver = await startReceiver();
  const wire = await openWire(postern.port);
  wire.write(`POST ${receiver.url()} HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n`);
  await until(() => wire.text === 'HTTP/1.1 100 Continue\r\n\r\n');
  wire.write('body');
  await until(() => wire.text.includes('status 200'));
  expect([receiver.requests[0].body.toString(), receiver.requests[0].headers.expect]).toEqual(['body', undefined]);
});

test('a large chunked body is the same on both attempts', async () => {
  const receiver = await startReceiver([503, 200]);
  const body = randomBytes(3_000_001);
  await postern.call(receiver.url(), { body, headers: { 'Transfer-Encoding': 'chunked' } });
  expect(receiver.requests.map((request) => request.body.equals(body))).toEqual([true, true]);
});

test('HTTP/1.0 and pipelined calls are answered in order', async () => {
  const receiver = await startReceiver([({ url }) => ({ status: 200, body: `<${url}>` })]);
  const wire = await openWire(postern.port);
  wire.write(`GET ${receiver.url('/1')} HTTP/1.1\r\nHost: x\r\n\r\nGET ${receiver.url('/2')} HTTP/1.0\r\n\r\n`);
  await until(() => wire.closed);
  expect(wire.text).toMatch(/<\/1>.*<\/2>$/s);
});

test.each([
  ['a 304 that states a length', 'GET', 'HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n', 304, ''],
  ['a 204', 'POST', 'HTTP/1.1 204 No Content\r\n\r\n', 204, ''],
  ['a HEAD response', 'HEAD', 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n', 200, ''],
  [
    'early hints',
    'POST',
    'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok',
    200,
    'ok',
  ],
  ['a reason phrase outside ASCII', 'POST', 'HTTP/1.1 200 \xe2\x9c\x93 \xe9\r\nContent-Length: 2\r\n\r\nok', 200, 'ok'],
])('%s comes through', async (_, method, bytes, status, text) => {
  const response = await postern.call(await literal(bytes), { method });
  expect([response.status, response.text]).toEqual([status, text]);
});

test('a body that ends with the connection, a reason phrase and trailers come through', async () => {
  const closed = await postern.call(await literal('HTTP/1.0 200 Fine Thanks\r\n\r\nall of it', { close: true }));
  expect([closed.statusText, closed.text, closed.headers.date]).toEqual(['Fine Thanks', 'all of it', undefined]);
  const trailed = await postern.call(
    await literal('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n'),
  );
  expect(trailed.rawTrailers).toEqual(['X-Sum', '1']);
});

test.each(['Content-Length: 2\r\n%s', '%s\r\nContent-Length: 2'])(
  'a file name outside ASCII keeps its bytes (%j)',
  async (layout) => {
    const line = 'Content-Disposition: attachment; filename="\xe2\x82\xac\xe9.txt"';
    const wire = await openWire(postern.port);
    wire.write(`GET ${await literal(`HTTP/1.1 200 OK\r\n${layout.replace('%s', line)}\r\n\r\nok`)} HTTP/1.0\r\n\r\n`);
    await until(() => wire.closed);
    expect(wire.text).toContain(line);
  },
);

test('a response that is not HTTP is an error, and is not retried', async () => {
  const response = await postern.call(await literal('SSH-2.0-OpenSSH\r\n'));
  expect([response.status, response.json.error.code, response.headers['x-retry-attempts']]).toEqual([
    502,
    'http_protocol_error',
    '1',
  ]);
});

async function open(url: string) {
  const [response] = await once(
    http.get({ host: '127.0.0.1', port: postern.port, path: url, agent: false }),
    'response',
  );
  return response;
}

test('a response streams for longer than the timeouts, so long as it is not silent', async () => {
  const receiver = await startReceiver([
    (_, response) => {
      response.writeHead(200).flushHeaders();
      let left = 10;
      const timer = setInterval(
        () => (left-- > 0 ? response.write('.') : response.end(() => clearInterval(timer))),
        100,
      );
    },
  ]);
  const response = await open(receiver.url('/', 'a.hooks.test'));
  expect(Buffer.concat(await response.toArray()).toString()).toBe('..........');
});

test.each([
  ['goes silent', () => {}],
  ['is cut', (response) => response.socket.destroy()],
])('a body that %s reaches the app as broken, and is not retried', async (_, fault) => {
  const receiver = await startReceiver([
    (_, response) => void response.writeHead(200).write('half', () => fault(response)),
  ]);
  const response = await open(receiver.url('/', 'a.hooks.test'));
  await expect(response.toArray()).rejects.toThrow('aborted');
  expect([response.statusCode, receiver.requests.length]).toEqual([200, 1]);
});

test('an app that reads slowly slows the receiver, and still gets every byte', async () => {
  const chunk = randomBytes(1 << 20);
  let written = 0;
  const receiver = await startReceiver([
    async (_, response) => {
      for (; written < 96; written++) if (!response.write(chunk)) await once(response, 'drain');
      response.end();
    },
  ]);
  const response = await open(receiver.url('/', 'a.hooks.test'));
  // Longer than timeouts.attempt: a stall that the app causes is not the receiver's silence.
  await new Promise((resolve) => setTimeout(resolve, 900));
  expect(written).toBeLessThan(48);
  const [got, wanted] = [createHash('sha1'), createHash('sha1')];
  for await (const part of response) got.update(part);
  for (let i = 0; i < 96; i++) wanted.update(chunk);
  expect(got.digest('hex')).toBe(wanted.digest('hex'));
});

test('an app that hangs up mid-response frees the receiver', async () => {
  const receiver = await startReceiver([(_, response) => void response.write('start')]);
  (await open(receiver.url())).destroy();
  await until(async () => receiver.sockets.size === 0 && (await postern.metrics()).sum('calls_in_flight') === 0);
  expect(receiver.requests).toHaveLength(1);
});
