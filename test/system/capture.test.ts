// Real programs and real rules, in network namespaces with no route out. The table is that of docs/reference/clients.md.
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { defaultPki } from '../support/certs.ts';
import { onCleanup, tempDir } from '../support/cleanup.ts';
import { parseMetrics } from '../support/client.ts';
import { posternCommand, runPostern, startPostern } from '../support/postern.ts';
import { program, run } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { HOSTS, RECEIVER, startPod } from './clients/pod.ts';
import { buildClient, python } from './clients/programs.ts';

const SYSTEM_BUNDLE = '/etc/ssl/certs/ca-certificates.crt';
const dir = tempDir();
const [caCert, caKey, receiverCa, trustStore] = ['ca.crt', 'ca.key', 'receiver.crt', 'trust.p12'].map((name) =>
  join(dir, name),
);
const RANGES = ['203.0.113.0/24', '2001:db8::/64'];
const CAPTURE = { ports: [80, 443, 8443], cidrs: RANGES };
const CONFIG = {
  capture: CAPTURE,
  proxy: { intercept: { caCert, caKey } },
  egress: { allowCidrs: RANGES },
  dns: { hosts: HOSTS },
  destinations: [{ name: 'own roots', hosts: 'other.test', tls: { intercept: false } }],
};

const NODE = { NODE_EXTRA_CA_CERTS: caCert };
const JAVA = {
  JDK_JAVA_OPTIONS: `-Djavax.net.ssl.trustStore=${trustStore} -Djavax.net.ssl.trustStorePassword=changeit`,
};
/** Whether each reads the proxy variables, and what it needs to trust the CA besides the system's bundle. */
const CLIENTS = [
  ['curl', true, {}],
  ['wget', true, {}],
  ['go', true, {}],
  ['alertmanager', false, {}],
  ['python', true, { REQUESTS_CA_BUNDLE: SYSTEM_BUNDLE }],
  ['httpx', true, { SSL_CERT_FILE: SYSTEM_BUNDLE }],
  ['urllib', true, {}],
  ['urllib3', false, {}],
  ['aiohttp', false, {}],
  ['php-curl', true, {}],
  ['guzzle', true, {}],
  ['php-streams', false, {}],
  ['ruby', true, {}],
  ['node', true, NODE],
  ['node24-http', true, NODE],
  ['axios', true, NODE],
  ['node20-fetch', false, NODE],
  ['stripe-node', false, NODE],
  ['java', false, JAVA],
  ['apache4', false, JAVA],
  ['apache5', false, JAVA],
];

type Pod = Awaited<ReturnType<typeof startPod>>;
type Receiver = Awaited<ReturnType<typeof startReceiver>>;

const newPod = (options?) => startPod([80, 443, 8443, 9000], options);
const capture = (pod: Pod, config = CONFIG, args = [], prefix = []) =>
  runPostern(['capture', ...args], config, { command: [...pod.enter, ...prefix, ...posternCommand()] });
/** With no capability, and a group of its own. Its user is the apps'. */
const sidecar = (pod: Pod, config = CONFIG) =>
  startPostern(config, {
    command: [
      ...pod.enter,
      program('setpriv'),
      '--regid=4780',
      '--clear-groups',
      '--bounding-set=-all',
      ...posternCommand(),
    ],
  });
const curl = (pod: Pod, url: string, more = [], prefix = []) =>
  pod.run([...prefix, program('curl'), '--disable', '-sS', '-m', '20', '-d', '{}', ...more, url], { env: {} });

const json = (status) => ({ status, headers: { 'Content-Type': 'application/json' }, body: `{"status":${status}}` });
const OK = json(200).body;
let secure: Receiver;
let cleartext: Receiver;

async function startReceivers(pod: Pod) {
  secure = await startReceiver([503, 503, 200].map(json));
  cleartext = await startReceiver([json(200)], { tls: false });
  for (const port of [443, 8443]) pod.serve(port, secure.server);
  for (const port of [80, 9000]) pod.serve(port, cleartext.server);
}

