import { expect } from 'vitest';
import { excess } from '../support/windows.ts';
import { eventually } from './support/cluster.ts';
import { DEPLOYED, endpoint, install, type Pod, running, test } from './support/scenario.ts';
import { onPostgres } from './support/tools.ts';

/** Each pod offers five calls a second, so any two are over this, and none is by itself. */
const RATE = { perSecond: 6, burst: 6 };
/** The receiver shares the node with pods that are starting, and reads a request up to this long after it was written. */
const SLACK_MS = 500;

test('three replicas on PostgreSQL hold a limit and a pause through a rolling restart', async ({ ns }) => {
  const [steady, paused, ledger] = await Promise.all([endpoint(200), endpoint(200), endpoint(200)]);
  const env = [
    { name: 'STEADY_URL', value: steady.url },
    { name: 'LEDGER_URL', value: ledger.directUrl },
  ];
  await install(ns, await onPostgres(ns), {
    app: { replicas: 3, env },
    sidecar: { appShutdownSeconds: 20 },
    config: { defaults: { rateLimit: { ...RATE, scope: 'fleet' }, timeouts: { total: '5s' } } },
  });
  const stored = [];
  async function expectPaused(pods: Pod[]) {
    for (const pod of pods) {
      const { status, text } = await pod.send(paused.url, 'sync');
      expect([status, JSON.parse(text).error.code]).toEqual([503, 'destination_paused']);
      stored.push(pod.name);
      expect((await pod.send(paused.url, pod.name, { 'Postern-Delivery': 'async' })).status).toBe(202);
    }
  }
  const allSend = (pods: Pod[]) =>
    eventually('calls from each pod', async () => {
      const senders = (await steady.delivered()).map((body) => body.split(' ')[0]);
      return pods.every(({ name }) => senders.filter((each) => each === name).length >= 10);
    });

  const first = await running(ns, DEPLOYED, 3);
  await first[0].exec('postern', 'postern', 'pause', '--url', paused.url);
  for (const pod of first) await eventually('the pause', () => pod.metric('postern_pauses{kind="paused"}'));
  await expectPaused(first);
  await allSend(first);

  await ns.kubectl(['rollout', 'restart', 'deployment/shop-postern']);
  const second = await running(ns, DEPLOYED, 3, first);
  await expectPaused(second);
  await allSend(second);
  expect(await paused.requests()).toEqual([]);

  await second[0].exec('postern', 'postern', 'resume', '--url', paused.url);
  await eventually('the backlog', async () => (await paused.delivered()).length >= stored.length);
  expect(await paused.delivered()).toEqual(stored.sort());
  const sent = await steady.delivered();
  expect(new Set(sent).size).toBe(sent.length);
  const times = [...(await steady.requests()), ...(await paused.requests())].map(({ at }) => at);
  expect(excess(times, RATE, SLACK_MS)).toBeLessThanOrEqual(0);
  const seconds = (Math.max(...times) - Math.min(...times)) / 1000;
  expect(times.length / seconds).toBeGreaterThan(0.7 * RATE.perSecond);
});
