import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { buildParent, envOf, named, names, notes, ofKind, podOf, render, SECURED, sidecarOf } from './chart.ts';

const podFor = async (values) => podOf(await render(values));
const appOf = (pod) => named(pod.spec.containers, 'app');
const variable = (name) => `\${${name}}`;
const queueing = { defaults: { delivery: { mode: 'async' } } };
const claim = { type: 'claim' };

test('the config is carried verbatim', async () => {
  const config = {
    store: { url: variable('DATABASE_URL'), maxPending: 25_000_000 },
    destinations: [{ name: 'no', hosts: ['*.example.org'], headers: { 'X-Text': '{{ .Values }}\n "on" é' } }],
    defaults: { retry: { statuses: [429, '5xx'], jitter: { min: 0.5 } }, idempotency: { header: false } },
  };
  expect(parse(ofKind(await render({ config }), 'ConfigMap').data['postern.yaml'])).toEqual(config);
});

const emptyDir = { type: 'emptyDir', acceptDataLoss: true };

test.each([
  [{ persistence: claim }, { store: { maxSize: '921MiB' } }],
  [{ persistence: { ...claim, size: '1.5Ti' } }, { store: { maxSize: '1415577MiB' } }],
  [{ persistence: { ...claim, existingClaim: 'mine' } }, {}],
  [{ persistence: { ...emptyDir, size: '32Mi' } }, { store: { maxSize: '28MiB' }, shutdown: { drain: true } }],
  [{ persistence: { ...emptyDir, size: '10M' } }, { store: { maxSize: '16MiB' }, shutdown: { drain: true } }],
  [
    { persistence: emptyDir, config: { store: { maxSize: '64MiB' }, shutdown: { drain: false } } },
    { store: { maxSize: '64MiB' }, shutdown: { drain: false } },
  ],
])('the volume of %j gives the config %j', async (values, config) => {
  expect(parse(ofKind(await render(values), 'ConfigMap').data['postern.yaml'])).toEqual(config);
});

test.each([
  [{ url: variable('DATABASE_URL') }, true],
  [{ url: variable('DATABASE_URL'), queue: 'shop' }, false],
  [null, false],
])('with the store %j, the notes warn of a shared queue: %s', async (store, warned) => {
  expect((await notes({ config: { store } })).includes('config.store.queue is "default"')).toBe(warned);
});

test('empty config sections are fine', async () => {
  const config = { proxy: null, store: null, defaults: null, destinations: null, limits: null, shutdown: null };
  expect((await podFor({ config })).spec).toEqual((await podFor({})).spec);
});

test('ports, probes and the proxy URL follow the listen addresses', async () => {
  const pod = await podFor({ config: { proxy: { listen: '[::1]:3128' }, metrics: { listen: '[::]:9100' } } });
  const { ports, startupProbe, readinessProbe, livenessProbe } = sidecarOf(pod);
  expect([startupProbe, readinessProbe, livenessProbe].map((probe) => probe.httpGet.port)).toEqual([9100, 9100, 9100]);
  expect(ports[0].containerPort).toBe(9100);
  expect(pod.metadata.annotations['prometheus.io/port']).toBe('9100');
  expect(envOf(appOf(pod))).toMatchObject({ http_proxy: 'http://[::1]:3128', HTTP_PROXY: 'http://[::1]:3128' });
});

test('cluster traffic goes direct, and https:// is left alone without interception', async () => {
  const direct = 'localhost,127.0.0.1,::1,.svc,.k8s.test,kubernetes.default,$(KUBERNETES_SERVICE_HOST),orders';
  expect(envOf(appOf(await podFor({ appEnv: { clusterDomain: 'k8s.test', noProxy: ['orders'] } })))).toEqual({
    http_proxy: 'http://127.0.0.1:4780',
    HTTP_PROXY: 'http://127.0.0.1:4780',
    no_proxy: direct,
    NO_PROXY: direct,
    NODE_USE_ENV_PROXY: '1',
  });
});

test("the app's own variables and scrape annotations win", async () => {
  const podAnnotations = { 'prometheus.io/scrape': 'true' };
  const pod = await podFor({ app: { image: 'shop', env: [{ name: 'NO_PROXY', value: 'mine' }], podAnnotations } });
  expect(names(appOf(pod).env)).toEqual(['http_proxy', 'HTTP_PROXY', 'NODE_USE_ENV_PROXY', 'NO_PROXY']);
  expect(pod.metadata.annotations).not.toHaveProperty(['prometheus.io/port']);
});

