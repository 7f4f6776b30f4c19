import { once } from 'node:events';
import net from 'node:net';
import { expect, test } from 'vitest';
import { defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { hangUp, request } from '../../support/client.ts';
import { runCommand } from '../../support/command.ts';
import { admin } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { freePort, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

async function listen(onSocket: (socket: net.Socket) => void) {
  const server = net.createServer((socket) => {
    onCleanup(() => socket.destroy());
    onSocket(socket.on('error', () => {}));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  return `http://hooks.test:${server.address().port}/hook`;
}

/** A receiver behind a relay that flips one bit, at the offset `at`, of whatever it sends once it has read a request. */
async function startDamaged(at: number) {
  const receiver = await startReceiver([(_, response) => void setTimeout(() => response.end('ok'), 20)]);
  const url = await listen((socket) => {
    const earlier = receiver.requests.length;
    const far = net.connect(receiver.port, '127.0.0.1').on('error', () => socket.destroy());
    socket.pipe(far).on('data', (chunk) => {
      if (receiver.requests.length > earlier) chunk[(at + chunk.length) % chunk.length] ^= 0x40;
      socket.write(chunk);
    });
  });
  return { receiver, url };
}

/** `sent`, and all that reads it, through a real process, on whichever store `createUrl` makes. */
export function arrivals(createUrl: () => string | Promise<string>) {
  async function start(defaults = {}, more = {}) {
    const config = {
      admin,
      store: { url: await createUrl() },
      defaults: {
        breaker: { failures: 0 },
        pacing: false,
        retry: { maxAttempts: 1, unsafe: 'never' },
        delivery: { record: 'all', schedule: ['10ms'] },
        ...defaults,
      },
      ...more,
    };
    const postern = await startInProcess(config);
    const headers = { Authorization: `Bearer ${admin.token}` };
    const api = async (path, method = 'GET') =>
      (await request(postern.adminPort, `/v1/deliveries${path}`, { method, headers })).json;
    const finished = (id, attempts = 1) =>
      until(async () => {
        const delivery = await api(`/${id}`);
        return delivery.finished_at && delivery.attempts >= attempts && delivery;
      }, `${id} to finish`);
    let calls = 0;
    const begin = (url, mode, { headers: own = {}, ...options } = {}) => {
      const id = `call-${++calls}`;
      const all = { 'Postern-Delivery': mode, 'X-Retry-Id': id, ...own };
      return { id, answered: postern.call(url, { headers: all, ...options }).catch(() => {}) };
    };
    const call = async (...args) => {
      const { id, answered } = begin(...args);
      await answered;
      return finished(id);
    };
    const replay = async ({ id, attempts }) => {
      await api(`/${id}/replay`, 'POST');
      return finished(id, attempts + 1);
    };
    const run = (...args) => runCommand(['deliveries', ...args], config);
    return { postern, api, begin, finished, call, replay, run };
  }

  test.for(['sync', 'fallback', 'async'])(
    'under %s, a POST that was read, and got no sound answer, is unconfirmed',
    async (mode) => {
      const { call, api } = await start();
      const garbling = await startReceiver([({ socket }) => void socket.end('not HTTP\r\n\r\n')]);
      const [cutting, gateway] = [await startReceiver(['reset']), await startReceiver([504])];
      // In the record's type, its version, its text and its tag.
      const damaged = await Promise.all([0, 1, 10, -1].map(startDamaged));
      const plain = [garbling, cutting, gateway].map((receiver) => ({ receiver, url: receiver.url() }));
      const cases = [...damaged, ...plain];
      for (const { url } of cases)
        expect(await call(url, mode)).toMatchObject({
          category: 'unconfirmed',
          spared: 'unconfirmed',
          history: [{ sent: true, delivered: false }],
        });
      expect(await api('/replay', 'POST')).toEqual({ replayed: 0, skipped: cases.length });
      expect(cases.map(({ receiver }) => receiver.requests.length)).toEqual(cases.map(() => 1));
    },
  );

  test('a call that never reached its receiver says so, whatever ended it, and a bulk replay sends it', async () => {
    const { call, begin, finished, api, run } = await start({ timeouts: { attempt: '500ms' } });
    const { ca } = await defaultPki();
    const demanding = await startReceiver([200], { tls: { requestCert: true, ca: ca.cert, minVersion: 'TLSv1.3' } });
    const urls = {
      connection_refused: `http://hooks.test:${await freePort()}/`,
      connection_terminated: await listen((socket) => socket.destroy()),
      connection_timeout: await listen(() => {}),
      tls_protocol_error: (await startReceiver([200], { tls: false })).url(),
      tls_alert_received: demanding.url(),
    };
    for (const [error, url] of Object.entries(urls))
      expect(await call(url, 'sync')).toMatchObject({ spared: null, history: [{ error, sent: false }] });
    expect(demanding.requests).toEqual([]);

    const abort = new AbortController();
    const { id } = begin(await listen(() => hangUp(abort)), 'sync', { signal: abort.signal });
    expect(await finished(id)).toMatchObject({ category: 'exhausted', history: [{ sent: false }] });
    expect((await run('show', id)).stdout).toContain('connection_terminated, not sent');
    expect(await api('/replay', 'POST')).toEqual({ replayed: 6 });
  });

  test('an attempt that a shutdown cuts off is unconfirmed only if it had left', async () => {
    const { postern, begin, run } = await start({}, { shutdown: { timeout: '1s' } });
    const hanging = await startReceiver(['hang']);
    let dialled = false;
    const left = begin(hanging.url(), 'sync');
    const stuck = begin(await listen(() => (dialled = true)), 'sync');
    await until(() => dialled && hanging.requests.length === 1);
    await postern.stop();
    const show = async ({ id }) => JSON.parse((await run('show', id, '--json')).stdout);
    expect(await show(left)).toMatchObject({ category: 'unconfirmed', history: [{ sent: true }] });
    expect(await show(stuck)).toMatchObject({ category: 'exhausted', history: [{ sent: false }] });
  });

  test.for([
    ['async', 200, 400],
    ['sync', 200, 400],
    ['async', 200, 429],
    ['async', 200, 'reset'],
    ['async', 409, 400],
  ])(
    'under %s, a call that was delivered with %s, and gets %s when sent again, still shows as delivered',
    async ([mode, first, later]) => {
      const retry = { unsafe: 'never', rules: [{ status: 409, accept: true }] };
      const { postern, call, replay, api, run } = await start({ retry });
      const receiver = await startReceiver([first, later]);
      const delivered = await call(receiver.url(), mode);
      const resent = await replay(await replay(delivered));
      expect(resent).toMatchObject({ status: 'delivered', category: null, last_attempt: { delivered: false } });
      expect(resent.history.flatMap(({ number, delivered }) => (delivered ? [number] : []))).toEqual([1]);
      expect(resent.delivered_at <= resent.history[1].at).toBe(true);
      expect(await api('/replay', 'POST')).toEqual({ replayed: 0 });
      expect((await run('list')).stdout).toContain('delivered (arrived earlier)');
      const said = (text) => postern.logs.filter(({ msg }) => msg === text).length;
      expect(['delivery delivered', 'delivery dead', 'resend failed'].map(said)).toEqual([
        Number(mode === 'async'),
        0,
        2,
      ]);

      receiver.script = [200];
      expect(await replay(resent)).toMatchObject({
        delivered_at: resent.delivered_at,
        last_attempt: { delivered: true },
      });
    },
  );

  test('a repeat of a delivered call is still a duplicate after its resend fails, or is discarded', async () => {
    const { postern, call, replay, api, run } = await start({
      idempotency: { dedupe: true },
      delivery: { schedule: ['1h'] },
    });
    const receiver = await startReceiver([200, 400, 429]);
    const headers = { 'Idempotency-Key': 'once', 'Postern-Delivery': 'async' };
    const repeat = async () => (await postern.call(receiver.url(), { headers })).json.id;
    const { id, delivered_at } = await replay(await call(receiver.url(), 'async', { headers }));
    expect(await repeat()).toBe(id);
    await api(`/${id}/replay`, 'POST');
    await until(async () => (await api(`/${id}`)).attempts === 3);
    expect(await api(`/${id}`)).toMatchObject({ status: 'pending', delivered_at });
    expect((await run('discard', id)).code).toBe(0);
    expect([await repeat(), receiver.requests.length]).toEqual([id, 3]);
  });

  test('a dead letter that may have arrived keeps its category through a replay that fails', async () => {
    const { call, replay, finished, api } = await start({ split: { array: 'items' } });
    const unconfirmed = await call((await startReceiver(['reset', 400])).url(), 'sync');
    const batch = { body: '{"items":[1,2]}' };
    const partial = await call((await startReceiver([413, 422, 200, 429])).url(), 'async', batch);
    const [resending, keyed] = [await startReceiver([422, 200, 400]), { headers: { 'Idempotency-Key': 'k' } }];
    const first = await call(resending.url(), 'sync', keyed);
    await call(resending.url(), 'sync', keyed);
    for (const [category, delivery] of Object.entries({ unconfirmed, partial, superseded: await finished(first.id) }))
      expect([delivery.category, (await replay(delivery)).category]).toEqual([category, category]);
    expect(await api('/replay', 'POST')).toEqual({ replayed: 0, skipped: 3 });
  });

  test('a stored call that was repeated until its schedule ran out is sent by a bulk replay', async () => {
    const { call, api } = await start({ retry: {} });
    expect(await call((await startReceiver(['reset'])).url(), 'async')).toMatchObject({ category: 'exhausted' });
    expect(await api('/replay', 'POST')).toEqual({ replayed: 1 });
  });

  test('a stored call takes a 409 for its own earlier attempt only if that may still be running', async () => {
    const { call } = await start({ retry: {}, delivery: { schedule: ['10ms', '10ms'] } });
    expect(await call((await startReceiver(['reset', 409, 200])).url(), 'async')).toMatchObject({
      status: 'delivered',
    });
    const clashing = await startReceiver([409, 200]);
    clashing.server.once('connection', (socket) => socket.destroy());
    expect(await call(clashing.url(), 'async')).toMatchObject({
      category: 'permanent',
      history: [{ sent: false }, { status: 409 }],
    });
  });
}
