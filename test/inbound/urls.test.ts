import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { generateCa } from '../../src/tls/ca.ts';
import { openWire, request } from '../support/client.ts';
import { runCommand } from '../support/command.ts';
import { startInProcess } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { connectTls } from '../support/tunnel.ts';
import { until } from '../support/until.ts';

const PUNYCODE = 'xn--bcher-kva.test';
const CONFIG = {
  dns: { hosts: { 'Bücher.test': '127.0.0.1', 'böse.test': '127.0.0.1' } },
  egress: { denyHosts: ['BÖSE.test', '*.böse.test', '127.0.0.2'] },
  defaults: { tls: { trustPolicy: 'ALL' } },
  destinations: [
    { name: 'cologne', hosts: ['bücher.test'], pathPrefix: '/köln', headers: { 'X-Api-Key': 'k1' } },
    { name: 'keyed', hosts: ['a.hooks.test'], headers: { Authorization: 'Bearer configured' } },
  ],
};
let postern: Awaited<ReturnType<typeof startInProcess>>;
let ca: { cert: string; key: string };

beforeAll(async () => {
  ca = await generateCa();
  postern = await startInProcess(
    {
      ...CONFIG,
      proxy: { intercept: { caCert: 'mitm.crt', caKey: 'mitm.key' } },
      admin: { token: 'admin-token-0123456789' },
    },
    { files: { 'mitm.crt': ca.cert, 'mitm.key': ca.key } },
  );
});

const bytesOf = (text: string) => Buffer.from(text).toString('latin1');
const basic = (pair: string) => `Basic ${Buffer.from(pair).toString('base64')}`;
const post = (target: string, host: string, more = '') =>
  `POST ${target} HTTP/1.1\r\nHost: ${host}\r\n${more}Content-Length: 3\r\n\r\nö!`;

/** Writes `text` as UTF-8, and gives the status of the answer, past that of any CONNECT. */
async function statusOf(text: string, socket?) {
  socket ??= (await openWire(postern.port)).socket;
  let answer = '';
  socket.on('data', (chunk) => {
    answer += chunk;
  });
  socket.write(text);
  return Number(await until(() => /HTTP\/1\.1 (\d+) (?!Connection Est)/.exec(answer)?.[1]));
}

const self = () => `127.0.0.1:${postern.port}`;
const UPGRADE = `Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n`;
/** `to` is the authority as typed, and `known` the same as a TLS client would name it. */
const WAYS = {
  'the proxy form': ({ to, path, more }) => statusOf(post(`http://${to}${path}`, to, more)),
  'the Host form': ({ to, path, more }) => statusOf(post(path, to, more)),
  'the base-URL form': ({ to, path, more }) => statusOf(post(`/to/${to}${path}`, self(), more)),
  'a cleartext CONNECT': ({ to, path, more }) => statusOf(`CONNECT ${to} HTTP/1.1\r\n\r\n${post(path, to, more)}`),
  'an intercepted CONNECT': async ({ to, known, path, more }) =>
    statusOf(post(path, to, more), await connectTls(postern.port, known, ca.cert)),
  'a WebSocket': ({ to, path, more }) =>
    statusOf(`GET ws://${to}${path} HTTP/1.1\r\nHost: ${to}\r\n${more}${UPGRADE}\r\n`),
  'a stored call': ({ to, path, more }) =>
    statusOf(post(`http://${to}${path}`, to, `${more}Postern-Delivery: async\r\n`)),
};

