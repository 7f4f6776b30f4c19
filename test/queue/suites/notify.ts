import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { runCommand } from '../../support/command.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { attempt, outcome, row, storeAt } from '../samples.ts';
import { countsOf } from './load.ts';

export const EVERY = ['delivery.delivered', 'delivery.dead', 'delivery.discarded'];
export const eventsAt = (app) => app.requests.map(({ body }) => JSON.parse(body));
const api = (postern, method, path) =>
  request(postern.adminPort, `/v1/deliveries/${path}`, { method, headers: { Authorization: `Bearer ${admin.token}` } });
export const pendingIn = async (postern) => (await postern.metrics()).select('notifications_pending')[0]?.value;

/** `notify`, with real processes, on whichever store `createUrl` makes. */
export function notifications(createUrl: () => string | Promise<string>) {
  async function setUp(script, notify = {}) {
    const app = await startReceiver(script, { tls: false });
    const receiver = await startReceiver([({ url }) => Number(url.slice(1, 4))]);
    const config = {
      admin,
      store: { url: await createUrl(), encryptionKey: 'a key that is long enough' },
      defaults: {
        tags: { order: 'json:order' },
        headers: { 'X-Api-Key': 'SECRET-key' },
        notify: { url: `http://127.0.0.1:${app.port}/events?token=SECRET`, events: EVERY, ...notify },
        delivery: { mode: 'async', schedule: ['1h'] },
      },
    };
    const send = async (postern, status) => {
      const body = JSON.stringify({ order: `o-${status}`, card: 'SECRET' });
      return (await postern.call(receiver.url(`/${status}/SECRET`), { body })).json.id;
    };
    return { app, receiver, config, send };
  }

  test('the worker, the API and the command each give their event, signed, once, and with no secret', async () => {
    const secret = `whsec_${randomBytes(32).toString('base64')}`;
    const { app, config, send } = await setUp([200], { secrets: [secret] });
    const postern = await startInProcess(config);
    const [good, bad, byApi, byCommand] = await Promise.all([200, 400, 429, 504].map((each) => send(postern, each)));
    await until(() => postern.logs.filter(({ msg }) => msg.startsWith('delivery ')).length === 4);
    const listed = (
      await Promise.all(['delivered', 'dead', 'pending'].map((each) => deliveries(postern, each)))
    ).flat();
    const as = (id) => listed.find((each) => each.id === id);
    await api(postern, 'DELETE', byApi);
    expect((await runCommand(['deliveries', 'discard', byCommand], config)).code).toBe(0);
    await until(async () => app.requests.length >= 4 && (await pendingIn(postern)) === 0);

    const events = app.requests.map(({ body, headers }) => new Webhook(secret).verify(body, headers));
    const timestamp = expect.stringMatching(/^\d{4}-.+Z$/);
    expect(events).toHaveLength(4);
    expect(events).toEqual(
      expect.arrayContaining([
        { type: 'delivery.delivered', timestamp, data: as(good) },
        { type: 'delivery.dead', timestamp, data: as(bad) },
        { type: 'delivery.discarded', timestamp, data: { ...as(byApi), may_have_arrived: false } },
        { type: 'delivery.discarded', timestamp, data: { ...as(byCommand), may_have_arrived: true } },
      ]),
    );
    expect(as(bad).tags).toEqual({ order: 'o-400' });
    expect(app.requests[0].url).toBe('/events?token=SECRET');
    expect(JSON.stringify([events, app.requests.map(({ headers }) => headers), postern.logs])).not.toContain('SECRET');
    expect(await countsOf(postern)).toMatchObject({ pending: 0, delivered: 1, dead: 1 });
    expect((await api(postern, 'GET', app.requests[0].headers['webhook-id'])).status).toBe(404);
  });

  test('an event keeps its id through a refusal and a kill, is counted apart, and causes no other', async () => {
    const { app, config, send } = await setUp([404], { events: undefined });
    const first = await startPostern(config);
    await send(first, 200);
    const id = await send(first, 400);
    await until(async () => (await pendingIn(first)) === 1 && first.logs.some(({ event_id }) => event_id));
    await first.stop('SIGKILL');
    expect(first.logs.find(({ event_id }) => event_id)).toMatchObject({ msg: 'notification rescheduled', status: 404 });
    const refused = app.requests.length;
    app.script = [200];
    const second = await startPostern(config);
    await until(async () => app.requests.length > refused && (await pendingIn(second)) === 0);
    await sleep(200);
    expect(new Set(app.requests.map(({ headers, body }) => headers['webhook-id'] + body)).size).toBe(1);
    expect(eventsAt(app)[0]).toMatchObject({ type: 'delivery.dead', data: { id } });
    expect(await countsOf(second)).toMatchObject({ pending: 0, delivered: 1, dead: 1 });
  });

  test('only a settlement that changes something gives an event, and the oldest give way to a limit', async () => {
    const store = storeAt(await createUrl());
    const told = async () => (await store.notifications.counts()).pending;
    const claim = async () => (await store.claim([{ lane: '/a:443', count: 1 }], 60_000)).claimed[0];
    const end = (claimed, status, more = {}) =>
      outcome(claimed, status, { events: EVERY, history: [{ number: 1, ...attempt(200), ...more }] });
    await store.insert([row()], 10);
    await store.settle([end(await claim(), 'pending')]);
    const claimed = await claim();
    await store.settle([end({ ...claimed, token: 'lapsed' }, 'dead')]);
    expect(await told()).toBe(0);

    // As after a reply that was lost.
    const arrival = end(claimed, 'delivered');
    for (const _ of [1, 2]) expect((await store.settle([arrival])).ids).toEqual([claimed.id]);
    await store.replay([claimed.id]);
    await store.settle([end(await claim(), 'delivered', { status: 400, resendFailed: true })]);
    expect(await told()).toBe(1);

    await sleep(2);
    for (const _ of [1, 2]) await store.discard([claimed.id], undefined, new Map([['default', EVERY]]));
    const [newest, ...older] = await store.notifications.list({}, undefined, 10);
    expect(older).toHaveLength(1);
    expect(await store.notifications.lanes('', 10)).toMatchObject([{ lane: expect.stringMatching(/^3:/) }]);
    expect(await store.notifications.shed(1, 10)).toBe(1);
    expect(await store.notifications.list({}, undefined, 10)).toEqual([newest]);
  });
}