function expectRetried(host = 'hooks.test') {
  const seen = secure.requests.map(({ headers }) => [headers.host, headers['x-retry-id'], headers['x-retry-attempt']]);
  const id = seen[0]?.[1];
  expect(id).toMatch(/^[0-9a-f-]{36}$/);
  expect(seen).toEqual(['1', '2', '3'].map((attempt) => [host, id, attempt]));
  expect(new Set(secure.requests.map(({ body }) => body.toString())).size).toBe(1);
  expect(secure.requests[0].body.length).toBeGreaterThan(0);
  expect(cleartext.connections).toBe(0);
}

const idsAt = ({ requests }: Receiver) => requests.map(({ headers }) => headers['x-retry-id']);

/** A unary call from the gRPC project's own client, and then a webhook to the same host, which is intercepted. */
async function expectGrpcBesideWebhooks(variables = {}) {
  const { chain, key } = (await defaultPki()).leaf;
  const echo = http2.createSecureServer({ cert: chain, key }, (request, response) => {
    response.setHeader('content-type', 'application/grpc');
    response.addTrailers({ 'grpc-status': '0' });
    request.pipe(response);
  });
  pod.serve(443, echo);
  const command = [python(), join(import.meta.dirname, 'clients/call_grpc.py'), 'hooks.test:443', receiverCa];
  expect(await pod.run(command, { env: { GRPC_DNS_RESOLVER: 'native', ...variables } })).toBe('ping\n');
  await until(() => postern.logs.some(({ host, msg }) => host === 'hooks.test' && msg.includes('gRPC')));
  pod.serve(443, secure.server);
  expect((await clients.curl('https://hooks.test/hook', variables)).status).toBe(200);
  expectRetried();
}

let pod: Pod;
let postern: Awaited<ReturnType<typeof sidecar>>;
let trust: (roots: string) => void;
let bundle: string;
const clients = {};

beforeAll(async () => {
  expect((await runPostern(['ca', '--out', dir])).code).toBe(0);
  writeFileSync(receiverCa, (await defaultPki()).ca.cert);
  bundle = readFileSync(receiverCa, 'utf8') + readFileSync(caCert, 'utf8');
  const store = ['-keystore', trustStore, '-storepass', 'changeit'];
  await run(program('keytool'), ['-importcert', '-noprompt', '-alias', 'postern', '-file', caCert, ...store]);
  pod = await newPod();
  trust = await pod.mount(SYSTEM_BUNDLE, bundle);
  for (const [name] of [...CLIENTS, ['stripe-python']]) clients[name] = await buildClient(name, pod.enter);
  postern = await sidecar(pod);
});

beforeEach(() => startReceivers(pod));

