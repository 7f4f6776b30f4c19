import { join } from 'node:path';
import { expect } from 'vitest';
import { eventually } from './support/cluster.ts';
import { unpackReleased } from './support/released.ts';
import {
  APP,
  CHART,
  DEPLOYED,
  deploy,
  endpoint,
  expectRetried,
  INJECTED,
  INJECTING,
  install,
  labelled,
  type Pod,
  running,
  test,
  values,
} from './support/scenario.ts';
import { onPostgres } from './support/tools.ts';

const QUEUEING = { config: { defaults: { delivery: { schedule: Array(150).fill('2s') } } } };
const CLAIM = { persistence: { type: 'claim' } };
const RELEASED = { image: { tag: 'released' } };

const releasedChart = () => join(unpackReleased('helm/postern'), 'helm/postern');

/** Has each pod queue five calls to a receiver that is down. Gives a function that brings it up and checks them. */
async function queueCalls(pods: Pod[]) {
  const hook = await endpoint(503);
  const bodies = [];
  for (const pod of pods) {
    for (let i = 0; i < 5; i++) {
      bodies.push(`${pod.name} ${i}`);
      expect((await pod.send(hook.url, bodies.at(-1), { 'Postern-Delivery': 'async' })).status).toBe(202);
    }
  }
  await eventually('a first attempt', async () => (await hook.requests()).length > 0);

  return async function expectDeliveredOnce(pod: Pod) {
    await hook.answer(200);
    await eventually('the queued calls', async () => (await hook.delivered()).length >= bodies.length);
    const list = () => pod.exec('postern', 'postern', 'deliveries', 'list', '--json', '--status', 'delivered');
    await eventually('the store to say so', async () => JSON.parse(await list()).data.length === bodies.length);
    expect(await hook.delivered()).toEqual(bodies.sort());
    const ids = (await hook.requests()).map(({ headers }) => headers['x-retry-id']);
    expect(new Set(ids).size).toBe(bodies.length);
  };
}

test('SQLite on a claim keeps queued calls across the deletion of its pod', async ({ ns }) => {
  await install(ns, QUEUEING, CLAIM);
  const first = await running(ns);
  const expectDeliveredOnce = await queueCalls(first);
  await ns.delete(`pods/${first[0].name}`);
  await expectDeliveredOnce((await running(ns, DEPLOYED, 1, first))[0]);
});

test("three replicas on PostgreSQL deliver a deleted one's calls too, each once", async ({ ns }) => {
  await install(ns, QUEUEING, await onPostgres(ns), { app: { replicas: 3 } });
  const pods = await running(ns, DEPLOYED, 3);
  const expectDeliveredOnce = await queueCalls(pods);
  await ns.delete(`pods/${pods[0].name}`);
  await running(ns, DEPLOYED, 3, [pods[0]]);
  await expectDeliveredOnce(pods[1]);
});

test('an upgrade from the released chart and image delivers what was pending', async ({ ns }) => {
  await ns.helm('install', 'shop', [releasedChart(), '--wait'], values(QUEUEING, CLAIM, RELEASED));
  const before = await running(ns);
  const expectDeliveredOnce = await queueCalls(before);

  await ns.helm('upgrade', 'shop', [CHART, '--wait'], values(QUEUEING, CLAIM));
  const [pod] = await running(ns, DEPLOYED, 1, before);
  expect(await pod.exec('postern', 'postern', '--help')).toContain('--no-files');
  await expectDeliveredOnce(pod);
  await expectRetried(pod);
});

test('an upgrade from the released chart with --reuse-values leaves injected pods able to restart', async ({ ns }) => {
  await ns.helm('install', 'shop', [releasedChart()], values(INJECTING, RELEASED));
  await eventually('injection', async () => {
    const pod = await ns.create('pods?dryRun=All', 'probe', labelled());
    return pod.spec.initContainers;
  });
  await deploy(ns, labelled());
  const [earlier] = await running(ns, INJECTED);

  // First the chart alone, which leaves its hooks to run on the older image.
  await ns.helm('upgrade', 'shop', [CHART, '--wait', '--reuse-values'], { hooks: { checkFiles: false } });
  const change = { hooks: { checkFiles: true }, image: values().image, config: { log: { level: 'debug' } } };
  await ns.helm('upgrade', 'shop', [CHART, '--wait', '--reuse-values'], change);
  await earlier.afterSync('the new config', async () => (await earlier.log()).includes('config reloaded'));
  await earlier.restartSidecar();
  await expectRetried(earlier);
  await ns.delete(`pods/${earlier.name}`);
  await expectRetried((await running(ns, INJECTED, 1, [earlier]))[0]);
});

test('a Job on an emptyDir ends only when its 100 queued calls have reached a slow receiver', async ({ ns }) => {
  const hook = await endpoint(200);
  const bodies = Array.from({ length: 100 }, (_, index) => String(index));
  const post = `for (const body of ${JSON.stringify(bodies)}) {
    const headers = { 'Postern-Delivery': 'async', 'X-Wait': '1000' };
    if ((await fetch(process.argv[1], { method: 'POST', body, headers })).status !== 202) process.exit(1);
  }`;
  const { image, imagePullPolicy, securityContext } = APP;
  const command = ['node', '--input-type=module', '--eval', post, hook.url];
  await install(ns, INJECTING, { persistence: { type: 'emptyDir', acceptDataLoss: true } });
  const containers = [{ name: 'app', image, imagePullPolicy, securityContext, command }];
  const template = labelled({ restartPolicy: 'Never', containers });
  await ns.create('jobs', 'report', { spec: { backoffLimit: 0, template } });

  await eventually('the Job to finish', async () => (await ns.get('jobs/report')).status.completionTime);
  expect(await hook.delivered()).toEqual(bodies.sort());
});
