import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants } from 'node:http2';
import net from 'node:net';
import { describe, expect, test, vi } from 'vitest';
import { defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { respond, startHttp2Receiver } from '../../support/http2-receiver.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { startProxy } from '../../support/proxy.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const ONCE = { http2: 'always', retry: { unsafe: 'never' } };
const CLEARTEXT = { ...ONCE, tls: { upgrade: false } };
const start = (defaults = ONCE) => startOnFakeClock({ defaults });
const attemptsOf = (response) => [response.status, Number(response.headers['x-retry-attempts'])];
const hang = (stream) => stream.resume();

describe('the version', () => {
  test('auto delivers and retries to a receiver with only HTTP/2, in the built program', async () => {
    const receiver = await startHttp2Receiver([503, 200]);
    const postern = await startInProcess({ defaults: { retry: { initialDelay: '1ms' } } });
    const response = await postern.call(receiver.url('/a?b=%20'), { body: 'hello' });
    expect([...attemptsOf(response), response.text, receiver.sessions.length]).toEqual([200, 2, 'status 200', 1]);
    const { headers, body } = receiver.requests[1];
    expect(String(body)).toBe('hello');
    expect(headers).toMatchObject({
      ':scheme': 'https',
      ':authority': `hooks.test:${receiver.port}`,
      ':path': '/a?b=%20',
    });
  });

  test.each([
    ['auto', '1.1'],
    ['never', '1.1'],
    ['always', '2.0'],
  ])('%s speaks %s to a receiver with both', async (http2, version) => {
    const receiver = await startHttp2Receiver([() => {}], { allowHTTP1: true });
    receiver.server.on('request', (request, response) => response.end(request.httpVersion));
    expect((await (await start({ http2 })).call(receiver.url())).text).toBe(version);
  });

  test.each([[{}], [{ ALPNProtocols: [] }]])(
    'always sends nothing to a receiver with only HTTP/1.1: %j',
    async (tls) => {
      const receiver = await startReceiver([200], { tls });
      expect((await (await start()).call(receiver.url())).json.error.message).toContain('set http2: auto');
      expect(receiver.requests).toEqual([]);
    },
  );

  test('always speaks it in cleartext too, and says so if the receiver does not', async () => {
    const [receiver, old] = [
      await startHttp2Receiver([200], { cleartext: true }),
      await startReceiver([200], { tls: false }),
    ];
    const postern = await start(CLEARTEXT);
    expect((await postern.call(receiver.url())).status).toBe(200);
    expect(receiver.requests[0].headers[':scheme']).toBe('http');
    expect((await postern.call(old.url())).json.error.message).toContain('set http2: never');
  });

  test('a refused client certificate is named', async () => {
    const receiver = await startHttp2Receiver([200], { requestCert: true, ca: (await defaultPki()).ca.cert });
    expect((await (await start()).call(receiver.url())).json.error.message).toContain('tls.client');
  });
});

describe('what passes through', () => {
  test('repeated headers, bytes outside ASCII, and names that objects have', async () => {
    const receiver = await startHttp2Receiver([
      (stream) => stream.respond({ 'set-cookie': ['a=1', 'b=2'], 'x-name': 'caf\xe9' }, { endStream: true }),
    ]);
    const headers = [
      'X-A',
      '1',
      'x-a',
      '2',
      'Cookie',
      'a=1',
      'cookie',
      'b=2',
      'constructor',
      'c',
      'X-Name',
      'caf\xe9',
      'ETag',
      '1',
      'etag',
      '2',
      'HTTP2-Settings',
      'x',
    ];
    const response = await (await start()).call(receiver.url(), { headers });
    expect(receiver.requests[0].headers).toMatchObject({
      'x-a': '1, 2',
      cookie: 'a=1; b=2',
      constructor: 'c',
      'x-name': 'caf\xe9',
      etag: '1, 2',
    });
    expect(response.headers).toMatchObject({ 'set-cookie': ['a=1', 'b=2'], 'x-name': 'caf\xe9' });
  });

  test.each([5, 100_000, 3_000_000])('%i bytes each way, with trailers, eight at once', async (size) => {
    const receiver = await startHttp2Receiver(
      [
        async (stream, read) => {
          const { body } = await read();
          stream.respond({}, { waitForTrailers: true });
          stream.on('wantTrailers', () => stream.sendTrailers({ 'x-sum': '1' })).end(body);
        },
      ],
      { maxSessionMemory: 100 },
    );
    const postern = await start();
    const echoed = async (body) => {
      const response = await postern.send(receiver.url(), { body });
      return [response.body.equals(body), response.rawTrailers];
    };
    const results = await Promise.all(Array.from({ length: 8 }, () => echoed(randomBytes(size))));
    expect(results).toEqual(Array(8).fill([true, ['x-sum', '1']]));
  });

  test('any other method has its body, on every attempt, and leaves the connection open', async () => {
    const [receiver, postern] = [await startHttp2Receiver([429, 200]), await start()];
    const calls = ['DELETE', 'OPTIONS', 'PROPFIND', 'QUERY', 'PUT'].flatMap((method) =>
      ['x', '', 'y'.repeat(300_000)].map((body) => [method, body]),
    );
    for (const [method, body] of calls) expect((await postern.call(receiver.url(), { method, body })).status).toBe(200);
    const got = receiver.requests.map(({ headers, body }) => [headers[':method'], String(body)]);
    expect([got, receiver.sessions.length]).toEqual([[calls[0], ...calls], 1]);
  });

  test.each([1, 100])('a head of %i headers is sent or refused at once, on either side of 64 KiB', async (count) => {
    const receiver = await startHttp2Receiver([200], { settings: { maxHeaderListSize: 1e6 } });
    const postern = await startOnFakeClock({ limits: { maxHeaders: '128KiB' }, defaults: ONCE });
    const statuses = [];
    for (let bytes = 64_800; bytes <= 65_600; bytes += 100) {
      const headers = Array.from({ length: count }, (_, i) => [`x${100 + i}`, 'v'.repeat(bytes / count - 16)]).flat();
      statuses.push((await postern.call(receiver.url(), { headers })).status);
    }
    expect([...new Set(statuses)]).toEqual([200, 431]);
    expect([receiver.requests.length, receiver.sessions.length]).toEqual([statuses.indexOf(431), 1]);
  });

  test('a GET with a body is refused, and not sent without it', async () => {
    const receiver = await startHttp2Receiver();
    const response = await (await start()).call(receiver.url(), { method: 'GET', body: 'x' });
    expect([response.status, receiver.requests.length]).toEqual([400, 0]);
  });
});

describe('streams', () => {
  test.each([
    [100, 1],
    [4, 3],
  ])(
    'twelve calls, where a connection may have %i, are under way at once on %i',
    async (maxConcurrentStreams, sessions) => {
      const receiver = await startHttp2Receiver([hang], { settings: { maxConcurrentStreams } });
      const postern = await start();
      const calls = Array.from({ length: 12 }, () => postern.send(receiver.url()));
      await until(() => receiver.requests.length === 12);
      for (const { stream } of receiver.requests) respond(stream);
      expect((await Promise.all(calls)).map(attemptsOf)).toEqual(Array(12).fill([200, 1]));
      expect(receiver.sessions.length).toBe(sessions);
    },
  );

  test.each([
    ['reset', 502, ({ stream }) => stream.close(constants.NGHTTP2_INTERNAL_ERROR)],
    ['cancel', 502, ({ stream }) => stream.close(constants.NGHTTP2_CANCEL)],
    ['timeout', 504, (_, clock) => clock.advance(10_000)],
  ])("one stream's %s ends no other, and it is not repeated", async (_, status, end) => {
    const [receiver, postern] = [await startHttp2Receiver([hang]), await start()];
    const first = postern.send(receiver.url());
    await until(() => receiver.requests.length === 1);
    postern.clock.advance(6000);
    const second = postern.send(receiver.url());
    await until(() => receiver.requests.length === 2);
    end(receiver.requests[0], postern.clock);
    expect(attemptsOf(await first)).toEqual([status, 1]);
    respond(receiver.requests[1].stream);
    expect([attemptsOf(await second), receiver.sessions.length, receiver.requests.length]).toEqual([[200, 1], 1, 2]);
  });

  test('an idle connection is closed after 30 s', async () => {
    const [receiver, postern] = [await startHttp2Receiver(), await start()];
    await postern.call(receiver.url());
    postern.clock.advance(30_000);
    await until(() => receiver.sessions[0].destroyed);
    expect(attemptsOf(await postern.call(receiver.url()))).toEqual([200, 1]);
  });
});

const frame = (type, flags, id, payload = []) =>
  Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, id, ...payload]);