describe('under capture, with no proxy setting', () => {
  beforeAll(async () => expect(await capture(pod)).toMatchObject({ code: 0, stderr: '' }));

  describe.each(CLIENTS)('%s', (name, _, settings) => {
    test.each(['http', 'https'])('gets an %s:// URL retried', async (scheme) => {
      expect((await clients[name](`${scheme}://hooks.test/hook`, settings)).status).toBe(200);
      expectRetried();
    });
  });

  test.each([
    ['http://hooks.test:8443/', 'hooks.test:8443', 8443],
    ['https://hooks.test:8443/', 'hooks.test:8443', 8443],
    ['http://a.hooks.test/', 'a.hooks.test', 443],
    ['https://a.hooks.test/', 'a.hooks.test', 443],
  ])('%s keeps its port, over IPv4 or IPv6', async (url, host, port) => {
    expect(await curl(pod, url)).toBe(OK);
    expectRetried(host);
    expect(secure.requests.map((request) => request.port)).toEqual([port, port, port]);
  });

  test("probe sees the receiver's certificate, not Postern's", async () => {
    const command = [...pod.enter, ...posternCommand()];
    const { code, stdout } = await runPostern(['probe', 'https://hooks.test/', '--json'], CONFIG, { command });
    expect([code, JSON.parse(stdout).trust, secure.connections]).toEqual([0, 'trusted', 1]);
  });

  test("an app with the sidecar's uid is captured, even with its group as a supplementary one", async () => {
    const { uid } = statSync(`/proc/${postern.child.pid}`);
    const user = [program('setpriv'), `--reuid=${uid}`, '--regid=65532', '--groups=4780'];
    expect(await curl(pod, 'http://hooks.test/', [], user)).toBe(OK);
    expectRetried();
  });

  test('a neighbouring service and a port that is not listed are left alone', async () => {
    for (const url of ['http://orders/', 'http://hooks.test:9000/']) expect(await curl(pod, url)).toBe(OK);
    expect(idsAt(cleartext)).toEqual([undefined, undefined]);
  });

  async function count(name: string, host: string) {
    const page = await pod.run(
      [program('curl'), '--disable', '-s', `http://127.0.0.1:${postern.metricsPort}/metrics`],
      { env: {} },
    );
    return parseMetrics(page).sum(name, { host });
  }
  const refusals = () => count('intercept_refusals_total', 'hooks.test');

  test('none of those is taken to have refused the certificate, but wget without the CA is', async () => {
    expect(await refusals()).toBe(0);
    trust(readFileSync(receiverCa, 'utf8'));
    onCleanup(() => trust(bundle));
    await expect(clients.wget('https://hooks.test/hook')).rejects.toThrow(/not trusted/);
    await until(async () => (await refusals()) === 1);
    await until(() =>
      postern.logs.some(({ host, msg }) => host === 'hooks.test' && msg.includes('tls.intercept: false')),
    );
    expect(secure.connections).toBe(0);
  });

  test('stripe-python refuses interception, and works through a tunnel', async () => {
    const before = await refusals();
    const variables = { SSL_CERT_FILE: SYSTEM_BUNDLE, REQUESTS_CA_BUNDLE: SYSTEM_BUNDLE };
    await expect(clients['stripe-python']('https://hooks.test/', variables)).rejects.toThrow(
      /CERTIFICATE_VERIFY_FAILED/,
    );
    await until(async () => (await refusals()) > before);
    secure.script = [json(200)];
    expect((await clients['stripe-python']('https://other.test/', { STRIPE_ROOTS: receiverCa })).status).toBe(200);
    expect(idsAt(secure)).toEqual([undefined]);
    expect(await count('tunnels_total', 'other.test')).toBe(1);
  });

  test('an HTTP/2 client works through a tunnel', async () => {
    const { chain, key } = (await defaultPki()).leaf;
    const answer = (request, response) => request.resume().on('end', () => response.end(request.httpVersion));
    pod.serve(443, http2.createSecureServer({ cert: chain, key }, answer));
    const before = await count('tunnels_total', 'other.test');
    expect(await curl(pod, 'https://other.test/', ['--cacert', receiverCa, '--http2'])).toBe('2.0');
    expect(await count('tunnels_total', 'other.test')).toBe(before + 1);
  });

  test('gRPC works beside intercepted webhooks', () => expectGrpcBesideWebhooks());

  test('an app that shuts its sending side with the request is answered', async () => {
    const script = `require('net').connect(80, '${RECEIVER}').end(process.argv[1]).pipe(process.stdout)`;
    const request = 'POST /hook HTTP/1.1\r\nHost: hooks.test\r\nContent-Length: 2\r\n\r\n{}';
    expect(await pod.run([process.execPath, '-e', script, request])).toContain(OK);
    expectRetried();
  });

  test('TLS to an address is refused, and the log names the setting', async () => {
    await expect(curl(pod, `https://${RECEIVER}/`)).rejects.toThrow(/access denied/);
    await until(() => postern.logs.some(({ level, msg }) => level === 'warn' && /SNI.*capture\.exceptCidrs/.test(msg)));
    expect(secure.connections).toBe(0);
  });

  test('UDP to a captured port is refused, so that HTTP/3 falls back', async () => {
    const script = `const socket = require('dgram').createSocket('udp4');
      const end = (text) => socket.close(() => console.log(text));
      socket.on('message', () => end('echoed')).on('error', ({ code }) => end(code));
      socket.connect(process.argv[1], '${RECEIVER}', () => socket.send('x'));`;
    const send = async (port) => (await pod.run([process.execPath, '-e', script, port], { timeout: 20_000 })).trim();
    expect([await send('443'), await send('9000')]).toEqual(['ECONNREFUSED', 'echoed']);
  });
});

