import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { setUp } from '../pauses/set-up.ts';

const NUMBERS = Array.from({ length: 12 }, (_, i) => String(i));

/** What a pause does to a backlog, through real sockets, on whichever store `createUrl` makes. */
export function pausedBacklogs(createUrl: () => string | Promise<string>) {
  const start = async (defaults = {}, script?) => setUp({ store: { url: await createUrl() }, defaults }, script);

  test.each([
    ['a host', (receiver) => ({ host: `hooks.test:${receiver.port}` }), 'other.test'],
    ['a path', (receiver) => ({ url: receiver.url('/h') }), 'other.test'],
    ['one query', (receiver) => ({ url: receiver.url('/h?c=1') }), 'hooks.test'],
  ])('the backlog of %s waits while others go, and then goes in its order', async (_, place, other) => {
    const { pod, receiver, seen } = await start({ maxConnections: 1, delivery: { schedule: [] } });
    const pause = await pod.pause(place(receiver));
    for (const body of NUMBERS) await sleep(2, await pod.store(receiver.url('/h?c=1'), body));
    await pod.store(receiver.url('/h?c=2', other));
    await pod.reaches({ delivered: 1, pending: NUMBERS.length });
    expect(seen()).toEqual(['/h?c=2']);
    await pod.resume(pause);
    await pod.reaches({ pending: 0, dead: 0 });
    expect(seen().slice(1)).toEqual(NUMBERS.map((body) => `/h?c=1${body}`));
  });

  test('a sequence keeps its order through a pause that ends by itself, and what expires meanwhile is not sent', async () => {
    const destinations = [{ name: 'brief', hosts: ['a.hooks.test'], delivery: { expireAfter: '100ms' } }];
    const defaults = { delivery: { orderBy: 'endpoint' } };
    const { pod, receiver, seen } = await setUp({ store: { url: await createUrl() }, defaults, destinations });
    await pod.pause({ destination: 'brief' });
    const stale = await pod.store(receiver.url('/stale', 'a.hooks.test'));
    const { until: end } = await pod.pause({ url: receiver.url('/h?c=1'), for: '1s' });
    for (const body of NUMBERS) await pod.store(receiver.url(`/h?c=${1 + (Number(body) % 2)}`), `;${body}`);
    await pod.reaches({ delivered: NUMBERS.length, dead: 1 });
    expect(seen().map((each) => each.split(';')[1])).toEqual(NUMBERS);
    expect(receiver.requests[0].at).toBeGreaterThanOrEqual(Date.parse(end) - 5);
    expect(await pod.show(stale)).toMatchObject({ category: 'expired', attempts: 0 });
    expect((await pod.api('GET', '/v1/pauses')).json.data).toMatchObject([{ destination: 'brief' }]);
  });

  test('a redirect to a paused host is not followed, asked for only once, and spends no step', async () => {
    const far = await startReceiver();
    const moved = { status: 307, headers: { Location: `https://other.test:${far.port}/new` } };
    const { pod, receiver, seen } = await start({ redirects: { follow: 1 }, delivery: { schedule: [] } }, [moved]);
    const pause = await pod.pause({ host: 'other.test' });
    expect((await pod.call(receiver.url())).json.error.code).toBe('destination_paused');
    const id = await pod.store(receiver.url());
    await until(async () => (await pod.show(id)).attempts === 1);
    await sleep(200);
    expect([seen().length, far.requests.length]).toEqual([2, 0]);
    await pod.resume(pause);
    await pod.reaches({ delivered: 1 });
    expect([seen().length, far.requests.length]).toEqual([3, 1]);
  });
}
