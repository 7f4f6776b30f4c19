// The settings here are those of docs/reference/clients.md.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { defaultPki } from '../support/certs.ts';
import { tempDir } from '../support/cleanup.ts';
import { startNginx } from '../support/nginx.ts';
import { runPostern, startPostern } from '../support/postern.ts';
import { program, run } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { BODY, buildClient } from './clients/programs.ts';

const TOKEN = 'c3a1f09be4d27765';
const dir = tempDir();
const [caCert, caKey, bundle, trustStore] = ['ca.crt', 'ca.key', 'bundle.crt', 'trust.p12'].map((name) =>
  join(dir, name),
);
const clients = {};
let plain: Awaited<ReturnType<typeof startPostern>>;
let intercepting: typeof plain;
let locked: typeof plain;

const secure = (url) => url.replace('http:', 'https:');
const proxyUrl = ({ port }, token?) => `http://${token ? `postern:${token}@` : ''}127.0.0.1:${port}`;
const variables = (scheme, postern, token?) => ({ [`${scheme}_proxy`]: proxyUrl(postern, token) });

const SETTINGS = {
  curl: { proxy: variables, trust: { CURL_CA_BUNDLE: bundle }, distrust: /SSL certificate problem/ },
  python: { proxy: variables, trust: { REQUESTS_CA_BUNDLE: bundle }, distrust: /CERTIFICATE_VERIFY_FAILED/ },
  go: { proxy: variables, trust: { SSL_CERT_FILE: bundle }, distrust: /unknown authority/ },
  java: {
    proxy: (scheme, { port }) => ({
      JAVA_TOOL_OPTIONS: `-D${scheme}.proxyHost=127.0.0.1 -D${scheme}.proxyPort=${port}`,
    }),
    trust: { JDK_JAVA_OPTIONS: `-Djavax.net.ssl.trustStore=${trustStore} -Djavax.net.ssl.trustStorePassword=changeit` },
    distrust: /PKIX path building failed/,
  },
  node: {
    proxy: (...args) => ({ ...variables(...args), NODE_USE_ENV_PROXY: '1' }),
    trust: { NODE_EXTRA_CA_CERTS: caCert },
    distrust: /UNABLE_TO_VERIFY_LEAF_SIGNATURE|SELF_SIGNED_CERT_IN_CHAIN/,
  },
};

beforeAll(async () => {
  expect((await runPostern(['ca', '--out', dir])).code).toBe(0);
  writeFileSync(bundle, readFileSync('/etc/ssl/certs/ca-certificates.crt', 'utf8') + readFileSync(caCert, 'utf8'));
  const store = ['-keystore', trustStore, '-storepass', 'changeit'];
  await run(program('keytool'), ['-importcert', '-noprompt', '-alias', 'postern', '-file', caCert, ...store]);
  for (const name of Object.keys(SETTINGS)) clients[name] = await buildClient(name);
  plain = await startPostern();
  intercepting = await startPostern({ proxy: { intercept: { caCert, caKey } } });
  locked = await startPostern({ proxy: { intercept: { caCert, caKey }, token: TOKEN } });
});

/** Has `post` call a TLS receiver that answers 503, 503, 200, and checks both ends. */
async function expectRetried(post) {
  const receiver = await startReceiver([503, 503, 200]);
  const { status, attempts, id } = await post(receiver.url('/hook?n=1'));
  expect({ status, attempts }).toEqual({ status: 200, attempts: 3 });
  expect(id).toMatch(/^[0-9a-f-]{36}$/);
  expect(receiver.requests).toHaveLength(3);
  for (const [index, { method, url, body, headers }] of receiver.requests.entries()) {
    expect([method, url, body.toString()]).toEqual(['POST', '/hook?n=1', BODY]);
    expect(headers).toMatchObject({
      host: `hooks.test:${receiver.port}`,
      'x-retry-id': id,
      'x-retry-attempt': String(index + 1),
    });
    expect(Object.keys(headers).filter((name) => /^(proxy-|upgrade|http2-settings)/.test(name))).toEqual([]);
  }
}