describe('with the proxy variables alone', () => {
  beforeAll(async () => expect((await capture(pod, {}, ['--remove'])).code).toBe(0));

  function variables() {
    const url = `http://127.0.0.1:${postern.port}`;
    return { http_proxy: url, https_proxy: url, HTTP_PROXY: url, HTTPS_PROXY: url, NODE_USE_ENV_PROXY: '1' };
  }

  describe.each(CLIENTS.filter(([, reads]) => reads))('%s', (name, _, settings) => {
    test.each(['http', 'https'])('gets an %s:// URL retried', async (scheme) => {
      expect((await clients[name](`${scheme}://hooks.test/hook`, { ...settings, ...variables() })).status).toBe(200);
      expectRetried();
    });
  });

  test('gRPC works beside intercepted webhooks', async () => {
    const tunnels = async () =>
      parseMetrics(
        await pod.run([program('curl'), '--disable', '-s', `http://127.0.0.1:${postern.metricsPort}/metrics`], {
          env: {},
        }),
      ).sum('tunnels_total');
    const before = await tunnels();
    await expectGrpcBesideWebhooks(variables());
    expect(await tunnels()).toBe(before + 1);
  });

  test.each(CLIENTS.filter(([, reads]) => !reads))('%s passes Postern by, in cleartext', async (name) => {
    expect((await clients[name]('http://hooks.test/hook', variables())).status).toBe(200);
    expect([idsAt(cleartext), secure.connections]).toEqual([[undefined], 0]);
  });

  test.each([
    ['ruby', {}],
    ['node', NODE],
  ])('%s sends https:// to http_proxy too', async (name, settings) => {
    const { http_proxy, NODE_USE_ENV_PROXY } = variables();
    await clients[name]('https://hooks.test/hook', { ...settings, http_proxy, NODE_USE_ENV_PROXY });
    expectRetried();
  });
});

