/** Real processes that share a pause. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { ASYNC, startPod } from '../queue/pauses/set-up.ts';
import { startPgBouncer, startPostgres } from '../support/postgres.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
});

const codeAt = async (pod, url) => {
  const response = await pod.call(url);
  return response.status === 200 ? 200 : response.json.error.code;
};
const knows = (pod, count) => until(async () => (await pod.metrics()).sum('pauses') === count, `${count} pauses`);

async function startFleet(url) {
  const receiver = await startReceiver();
  const join = () => startPod({ store: { url }, defaults: { delivery: { schedule: [] } } });
  const pods = await Promise.all([join(), join(), join()]);
  for (const pod of pods) expect(await codeAt(pod, receiver.url('/free', 'other.test'))).toBe(200);
  const ids = [];
  return {
    receiver,
    join,
    pods,
    async queueAt(pod) {
      for (let i = 0; i < 5; i++) ids.push((await pod.call(receiver.url('/stored'), ASYNC)).json.retry_id);
    },
    /** Nothing has leaked, and after the pause each goes once, as its first attempt. */
    async resumeAt(pod, pause) {
      const paused = () => receiver.requests.filter(({ url }) => url !== '/free');
      expect(paused()).toEqual([]);
      await pod.resume(pause);
      await pod.reaches({ delivered: ids.length, pending: 0, dead: 0 });
      const sent = paused().map(({ headers }) => [headers['x-retry-id'], headers['x-retry-attempt']]);
      expect(sent.sort()).toEqual(ids.map((id) => [id, '1']).sort());
    },
  };
}

test('behind PgBouncer, a pause reaches every pod, and holds while they are killed, frozen and added', async () => {
  const { receiver, pods, join, queueAt, resumeAt } = await startFleet(
    await startPgBouncer(await postgres.createDatabase()),
  );
  const [a, b, frozen] = pods;
  frozen.child.kill('SIGSTOP');
  const pause = JSON.parse((await a.command('pause', '--host', 'hooks.test', '--json')).stdout);
  await sleep(2000);
  for (const pod of [a, b]) expect(await codeAt(pod, receiver.url())).toBe('destination_paused');
  await queueAt(a);
  await queueAt(b);
  // This call is there as it wakes, before it has heard of the pause.
  const first = codeAt(frozen, receiver.url());
  await Promise.all([a.stop('SIGKILL'), b.stop('SIGKILL'), sleep(200)]);
  frozen.child.kill('SIGCONT');
  expect(await first).toBe('destination_paused');

  const added = await join();
  expect(await codeAt(added, receiver.url())).toBe('destination_paused');
  await queueAt(added);
  frozen.child.kill('SIGTERM');
  await once(frozen.child, 'close');
  await resumeAt(added, pause);
});

test('while the database is away pods keep their pauses, and one that starts then sends nothing stored', async () => {
  const { receiver, pods, join, queueAt, resumeAt } = await startFleet(await postgres.createDatabase());
  const pause = await pods[0].pause({ host: 'hooks.test' });
  for (const pod of pods) await knows(pod, 1);
  await queueAt(pods[1]);
  await postgres.stop();
  let late: (typeof pods)[0];
  try {
    late = await join();
    for (const pod of [...pods, late]) {
      await until(() => pod.logs.some(({ msg }) => msg.startsWith('cannot read the pauses')));
      expect(await codeAt(pod, receiver.url('/free', 'other.test'))).toBe(200);
    }
    for (const pod of pods) expect(await codeAt(pod, receiver.url())).toBe('destination_paused');
    expect((await pods[0].resume(pause)).status).toBe(503);
  } finally {
    await postgres.start();
  }
  await knows(late, 1);
  for (const pod of [...pods, late]) {
    await until(() => pod.logs.some(({ msg }) => msg === 'reading the pauses again'));
    await queueAt(pod);
  }
  await resumeAt(late, pause);
});