test.each([
  [undefined, 30, 60],
  ['2m', 30, 155],
  ['1500ms', 0, 7],
  ['1.5m', 10, 105],
  ['1 minute 30sec', 0, 95],
])(
  'shutdown.timeout %s after an app that takes %i s gives %i s of grace',
  async (timeout, appShutdownSeconds, grace) => {
    const pod = await podFor({ config: { shutdown: { timeout } }, sidecar: { appShutdownSeconds, mode: 'classic' } });
    expect(pod.spec.terminationGracePeriodSeconds).toBe(grace);
    expect(sidecarOf(pod).lifecycle.preStop.exec.command).toEqual(['sleep', String(appShutdownSeconds)]);
  },
);

test('a listen address may be a port alone', async () => {
  const sidecar = sidecarOf(await podFor({ config: { proxy: { listen: 5780 }, metrics: { listen: ':5781' } } }));
  expect(sidecar.ports.map(({ containerPort }) => containerPort)).toContain(5781);
});

test.each([
  ['256Mi', undefined, '--max-old-space-size=64 --no-warnings'],
  ['1Gi', '0.5GiB', '--max-old-space-size=224 --no-warnings'],
  ['500M', '32Mi', '--max-old-space-size=190 --no-warnings'],
  [536870912, undefined, '--max-old-space-size=192 --no-warnings'],
  [null, undefined, '--no-warnings'],
])('a memory limit of %s with maxBuffered %s gives %s', async (memory, maxBuffered, options) => {
  const sidecar = { resources: { limits: { memory } }, memoryReserve: '64Mi', nodeOptions: '--no-warnings' };
  const pod = await podFor({ sidecar, config: { limits: { maxBuffered } } });
  expect(envOf(sidecarOf(pod)).NODE_OPTIONS).toBe(`--max-semi-space-size=8 ${options}`);
});

test('only a change that Postern cannot reload replaces the pods', async () => {
  const before = await podFor({});
  expect(await podFor({ config: { defaults: { retry: { maxAttempts: 2 } } } })).toEqual(before);
  expect(await podFor({ config: { limits: { maxHeaders: '32KiB' } } })).not.toEqual(before);
  expect(await podFor({ config: { store: { url: 'postgres://db/postern' } } })).not.toEqual(before);
});

test('a claim gets one pod at a time, can be written to, and outlives the release', async () => {
  const manifests = await render({ persistence: claim, config: queueing });
  expect(ofKind(manifests, 'Deployment').spec).toMatchObject({ replicas: 1, strategy: { type: 'Recreate' } });
  expect(podOf(manifests).spec.securityContext.fsGroup).toBe(65532);
  expect(ofKind(manifests, 'PersistentVolumeClaim')).toMatchObject({
    metadata: {
      annotations: { 'helm.sh/resource-policy': 'keep', 'argocd.argoproj.io/sync-options': 'Prune=false,Delete=false' },
    },
    spec: { accessModes: ['ReadWriteOncePod'] },
  });
});

test.each([
  [undefined, undefined],
  [null, undefined],
  [0, 0],
  [3, 3],
])('app.replicas %s gives a replica count of %s', async (replicas, expected) => {
  expect(ofKind(await render({ app: { replicas } }), 'Deployment').spec.replicas).toBe(expected);
});

test("none of Postern's containers gets the service account token, unless the config names it", async () => {
  const folder = '/var/run/secrets/kubernetes.io/serviceaccount';
  const uncovered = async (values) =>
    names(
      (await podFor(values)).spec.initContainers.filter(
        (each) => !each.volumeMounts.some(({ mountPath }) => mountPath === folder),
      ),
    );
  const all = { ...SECURED, capture: { enabled: true } };
  expect(await uncovered(all)).toEqual([]);
  const defaults = { tls: { trustCerts: `${folder}/ca.crt` } };
  expect(await uncovered({ ...all, config: { ...all.config, defaults } })).toEqual(['postern']);
});

const forFleet = { destinations: [{ name: 'a', hosts: ['a.test'], rateLimit: { perSecond: 1, scope: 'fleet' } }] };

test.each([
  [1, {}],
  [3, { url: variable('DATABASE_URL') }],
])('a limit for the fleet is passed on with %i replicas and the store %j', async (replicas, store) => {
  const manifests = await render({ app: { replicas }, config: { ...forFleet, store } });
  expect(parse(ofKind(manifests, 'ConfigMap').data['postern.yaml'])).toMatchObject(forFleet);
});

