import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

// More than the kernel's buffers take in, so that an early response finds most of it unsent.
const body = randomBytes(24 * 2 ** 20 + 1);
const digestOf = (chunks) => chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex');

describe.each([
  ['over TLS', true],
  ['in cleartext', false],
])('a large body %s', (_, upgrade) => {
  /** The receiver's script starts only once a body is whole, so `handle` takes its place. */
  async function start(handle, timeouts = {}, more = {}) {
    const receiver = await startReceiver([], upgrade ? {} : { tls: false });
    receiver.server.removeAllListeners('request').on('request', handle);
    return { receiver, postern: await startInProcess({ admin, defaults: { tls: { upgrade }, timeouts, ...more } }) };
  }

  test('arrives whole at a receiver that accepts first and reads later', async () => {
    const digests = [];
    const { receiver, postern } = await start(async (request, response) => {
      const chunks = [];
      request.on('data', (chunk) => chunks.push(chunk));
      response.writeHead(202).end('accepted');
      await once(request, 'end');
      digests.push(digestOf(chunks));
    });
    for (let i = 0; i < 2; i++)
      expect(await postern.call(receiver.url(), { body })).toMatchObject({ status: 202, text: 'accepted' });
    await until(() => digests.length === 2);
    expect([digests, receiver.connections]).toEqual([Array(2).fill(digestOf([body])), 1]);
  });

  // undici would close these at once, or a second after the response.
  test.concurrent.each(['Keep-Alive: timeout=1', 'Keep-Alive: timeout=3', 'Connection: close'])(
    'arrives whole at a receiver that answers with %s, and reads it 1.5 s later',
    async (header) => {
      let digest;
      const { receiver, postern } = await start(async (request) => {
        request.socket.write(`HTTP/1.1 200 OK\r\n${header}\r\nContent-Length: 2\r\n\r\nok`);
        await sleep(1500);
        digest = digestOf(await request.toArray());
      });
      expect(await postern.call(receiver.url(), { body })).toMatchObject({ status: 200, text: 'ok' });
      expect([await until(() => digest), receiver.connections]).toEqual([digestOf([body]), 1]);
    },
  );

  test.each([200, 302])('that gets an accepted %i and is then cut off is a failure', async (early) => {
    const cutOff = ({ socket }) =>
      socket.write(`HTTP/1.1 ${early} OK\r\nContent-Length: 0\r\n\r\n`, () => setTimeout(() => socket.destroy(), 200));
    const { receiver, postern } = await start(
      cutOff,
      {},
      { retry: { maxAttempts: 1, rules: [{ status: 302, accept: true }] } },
    );
    const { status, json } = await postern.call(receiver.url(), { body });
    expect([status, json.error.message]).toEqual([502, expect.stringContaining('before it had the whole request')]);
  });

  test('that is stored is delivered only once it is whole, however much the receiver says first', async () => {
    let digest;
    const { receiver, postern } = await start(async (request, response) => {
      response.write(Buffer.alloc(2 ** 20));
      await sleep(300);
      digest = digestOf(await request.toArray());
      response.end();
    });
    await postern.call(receiver.url(), { body, headers: { 'Postern-Delivery': 'async' } });
    await until(async () => (await deliveries(postern, 'delivered')).length === 1);
    expect(await until(() => digest)).toBe(digestOf([body]));
  });

  test('can be echoed while it is still being sent', async () => {
    const { receiver, postern } = await start((request, response) => request.pipe(response));
    expect((await postern.call(receiver.url(), { body })).body.equals(body)).toBe(true);
  });

  test.each([
    [413, 413, '10s'],
    [200, 504, '1s'],
  ])('that gets %i and is never read is a %i, and holds up no later call', async (status, result, attempt) => {
    const { receiver, postern } = await start(
      (request, response) => {
        if (request.method === 'GET') return response.end();
        request.on('data', () => {}).pause();
        request.socket.write(`HTTP/1.1 ${status} Early\r\nContent-Length: 0\r\n\r\n`);
      },
      { attempt },
      { retry: { maxAttempts: 1 } },
    );
    const responses = [
      await postern.call(receiver.url(), { body }),
      await postern.call(receiver.url(), { method: 'GET' }),
    ];
    expect(responses.map((each) => [each.status, each.headers['x-retry-attempts']])).toEqual([
      [result, '1'],
      [200, '1'],
    ]);
    expect(receiver.connections).toBe(2);
  });

  test('is sent whole again after an early 503', async () => {
    let digest;
    const { receiver, postern } = await start(async (request, response) => {
      if (request.headers['x-retry-attempt'] === '1') return response.writeHead(503).end();
      digest = digestOf(await request.toArray());
      response.end();
    });
    expect([(await postern.call(receiver.url(), { body })).status, digest]).toEqual([200, digestOf([body])]);
  });
});
