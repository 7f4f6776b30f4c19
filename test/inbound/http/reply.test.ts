import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.ts';
import { Reply } from '../../../src/inbound/http/reply.ts';
import { onCleanup } from '../../support/cleanup.ts';

/** Ends a response with `body`, to an app that reads nothing, and gives the timers that this set. */
async function timersAfter(body: Buffer) {
  const server = http.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const app = net.connect((server.address() as net.AddressInfo).port, '127.0.0.1').pause();
  onCleanup(() => void app.destroy());
  onCleanup(() => void server.close());
  app.on('error', () => {}).write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  const [, response] = await once(server, 'request');
  const timers: (() => void)[] = [];
  const reply = new Reply(response, { ...systemClock, after: (_, action) => Object(timers.push(action)) });
  reply.write(body);
  reply.end([]);
  return { timers, response };
}

test.each([0, 2, 4096, 4097])('a response of %i bytes that has left at once costs no timer', async (bytes) => {
  expect((await timersAfter(Buffer.alloc(bytes))).timers).toEqual([]);
});

test('an app that leaves the end of a response unread loses its connection in the end', async () => {
  const { timers, response } = await timersAfter(Buffer.alloc(64 * 2 ** 20));
  expect(timers).toHaveLength(1);
  timers[0]();
  await once(response, 'close');
});