describe('in a pod of its own', () => {
  async function ownPod(options?) {
    const own = await newPod(options);
    await startReceivers(own);
    return own;
  }
  const ruleset = (own: Pod) => own.run([program('nft'), 'list', 'ruleset']);

  test('captured calls fail while Postern is down, and never leave', async () => {
    const own = await ownPod();
    await capture(own);
    const expectRefused = async () => {
      for (const url of ['http://hooks.test/', 'https://hooks.test/', 'http://a.hooks.test/'])
        await expect(curl(own, url)).rejects.toThrow(/curl: \(7\)/);
    };
    await expectRefused();
    await (await sidecar(own)).stop('SIGKILL');
    await expectRefused();
    expect(secure.connections + cleartext.connections).toBe(0);
  });

  test.each([RECEIVER, HOSTS['a.hooks.test']])('a connection to %s that was open already carries on', async (host) => {
    const own = await ownPod();
    const server = net.createServer();
    own.serve(80, server);
    // The app speaks first once the rules are in, so the signal comes by a file.
    const signal = join(tempDir(), 'go');
    const script = `const socket = require('net').connect(80, '${host}').on('data', (data) => console.log(String(data)));
      const timer = setInterval(() => require('fs').existsSync('${signal}') && socket.end('still here') && clearInterval(timer), 20);`;
    const echoed = own.run([process.execPath, '-e', script], { timeout: 30_000 });
    const [socket] = await once(server, 'connection');
    socket.on('error', () => {}).pipe(socket);
    expect((await capture(own)).code).toBe(0);
    writeFileSync(signal, '');
    expect(await echoed).toBe('still here\n');
    await expect(curl(own, 'http://hooks.test/')).rejects.toThrow(/curl: \(7\)/);
  });

  test('with IPv6 off, IPv4 is captured', async () => {
    const own = await ownPod({ ipv6: false });
    expect((await capture(own)).code).toBe(0);
    const { logs } = await sidecar(own);
    expect(logs.find(({ ports }) => ports).ports[80]).toEqual(['127.0.0.1:61080']);
    expect(await curl(own, 'http://hooks.test/')).toBe(OK);
    expectRetried();
  });

  test('with everything captured, the guard refuses a neighbour until it is excepted', async () => {
    const own = await ownPod();
    const everything = { ports: [80, 443], cidrs: ['0.0.0.0/0', '::/0'] };
    await capture(own, { capture: everything });
    await sidecar(own, { ...CONFIG, capture: everything });
    expect(await curl(own, 'http://orders/')).toContain('destination_ip_prohibited');
    // The pod's own addresses are never captured, and nothing listens there.
    for (const url of ['http://127.0.0.1/', 'http://10.96.0.2/'])
      await expect(curl(own, url)).rejects.toThrow(/curl: \(7\)/);
    expect(cleartext.connections).toBe(0);
    await capture(own, { capture: { ...everything, exceptCidrs: [HOSTS.orders] } });
    expect([await curl(own, 'http://orders/'), idsAt(cleartext)]).toEqual([OK, [undefined]]);
  });

  test('rules for another group make a loop, which is broken and named', async () => {
    const own = await ownPod();
    await capture(own, { capture: { ...CAPTURE, gid: 4781 } });
    const { logs } = await sidecar(own);
    expect(JSON.parse(await curl(own, 'http://other.test/')).error.code).toBe('tls_alert_received');
    await until(() => logs.some(({ setting }) => setting === 'capture.gid'));
    expect(secure.connections).toBe(0);
  });

  test("the command replaces and removes its own table, and touches no other's", async () => {
    const own = await ownPod();
    await own.run([program('nft'), 'add table inet other']);
    const before = await ruleset(own);
    await capture(own);
    const first = await ruleset(own);
    await capture(own, { capture: { ports: [8080], exceptCidrs: ['0.0.0.0/0', '::/0'] } });
    expect((await ruleset(own)).match(/tcp dport \d+/g)).toEqual(['tcp dport 8080']);
    await capture(own);
    expect(await ruleset(own)).toBe(first);
    for (let i = 0; i < 2; i++) expect((await capture(own, {}, ['--remove'])).code).toBe(0);
    expect(await ruleset(own)).toBe(before);
  });

  test('the command needs NET_ADMIN and nft, no more, and names whichever is missing in one line', async () => {
    const own = await ownPod();
    const withOnly = (more) => [program('setpriv'), `--bounding-set=-all${more}`, program('env'), 'PATH=/nowhere'];
    const oneLine = (text) => ({ code: 1, stderr: expect.stringMatching(`^postern: .*${text}.*\n$`) });
    expect(await capture(own, CONFIG, [], withOnly(''))).toMatchObject(oneLine('NET_ADMIN'));
    expect(await capture(own, CONFIG, [], withOnly(',+net_admin'))).toMatchObject({ code: 0 });
    const hidden = withOnly(',+net_admin');
    await own.run([program('mount'), '-t', 'tmpfs', 'none', '/usr/sbin']);
    expect(await capture(own, CONFIG, [], hidden)).toMatchObject(oneLine('install nftables'));
  });
});
