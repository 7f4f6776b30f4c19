/** What a pause does to each kind of call, in a real process. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, test } from 'vitest';
import { defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { heldStep } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { setUp } from './set-up.ts';

test('sync calls get 503, the others wait untried, and other hosts go on', async () => {
  const destinations = [
    {
      name: 'quick',
      hosts: ['hooks.test'],
      pathPrefix: '/q',
      delivery: { mode: 'fallback', answerWithin: '5s' },
    },
  ];
  const { pod, receiver, seen } = await setUp({ destinations });
  const pause = await pod.pause({ host: 'HOOKS.test.', reason: 'moving house' });
  expect(pause).toMatchObject({
    kind: 'paused',
    scope: 'host',
    host: 'hooks.test',
    reason: 'moving house',
    until: null,
  });

  const refused = await pod.call(receiver.url());
  expect([refused.status, refused.headers['retry-after'], refused.headers['x-retry-attempts']]).toEqual([
    503,
    '30',
    '0',
  ]);
  expect(refused.json.error).toMatchObject({ code: 'destination_paused', details: { pause: pause.id } });
  const upgrade = { Connection: 'Upgrade', Upgrade: 'websocket' };
  const socket = await pod.call(receiver.url(), { method: 'GET', headers: upgrade });
  expect(socket.json.error.code).toBe('destination_paused');
  const ids = [
    await pod.store(receiver.url('/a')),
    await pod.store(receiver.url('/f'), '', { 'Postern-Delivery': 'fallback' }),
    (await pod.call(receiver.url('/q'), { body: '' })).json.id,
  ];
  await pod.api('POST', `/v1/deliveries/${ids[0]}/replay`);
  await pod.store(receiver.url('/other', 'other.test'));
  await pod.reaches({ delivered: 1, pending: 3 });
  expect(seen()).toEqual(['/other']);
  expect((await pod.metrics()).sum('pauses', { kind: 'paused' })).toBe(1);

  expect((await pod.resume(pause)).status).toBe(204);
  await pod.reaches({ delivered: 4 });
  expect(seen().sort()).toEqual(['/a', '/f', '/other', '/q']);
  for (const id of ids) expect((await pod.show(id)).attempts).toBe(1);
  expect((await pod.resume(pause)).status).toBe(404);
});

test('calls that wait for a retry, or at the gate, end at once; one that has left is finished', async () => {
  const held = heldStep();
  const script = [({ url }) => (url === '/slow' ? held.step() : { status: 503, headers: { 'Retry-After': '20' } })];
  const destinations = [{ name: 'few', hosts: ['a.hooks.test'], rateLimit: { perSecond: 0.1, burst: 1 } }];
  const { pod, receiver, seen } = await setUp({ destinations }, script);
  const slow = pod.call(receiver.url('/slow', 'a.hooks.test'), { body: '' });
  await until(() => seen().length === 1);
  const waiting = [pod.call(receiver.url('/retry'), { body: '' }), pod.call(receiver.url('/gate', 'a.hooks.test'))];
  const claimed = await pod.store(receiver.url('/claimed', 'a.hooks.test'));
  await until(async () => (await pod.metrics()).sum('calls_waiting') === 3);

  await pod.pause({ destination: 'few' });
  await pod.pause({ destination: 'default' });
  expect(
    (await Promise.all(waiting)).map(({ json, headers }) => [json.error.code, headers['x-retry-attempts']]),
  ).toEqual([
    ['destination_paused', '1'],
    ['destination_paused', '0'],
  ]);
  held.release(200);
  expect((await slow).status).toBe(200);
  expect((await pod.metrics()).sum('calls_waiting')).toBe(0);
  expect(await pod.show(claimed)).toMatchObject({ status: 'pending', attempts: 0 });
  expect(seen()).toEqual(['/slow', '/retry']);
});

test('a call that is still connecting is not sent', async () => {
  const { pod, receiver, seen } = await setUp();
  const [handshake] = receiver.server.listeners('connection');
  receiver.server.off('connection', handshake);
  const call = pod.call(receiver.url());
  const [socket] = await once(receiver.server, 'connection');
  await pod.pause({ host: 'hooks.test' });
  handshake.call(receiver.server, socket);
  const { json, headers } = await call;
  expect([json.error.code, headers['x-retry-attempts'], seen()]).toEqual(['destination_paused', '0', []]);
});

test('a batch that is being split is finished, so that no part goes twice', async () => {
  const held = heldStep();
  const { pod, receiver, seen } = await setUp({ defaults: { split: { array: '$' } } }, [413, held.step, 200]);
  await pod.store(receiver.url('/'), '[1,2]');
  await until(() => seen().length === 2);
  await pod.pause({ host: 'hooks.test' });
  held.release(200);
  await pod.reaches({ delivered: 1 });
  expect(seen()).toEqual(['/[1,2]', '/[1]', '/[2]']);
});

test('an open tunnel is closed at its next call, and a new one is refused', async () => {
  const { pod, receiver, seen } = await setUp();
  async function tunnel() {
    const socket = connect(pod.port, '127.0.0.1');
    onCleanup(() => socket.destroy());
    socket.write(`CONNECT hooks.test:${receiver.port} HTTP/1.1\r\n\r\n`);
    await once(socket, 'data');
    return connectTls({ socket, servername: 'hooks.test', ca: (await defaultPki()).ca.cert });
  }
  const open = await tunnel();
  open.on('error', () => {}).write('GET /before HTTP/1.1\r\nHost: hooks.test\r\n\r\n');
  await once(open, 'data');
  await pod.pause({ host: `hooks.test:${receiver.port}` });
  open.resume().write('GET /after HTTP/1.1\r\nHost: hooks.test\r\n\r\n');
  await until(() => open.destroyed);
  await expect(once(await tunnel(), 'secureConnect')).rejects.toThrow(/alert/);
  expect(seen()).toEqual(['/before']);
});
