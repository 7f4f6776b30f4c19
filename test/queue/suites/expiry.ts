import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { runCommand } from '../../support/command.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { outcome, row, storeAt } from '../samples.ts';
import { countsOf } from './load.ts';
import { eventsAt } from './notify.ts';

/** `delivery.expireAfter`, on whichever store `createUrl` makes. */
export function expiries(createUrl: () => string | Promise<string>) {
  test('a delivery expires wherever it waits, and only a replay that names the category or the id sends it', async () => {
    const app = await startReceiver([200], { tls: false });
    const receiver = await startReceiver([({ url }) => ({ '/down': 503, '/bad': 400 })[url] ?? 200]);
    const config = {
      admin,
      store: { url: await createUrl() },
      defaults: {
        notify: { url: `http://127.0.0.1:${app.port}` },
        delivery: { mode: 'async', expireAfter: '2s', schedule: ['1h'], orderBy: 'header:X-Order' },
      },
    };
    const postern = await startInProcess(config);
    const { id: refused } = (await postern.call(receiver.url('/bad'))).json;
    // One waits out a step, and one waits behind it.
    for (const _ of [1, 2]) await postern.call(receiver.url('/down'), { headers: { 'X-Order': 'a' } });
    await until(() => app.requests.length === 3);
    expect(
      eventsAt(app)
        .map(({ data }) => data.category)
        .sort(),
    ).toEqual(['expired', 'expired', 'permanent']);
    expect((await deliveries(postern, 'dead')).map(({ spared }) => spared)).toEqual(Array(3).fill('expired'));

    receiver.script = [200];
    const replay = (...args) => runCommand(['deliveries', 'replay', ...args], config);
    const { stdout, stderr } = await replay('--status', 'dead');
    expect(stdout).toContain('Replayed 0');
    expect(stderr).toMatch(/Skipped 2 expired.*--category expired/);
    expect(stderr).toMatch(/Skipped 1 expired.*give their ids/);
    await Promise.all([replay('--category', 'expired'), replay(refused)]);
    await until(async () => (await countsOf(postern)).delivered === 3);
  });

  test('one that expires while it waits at the gate is not sent', async () => {
    const held = heldStep();
    const receiver = await startReceiver([held.step, 200]);
    const postern = await startInProcess({
      admin,
      store: { url: await createUrl() },
      defaults: { maxConnections: 1, delivery: { mode: 'async', expireAfter: '1s' } },
    });
    const first = postern.call(receiver.url(), { headers: { 'Postern-Delivery': 'sync' } });
    await until(() => receiver.requests.length === 1);
    await postern.call(receiver.url());
    await sleep(1000);
    held.release(200);
    await first;
    const [dead] = await until(() => deliveries(postern, 'dead').then((found) => found.length > 0 && found));
    expect(dead).toMatchObject({ category: 'expired', attempts: 0 });
    expect(receiver.requests).toHaveLength(1);
  });

  test('the search for expired ones gets past those that are finished, and leaves other queues alone', async () => {
    const url = await createUrl();
    const [store, other] = [storeAt(url), storeAt(url, 'other')];
    const lane = '3:/a:443';
    await other.insert([row({ lane, expiresInMs: -9000 })], 10);
    await store.insert([row({ lane, expiresInMs: -5000 })], 10);
    const { claimed } = await store.claim([{ lane, count: 1 }], 60_000);
    expect(await store.claimExpired('t', 60_000, 1)).toEqual({ claimed: [], more: false });
    await store.settle([outcome(claimed[0], 'dead')]);
    const waiting = row({ lane, expiresInMs: -1, delayMs: 1e6 });
    await store.insert([waiting, row({ lane, expiresInMs: 60_000 })], 10);
    expect(await store.claimExpired('t', 60_000, 1)).toEqual({ claimed: [], more: true });
    expect((await store.claimExpired('t', 60_000, 10)).claimed).toMatchObject([{ id: waiting.id }]);
    expect(await store.replay([claimed[0].id], 'dead', true)).toEqual([]);
  });
}
