// Calls go straight to the listeners, as the kernel would bring them. test/system/capture.test.ts has the rules.

import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import tls from 'node:tls';
import { describe, expect, test, vi } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { CaptureListeners } from '../../../src/inbound/capture/listeners.ts';
import { InFlight } from '../../../src/inbound/in-flight.ts';
import { generateCa } from '../../../src/tls/ca.ts';
import { defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { openWire, request } from '../../support/client.ts';
import { cut, inRecords, longAlpn, realHello } from '../../support/client-hello.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { startInProcess } from '../../support/in-process.ts';
import { posternCommand, runPostern, startPostern } from '../../support/postern.ts';
import { freePort, heldStep, startReceiver } from '../../support/receiver.ts';
import { callOn } from '../../support/tunnel.ts';
import { until } from '../../support/until.ts';

// Root's group can't be capture.gid, but root can change to another.
const gid = process.getegid() || 4780;
const [node, script] = posternCommand();
const command = [node, '--import', `data:text/javascript,if (process.getegid() === 0) process.setgid(${gid})`, script];
const ACCESS_DENIED = '\x15\x03\x03\x00\x02\x02\x31';

/** Settings that bring `port` to a free listener. */
async function settingsFor(port: number) {
  let listener = await freePort();
  while (listener - (port % 4500) > 61_000) listener = await freePort();
  return { listener, capture: { ports: [port], gid, listenBase: listener - (port % 4500) } };
}

async function start(port: number, { intercept = true, proxy = {}, spawned = false, ...config } = {}) {
  const { listener, capture } = await settingsFor(port);
  const ca = await generateCa();
  vi.spyOn(process, 'getegid').mockReturnValue(gid);
  const postern = await (spawned ? startPostern : startInProcess)(
    { capture, proxy: { ...proxy, ...(intercept && { intercept: { caCert: 'a.crt', caKey: 'a.key' } }) }, ...config },
    { command, files: { 'a.crt': ca.cert, 'a.key': ca.key } },
  );
  const trusted = intercept ? ca.cert : (await defaultPki()).ca.cert;
  async function secure(options = {}) {
    const socket = tls.connect({
      host: '127.0.0.1',
      port: listener,
      servername: 'hooks.test',
      ca: trusted,
      ...options,
    });
    onCleanup(() => socket.destroy());
    await once(socket, 'secureConnect');
    return socket.on('error', () => {});
  }
  const post = (host, path = '/hook', options = {}) =>
    request(listener, path, { ...options, headers: { Host: host, ...options.headers } });
  const warnings = () => postern.logs.filter(({ setting }) => setting).map(({ msg }) => msg);
  return { ...postern, listener, secure, post, warnings };
}

describe('a captured call', () => {
  test.each(['http', 'https'])(
    'by %s is retried at the port it was for, with no token, and /to/ as a path',
    async (scheme) => {
      const receiver = await startReceiver([503, 503, 200]);
      const postern = await start(receiver.port, { proxy: { token: 'c3a1f09be4d27765' } });
      const [path, body] = ['/to/other.test/x', Buffer.alloc(2 ** 20, 'b')];
      const host = `127.0.0.1:${postern.listener}`;
      const response = await (scheme === 'http'
        ? postern.post(host, path, { body })
        : callOn(await postern.secure(), 'hooks.test:1', path, { body }));
      expect([response.status, response.headers['x-retry-attempts']]).toEqual([200, '3']);
      expect(receiver.requests.map((each) => [each.url, each.body.equals(body), each.headers['x-retry-id']])).toEqual(
        Array(3).fill([path, true, response.headers['x-retry-id']]),
      );
      expect((await postern.call(receiver.url())).status).toBe(407);
    },
  );

  test('in cleartext goes by each Host on a connection, a whole URL, or raw UTF-8', async () => {
    const receiver = await startReceiver();
    const wire = await openWire((await start(receiver.port)).listener);
    wire.write('GET /K\xc3\xb6ln HTTP/1.1\r\nHost: a.hooks.test\r\n\r\n');
    await until(() => wire.text.includes('status 200'));
    wire.write(`GET ${receiver.url('/b', 'b.hooks.test')} HTTP/1.1\r\nHost: x\r\n\r\n`);
    await until(() => receiver.requests.length === 2);
    expect(receiver.requests.map(({ url, socket }) => socket.servername + url)).toEqual([
      'a.hooks.test/K%C3%B6ln',
      'b.hooks.test/b',
    ]);
  });

  test('may be a WebSocket', async () => {
    const receiver = await startReceiver();
    new WebSocketServer({ server: receiver.server }).on('connection', (peer) => peer.send('hello'));
    const { listener } = await start(receiver.port);
    const socket = new WebSocket(`ws://127.0.0.1:${listener}/`, { headers: { Host: 'hooks.test' } });
    expect(String((await once(socket, 'message'))[0])).toBe('hello');
    socket.terminate();
  });

  test('meets the guard and the host rules, read or tunnelled', async () => {
    const receiver = await startReceiver();
    const postern = await start(receiver.port, {
      intercept: false,
      egress: { allowCidrs: [], denyHosts: 'other.test' },
    });
    expect((await postern.post('hooks.test')).json.error.code).toBe('destination_ip_prohibited');
    expect((await postern.post('other.test')).json.error.code).toBe('http_request_denied');
    for (const servername of ['hooks.test', 'other.test'])
      await expect(postern.secure({ servername })).rejects.toThrow(/access denied/);
    expect(receiver.connections).toBe(0);
  });

  test('may not name another host than its TLS did', async () => {
    const receiver = await startReceiver();
    const response = await callOn(await (await start(receiver.port)).secure(), 'other.test');
    expect([response.status, receiver.connections]).toEqual([403, 0]);
  });

  test.each([true, false])(
    'gets its answer during a shutdown (intercepted: %s), which idle ones do not hold up',
    async (intercept) => {
      const held = heldStep();
      const receiver = await startReceiver([held.step]);
      const postern = await start(receiver.port, { intercept, spawned: true });
      const [silent, partial] = [await openWire(postern.listener), await openWire(postern.listener)];
      partial.write('\x16\x03');
      const pending = callOn(await postern.secure(), 'hooks.test');
      await until(() => receiver.requests.length === 1);
      const exited = postern.stop();
      await until(() => postern.logs.some(({ signal }) => signal));
      const late = postern.post('hooks.test');
      await until(() => receiver.requests.length === 2);
      held.release(200);
      expect([(await pending).status, (await late).status, await exited]).toEqual([200, 200, 0]);
      await until(() => silent.closed && partial.closed);
    },
  );
});

test.each([true, false])(
  'a 6 KiB ClientHello in many records and packets is read (intercepted: %s)',
  async (intercept) => {
    const receiver = await startReceiver();
    const postern = await start(receiver.port, { intercept });
    const plain = net.connect({ host: '127.0.0.1', port: postern.listener, noDelay: true }).on('error', () => {});
    onCleanup(() => plain.destroy());
    let packets = 0;
    const socket = new Duplex({
      read() {},
      async write(chunk, _, done) {
        for (const piece of packets > 0 ? [chunk] : cut(inRecords(chunk.subarray(5), [700]), [1, 2, 97])) {
          packets++;
          await new Promise((resolve) => plain.write(piece, resolve));
          await nextTurn();
        }
        done();
      },
    });
    plain.on('data', (chunk) => socket.push(chunk));
    const response = await callOn(await postern.secure({ socket, ALPNProtocols: longAlpn(6000) }), 'hooks.test');
    expect([response.status, 'x-retry-id' in response.headers]).toEqual([200, intercept]);
    expect(packets).toBeGreaterThan(180);
  },
);

test('what has no name to go by is refused, and the log says once how to let it pass', async () => {
  const receiver = await startReceiver();
  const postern = await start(receiver.port);
  const hello = async (options) => (await realHello(options)).toString('latin1');
  const cases = [
    [await hello({}), /no server name/],
    [await hello({ servername: 'a b' }), /no host name/],
    ['\x16\x03\x01\x40\x00\x01\x01\x00\x00', /larger than 32768 bytes/],
    ['\x16\x03\x01\x00\x04\x02\x00\x00\x00', /malformed/],
    ['GET / HTTP/1.0\r\n\r\n', /no valid Host/],
    ['SSH-2.0-OpenSSH_9.2\r\n', /other than HTTP/],
    ['PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', /other than HTTP/],
    ['CONNECT hooks.test:443 HTTP/1.1\r\n\r\n', /meant for a proxy/],
    ['GET http://hooks.test/ HTTP/1.0\r\n\r\n', /meant for a proxy/],
  ];
  for (const [i, [bytes, reason]] of cases.entries()) {
    const wire = await openWire(postern.listener);
    wire.write(bytes);
    await until(() => wire.closed);
    if (bytes[0] === '\x16') expect(wire.text).toBe(ACCESS_DENIED);
    else expect(wire.text).toMatch(/^HTTP\/1.1 400.*capture\.exceptCidrs/s);
    expect((await until(() => postern.logs.filter(({ msg }) => msg === 'call')[i])).detail).toMatch(reason);
  }
  expect(postern.warnings()).toEqual(Array(7).fill(expect.stringMatching(/add its address to capture\.exceptCidrs$/)));
  expect(receiver.connections).toBe(0);
});

describe('waiting for first bytes', () => {
  async function listen(maxConnections = 10) {
    const [clock, refusals] = [new FakeClock(), []];
    const observer = { refused: (_route, _id, { message }) => refusals.push(message) };
    const listeners = new CaptureListeners({ clock, observer, inFlight: new InFlight() }, undefined, maxConnections);
    const server = listeners.create(443);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => server.close());
    const waitsUntil = (at) => until(() => [...clock.timers].some((timer) => timer.at === at));
    return { clock, refusals, waitsUntil, open: () => openWire(server.address().port) };
  }

  test('ends 10 s after a ClientHello began, however it trickles', async () => {
    const { clock, refusals, waitsUntil, open } = await listen();
    const wire = await open();
    wire.write('\x16\x03\x01\x02\x00');
    await waitsUntil(10_000);
    clock.advance(9999);
    await new Promise((resolve) => wire.socket.write('\x01', resolve));
    await nextTurn();
    expect(refusals).toEqual([]);
    clock.advance(1);
    await until(() => wire.closed);
    expect([wire.text, refusals]).toEqual([ACCESS_DENIED, [expect.stringContaining('within 10000ms')]]);
  });

  test('ends after 30 s of silence, and only so many connections may wait', async () => {
    const { clock, refusals, waitsUntil, open } = await listen(1);
    const [first, second] = [await open(), await open()];
    await waitsUntil(30_000);
    await until(() => second.closed);
    expect(first.closed).toBe(false);
    clock.advance(30_000);
    await until(() => first.closed);
    expect(refusals).toEqual([expect.stringContaining('sent nothing')]);
  });

  test('leaves nothing behind when the app goes away', async () => {
    const { clock, refusals, waitsUntil, open } = await listen();
    const wire = await open();
    wire.write('\x16\x03');
    await waitsUntil(10_000);
    wire.socket.end();
    await until(() => wire.closed);
    expect([clock.timers.size, refusals]).toEqual([0, []]);
  });
});

