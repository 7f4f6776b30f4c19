import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { startPostern } from '../support/postern.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

// More than the kernel's buffers take in, so that an early response finds most of it unsent.
const body = randomBytes(24 * 2 ** 20 + 1);
const digestOf = (chunks) => chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex');

describe.each([
  ['over TLS', true],
  ['in cleartext', false],
])('a large body %s', (_, upgrade) => {
  /** The receiver's script starts only once a body is whole, so `handle` takes its place. */
  async function start(handle, timeouts = {}) {
    const receiver = await startReceiver([], upgrade ? {} : { tls: false });
    receiver.server.removeAllListeners('request').on('request', handle);
    return { receiver, postern: await startPostern({ defaults: { tls: { upgrade }, timeouts } }) };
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

  test('can be echoed while it is still being sent', async () => {
    const { receiver, postern } = await start((request, response) => request.pipe(response));
    expect((await postern.call(receiver.url(), { body })).body.equals(body)).toBe(true);
  });

  test.each([413, 200])('that gets %i and is never read holds up no later call', async (status) => {
    const { receiver, postern } = await start(
      (request, response) => {
        if (request.method === 'GET') return response.end();
        request.on('data', () => {}).pause();
        request.socket.write(`HTTP/1.1 ${status} Early\r\nContent-Length: 0\r\n\r\n`);
      },
      { attempt: '1s' },
    );
    const responses = [
      await postern.call(receiver.url(), { body }),
      await postern.call(receiver.url(), { method: 'GET' }),
    ];
    expect(responses.map((each) => [each.status, each.headers['x-retry-attempts']])).toEqual([
      [status, '1'],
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
