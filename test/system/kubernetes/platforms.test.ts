/** The values that the docs give for other platforms, and the chart's agreement with `postern check`. */
import { expect, test } from 'vitest';
import { needsStore } from '../../../src/config/schema/store-settings.ts';
import { load } from '../../config/load.ts';
import { VALUES } from '../../support/manual.ts';
import { buildParent, envOf, podOf, render, SECURED, sidecarOf } from './chart.ts';

const valuesIn = (name) => VALUES.find(({ page }) => page.endsWith(name)).values;
const persistence = { type: 'claim' };

test("with OpenShift's values, nothing asks for a user or group", async () => {
  const values = valuesIn('run-on-openshift.md');
  const sidecar = { ...SECURED.sidecar, ...values.sidecar };
  const manifests = await render({ ...SECURED, ...values, sidecar, persistence }, { args: [] });
  expect(manifests.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['Job', 'Deployment']));
  expect(JSON.stringify(manifests)).not.toMatch(/"(runAsUser|runAsGroup|fsGroup)":\d/);
  expect(podOf(manifests).spec.securityContext).not.toHaveProperty('fsGroup');

  const chart = await buildParent();
  const pod = podOf(await render({ postern: { sidecar: values.sidecar } }, { chart }));
  expect(JSON.stringify(sidecarOf(pod))).not.toMatch(/"runAs(User|Group)":\d/);
});

test.each([0, 1000])("the app's fsGroup of %d stands", async (fsGroup) => {
  const pod = podOf(await render({ persistence, app: { podSecurityContext: { fsGroup } } }));
  expect(pod.spec.securityContext).toEqual({ fsGroup, fsGroupChangePolicy: 'OnRootMismatch' });
});

test("with Argo CD's values, a dependency has no hook that would run before the sync", async () => {
  const chart = await buildParent();
  const early = async (postern) =>
    (await render({ postern }, { chart, args: [] })).filter(({ metadata }) =>
      /pre-(install|upgrade)/.test(metadata.annotations?.['helm.sh/hook']),
    );
  expect(await early({})).not.toEqual([]);
  expect(await early(valuesIn('deploy-with-argo-cd.md'))).toEqual([]);
});

test.each([
  ...['synchronous', ' Sync ', 'asynchronous', 'FALLBACK'].map((mode) => ({ mode })),
  ...[false, 'false', 'No', 'off', 'disabled', 'failed'].map((record) => ({ record })),
])('for %j, the chart asks for a store only if Postern needs one', async (delivery) => {
  const config = { defaults: { delivery } };
  const asks = await render({ config }).then(
    () => false,
    (error) => /persistence.type=claim/.test(error.message) || error,
  );
  expect(asks).toBe(needsStore((await load(JSON.stringify(config))).defaults));
});

test.each([
  ['PT1M30S', '100 mebibytes', '*:9000'],
  ['1500 milliseconds', '0.1 gigabytes', 'http://0.0.0.0:9001/'],
  ['.5 Minutes', '50000000 bytes', 'tcp://[::]:9002'],
  ['40S', '65536 kibibytes', ' 9003 '],
  ['0', '64 MB', ':9004'],
])('the chart reads %j, %j and %j as Postern does', async (timeout, maxBuffered, listen) => {
  const config = { shutdown: { timeout }, limits: { maxBuffered }, metrics: { listen } };
  const [pod, { shutdown, limits, metrics }] = [podOf(await render({ config })), await load(JSON.stringify(config))];
  expect(pod.spec.terminationGracePeriodSeconds).toBe(35 + Math.ceil(shutdown.timeout / 1000));
  expect(sidecarOf(pod).ports[0].containerPort).toBe(metrics.listen.port);
  const heap = Math.floor((512 - 64 - Math.floor(limits.maxBuffered / 2 ** 20)) / 2);
  expect(envOf(sidecarOf(pod)).NODE_OPTIONS).toContain(`--max-old-space-size=${heap}`);
});

test('a SQLite URL with spaces around it needs a claim too', async () => {
  const config = { store: { url: ' SQLite:calls.db\n' } };
  expect((await load(JSON.stringify(config))).store.url).toMatch(/^sqlite:/i);
  await expect(render({ config })).rejects.toThrow('nowhere durable to write');
});

test.each([`mode: \${M:-sync}`, `record: \${R:-none}`])('%s needs a store, whatever its fallback', async (setting) => {
  const config = { defaults: { delivery: Object.fromEntries([setting.split(': ')]) } };
  await expect(render({ config })).rejects.toThrow('nowhere durable to write');
  await render({ config, persistence: { type: 'claim' } });
});

test('a new store.password replaces no pod', async () => {
  const podWith = async (password) =>
    podOf(await render({ config: { store: { url: 'postgres://db/app', password } } }));
  expect(await podWith({ file: '/etc/postern/db/new' })).toEqual(await podWith(undefined));
});