const OK = 0x88;
const head = (id, end = 0) => frame(1, 4 | end, id, [OK]);
const data = (id, text, end = 0) => frame(0, end, id, [...Buffer.from(text)]);
const reset = (id, code) => frame(3, 0, id, [0, 0, 0, code]);
const goAway = (lastId, code = 0) => frame(7, 0, 0, [0, 0, 0, lastId, 0, 0, 0, code]);

/** The first connection is the test's to answer, frame by frame. Later ones answer 200, or `later`. */
async function startRaw(later = (id) => head(id, 1)) {
  const raw = { streams: [], socket: undefined, url: '' };
  const server = net.createServer((socket) => {
    const streams = [];
    raw.streams.push(streams);
    raw.socket ??= socket;
    onCleanup(() => socket.destroy());
    let [bytes, at] = [Buffer.alloc(0), 24];
    socket.on('error', () => {}).write(frame(4, 0, 0));
    socket.on('data', (chunk) => {
      bytes = Buffer.concat([bytes, chunk]);
      for (; at + 9 <= bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
        if (bytes[at + 3] !== 1) continue;
        streams.push(bytes.readUInt32BE(at + 5));
        if (socket !== raw.socket) socket.write(later(streams.at(-1)));
      }
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  raw.url = `http://hooks.test:${server.address().port}/`;
  return raw;
}

/** Calls that are on streams 1, 3, 5... of the first connection. */
async function underWay(count, { later = undefined, body = 'x' } = {}) {
  const [raw, postern] = [await startRaw(later), await start(CLEARTEXT)];
  const calls = [];
  while (calls.length < count) {
    calls.push(postern.send(raw.url, { body }).catch(() => ({ status: 'cut', headers: {} })));
    await until(() => raw.streams[0]?.length === calls.length);
  }
  const results = async () => (await Promise.all(calls)).map(({ status }) => status);
  return { raw, postern, calls, results };
}

describe('under retry.unsafe: never', () => {
  test.each([
    ['a refused stream goes again', [head(1, 1), reset(3, 7), head(5, 1)], [200, 200, 200], 1],
    ["streams past a GOAWAY's last id go again", [goAway(1), head(1, 1)], [200, 200, 200], 2],
    ['streams up to it finish where they are', [goAway(5), head(5, 1), head(3, 1), head(1, 1)], [200, 200, 200], 0],
    ['a second GOAWAY can lower it', [goAway(255), head(1, 1), goAway(3), head(3, 1)], [200, 200, 200], 1],
    ['streams up to it that get no answer may have run', [goAway(3, 2)], [502, 502, 200], 1],
    ['so may all, without a GOAWAY', [head(3, 1)], [502, 200, 502], 0],
    [
      'one that was answered is never taken for refused',
      [head(1), reset(1, 7), head(3, 1), head(5, 1), goAway(0)],
      ['cut', 200, 200],
      0,
    ],
  ])('%s', async (_, frames, statuses, repeated) => {
    const { raw, results } = await underWay(3);
    raw.socket.end(Buffer.concat(frames));
    expect(await results()).toEqual(statuses);
    expect([raw.streams[0].length, raw.streams.slice(1).flat().length]).toEqual([3, repeated]);
  });

  test('a receiver that refuses every stream gets a bounded number, and the call is still retried', async () => {
    const { raw, postern, calls } = await underWay(1, { later: (id) => reset(id, 7) });
    raw.socket.write(reset(1, 7));
    await until(() => postern.waiting() === 1);
    expect(raw.streams.flat()).toHaveLength(4);
    postern.clock.advance(31_000);
    await calls[0];
  });
});

describe('a response', () => {
  test.each([
    ['the connection closes', []],
    ['the stream is reset without an error', [reset(1, 0)]],
    ['the stream is cancelled', [reset(1, 8)]],
    ['what follows is no frame', [Buffer.from('HTTP/1.1 200 OK\r\n')]],
  ])('is cut, yet delivered, if %s before its end', async (_, frames) => {
    const { raw, postern, results } = await underWay(1);
    raw.socket.end(Buffer.concat([head(1), data(1, 'half'), ...frames]));
    expect(await results()).toEqual(['cut']);
    expect((await postern.metrics()).sum('calls_total', { outcome: 'delivered' })).toBe(1);
  });

  test.each([
    ['a reset', [data(1, 'whole', 1), reset(1, 8)]],
    ['trailers', [data(1, 'whole'), frame(1, 5, 1, [0, 1, 0x61, 1, 0x62])]],
    ['padding', [frame(0, 9, 1, [2, ...Buffer.from('whole'), 0, 0])]],
  ])('is whole with %s on its heels', async (_, frames) => {
    const { raw, calls } = await underWay(1);
    raw.socket.end(Buffer.concat([head(1), ...frames]));
    expect((await calls[0]).text).toBe('whole');
  });

  test.each([
    ['says that it needs no more', [head(1, 1), reset(1, 0)], 200],
    ['breaks off', [head(1), reset(1, 2)], 502],
    ['answers in full, and breaks off', [head(1, 1), reset(1, 2)], 502],
    ['hangs up', [head(1, 1)], 502],
  ])('of 200 before a large body has left, from a receiver that %s', async (_, frames, status) => {
    const { raw, results } = await underWay(1, { body: randomBytes(200_000) });
    raw.socket.end(Buffer.concat(frames));
    expect(await results()).toEqual([status]);
  });

  test('of 200 before the body is read waits until it has all left', async () => {
    const receiver = await startHttp2Receiver([(stream, read) => read(respond(stream))]);
    const body = randomBytes(1_000_000);
    expect((await (await start()).call(receiver.url(), { body })).status).toBe(200);
    expect((await until(() => receiver.requests[0].body)).equals(body)).toBe(true);
  });
});

describe('as in HTTP/1.1', () => {
  test.each(['auto', 'always'])('calls go through a proxy under %s, and share one tunnel', async (http2) => {
    const [proxy, receiver] = [await startProxy(), await startHttp2Receiver()];
    const postern = await start({ ...ONCE, http2, via: { url: proxy.url() } });
    const body = randomBytes(300_000);
    expect(attemptsOf(await postern.call(receiver.url(), { body }))).toEqual([200, 1]);
    const tunnels = proxy.asked.length;
    const more = await Promise.all([1, 2, 3].map(() => postern.send(receiver.url(), { body })));
    expect(more.map(attemptsOf)).toEqual(Array(3).fill([200, 1]));
    expect(receiver.requests.map((request) => request.body.equals(body))).toEqual(Array(4).fill(true));
    expect([tunnels > 0, proxy.asked.length, receiver.sockets.length]).toEqual([true, tunnels, tunnels]);
  });

  test('a stored call outlives a refused stream and a 503, and arrives whole', async () => {
    const refuse = (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM);
    const receiver = await startHttp2Receiver([refuse, 503, 200]);
    const defaults = { http2: 'always', delivery: { mode: 'async', schedule: ['10ms'] } };
    const [postern, body] = [await startInProcess({ admin, defaults }), randomBytes(300_000)];
    expect((await postern.call(receiver.url(), { body })).status).toBe(202);
    expect(await until(async () => (await deliveries(postern, 'delivered'))[0])).toMatchObject({ attempts: 2 });
    expect([receiver.requests.length, receiver.requests[2].body.equals(body)]).toEqual([3, true]);
  });

  test.each([
    ['a head', 4000, 0, 'whole'],
    ['a head', 5000, 0, 'cut'],
    ['trailers', 0, 5000, 'cut'],
  ])(
    'under limits.maxHeaders of 4 KiB, a 200 with %s of %d + %d bytes is %s, and sent once',
    async (_, head, tail, text) => {
      const answer = async (stream, read) => {
        await read();
        stream.respond({ ':status': 200, 'x-long': 'a'.repeat(head) }, { waitForTrailers: true });
        stream.on('wantTrailers', () => stream.sendTrailers({ 'x-long': 'a'.repeat(tail) })).end('whole');
      };
      const receiver = await startHttp2Receiver([answer]);
      const postern = await startOnFakeClock({ limits: { maxHeaders: '4KiB' }, defaults: { http2: 'always' } });
      expect((await postern.send(receiver.url()).catch(() => ({ text: 'cut' }))).text).toBe(text);
      expect((await postern.metrics()).sum('calls_total', { outcome: 'delivered' })).toBe(1);
      expect(receiver.requests).toHaveLength(1);
      if (text === 'cut') expect(JSON.stringify(postern.logs)).toContain('raise limits.maxHeaders');
    },
  );

  test('a large body is sent from the memory that limits.maxBuffered counts, which is freed with its call', async () => {
    const receiver = await startHttp2Receiver();
    const postern = await start();
    const { Http2 } = await import('../../../src/outbound/transport/http2.ts');
    const dispatch = vi.spyOn(Http2.prototype, 'dispatch');
    onCleanup(() => dispatch.mockRestore());
    await postern.call(receiver.url(), { body: randomBytes(1_000_000) });
    const { body } = dispatch.mock.calls.at(-1)[0];
    expect(receiver.requests[0].body).toHaveLength(1_000_000);
    await until(() => body.buffer.byteLength === 0);
  });

  test('a body that Node may still be sending is not freed', async () => {
    const receiver = await startHttp2Receiver([(stream) => stream.respond({ ':status': 400 }, { endStream: true })]);
    const postern = await start();
    const { Http2 } = await import('../../../src/outbound/transport/http2.ts');
    const dispatch = vi.spyOn(Http2.prototype, 'dispatch');
    onCleanup(() => dispatch.mockRestore());
    expect((await postern.call(receiver.url(), { body: randomBytes(1_000_000) })).status).toBe(400);
    await postern.metrics();
    expect(dispatch.mock.calls.at(-1)[0].body).toHaveLength(1_000_000);
  });
});
