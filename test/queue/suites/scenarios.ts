import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { startInProcess } from '../../support/in-process.ts';
import { runPostern, startPostern } from '../../support/postern.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { countsOf, DURABLE, drained, startLoad } from './load.ts';

const SYNC = { 'Postern-Delivery': 'sync' };
const bodies = (requests) => requests.map(({ body }) => body.toString());
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const slowly = (ms) => () => sleep(ms).then(() => 200);
const logged = (postern, text) => postern.logs.filter(({ msg }) => msg.startsWith(text));

async function api(postern, path, method = 'GET') {
  const headers = { Authorization: `Bearer ${DURABLE.admin.token}` };
  const { status, text } = await request(postern.adminPort, `/v1/deliveries/${path}`, { method, headers });
  return status === 204 ? undefined : JSON.parse(text);
}

/** What the queue does for its users, through real sockets, on whichever store `createUrl` makes. `endLeases` saves waiting for a dead one's. */
export function scenarios(createUrl: () => string | Promise<string>, endLeases = (_url: string): unknown => {}) {
  async function configWith({ delivery = {}, defaults = {}, store = {}, ...rest } = {}) {
    return {
      admin: DURABLE.admin,
      store: { url: await createUrl(), ...store },
      defaults: { ...defaults, delivery: { mode: 'async', schedule: ['1h', '1h'], ...delivery } },
      ...rest,
    };
  }
  const start = async (options?) => startInProcess(await configWith(options));

  test('a dead path with 200 queued does not delay a path on its host that has answered one 429', async () => {
    let throttled = false;
    const receiver = await startReceiver([
      ({ url }) => {
        if (url === '/dead') return 503;
        if (throttled) return 200;
        throttled = true;
        return { status: 429, headers: { 'Retry-After': '1' } };
      },
    ]);
    const postern = await start();
    await times(200, () => postern.call(receiver.url('/dead')));
    await until(() => receiver.requests.length >= 10);
    await postern.call(receiver.url('/alive'));
    await until(() => throttled);
    await times(20, () => postern.call(receiver.url('/alive')));
    await until(async () => (await countsOf(postern)).delivered === 21);
    expect(await countsOf(postern)).toMatchObject({ pending: 200, dead: 0 });
  });

  test.concurrent.each([
    [1, 'a sync', SYNC],
    [60, 'a stored', {}],
  ])('a backlog of %i goes once %s call succeeds, on another process too', async (count, _, headers) => {
    const receiver = await startReceiver([500]);
    const config = await configWith({ defaults: { breaker: { failures: 0 }, pacing: false } });
    const first = await startInProcess(config);
    await times(count, () => first.call(receiver.url()));
    await until(() => logged(first, 'delivery rescheduled').length === count);
    const second = await startInProcess(config);
    receiver.script = [200];
    await second.call(receiver.url(), { headers });
    await drained(first, 15_000);
    expect(receiver.requests).toHaveLength(2 * count + 1);
    expect(new Set(receiver.requests.slice(count + 1).map(({ socket }) => socket)).size).toBeLessThanOrEqual(
      Math.ceil(count / 2),
    );
  });

  test('a pending delivery that is replayed eight times keeps its schedule', async () => {
    const receiver = await startReceiver([500]);
    const postern = await start();
    const { id } = (await postern.call(receiver.url())).json;
    const after = (attempts) => until(() => api(postern, id).then((found) => found.attempts === attempts && found));
    const planned = Date.parse((await after(1)).next_attempt_at);
    for (let attempts = 2; attempts <= 9; attempts++) {
      await api(postern, `${id}/replay`, 'POST');
      const { status, next_attempt_at } = await after(attempts);
      expect([status, Date.parse(next_attempt_at)]).toEqual(['pending', expect.closeTo(planned, -4)]);
    }
  });

  test('a dead host that fills the queue leaves room for the others', async () => {
    const [dead, alive] = await Promise.all([startReceiver([503]), startReceiver()]);
    const postern = await start({ store: { maxPending: 50 } });
    const responses = await times(60, () => postern.call(dead.url()));
    expect(responses.filter(({ status }) => status === 202)).toHaveLength(45);
    expect(responses.find(({ status }) => status === 503).json.error.message).toMatch(
      /hooks\.test:\d+ has used its share of store\.maxPending/,
    );
    for (let sent = 1; sent <= 10; sent++) {
      expect((await postern.call(alive.url('/', 'other.test'))).status).toBe(202);
      await until(async () => (await countsOf(postern)).delivered === sent);
    }
  });

  describe('orderBy', () => {
    test.each([
      ['endpoint', (key, serial) => [`/${key}?n=${serial}`, {}]],
      ['header:X-Order', (key) => ['/hook', { 'x-order': key }]],
      ['json:data.key', () => ['/hook', {}]],
    ])('%s holds through retries, and a stuck value delays no other', async (orderBy, place) => {
      const taken = [];
      const tried = new Set();
      const receiver = await startReceiver([
        ({ body }) => {
          const { key, serial } = JSON.parse(body.toString()).data;
          if (key === 'stuck') return 'hang';
          if (serial % 3 === 0 && tried.size < tried.add(key + serial).size) return 500;
          taken.push({ key, serial });
          return 200;
        },
      ]);
      const postern = await start({ delivery: { orderBy, schedule: ['30ms'] } });
      const serials = [0, 1, 2, 3, 4, 5, 6, 7];
      for (const serial of serials) {
        for (const key of ['stuck', 'a', 'b']) {
          const [path, headers] = place(key, serial);
          await postern.call(receiver.url(path), { headers, body: JSON.stringify({ data: { key, serial } }) });
        }
      }
      await until(() => taken.length === 16);
      for (const name of ['a', 'b'])
        expect(taken.filter(({ key }) => key === name).map(({ serial }) => serial)).toEqual(serials);
      expect(bodies(receiver.requests).filter((body) => body.includes('stuck'))).toHaveLength(1);
    });

    test('a call with no value, or to another endpoint, does not wait; a dead or discarded one lets the next go', async () => {
      const receiver = await startReceiver([({ body }) => ({ first: 500, second: 410 })[body.toString()] ?? 200]);
      const postern = await start({ delivery: { orderBy: 'header:X-Order' } });
      const send = (body, path = '/hook', headers = { 'X-Order': '1' }) =>
        postern.call(receiver.url(path), { body, headers });
      const { id } = (await send('first')).json;
      for (const body of ['second', 'third']) await send(body);
      await Promise.all([send('no value', '/hook', {}), send('elsewhere', '/other')]);
      await until(async () => (await countsOf(postern)).delivered === 2);
      expect(bodies(receiver.requests)).not.toContain('second');
      await api(postern, id, 'DELETE');
      await drained(postern);
      expect(bodies(receiver.requests).filter((body) => ['second', 'third'].includes(body))).toEqual([
        'second',
        'third',
      ]);
    });

    test.each([undefined, '100ms'])(
      'a fallback call waits behind a stored one, with answerWithin %s',
      async (answerWithin) => {
        const held = heldStep();
        const receiver = await startReceiver([
          answerWithin ? held.step : 500,
          ({ body }) => (body.toString() === 'first' ? held.step() : 200),
        ]);
        const delivery = { mode: 'fallback', orderBy: 'header:X-Order', schedule: ['20ms'], answerWithin };
        const postern = await start({ delivery, defaults: { retry: { maxAttempts: 1 } } });
        const send = (body, key) => postern.call(receiver.url(), { body, headers: { 'X-Order': key } });
        expect([(await send('first', '1')).status, (await send('second', '1')).status]).toEqual([202, 202]);
        await send('other', '2');
        await until(() => bodies(receiver.requests).includes('other'));
        expect(bodies(receiver.requests)).not.toContain('second');
        held.release(200);
        await drained(postern);
        expect(bodies(receiver.requests).at(-1)).toBe('second');
      },
    );
  });

  describe.concurrent('a shutdown', () => {
    test.each([false, true])(
      'with drain %s, while the app is still sending, gets nothing sent twice',
      async (drain) => {
        const receiver = await startReceiver([slowly(500)]);
        const config = await configWith({
          defaults: { retry: { unsafe: 'never' } },
          shutdown: { quiet: '1s', timeout: '3s', drain },
        });
        const first = await startPostern(config);
        const load = startLoad(
          () => ({ call: (...args) => sleep(20).then(() => first.call(...args)) }),
          receiver.url(),
          1,
        );
        await load.more(20);
        expect(await first.stop()).toBe(0);
        await load.stop();
        expect(logged(first, 'deliveries are left')[0].pending).toBe(load.accepted.size - receiver.requests.length);
        receiver.script = [200];
        await drained(await startInProcess(config));
        expect(bodies(receiver.requests).sort()).toEqual([...load.accepted.keys()].sort());
      },
    );

    test('hands back at once what waits at the gate', async () => {
      const receiver = await startReceiver();
      const postern = await start({ defaults: { rateLimit: { perSecond: 0.1, burst: 1 } } });
      await times(3, () => postern.call(receiver.url()));
      // The third may not have been claimed, if the limit was known by the time that it came.
      await until(async () => receiver.requests.length > 0 && (await postern.metrics()).sum('calls_waiting') > 0);
      await postern.stop();
      expect([receiver.requests.length, logged(postern, 'deliveries are left')[0].pending]).toEqual([1, 2]);
    });

    test('with drain, sends all 100 of a job to a slow receiver, and does not wait for a distant retry', async () => {
      const receiver = await startReceiver([({ url }) => (url === '/dead' ? 500 : slowly(1000)())]);
      const postern = await startPostern(await configWith({ shutdown: { drain: true, timeout: '10m' } }));
      await postern.call(receiver.url('/dead'));
      await times(100, () => postern.call(receiver.url()));
      expect(await postern.stop()).toBe(0);
      expect(logged(postern, 'delivery delivered')).toHaveLength(100);
      expect(logged(postern, 'deliveries are left')).toMatchObject([{ pending: 1 }]);
    });
  });

  test('a call with no value for orderBy is warned of, once for each destination', async () => {
    const receiver = await startReceiver();
    const destinations = [{ name: 'ordered', hosts: ['other.test'], delivery: { orderBy: 'json:id' } }];
    const postern = await start({ destinations });
    await postern.call(receiver.url(), { body: '{}' });
    await postern.call(receiver.url('/', 'other.test'), { body: '{"id":0}' });
    await until(() => logged(postern, 'delivery delivered').length === 2);
    expect(logged(postern, 'a stored call has no value')).toEqual([]);
    for (const body of ['{"id":{}}', 'id=1']) await postern.call(receiver.url('/', 'other.test'), { body });
    await until(() => logged(postern, 'delivery delivered').length === 4);
    expect(logged(postern, 'a stored call has no value')).toMatchObject([{ destination: 'ordered' }]);
  });

  test("the app's own timed signature is warned of once, unless Postern signs", async () => {
    const receiver = await startReceiver();
    const signing = { secrets: [`whsec_${Buffer.alloc(32, 1).toString('base64')}`] };
    const postern = await start({ destinations: [{ name: 'signed', hosts: ['other.test'], signing }] });
    const headers = { 'Webhook-Timestamp': '1700000000' };
    for (const host of ['other.test', 'hooks.test', 'hooks.test'])
      await postern.call(receiver.url('/', host), { headers });
    await until(() => logged(postern, 'delivery delivered').length === 3);
    expect(logged(postern, 'a stored call carries')).toMatchObject([
      { destination: 'default', msg: expect.stringContaining('signing.secrets') },
    ]);
  });

  test('a backlog behind a redirect goes once a call gets through it', async () => {
    const target = await startReceiver([500, 200]);
    const receiver = await startReceiver([
      { status: 307, headers: { Location: target.url('/new').replace('http', 'https') } },
    ]);
    const postern = await start({ defaults: { redirects: { follow: 1 } } });
    await postern.call(receiver.url());
    await until(() => logged(postern, 'delivery rescheduled').length);
    await postern.call(receiver.url(), { headers: SYNC });
    await drained(postern, 15_000);
    expect(target.requests).toHaveLength(3);
  });

  test('an attempt that a crash cut short is recorded, so a 409 to the next is retried', async () => {
    const receiver = await startReceiver(['hang', 409, 200]);
    const config = await configWith({ delivery: { schedule: ['20ms'] } });
    const first = await startPostern(config);
    const { id } = (await first.call(receiver.url())).json;
    await until(() => receiver.requests.length);
    await first.stop('SIGKILL');
    await endLeases(config.store.url);
    await drained(await startInProcess(config));
    const { status, history } = JSON.parse((await runPostern(['deliveries', 'show', id, '--json'], config)).stdout);
    expect([status, history.map((each) => each.error ?? each.status)]).toEqual([
      'delivered',
      ['connection_terminated', 409, 200],
    ]);
  });
}