describe.each(Object.keys(WAYS))('through %s', (way) => {
  async function send(host: string, known: string, path = '/hook', more = '') {
    const receiver = await startReceiver();
    new WebSocketServer({ server: receiver.server }).on('connection', (_, got) => receiver.requests.push(got));
    const { port } = receiver;
    const status = await WAYS[way]({ to: `${host}:${port}`, known: `${known}:${port}`, path, more });
    const got = status < 300 ? await until(() => receiver.requests[0]) : undefined;
    if (got?.method === 'POST') expect(got.body.toString()).toBe('ö!');
    return { status, got, receiver };
  }

  test.each([
    ['/hook?shop=Köln', '/hook?shop=K%C3%B6ln'],
    ['/注文/%c3%b6/../🙂?a=%zz+b', '/%E6%B3%A8%E6%96%87/%c3%b6/../%F0%9F%99%82?a=%zz+b'],
    ['/hook?a=%23#section', '/hook?a=%23'],
    ['/hook#ö?a', '/hook'],
  ])('%s arrives as %s', async (path, url) => {
    expect((await send('hooks.test', 'hooks.test', path)).got.url).toBe(url);
  });

  test.each([
    ['shop:pw', basic('shop:pw')],
    ['token', basic('token:')],
    [':pw', basic(':pw')],
    ['a%40b.test:p%2Fw%3A%25', basic('a@b.test:p/w:%')],
    ['a@b.test:p:ä%zz', basic('a@b.test:p:ä%zz')],
    ['', undefined],
  ])('the userinfo "%s" becomes Basic auth', async (userinfo, header) => {
    const { got, receiver } = await send(`${userinfo}@hooks.test`, 'hooks.test');
    expect([got.headers.authorization, got.headers.host]).toEqual([header, `hooks.test:${receiver.port}`]);
  });

  test("the app's own Authorization wins over userinfo, and so does a configured one", async () => {
    const own = await send('shop:pw@hooks.test', 'hooks.test', '/', 'authorization: Bearer own\r\n');
    const configured = await send('shop:pw@a.hooks.test', 'a.hooks.test');
    expect([own, configured].map(({ got }) => got.rawHeaders.filter((text) => /^(Basic|Bearer) /.test(text)))).toEqual([
      ['Bearer own'],
      ['Bearer configured'],
    ]);
  });

  test.each(['bücher.test', 'b%C3%BCcher.test', 'BÜCHER。test', 'bu\u0308cher.test', PUNYCODE])(
    '%s is dialled in punycode, under its destination',
    async (host) => {
      const { got, receiver } = await send(host, PUNYCODE, '/köln/1');
      expect([got.headers.host, got.socket.servername, got.headers['x-api-key']]).toEqual([
        `${PUNYCODE}:${receiver.port}`,
        PUNYCODE,
        'k1',
      ]);
    },
  );

  test.each([
    ['böse.test', 'xn--bse-sna.test'],
    ['B%C3%96SE.test.', 'xn--bse-sna.test'],
    ['bö\u00adse．test。', 'xn--bse-sna.test'],
    ['hooks.test:1@a.böse.test', 'a.xn--bse-sna.test'],
    ['0x7f.2', '127.0.0.2'],
    ['２１３０７０６４３４', '127.0.0.2'],
    ['%31%32%37.0.0.2.', '127.0.0.2'],
    ['[::ffff:7f00:2]', '127.0.0.2'],
  ])('%s is still a denied host', async (host, known) => {
    const { status, receiver } = await send(host, known);
    expect([status, receiver.connections]).toEqual([403, 0]);
  });
});

test.each([
  ['http://shop:{p|w}^"@@hooks.test:PORT/', basic('shop:{p|w}^"@')],
  ['/to/shop%3Ap%2540w%40hooks.test%3APORT/', basic('shop:p@w')],
  ['http://hooks.test:PORT#@other.test/', undefined],
  ['/to/hooks.test:PORT#@other.test/', undefined],
  ['HTTP://hooks.test:00PORT', undefined],
])('%s goes to hooks.test', async (target, authorization) => {
  const receiver = await startReceiver();
  expect(await statusOf(post(target.replace('PORT', receiver.port), `token:secret@${self()}`))).toBe(200);
  const [{ url, headers }] = receiver.requests;
  expect([url, headers.host, headers.authorization]).toEqual(['/', `hooks.test:${receiver.port}`, authorization]);
});

test.each([
  'http://other.test\\@hooks.test:PORT/ö',
  '/to/other.test\\@hooks.test:PORT/',
  '/to/hooks.test%2Fx:PORT/',
  '/to/hooks.test%00:PORT/',
  '/to/hooks.test／x:PORT/',
  '/to/b%FCcher.test:PORT/',
  '/to/%2568ooks.test:PORT/',
  `/to/${'ü'.repeat(64)}.test:PORT/`,
  `/to/${'ü.'.repeat(40)}test:PORT/`,
  '/to/hooks.test:PORT/ö b',
  '/to/hooks.test:PORT/ö\tb',
  '/to/hooks.test:PORT/ö\x7f',
])('%j gets 400', async (target) => {
  const receiver = await startReceiver();
  expect([await statusOf(post(target.replace('PORT', receiver.port), self())), receiver.connections]).toEqual([400, 0]);
});

test.each([
  'Transfer-Encoding: chunked\r\n',
  'Content-Length: 4\r\n',
  'X-Folded: a\r\n b\r\n',
  'X-Bare: a\n',
  'X-Space : a\r\n',
])('a raw target earns no lenience for %j', async (line) => {
  const receiver = await startReceiver();
  expect([await statusOf(post(receiver.url('/ö'), 'x', line)), receiver.connections]).toEqual([400, 0]);
});

test('a raw target counts towards limits.maxHeaders', async () => {
  const receiver = await startReceiver();
  expect(await statusOf(post(receiver.url(`/${'ö'.repeat(20_000)}`), 'x'))).toBe(431);
});

test('a body that ends like a method never changes the next request', async () => {
  const receiver = await startReceiver();
  const wire = await openWire(postern.port);
  const bare = (method) => `${method} ${receiver.url('/ö')} HTTP/1.1\r\n\r\n`;
  wire.write(bytesOf(bare('PROPPATCH')));
  await until(() => wire.text.includes('status 200'));
  wire.write(bytesOf(`PUT ${receiver.url()} HTTP/1.1\r\nContent-Length: 4\r\n\r\nPROP${bare('PATCH')}`));
  await until(() => wire.closed);
  expect(receiver.requests.map(({ method }) => method)).toEqual(['PROPPATCH', 'PUT']);
  expect(wire.text).toContain('percent-encode');
});

