import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { onCleanup } from '../../support/cleanup.ts';
import { openWire } from '../../support/client.ts';
import { startOnFakeClock } from '../../support/in-process.ts';
import { until } from '../../support/until.ts';

/** Opens a WebSocket through Postern, and gives the test both ends before the receiver has said anything. */
async function open(timeouts = {}) {
  const postern = await startOnFakeClock({
    defaults: { tls: { upgrade: false }, timeouts: { attempt: '5s', total: '20s', ...timeouts } },
  });
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanup(() => server.close());
  const app = await openWire(postern.port);
  const target = `/to/hooks.test:${server.address().port}/`;
  app.write(`GET ${target} HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n`);
  const [receiver] = await once(server, 'connection');
  receiver.on('error', () => {});
  onCleanup(() => receiver.destroy());
  await once(receiver, 'data');
  const logged = () => until(() => postern.logs.find(({ msg }) => msg === 'call'));
  const released = () =>
    until(async () => receiver.destroyed && (await postern.metrics()).sum('calls_in_flight') === 0);
  return { postern, clock: postern.clock, app, receiver, logged, released };
}

const bodyOf = (text: string) => text.slice(text.indexOf('\r\n\r\n') + 4);
const MIB = Buffer.alloc(2 ** 20, 'x');

/** Sends a refusal of `mebibytes` as fast as it is taken, and waits until the sending has come to a stop. */
async function flood(receiver: net.Socket, mebibytes: number) {
  const progress = { sent: 0 };
  receiver.write(`HTTP/1.1 403 Forbidden\r\nContent-Length: ${mebibytes * MIB.length}\r\n\r\n`);
  const more = (error?) => error || (progress.sent++ < mebibytes && receiver.write(MIB, more));
  more();
  for (let before = -1; before !== progress.sent; await sleep(300)) before = progress.sent;
  return progress;
}

test('a 400 MB refusal that the app does not read stays with the receiver, and is dropped in the end', async () => {
  const { app, receiver, clock, released } = await open();
  app.socket.pause();
  expect((await flood(receiver, 400)).sent).toBeLessThan(48);
  clock.advance(59_000);
  await sleep(50);
  expect(receiver.destroyed).toBe(false);
  clock.advance(1000);
  await released();
});

test('an app that reads a refusal late gets all of it', async () => {
  const { app, receiver } = await open();
  app.socket.pause();
  await flood(receiver, 24);
  app.socket.resume();
  await until(() => app.closed);
  expect(bodyOf(app.text).length).toBe(24 * MIB.length);
});

test.each([
  ['102 for ever', '', 'HTTP/1.1 102 Processing\r\n\r\n', {}, 'timeouts.attempt'],
  ['100 for ever', '', 'HTTP/1.1 100 Continue\r\n\r\n', {}, 'timeouts.attempt'],
  ['a head that never ends', 'HTTP/1.1 101 Switching Protocols\r\n', 'X-A: b\r\n', {}, 'timeouts.attempt'],
  ['nothing', '', '', { attempt: '15s', total: '5s' }, 'timeouts.total'],
])('a receiver that sends %s gives 504', async (_, first, again, timeouts, setting) => {
  const { app, receiver, clock, released } = await open(timeouts);
  receiver.write(first);
  for (let second = 0; second < 5; second++) {
    receiver.write(again);
    await sleep(10);
    expect(app.text).toBe('');
    clock.advance(1000);
  }
  await until(() => app.closed);
  expect(app.text).toMatch(/^HTTP\/1.1 504 .*http_response_timeout/s);
  expect(app.text).toContain(`within 5000ms; raise ${setting}`);
  await released();
});

test('a WebSocket that opens after a 102 outlives the deadline', async () => {
  const { app, receiver, clock, logged } = await open();
  receiver.write('HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 101 OK\nConnection: Upgrade\nUpgrade: websocket\n\nfirst');
  expect(await logged()).toMatchObject({ status: 101, outcome: 'delivered' });
  clock.advance(120_000);
  receiver.write(' second');
  await until(() => bodyOf(app.text) === 'first second');
});

