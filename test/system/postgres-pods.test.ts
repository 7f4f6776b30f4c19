import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { countsOf, DURABLE, drained, expectAllArrived, startLoad } from '../queue/suites/load.ts';
import { request } from '../support/client.ts';
import { runPostern, startPostern } from '../support/postern.ts';
import { sql, startPostgres } from '../support/postgres.ts';
import { heldStep, startReceiver } from '../support/receiver.ts';
import { startWithFewDescriptors } from '../support/shortage.ts';
import { until } from '../support/until.ts';

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
});

/** Three processes that start together on an empty database. Each signs its attempts with its number. */
async function startPods(defaults = {}) {
  const store = { url: await postgres.createDatabase(), encryptionKey: 'one key for all three pods' };
  const start = (name) =>
    startPostern({ ...DURABLE, store, defaults: { ...DURABLE.defaults, ...defaults, headers: { 'X-Pod': name } } });
  return { store, pods: await Promise.all(['0', '1', '2'].map(start)) };
}

test('with no faults, three processes share the work and nothing arrives twice', async () => {
  const receiver = await startReceiver();
  const { pods, store } = await startPods();
  const load = startLoad((serial) => pods[serial % 3], receiver.url(), 12);
  await load.more(1500);
  await load.stop();
  await drained(pods[0]);

  expect(expectAllArrived(load.accepted, receiver.requests)).toBe(0);
  expect(new Set(receiver.requests.map(({ headers }) => headers['x-pod'])).size).toBe(3);
  expect(await countsOf(pods[1])).toMatchObject({ delivered: load.accepted.size, dead: 0 });
  expect(pods.flatMap(({ logs }) => logs).filter(({ level }) => level === 'error' || level >= 50)).toEqual([]);

  const body = randomBytes(5 * 2 ** 20);
  const { id } = (await pods[0].call(receiver.url(), { body })).json;
  await drained(pods[0]);
  expect(receiver.requests.at(-1).body.equals(body)).toBe(true);
  const shown = await runPostern(['deliveries', 'show', id, '--json'], { store });
  expect(JSON.parse(shown.stdout)).toMatchObject({ status: 'delivered', request: { body_bytes: body.length } });
  expect(await Promise.all(pods.map((pod) => pod.stop()))).toEqual([0, 0, 0]);
});

test('an attempt that outlasts its 202 is left alone by the other processes', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step]);
  const { pods } = await startPods({ delivery: { mode: 'fallback', answerWithin: '100ms' } });
  expect((await pods[0].call(receiver.url())).status).toBe(202);
  // Each looks for work once a second.
  await sleep(2200);
  held.release(200);
  await drained(pods[1]);
  expect(await countsOf(pods[2])).toMatchObject({ delivered: 1, dead: 0 });
  expect(receiver.requests).toHaveLength(1);
});

test('duplicates that race across processes make one delivery', async () => {
  const receiver = await startReceiver();
  const { pods } = await startPods({ idempotency: { dedupe: true } });
  const send = (index) => pods[index % 3].call(receiver.url(), { headers: { 'Idempotency-Key': `key-${index % 40}` } });
  const responses = await Promise.all(Array.from({ length: 240 }, (_, index) => send(index)));
  expect(responses.map(({ status }) => status)).toEqual(Array(240).fill(202));
  expect(new Set(responses.map(({ text }) => text)).size).toBe(40);
  await drained(pods[0]);
  expect(receiver.requests).toHaveLength(40);
});

test('with one process killed and the database restarted, nothing is lost', async () => {
  const [taken, orphans] = [[], []];
  let doomed = false;
  const receiver = await startReceiver([
    (arrived) => {
      const orphan = doomed && arrived.headers['x-pod'] === '2';
      (orphan ? orphans : taken).push(arrived);
      return orphan ? 'hang' : 200;
    },
  ]);
  const { pods } = await startPods();
  const load = startLoad((serial) => pods[serial % 3], receiver.url());
  await load.more(300);
  doomed = true;
  await until(() => orphans.length >= 3);
  await pods[2].stop('SIGKILL');
  const killedAt = Date.now();
  await load.more(100);

  await postgres.stop();
  await until(() => load.refusals.size > 0);
  expect((await pods[0].call(receiver.url(), { headers: { 'Postern-Delivery': 'sync' } })).status).toBe(200);
  expect((await request(pods[0].metricsPort, '/readyz', { method: 'GET' })).status).toBe(200);
  await postgres.start();
  await load.more(300);
  await load.stop();
  await drained(pods[0]);

  expectAllArrived(load.accepted, taken);
  expect([...load.refusals]).toEqual(['store_unavailable']);
  expect((await countsOf(pods[1])).dead).toBe(0);
  // A lease that is about to lapse as the database comes back gets 18 s more, since its holder may only have been cut off.
  for (const { body } of orphans)
    expect(taken.find((later) => later.body.equals(body)).at - killedAt).toBeLessThan(30_000 + 18_000);
});

test('a process that had no descriptor for a new connection to the database stores and delivers again', async () => {
  const receiver = await startReceiver();
  const store = { url: await postgres.createDatabase() };
  const pod = await startWithFewDescriptors({ ...DURABLE, store });
  const call = await pod.reserve(pod.port);
  await until(async () => (await countsOf(pod)).pending === 0);
  await until(async () => {
    const others = 'datname = current_database() AND pid <> pg_backend_pid()';
    await sql(store.url, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE ${others}`);
    await pod.exhaust();
    return (await call(receiver.url('/early'))).text.includes('EMFILE');
  });
  await pod.relieve();
  expect((await call(receiver.url('/late'))).status).toBe(202);
  await until(() => receiver.requests.some(({ url }) => url === '/late'));
});
