import { expect, test } from 'vitest';
import { admin } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { outcome, row, sqliteUrl, storeAt } from '../samples.ts';
import { countsOf } from '../suites/load.ts';
import { EVERY, eventsAt, pendingIn } from '../suites/notify.ts';

const delivery = { mode: 'async' };

test('an app that hangs holds up no delivery, even to the same endpoint, and shows in no figure', async () => {
  const both = await startReceiver([({ body }) => (body.includes('"type"') ? 'hang' : 200)]);
  const notify = { url: `https://hooks.test:${both.port}/hook`, events: EVERY };
  const postern = await startInProcess({ admin, defaults: { notify, delivery, maxConnections: 2 } });
  await postern.call(both.url());
  await until(() => both.requests.length === 2);
  await Promise.all(Array.from({ length: 50 }, () => postern.call(both.url())));
  await until(async () => (await countsOf(postern)).delivered === 51 && (await pendingIn(postern)) === 51);
  expect((await postern.metrics()).sum('attempts_total')).toBe(51);
});

test('a reload starts it, each destination has its own, the guard still binds calls, and a stop sends the last', async () => {
  const app = await startReceiver([200], { tls: false });
  const at = (path) => `http://user:p%40ss@127.0.0.1:${app.port}${path}`;
  const base = {
    admin,
    shutdown: { drain: true },
    egress: { allowCidrs: [] },
    defaults: { delivery, tls: { upgrade: false } },
  };
  const postern = await startPostern(base);
  // The guard refuses each, which makes a dead letter.
  const send = (host) => postern.call(app.url('/call', host));
  await send('hooks.test');
  await until(async () => (await countsOf(postern)).dead === 1);
  expect(await pendingIn(postern)).toBeUndefined();
  postern.rewrite({
    ...base,
    defaults: { ...base.defaults, notify: { url: at('/usual') } },
    destinations: [
      { name: 'own', hosts: ['a.hooks.test'], notify: { url: at('/own') } },
      { name: 'silent', hosts: ['b.hooks.test'], notify: null },
    ],
  });
  postern.child.kill('SIGHUP');
  await until(async () => (await pendingIn(postern)) === 0);
  for (const host of ['b.hooks.test', 'a.hooks.test']) await send(host);
  await until(() => app.requests.length === 1);
  await send('hooks.test');
  expect(await postern.stop()).toBe(0);
  expect(app.requests.map(({ url }) => url)).toEqual(['/own', '/usual']);
  expect(eventsAt(app).map(({ data }) => data.destination)).toEqual(['own', 'default']);
  expect(app.requests[0].headers.authorization).toBe(`Basic ${btoa('user:p@ss')}`);
});

test('notifications that fill store.maxSize give way to calls, and the loss is reported', async () => {
  const store = storeAt(sqliteUrl(), 'default', { maxSize: 16 * 2 ** 20 });
  const history = [
    { number: 1, at: 0, durationMs: 0, status: 200, error: null, message: 'x'.repeat(8000), sent: true },
  ];
  for (let round = 0; round < 25; round++) {
    await store.insert(
      Array.from({ length: 100 }, () => row()),
      1e6,
    );
    const { claimed } = await store.claim([{ lane: '/a:443', count: 100 }], 60_000);
    await store.settle(claimed.map((each) => outcome(each, 'delivered', { events: EVERY, history })));
  }
  const dropped = await store.notifications.shed(1e6, 1);
  expect(dropped).toBeGreaterThan(0);
  expect(dropped + (await store.notifications.counts()).pending).toBe(2500);
});