test.each([
  ['a length', 'HTTP/1.1 401 No\r\nContent-Length: 2\r\n\r\nno', 'no'],
  ['chunks', 'HTTP/1.1 401 No\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n', '2\r\nno\r\n0\r\n\r\n'],
  ['no length', 'HTTP/1.0 401 No\r\n\r\nno', '2\r\nno\r\n0\r\n\r\n'],
  [
    'both framings',
    'HTTP/1.1 401 No\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n',
    '2\r\nno\r\n0\r\n\r\n',
  ],
  ['a folded line and bare LFs', 'HTTP/1.1 401 No\nX-A: b\r\n c\nContent-Length: 2\n\nno', 'no'],
  ['a head over 16 KiB', `HTTP/1.1 401 No\r\nX-A: ${'a'.repeat(30_000)}\r\nContent-Length: 2\r\n\r\nno`, 'no'],
  ['the status 200', 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nno', 'no'],
  ['the status 204', 'HTTP/1.1 204 No Content\r\n\r\n', ''],
])('a refusal with %s arrives well formed, and is not counted as delivered', async (_, bytes, body) => {
  const { app, receiver, logged } = await open();
  receiver.end(bytes);
  await until(() => app.closed);
  expect(app.text).toMatch(/^HTTP\/1.1 \d+ [\w ]+\r\n([\w-]+: [ -~]+\r\n)+\r\n/);
  expect(app.text.match(/content-length|transfer-encoding/gi) ?? []).toHaveLength(body ? 1 : 0);
  expect([bodyOf(app.text), (await logged()).outcome]).toEqual([body, 'rejected']);
});

test('a refusal that is compressed with Transfer-Encoding has its status, and none of its bytes', async () => {
  const { app, receiver, released } = await open();
  receiver.write('HTTP/1.1 403 Forbidden\r\nTransfer-Encoding: gzip, chunked\r\n\r\n2\r\nzz\r\n0\r\n\r\n');
  await until(() => app.closed);
  expect([app.text.slice(9, 12), bodyOf(app.text)]).toEqual(['403', '']);
  await released();
});

test('a refusal may be quiet for timeouts.idle', async () => {
  const { app, receiver, clock } = await open({ idle: '1m' });
  receiver.write('HTTP/1.1 403 Forbidden\r\nContent-Length: 6\r\n\r\none');
  await until(() => app.text.endsWith('one'));
  clock.advance(59_000);
  receiver.write('two');
  await until(() => app.closed);
  expect(bodyOf(app.text)).toBe('onetwo');
});

test.each([
  ['is closed early', 'Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n', ({ receiver }) => receiver.end()],
  ['is reset', '\r\nhalf', ({ receiver }) => receiver.resetAndDestroy()],
  ['goes silent', '\r\nhalf', ({ clock }) => clock.advance(5000)],
])('a refusal that %s has no last chunk', async (_, rest, fault) => {
  const ends = await open();
  const { app, receiver, released } = ends;
  receiver.write(`HTTP/1.1 403 Forbidden\r\n${rest}`);
  await until(() => app.text.includes('half'));
  fault(ends);
  await until(() => app.closed);
  expect(bodyOf(app.text)).toBe('4\r\nhalf\r\n');
  await released();
});

test.each([
  ['a 101 that switches to nothing', 'HTTP/1.1 101 Switching Protocols\r\n\r\n'],
  ['something other than HTTP', 'SSH-2.0-OpenSSH\r\n'],
])('%s gives 502', async (_, bytes) => {
  const { app, receiver, released } = await open();
  receiver.write(bytes);
  await until(() => app.closed);
  expect(app.text).toMatch(/^HTTP\/1.1 502 .*http_protocol_error/s);
  await released();
});

test('an app that gives up waiting frees the receiver', async () => {
  const { app, logged, released } = await open();
  app.socket.end();
  await released();
  expect((await logged()).outcome).not.toBe('delivered');
});

describe.each([
  ['before the answer', ''],
  ['during a refusal', 'HTTP/1.1 403 Forbidden\r\n\r\nhalf'],
  ['once it is open', 'HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhalf'],
])('a reset %s', (_, answer) => {
  // Postern runs in this process, so an error that nothing handles fails the run.
  test.each(['app', 'receiver'])('by the %s ends both connections, and nothing else', async (side) => {
    const { app, receiver, released } = await open();
    receiver.write(answer);
    await until(() => !answer || app.text.includes('half'));
    (side === 'app' ? app.socket : receiver).resetAndDestroy();
    await until(() => app.closed);
    await released();
  });
});