test('a limit for the fleet is passed on under injection, with PostgreSQL', async () => {
  const config = { ...forFleet, store: { url: variable('DATABASE_URL') } };
  const manifests = await render({ app: { enabled: false }, injection: { enabled: true }, config });
  expect(parse(ofKind(manifests, 'ConfigMap').data['postern.yaml'])).toMatchObject(forFleet);
});

test('http2 and tls.maxVersion are passed on, and a section in place of a word is refused', async () => {
  const own = { name: 'a', hosts: ['a.test'], http2: 'always', tls: { maxVersion: 'TLSv1.2' } };
  const config = { defaults: { http2: 'never' }, destinations: [own] };
  expect(parse(ofKind(await render({ config }), 'ConfigMap').data['postern.yaml'])).toEqual(config);
  await expect(render({ config: { defaults: { http2: { enabled: true } } } })).rejects.toThrow('http2');
});

test('PostgreSQL allows replicas, with no volume', async () => {
  const pod = await podFor({ app: { replicas: 3 }, config: { ...queueing, store: { url: variable('DATABASE_URL') } } });
  expect(names(pod.spec.volumes)).not.toContain('postern-store');
});

describe('refuses', () => {
  const fallback = {
    destinations: [
      { name: 'a', hosts: 'a.test' },
      { name: 'b', hosts: 'b.test', delivery: { mode: 'fallback' } },
    ],
  };
  const stored = (url) => ({ persistence: claim, config: { store: { url } } });
  const keyVolume = { name: 'ca', secret: { secretName: 'postern-ca' } };

  test.each([
    ['queueing with no volume', { config: queueing }, 'persistence.type=claim'],
    ['one destination that queues with no volume', { config: fallback }, 'persistence.type=claim'],
    ['recording with no volume', { config: { defaults: { delivery: { record: 'failures' } } } }, 'delivery.record'],
    [
      'one destination that records with no volume',
      { config: { destinations: [{ name: 'a', hosts: 'a.test', delivery: { record: 'all' } }] } },
      'persistence.type=claim',
    ],
    ['a writable root', { sidecar: { securityContext: { readOnlyRootFilesystem: false } } }, 'would vanish'],
    ['a word in place of a section', { config: { defaults: { delivery: 'async' } } }, /config.defaults.delivery/],
    ['an emptyDir with no opt-in', { persistence: { type: 'emptyDir' } }, 'persistence.acceptDataLoss=true'],
    ['a limit for the fleet, with replicas and no store', { config: forFleet, app: { replicas: 2 } }, 'share no store'],
    [
      'the same in defaults',
      { config: { defaults: { rateLimit: { perSecond: 1, scope: 'Fleet' } } }, app: { replicas: 2 } },
      'share no store',
    ],
    [
      'the same under injection',
      { config: forFleet, app: { enabled: false }, injection: { enabled: true } },
      'share no store',
    ],
    ['replicas on one SQLite file', { persistence: claim, app: { replicas: 2 } }, 'Run one replica'],
    ['a rolling update on one', { persistence: claim, app: { strategy: { type: 'RollingUpdate' } } }, 'to Recreate'],
    ['injection on one', { persistence: claim, injection: { enabled: true } }, 'at PostgreSQL'],
    ['a volume for many nodes', { persistence: { ...claim, accessMode: 'ReadWriteMany' } }, 'accessMode'],
    ['a file beside the volume', stored('sqlite:/tmp/postern.db'), 'under /var/lib/postern/'],
    ['a file that climbs out of it', stored('sqlite:../postern.db'), 'under /var/lib/postern/'],
    ['a store in memory', stored('sqlite::memory:'), 'under /var/lib/postern/'],
    ['a volume that PostgreSQL leaves unused', stored('postgres://db/postern'), 'persistence.type=none'],
    ['a claim that would not be mounted', { persistence: { existingClaim: 'a' } }, 'need persistence.type=claim'],
    ['a token in the ConfigMap', { config: { proxy: { token: 'hunter2' } } }, 'valueFrom.secretKeyRef'],
    ['a token that would reload', { config: { proxy: { token: { file: '/a' } } } }, 'valueFrom.secretKeyRef'],
    ['a CA that is not mounted', { ...SECURED, mounts: {} }, 'Add mounts.NAME.secret'],
    ["the CA's key in a ConfigMap", { ...SECURED, mounts: { ca: { configMap: 'ca' } } }, 'set mounts.ca.secret'],
    ["the CA's key in the app", { ...SECURED, app: { volumes: [keyVolume] } }, 'Remove the volume ca'],
    ['extra trust with no bundle', { appEnv: { extraTrust: ['/etc/postern/a/b'] } }, 'Set config.proxy.intercept'],
    ['trust paths with no bundle', { appEnv: { trustPaths: ['/etc/ssl/cert.pem'] } }, 'Set config.proxy.intercept'],
    ['a trust path that is relative', { ...SECURED, appEnv: { trustPaths: ['cert.pem'] } }, 'trustPaths'],
    ['probes on loopback', { config: { metrics: { listen: '127.0.0.1:4781' } } }, 'Use 0.0.0.0:4781'],
    ['a random port', { config: { proxy: { listen: '127.0.0.1:0' } } }, 'needs a fixed port'],
    ['a proxy off loopback', { config: { proxy: { listen: `${variable('POD_IP')}:4780` } } }, 'Use 127.0.0.1:4780'],
    ["the app on Postern's port", { app: { ports: [{ containerPort: 4781 }] } }, 'both want port 4781'],
    ['a timeout with no unit', { config: { shutdown: { timeout: 25 } } }, 'Write it like 25s'],
    ['more buffer than memory', { config: { limits: { maxBuffered: '1GiB' } } }, 'Raise sidecar.resources.limits'],
    ['classic injection', { injection: { enabled: true }, sidecar: { mode: 'classic' } }, 'Remove sidecar.mode'],
    ['an image that would not run', { app: { enabled: false, image: 'shop' } }, 'Remove one of them'],
    ['a misspelt value', { sidecar: { resorces: {} } }, 'resorces'],
    ['a mount over the config', { mounts: { config: { secret: 'a' } } }, 'config'],
    ['a mount with two sources', { mounts: { a: { secret: 'a', configMap: 'a' } } }, 'mounts'],
  ])('%s', async (_name, values, fix) => {
    await expect(render(values)).rejects.toThrow(fix);
  });

  test('what an older cluster lacks', async () => {
    await expect(render({ injection: { enabled: true } }, { kubeVersion: '1.35.2' })).rejects.toThrow('Kustomize');
    await expect(render({ persistence: claim }, { kubeVersion: '1.26.0' })).rejects.toThrow(
      'accessMode=ReadWriteOnce.',
    );
  });

  test('a parent chart that shares a SQLite file, or does not say whether it would', async () => {
    const chart = await buildParent();
    const postern = { persistence: claim };
    await expect(render({ postern }, { chart })).rejects.toThrow('Run one replica');
    await expect(render({ postern, replicas: 1 }, { chart })).rejects.toThrow('to Recreate');
    await expect(render({ postern: { app: { enabled: true } } }, { chart })).rejects.toThrow('app.enabled=false');

    const file = `${chart}/templates/deployment.yaml`;
    writeFileSync(file, readFileSync(file, 'utf8').replace(/\(dict "postern".*\)/, '$postern'));
    expect(names(podOf(await render({}, { chart })).spec.volumes)).toContain('postern-config');
    await expect(render({ postern }, { chart })).rejects.toThrow('must know your workload');
  });
});

test('an admin token needs no volume, since tap and the overview need no store', async () => {
  const config = { admin: { token: 'an-admin-token-for-tests' }, defaults: { delivery: { record: 'none' } } };
  expect((await render({ config })).map(({ kind }) => kind)).not.toContain('PersistentVolumeClaim');
});

test('admin.tokens are passed through, and only the first one replaces the pods', async () => {
  const tokens = ['read', 'operate'].map((access) => ({ name: access, token: variable(access.toUpperCase()), access }));
  const [none, one, two] = await Promise.all(
    [0, 1, 2].map((count) => render({ config: { admin: { tokens: tokens.slice(0, count) } } })),
  );
  expect(parse(Object.values(ofKind(two, 'ConfigMap').data)[0]).admin.tokens).toEqual(tokens);
  const checksumOf = (manifests) => podOf(manifests).metadata.annotations['postern/restart-checksum'];
  expect([checksumOf(none) === checksumOf(one), checksumOf(one) === checksumOf(two)]).toEqual([false, true]);
});