test.each([
  ['a plain connection', async () => (await openWire(postern.port)).socket],
  [
    'a cleartext CONNECT',
    async (to) => {
      const { socket } = await openWire(postern.port);
      socket.write(`CONNECT ${to} HTTP/1.1\r\n\r\n`);
      return socket;
    },
  ],
  ['an intercepted CONNECT', (to) => connectTls(postern.port, to, ca.cert)],
])('on %s, pipelined calls keep their order and their bodies, however they are cut up', async (_, open) => {
  const receiver = await startReceiver([
    ({ url, body }) => ({ status: 200, body: `<${url} ${body.toString('hex')}>` }),
  ]);
  const to = `hooks.test:${receiver.port}`;
  const call = fc.record({
    path: fc.constantFrom('/plain', '/ö', '/a?b=注文&c=ü'),
    body: fc.constantFrom('', 'ö', 'GET /ö HTTP/1.1\r\n\r\n', 'POST '),
    chunked: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(call, { minLength: 1, maxLength: 4 }), fc.array(fc.nat(60)), async (calls, steps) => {
      const texts = calls.map(({ path, body, chunked }) => {
        const length = Buffer.byteLength(body);
        const framed = chunked
          ? `Transfer-Encoding: chunked\r\n\r\n${length ? `${length.toString(16)}\r\n${body}\r\n` : ''}0\r\n\r\n`
          : `Content-Length: ${length}\r\n\r\n${body}`;
        return `POST ${path} HTTP/1.1\r\nHost: ${to}\r\n${framed}`;
      });
      const socket = (await open(to)).setNoDelay();
      let answers = '';
      socket.on('data', (chunk) => {
        answers += chunk;
      });
      let rest = Buffer.from(texts.join(''));
      for (const step of steps) {
        socket.write(rest.subarray(0, step));
        rest = rest.subarray(step);
        // So that each piece is a read of its own.
        await sleep(2);
      }
      socket.write(rest);
      await until(() => answers.split('>').length > calls.length);
      expect(answers.match(/<.*?>/g)).toEqual(
        calls.map(({ path, body }) => `<${encodeURI(path)} ${Buffer.from(body).toString('hex')}>`),
      );
      socket.destroy();
    }),
    { numRuns: 30 },
  );
});

test('a thousand raw targets in one write are all answered, though their answers back up', async () => {
  const wire = await openWire(postern.port);
  wire.write(bytesOf('GET /ö HTTP/1.1\r\nHost: böse.test\r\n\r\n'.repeat(1000)));
  await until(() => wire.text.split('HTTP/1.1 403').length > 1000);
  const receiver = await startReceiver();
  wire.write(bytesOf(post(receiver.url('/ö'), 'x')));
  await until(() => wire.text.includes('status 200'));
  wire.socket.end();
  await once(wire.socket, 'close');
});

test("a URL's password is in no log line, error, metric or view of a delivery", async () => {
  const [password, token] = ['correct-horse', basic('shop:correct-horse').slice(6)];
  const receiver = await startReceiver([
    ({ headers }) => ({ status: 400, body: `bad ${headers.authorization}: ${password}` }),
  ]);
  const call = (host, headers = {}) => postern.call(`/to/shop:${password}@${host}/`, { headers });
  const admin = (path) =>
    request(postern.adminPort, path, { method: 'GET', headers: { Authorization: 'Bearer admin-token-0123456789' } });
  const { id } = (await call(`b%C3%BCcher.test:${receiver.port}`, { 'Postern-Delivery': 'async' })).json;
  const shown = await until(async () => {
    const { json } = await admin(`/v1/deliveries/${id}`);
    return json.status === 'dead' && json;
  });
  expect(shown.request.url).toBe(`http://${PUNYCODE}:${receiver.port}/`);
  const refusals = [await call('127.0.0.2'), await call('bad..host'), await call('hooks.test:99999')];
  expect(refusals.map(({ status }) => status)).toEqual([403, 400, 400]);
  await until(() => postern.logs.some(({ retry_id }) => retry_id === refusals[2].json.error.retry_id));
  const all = JSON.stringify([shown, refusals.map(({ text }) => text), postern.logs, (await postern.metrics()).text]);
  expect([all.includes(password), all.includes(token)]).toEqual([false, false]);
});

test('probe reads the same URLs, and does not print the password', async () => {
  const receiver = await startReceiver();
  const { code, stdout } = await runCommand(
    ['probe', `https://shop:hunter2@Bücher.test:${receiver.port}/köln#x`],
    CONFIG,
  );
  expect([code, stdout.includes('hunter2')]).toEqual([0, false]);
  expect(stdout).toMatch(new RegExp(`https://${PUNYCODE}:${receiver.port}\nDestination +cologne`));
});
