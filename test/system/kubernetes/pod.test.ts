import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createCa, createLeaf, defaultPki } from '../../support/certs.ts';
import { tempDir } from '../../support/cleanup.ts';
import { posternCommand, testConfig } from '../../support/postern.ts';
import { program, run } from '../../support/programs.ts';
import { freePort, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { render, SECURED } from './chart.ts';
import { layOutPod } from './kubelet.ts';

const JAVA_APP = `import java.net.URI; import java.net.http.*;
class App { public static void main(String[] urls) throws Exception {
  for (String url : urls) System.out.println(HttpClient.newHttpClient().send(
    HttpRequest.newBuilder(URI.create(url)).build(), HttpResponse.BodyHandlers.discarding())
    .headers().firstValue("x-retry-attempts").orElse("direct"));
} }`;

/** Values for a pod on this machine, whose receivers' CA is the ConfigMap `partner`. */
async function local({ config = {}, mounts = {}, ...values } = {}) {
  const defaults = { tls: { trustPolicy: 'CERTLIST', trustCerts: '/etc/postern/partner/ca.pem' }, ...config.defaults };
  const proxy = { listen: `127.0.0.1:${await freePort()}`, ...config.proxy };
  const metrics = { listen: `0.0.0.0:${await freePort()}` };
  return {
    ...values,
    mounts: { partner: { configMap: 'partner' }, ...mounts },
    config: testConfig({ ...config, proxy, metrics, defaults }),
  };
}
const partner = async () => ({ partner: { 'ca.pem': (await defaultPki()).ca.cert } });

/** Posts with curl from the app's container, and gives the status and the number of attempts. */
const post = (pod, url) =>
  pod.exec(pod.app, [program('curl'), '-sSo/dev/null', '-w%{http_code} %header{x-retry-attempts}', '-d{}', url]);

async function interceptionCa() {
  const dir = tempDir();
  const [node, script] = posternCommand();
  await run(node, [script, 'ca', '--out', dir]);
  return Object.fromEntries(['ca.crt', 'ca.key'].map((name) => [name, readFileSync(join(dir, name), 'utf8')]));
}

test.each(['native', 'classic'])('a %s sidecar starts, passes its probes, retries a call and stops', async (mode) => {
  const receiver = await startReceiver([503, 503, 200]);
  const pod = layOutPod(await render(await local({ sidecar: { mode, appShutdownSeconds: 0 } })), await partner());
  const sidecar = await pod.start();

  // No wait here: the app may send the moment that the kubelet would start it.
  expect(await post(pod, receiver.url())).toBe('200 3');
  expect(new Set(receiver.requests.map(({ headers }) => headers['x-retry-id'])).size).toBe(1);
  for (const kind of ['startupProbe', 'readinessProbe', 'livenessProbe']) {
    expect(await pod.probe(pod.sidecar[kind])).toBe(true);
  }
  expect(await sidecar.stop()).toBe(0);
});

test('a classic sidecar still serves an app that sends while it shuts down', async () => {
  const receiver = await startReceiver();
  const values = await local({ sidecar: { mode: 'classic', appShutdownSeconds: 4 } });
  const pod = layOutPod(await render(values), await partner());
  const stopped = (await pod.start()).stop();
  await pod.exec(pod.app, ['sleep', '0.5']);
  expect(await post(pod, receiver.url())).toBe('200 1');
  expect(await stopped).toBe(0);
});

test('calls to the cluster bypass the sidecar', async () => {
  const service = await startReceiver([200], { tls: false });
  const pod = layOutPod(await render(await local({ appEnv: { noProxy: ['orders'] } })), await partner());
  // The sidecar is not started, so a call that went to it would fail.
  for (const host of ['localhost', 'orders', 'orders.sales.svc', 'orders.sales.svc.cluster.local', '127.0.0.96']) {
    await pod.exec(pod.app, [program('curl'), '-sSf', '--connect-to', '::127.0.0.1:', service.url('/', host)]);
  }
  expect(service.requests).toHaveLength(5);
  await expect(post(pod, service.url())).rejects.toThrow('127.0.0.1');
});

test('a new config and a rotated CA reach the running pod', async () => {
  const ca = await createCa();
  const receiver = await startReceiver([503], { identity: await createLeaf({ issuer: ca }) });
  const values = await local();
  const pod = layOutPod(await render(values), await partner());
  await pod.start();
  expect(await post(pod, receiver.url())).toBe('502 1');

  values.config.defaults.retry.maxAttempts = 2;
  pod.update(await render(values), { partner: { 'ca.pem': ca.cert } });
  await until(async () => (await post(pod, receiver.url())) === '503 2');
});

test('with interception and a token, https:// calls are retried and the app holds no key', async () => {
  const receiver = await startReceiver([503, 200]);
  const ca = await interceptionCa();
  const manifests = await render(await local(SECURED));
  // Some CAs come as one file with the key in it.
  const secrets = {
    'postern-ca': { ...ca, 'ca.crt': ca['ca.crt'] + ca['ca.key'] },
    'postern-token': { token: 'f00d42' },
  };
  const pod = layOutPod(manifests, { ...(await partner()), ...secrets });
  await pod.start();

  expect(await post(pod, receiver.url().replace('http:', 'https:'))).toBe('200 2');
  const stranger = pod.environment(pod.app).http_proxy.replace(/\/\/.*@/, '//');
  expect(await pod.exec(pod.app, [program('curl'), '-sx', stranger, receiver.url()])).toContain('proxy_authentication');

  expect(pod.visibleTo(pod.sidecar).join()).toContain('PRIVATE KEY');
  expect(pod.visibleTo(pod.app).join()).not.toContain('PRIVATE KEY');
  const fingerprints = (file) =>
    readFileSync(file, 'utf8')
      .match(/-----BEGIN CERTIFICATE[^-]*-----[^-]+-----END CERTIFICATE-----/g)
      .map((pem) => new X509Certificate(pem).fingerprint256);
  const expected = [
    ...fingerprints('/etc/ssl/certs/ca-certificates.crt'),
    new X509Certificate(ca['ca.crt']).fingerprint256,
  ];
  for (const name of ['SSL_CERT_FILE', 'REQUESTS_CA_BUNDLE', 'CURL_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS']) {
    expect(fingerprints(pod.environment(pod.app)[name])).toEqual(expected);
  }
});

test('a Java app is intercepted, and still trusts the services that it calls directly', async () => {
  const receiver = await startReceiver([503, 200]);
  const appEnv = { java: true, extraTrust: ['/etc/postern/partner/ca.pem'] };
  const config = { proxy: { intercept: SECURED.config.proxy.intercept } };
  const manifests = await render(await local({ appEnv, config, mounts: SECURED.mounts }));
  const pod = layOutPod(manifests, { ...(await partner()), 'postern-ca': await interceptionCa() });
  await pod.start();

  const source = join(tempDir(), 'App.java');
  writeFileSync(source, JAVA_APP);
  const urls = [`https://hooks.test:${receiver.port}/`, receiver.url(), `https://localhost:${receiver.port}/`];
  expect(await pod.exec(pod.app, [program('java'), source, ...urls])).toBe('2\n1\ndirect\n');
  const store = ['-keystore', '/etc/postern-trust/ca-bundle.jks', '-storepass', 'changeit'];
  expect(await pod.exec(pod.app, [program('keytool'), '-list', ...store])).toMatch(/contains \d{3} entries/);
});

test("a queued call is on the claim, and the claim's next pod delivers it", async () => {
  const receiver = await startReceiver([503]);
  const config = { defaults: { delivery: { mode: 'async', schedule: Array(30).fill('1s') } } };
  const pod = layOutPod(await render(await local({ config, persistence: { type: 'claim' } })), await partner());
  const first = await pod.start();
  expect(await post(pod, receiver.url())).toMatch(/^202/);
  expect(await first.stop()).toBe(0);
  const { mountPath } = pod.sidecar.volumeMounts.find(({ name }) => name === 'postern-store');
  expect(existsSync(join(pod.rooted(mountPath), 'postern.db'))).toBe(true);

  receiver.script = [200];
  await pod.start();
  const list = [...posternCommand(), 'deliveries', 'list', '--json', '--status', 'delivered'];
  await until(async () => JSON.parse(await pod.exec(pod.sidecar, list)).data.length === 1);
});
