import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { ASYNC, setUp } from '../pauses/set-up.ts';

/** `delivery.disable`, with real processes, on whichever store `createUrl` makes. */
export function disabling(createUrl: () => string | Promise<string>) {
  async function start(disable, script, delivery = {}) {
    const app = await startReceiver([200], { tls: false });
    const defaults = {
      tags: { customer: 'header:x-customer' },
      breaker: { failures: 0 },
      pacing: false,
      redirects: { follow: 1 },
      notify: { url: `http://127.0.0.1:${app.port}/` },
      delivery: { mode: 'async', schedule: ['1h'], disable, ...delivery },
    };
    const store = { url: await createUrl(), encryptionKey: 'a key that is long enough' };
    const events = (type) => app.requests.map(({ body }) => JSON.parse(body)).filter((each) => each.type === type);
    return { ...(await setUp({ store, defaults }, script)), events, app };
  }

  test.concurrent('a 410 disables one customer, once, ends what waits but not what is in flight, and resume lifts it', async () => {
    const slow = heldStep();
    const script = [({ body }) => (String(body) === 'slow' ? slow.step() : Number(String(body)))];
    const { pod, receiver, events, app } = await start({ statuses: [410] }, script);
    const [url, neighbour] = ['/SECRET?c=SECRET', '/SECRET?c=2'].map((path) => receiver.url(path));
    // First, since a later success would cut the others' waits short.
    const arrived = await pod.store(url, '200');
    await pod.reaches({ delivered: 1 });
    const [waiting, doubtful, flying] = await Promise.all(['503', '504', 'slow'].map((body) => pod.store(url, body)));
    const other = await pod.store(neighbour, '503');
    await until(() => pod.logs.filter(({ msg }) => msg === 'delivery rescheduled').length === 3);
    await until(() => receiver.requests.length === 5);
    const gone = () => pod.store(url, '410', { 'X-Customer': 'acme' });
    const last = (await Promise.all([gone(), gone()])).filter(Boolean);
    await pod.reaches({ dead: 2 + last.length });

    for (const mode of ['async', 'sync', 'fallback']) {
      const { status, json } = await pod.call(url, { body: '200', headers: { 'Postern-Delivery': mode } });
      expect([status, json.error.code]).toEqual([410, 'endpoint_disabled']);
    }
    expect((await pod.call(neighbour, { body: '200', headers: { 'Postern-Delivery': 'sync' } })).status).toBe(200);
    expect(await Promise.all([waiting, doubtful, flying, other].map(pod.show))).toMatchObject([
      { category: 'disabled', attempts: 1 },
      { category: 'unconfirmed' },
      { status: 'pending' },
      { status: 'pending' },
    ]);
    slow.release(200);
    await pod.reaches({ delivered: 2 });
    // The neighbour's success brings its own delivery forward, at a moment that the test can't tell.
    const toDisabled = () => receiver.requests.filter((each) => each.url.endsWith('c=SECRET'));
    const sent = toDisabled().length;
    for (const id of [waiting, arrived]) await pod.api('POST', `/v1/deliveries/${id}/replay`);
    await pod.reaches({ pending: 1 });
    expect(await pod.show(waiting)).toMatchObject({ category: 'disabled', attempts: 1 });
    expect((await pod.show(arrived)).history.at(-1)).toMatchObject({ error: 'endpoint_disabled', sent: false });
    expect(toDisabled()).toHaveLength(sent);

    const { json: listed, text } = await pod.api('GET', '/v1/pauses');
    const host = `hooks.test:${receiver.port}`;
    expect(listed.data).toMatchObject([{ kind: 'disabled', host, reason: 'it answered 410', by: null }]);
    const [{ id, delivery_id, reason }] = listed.data;
    expect(last).toContain(delivery_id);
    await until(() => events('delivery.dead').length === 3 + last.length);
    expect(events('endpoint.disabled').map(({ data }) => data)).toEqual([
      { id, host, destination: 'default', delivery_id, reason, tags: { customer: 'acme' } },
    ]);
    expect(JSON.stringify([text, pod.logs, app.requests.map(({ body }) => String(body))])).not.toContain('SECRET');
    expect((await pod.metrics()).sum('pauses', { kind: 'disabled' })).toBe(1);
    expect((await pod.api('GET', '/v1/hosts')).json).toEqual({
      data: [expect.objectContaining({ pending: 1, dead: 2 + last.length })],
    });

    // The second of the two may have been stored in time, and then found the endpoint disabled.
    const unsent = (await Promise.all(last.map(pod.show))).filter(({ category }) => category === 'disabled');
    // The server has yet to hear of this when the replay reaches it.
    receiver.script = [200];
    expect((await pod.command('resume', '--url', url)).stdout).toBe(`Enabled a URL of ${host}.\n`);
    expect((await pod.api('POST', '/v1/deliveries/replay?category=disabled')).json).toEqual({
      replayed: 1 + unsent.length,
    });
    await until(async () => (await pod.show(waiting)).status === 'delivered');
    expect((await pod.call(url)).status).toBe(202);
  });

  test.concurrent('failingFor disables an endpoint that only fails, and not one that a sync call gets through to', async () => {
    const { pod, receiver, events } = await start({ failingFor: '1s' }, [({ body }) => Number(String(body))]);
    const startedAt = Date.now();
    await until(async () => {
      await pod.call(receiver.url('/flaky'), { body: '200', headers: { 'Postern-Delivery': 'sync' } });
      await Promise.all([pod.store(receiver.url('/flaky'), '500'), pod.store(receiver.url('/busy'), '429')]);
      return sleep(100, (await pod.call(receiver.url('/dead'), { ...ASYNC, body: '500' })).status === 410);
    });
    expect(Date.now() - startedAt).toBeGreaterThan(1000);
    await until(() => events('endpoint.disabled').length > 0);
    expect((await pod.api('GET', '/v1/pauses')).json.data).toMatchObject([{ reason: expect.stringMatching(/500$/) }]);
  });

  test('a call that got its 202 from answerWithin disables, and is disabled, like any stored one', async () => {
    const [gone, moved] = [heldStep(), heldStep()];
    const script = [({ url }) => (url === '/gone' ? gone.step() : moved.step())];
    const { pod, receiver } = await start({ statuses: [410] }, script, { mode: 'fallback', answerWithin: '100ms' });
    const answers = await Promise.all(['/gone', '/moved'].map((path) => pod.call(receiver.url(path))));
    expect(answers.map(({ status }) => status)).toEqual([202, 202]);
    await until(() => receiver.requests.length === 2);
    gone.release(410);
    await until(() => pod.logs.some(({ msg }) => msg === 'endpoint disabled'));
    moved.release({ status: 307, headers: { Location: receiver.url('/gone') } });
    await pod.reaches({ dead: 2 });
    expect(await pod.show(answers[1].json.id)).toMatchObject({ category: 'disabled' });
  });
}
