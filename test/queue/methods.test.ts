import { expect, test } from 'vitest';
import { startInProcess } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';

test.each(['async', 'fallback'])(
  'under %s, an SDK gets real answers where methods or a destination say so',
  async (mode) => {
    const receiver = await startReceiver([
      ({ url }) => (url === '/v1/charges' ? { status: 200, body: '{"id":"ch_1"}' } : 503),
    ]);
    const postern = await startInProcess({
      defaults: { retry: { maxAttempts: 1 }, breaker: { failures: 0 }, delivery: { mode, methods: ['post', 'PUT'] } },
      destinations: [
        { name: 'api', hosts: ['hooks.test'], pathPrefix: '/v1', delivery: { mode: 'sync' } },
        { name: 'all', hosts: ['hooks.test'], pathPrefix: '/all', delivery: { methods: null } },
      ],
    });
    const statusOf = async (method, path, headers = {}) =>
      (await postern.call(receiver.url(path), { method, headers })).status;
    expect((await postern.call(receiver.url('/v1/charges'))).json).toEqual({ id: 'ch_1' });
    expect([await statusOf('POST', '/hook'), await statusOf('PUT', '/hook')]).toEqual([202, 202]);
    expect([await statusOf('GET', '/hook'), await statusOf('DELETE', '/hook')]).toEqual([503, 503]);
    expect(await statusOf('GET', '/hook', { 'Postern-Delivery': mode })).toBe(503);
    expect(await statusOf('GET', '/hook', { 'Postern-Delivery': 'later' })).toBe(400);
    expect(await statusOf('GET', '/all')).toBe(202);
  },
);