describe('a loop through another proxy', () => {
  async function startLoop(defaults) {
    const loop = { rounds: 0 };
    const mesh = net.createServer((socket) => {
      loop.rounds++;
      const back = net.connect(loop.listener, '127.0.0.1');
      for (const each of [socket, back]) each.on('error', () => {});
      socket.pipe(back).pipe(socket);
    });
    await once(mesh.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => mesh.close());
    return Object.assign(loop, await start(mesh.address().port, { intercept: false, defaults }));
  }

  test.each([
    ['a tunnel', true, /access denied/],
    ['cleartext', false, /proxy_loop_detected/],
  ])('is broken: %s', async (_, upgrade, outcome) => {
    const loop = await startLoop({ tls: { upgrade } });
    const result = upgrade ? loop.secure() : loop.post('hooks.test');
    expect(await result.then(({ text }) => text, String)).toMatch(outcome);
    expect(loop.rounds).toBeLessThanOrEqual(6);
    expect(await until(() => loop.warnings()[0])).toContain('capture.gid');
  });

  test("doesn't pass Postern's own 202 off as a delivery", async () => {
    const loop = await startLoop({ tls: { upgrade: false }, delivery: { mode: 'async' } });
    expect((await loop.post('hooks.test')).status).toBe(202);
    await until(async () => (await loop.metrics()).sum('deliveries', { status: 'dead' }) === 1);
    const metrics = await loop.metrics();
    expect([
      metrics.sum('calls_total', { outcome: 'queued' }),
      metrics.sum('attempts_total', { result: '2xx' }),
    ]).toEqual([1, 0]);
  });
});

test("a call to a capture listener is one to Postern's own", async () => {
  const postern = await start(443);
  expect((await postern.call(`http://hooks.test:${postern.listener}/`)).json.error.code).toBe('proxy_loop_detected');
});

describe('serve refuses to start', () => {
  test('outside capture.gid', async () => {
    const { code, stderr } = await runPostern(['serve'], { capture: { ports: [443], gid: gid + 1 } }, { command });
    expect(code).toBe(1);
    expect(stderr).toMatch(new RegExp(`^postern: .*group ${gid}, not capture.gid.*runAsGroup: ${gid + 1}.*\n$`));
  });

  test("if a capture listener's port is taken", async () => {
    const { listener, capture } = await settingsFor(443);
    await startReceiver([], { port: listener });
    const { code, stderr } = await runPostern(['serve'], { capture }, { command });
    expect([code, stderr]).toEqual([1, expect.stringMatching(/already in use.*capture\.listenBase\n$/)]);
  });
});