describe.each(Object.entries(SETTINGS))('%s', (name, { proxy, trust, distrust }) => {
  test('gets an http:// URL upgraded and retried', () =>
    expectRetried((url) => clients[name](url, proxy('http', plain))));

  test('gets an https:// URL retried by trusting the interception CA', () =>
    expectRetried((url) => clients[name](secure(url), { ...proxy('https', intercepting), ...trust })));

  test('sends nothing to an https:// URL until it trusts the interception CA', async () => {
    const receiver = await startReceiver();
    await expect(clients[name](secure(receiver.url()), proxy('https', intercepting))).rejects.toThrow(distrust);
    expect(receiver.connections).toBe(0);
  });

  // Java's HttpClient offers an upgrade to h2c on a direct connection, which Postern must pass over.
  test('gets a call in the base-URL form retried, with no settings', () =>
    expectRetried((url) => clients[name](url.replace('http://', `${proxyUrl(plain)}/to/`))));

  test('reaches nginx on the third attempt, by either scheme', async () => {
    const nginx = await startNginx(
      'access_log access.log attempts; location / { if ($http_x_retry_attempt != 3) { return 503; } return 200; }',
      { http: "log_format attempts '$status $https $content_length $http_x_retry_id';" },
    );
    const results = [
      await clients[name](nginx.url(), proxy('http', plain)),
      await clients[name](secure(nginx.url()), { ...proxy('https', intercepting), ...trust }),
    ];
    expect(results).toMatchObject(Array(2).fill({ status: 200, attempts: 3 }));
    await until(() => nginx.accessLog().length >= 6);
    expect(nginx.accessLog()).toEqual(
      results.flatMap(({ id }) => [503, 503, 200].map((status) => `${status} on ${BODY.length} ${id}`)),
    );
  });
});

describe.each(['http', 'https'])('a proxy token, on an %s:// URL', (scheme) => {
  const target = (url) => url.replace('http', scheme);
  const post = (name, url, token) => {
    const { proxy, trust } = SETTINGS[name];
    // Java's proxy properties cannot carry credentials.
    const header = name === 'java' ? ['Proxy-Authorization', `Bearer ${token}`] : [];
    return clients[name](target(url), { ...proxy(scheme, locked, token), ...trust }, header);
  };

  test.each(Object.keys(SETTINGS))('lets %s through', (name) => expectRetried((url) => post(name, url, TOKEN)));

  test.each(Object.keys(SETTINGS))('stops %s when it is wrong', async (name) => {
    const receiver = await startReceiver();
    const refusals = () => locked.logs.filter((line) => JSON.stringify(line).includes('proxy_authentication_required'));
    const before = refusals().length;
    // A refused CONNECT is an exception in most clients, and a refused request a response.
    const outcome = await post(name, receiver.url(), 'wrong').then(({ status }) => String(status), String);
    expect(outcome).toMatch(/\b407\b|Proxy Authentication Required/);
    await until(() => refusals().length > before);
    expect(receiver.connections).toBe(0);
  });
});

test('without interception, an https:// URL is tunnelled and not retried', async () => {
  const receiver = await startReceiver([503, 200]);
  const receiverCa = join(tempDir(), 'ca.pem');
  writeFileSync(receiverCa, (await defaultPki()).ca.cert);
  const settings = { ...variables('https', plain), CURL_CA_BUNDLE: receiverCa };
  expect((await clients.curl(secure(receiver.url()), settings)).status).toBe(503);
  expect(receiver.requests.map(({ headers }) => headers['x-retry-id'])).toEqual([undefined]);
});

describe('a client that passes Postern by, and sends cleartext', () => {
  const hostsFile = join(dir, 'hosts');
  // Java is given a name of its own for the receiver, so that its rule about loopback is not the cause.
  const javaHosts = { JDK_JAVA_OPTIONS: `-Djdk.net.hosts.file=${hostsFile}` };
  beforeAll(() => writeFileSync(hostsFile, '127.0.0.1 hooks.test\n'));

  test.each([
    ['curl', 'with only HTTP_PROXY', '127.0.0.1', () => ({ HTTP_PROXY: proxyUrl(plain) })],
    ['go', 'calling localhost', 'localhost', () => variables('http', plain)],
    ['java', 'calling localhost', 'localhost', () => SETTINGS.java.proxy('http', plain)],
    ['java', 'with only http_proxy', 'hooks.test', () => ({ ...variables('http', plain), ...javaHosts })],
    ['node', 'without NODE_USE_ENV_PROXY', '127.0.0.1', () => variables('http', plain)],
  ])('is %s %s', async (name, _, host, settings) => {
    const receiver = await startReceiver([503, 200], { tls: false });
    expect((await clients[name](receiver.url('/hook', host), settings())).status).toBe(503);
    expect(receiver.requests.map(({ headers }) => headers['x-retry-id'])).toEqual([undefined]);
  });
});

test('curl gets a call in the Host-header form retried', () =>
  expectRetried((url) => {
    const { host, pathname, search } = new URL(url);
    return clients.curl(proxyUrl(plain) + pathname + search, {}, ['-H', `Host: ${host}`]);
  }));
