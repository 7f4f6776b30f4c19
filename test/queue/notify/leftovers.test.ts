import { join } from 'node:path';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { Leftovers } from '../../../src/queue/notify/leftovers.ts';
import { sqlStore } from '../../../src/queue/sql/sql-store.ts';
import { SqliteDatabase } from '../../../src/queue/sqlite/database.ts';
import { onCleanup, tempDir } from '../../support/cleanup.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { DAY, row } from '../samples.ts';
import { pendingIn } from '../suites/notify.ts';

test('once notify is removed its events show in the log and the metric, and they go when it is back', async () => {
  const [app, receiver] = await Promise.all([startReceiver([503], { tls: false }), startReceiver([400])]);
  const delivery = { mode: 'async' };
  const config = { defaults: { delivery, notify: { url: `http://127.0.0.1:${app.port}/` } } };
  const first = await startInProcess(config);
  await first.call(receiver.url());
  await until(() => app.requests.length > 0);
  await first.stop();
  const without = await startInProcess({ defaults: { delivery } }, { dir: first.dir });
  const line = await until(() => without.logs.find(({ queue }) => queue === 'notifications'));
  expect(line).toMatchObject({ level: 'warn', pending: 1, msg: expect.stringContaining('has no notify') });
  expect(await pendingIn(without)).toBe(1);
  await without.stop();
  app.script = [200];
  const back = await startInProcess(config, { dir: first.dir });
  await until(async () => (await pendingIn(back)) === 0);
});

test('those that nobody has sent in a week are dropped, and no others', async () => {
  const clock = new FakeClock();
  const store = sqlStore(new SqliteDatabase(join(tempDir(), 'postern.db'), 'default', () => clock.wall()), 'default');
  onCleanup(() => store.close());
  const young = row();
  await store.insert([row()], 10);
  await store.notifications.insert([row(), row()], 10);
  clock.epoch += DAY + 1;
  await store.notifications.insert([young], 10);
  clock.epoch += 6 * DAY;
  const logs = [];
  new Leftovers({ clock, log: pino({}, { write: (line) => logs.push(JSON.parse(line)) }) }, store.notifications);
  await until(() => logs.length === 2);
  expect(logs).toMatchObject([{ pending: 3 }, { dropped: 2 }]);
  expect(await store.notifications.list({}, undefined, 10)).toMatchObject([{ id: young.id }]);
  expect((await store.counts()).pending).toBe(1);
});
