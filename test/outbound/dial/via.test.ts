import { randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { generateCa } from '../../../src/tls/ca.ts';
import { pinOf } from '../../../src/tls/profile.ts';
import { createCa, createLeaf, defaultPki } from '../../support/certs.ts';
import { request } from '../../support/client.ts';
import { runCommand } from '../../support/command.ts';
import { startDnsServer } from '../../support/dns-server.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { startPostern, writeFiles } from '../../support/postern.ts';
import { refusal, startProxy } from '../../support/proxy.ts';
import { freePort, startReceiver } from '../../support/receiver.ts';
import { callOn, connect, connectTls } from '../../support/tunnel.ts';
import { until } from '../../support/until.ts';

const PASSWORD = 'correct-horse';
const LOGIN = `ann:${PASSWORD}`;
const SECRET = new RegExp(`${PASSWORD}|${btoa(LOGIN).slice(0, 12)}`);
const through = (url, via = {}, policy = {}) => ({ defaults: { via: { url, ...via }, ...policy } });
const targets = (proxy) => proxy.asked.map(({ target }) => target);
const proxyFor = async (scheme, script?) =>
  startProxy(script, { identity: scheme === 'https' ? (await defaultPki()).leaf : undefined });

async function call(url, config, files = {}) {
  return (await startOnFakeClock(config, { files })).call(url);
}

describe.each(['http', 'https'])('through an %s:// proxy', (scheme) => {
  test.each([
    ['over TLS', {}, true],
    ['in cleartext', { tls: false }, false],
  ])('a call goes %s, is retried, arrives unchanged and keeps its tunnel', async (_, options, upgrade) => {
    const [proxy, receiver] = [await proxyFor(scheme), await startReceiver([503, 200], options)];
    const postern = await startOnFakeClock(through(proxy.url(LOGIN), {}, { tls: { upgrade } }));
    const body = randomBytes(3 * 2 ** 20);
    const headers = { 'Proxy-Authorization': 'Basic YXBwOmFwcA==' };
    const response = await postern.call(receiver.url('/a/../b?c=%2F'), { body, headers });
    expect([response.status, response.headers['x-retry-attempts']]).toEqual([200, '2']);
    for (const { url, headers, socket, body: got } of receiver.requests) {
      expect([url, headers.host, Boolean(socket.encrypted)]).toEqual([
        '/a/../b?c=%2F',
        `hooks.test:${receiver.port}`,
        upgrade,
      ]);
      expect(headers).not.toHaveProperty('proxy-authorization');
      expect(got.equals(body)).toBe(true);
    }
    const tunnels = proxy.asked.length;
    expect((await postern.call(receiver.url())).status).toBe(200);
    expect([proxy.asked.length, receiver.connections]).toEqual([tunnels, tunnels]);
    const target = `127.0.0.1:${receiver.port}`;
    for (const asked of proxy.asked)
      expect(asked).toMatchObject({ target, credentials: LOGIN, headers: { host: target } });
  });

  test('a tunnel, a WebSocket, a stored call and probe all use it, and none shows the password', async () => {
    const [proxy, receiver] = [await proxyFor(scheme), await startReceiver()];
    const config = { ...through(proxy.url(LOGIN)), log: { level: 'trace' } };
    const postern = await startInProcess(config);
    const authority = `hooks.test:${receiver.port}`;

    const tunnel = await connectTls(postern.port, authority, (await defaultPki()).ca.cert);
    expect([(await callOn(tunnel, authority)).status, proxy.asked.length]).toEqual([200, 1]);

    new WebSocketServer({ server: receiver.server }).on('connection', (peer) =>
      peer.on('message', (m) => peer.send(m)),
    );
    const socket = new WebSocket(`ws://127.0.0.1:${postern.port}/to/${authority}/`);
    await once(socket, 'open');
    socket.send('hi');
    expect([String((await once(socket, 'message'))[0]), proxy.asked.length]).toEqual(['hi', 2]);
    socket.terminate();

    expect((await postern.call(receiver.url('/stored'), { headers: { 'Postern-Delivery': 'async' } })).status).toBe(
      202,
    );
    await until(() => receiver.requests.some(({ url }) => url === '/stored'));
    expect(proxy.asked).toHaveLength(3);

    const [json, text] = [
      await runCommand(['probe', receiver.url(), '--json'], config),
      await runCommand(['probe', receiver.url()], config),
    ];
    expect(JSON.parse(json.stdout)).toMatchObject({
      ok: true,
      guard: 'allowed',
      trust: 'trusted',
      policy: { via: { url: proxy.url(), credentials: true, resolve: 'local' } },
    });
    expect([proxy.asked.length, receiver.connections]).toEqual([5, 5]);
    expect(JSON.stringify([postern.logs, (await postern.metrics()).text, json, text])).not.toMatch(SECRET);
  });

  test('a tunnel that is cut in mid-call is a failure of a call that may have arrived', async () => {
    const proxy = await proxyFor(scheme);
    const receiver = await startReceiver([() => void proxy.asked[0].socket.destroy(), 200]);
    const { json } = await call(receiver.url(), through(proxy.url(), {}, { retry: { unsafe: 'never' } }));
    expect([json.error.code, receiver.requests.length]).toEqual(['connection_terminated', 1]);
  });

  test('an idle tunnel that the proxy has closed is replaced', async () => {
    const [proxy, receiver] = [await proxyFor(scheme), await startReceiver()];
    const postern = await startOnFakeClock(through(proxy.url()));
    await postern.call(receiver.url());
    proxy.asked[0].socket.destroy();
    await until(() => receiver.sockets.size === 0);
    expect([(await postern.call(receiver.url())).status, receiver.requests.length]).toEqual([200, 2]);
  });
});

test('an intercepted https:// call uses it', async () => {
  const [proxy, receiver, ca] = [await startProxy(), await startReceiver([503, 200]), await generateCa()];
  const config = { ...through(proxy.url()), proxy: { intercept: { caCert: 'mitm.crt', caKey: 'mitm.key' } } };
  const postern = await startInProcess(config, { files: { 'mitm.crt': ca.cert, 'mitm.key': ca.key } });
  const authority = `hooks.test:${receiver.port}`;
  expect((await callOn(await connectTls(postern.port, authority, ca.cert), authority)).status).toBe(200);
  expect(proxy.asked).toHaveLength(receiver.connections);
});

test("Postern's own proxy variables are ignored", async () => {
  const [proxy, receiver] = [await startProxy(), await startReceiver()];
  const names = ['http_proxy', 'https_proxy', 'all_proxy'].flatMap((name) => [name, name.toUpperCase()]);
  const env = { ...Object.fromEntries(names.map((name) => [name, proxy.url()])), NODE_USE_ENV_PROXY: '1' };
  const [unlisted, listed] = [
    { no_proxy: '', NO_PROXY: '' },
    { no_proxy: '*', NO_PROXY: '*' },
  ];
  expect((await (await startPostern({}, { env: { ...env, ...unlisted } })).call(receiver.url())).status).toBe(200);
  expect(proxy.sockets.size + proxy.asked.length).toBe(0);
  await (await startPostern(through(proxy.url()), { env: listed })).call(receiver.url());
  expect(proxy.asked).toHaveLength(1);
});

describe('who resolves', () => {
  test('local: the guard checks the receiver, and not the proxy', async () => {
    const proxy = await startProxy();
    const [allowed, refused] = [await startReceiver([200], { host: '127.0.0.2' }), await startReceiver()];
    const postern = await startOnFakeClock({
      ...through(proxy.url('', 'other.test')),
      egress: { allowCidrs: ['127.0.0.2/32'], denyHosts: ['other.test'] },
      dns: { hosts: { 'a.hooks.test': ['127.0.0.1', '127.0.0.2'] } },
    });
    expect((await postern.call(refused.url())).json.error.code).toBe('destination_ip_prohibited');
    expect((await postern.call(allowed.url('/', 'a.hooks.test'))).status).toBe(200);
    expect(targets(proxy)).toEqual([`127.0.0.2:${allowed.port}`]);
  });

  test('local: an IPv6 address is asked for in brackets', async () => {
    const [proxy, receiver] = [await startProxy(), await startReceiver()];
    await call(receiver.url('/', '[::1]'), { ...through(proxy.url()), egress: { allowCidrs: ['::1/128'] } });
    expect(targets(proxy)).toEqual([`[::1]:${receiver.port}`]);
  });

  test('proxy: as advised where there is no outside DNS, the name is handed over and never looked up', async () => {
    const [proxy, receiver, dns] = [await startProxy(), await startReceiver(), await startDnsServer(() => 'NXDOMAIN')];
    const config = (resolve) => ({ ...through(proxy.url(), { resolve }), dns: { servers: [dns.address] } });
    const [url, authority] = [receiver.url('/', 'Far.hooks.test'), `far.hooks.test:${receiver.port}`];
    expect((await call(url, config('local'))).json.error.message).toMatch(/set via\.resolve: proxy$/);
    dns.queries.length = 0;

    const postern = await startOnFakeClock(config('proxy'));
    expect((await postern.call(url)).status).toBe(200);
    postern.clock.advance(10_000);
    expect((await postern.call(url)).status).toBe(200);
    await connectTls(postern.port, authority, (await defaultPki()).ca.cert);
    const probed = JSON.parse((await runCommand(['probe', url, '--json'], config('proxy'))).stdout);
    expect(probed).toMatchObject({ ok: true, addresses: [], guard: 'left to the proxy', trust: 'trusted' });
    expect([targets(proxy), dns.queries]).toEqual([[authority, authority, authority], []]);
  });

  test('proxy: host rules, and the guard on addresses however they are spelt, still apply', async () => {
    const [proxy, receiver] = [await startProxy(), await startReceiver()];
    const egress = { allowCidrs: [], denyHosts: ['other.test'] };
    const postern = await startOnFakeClock({ ...through(proxy.url(), { resolve: 'proxy' }), egress });
    for (const host of ['other.test', 'OTHER.test.', '127.0.0.1', '2130706433', '[::ffff:127.0.0.1]']) {
      expect((await postern.call(receiver.url('/', host))).status, host).toBe(403);
      expect((await connect(postern.port, `${host}:${receiver.port}`)).status, host).toBe(403);
    }
    expect(proxy.asked).toEqual([]);
  });
});

describe("a receiver's addresses", () => {
  const dns = { hosts: { 'hooks.test': ['127.0.0.2', '127.0.0.1'] } };

  test.each([503, 403])('after %i for the first, the second is asked for in the same attempt', async (status) => {
    const [proxy, receiver] = [await startProxy([refusal(status), 'open']), await startReceiver()];
    const response = await call(receiver.url(), { ...through(proxy.url()), dns });
    expect([response.status, response.headers['x-retry-attempts']]).toEqual([200, '1']);
    expect(targets(proxy)).toEqual([`127.0.0.2:${receiver.port}`, `127.0.0.1:${receiver.port}`]);
  });

  test('one that the proxy is slow to reach is given up once another answers', async () => {
    const [proxy, receiver] = [await startProxy(['hang', 'open']), await startReceiver()];
    const postern = await startOnFakeClock({ ...through(proxy.url()), dns });
    const response = postern.send(receiver.url());
    await until(() => proxy.asked.length === 1);
    postern.clock.advance(1000);
    expect((await response).status).toBe(200);
    await until(() => proxy.sockets.size === 1);
  });

  test('a wrong password is tried once, not once for each', async () => {
    const [proxy, receiver] = [await startProxy([refusal(407)]), await startReceiver()];
    await call(receiver.url(), { ...through(proxy.url(LOGIN)), dns });
    expect(proxy.asked).toHaveLength(1);
  });
});

describe("a proxy's reply", () => {
  const basic = 'Proxy-Authenticate: Basic realm="x"\r\n';
  const ok = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';

  test.each([
    ['407', refusal(407, basic, `no ${LOGIN}`), 1, /answered 407.*did not accept the credentials/],
    ['407 for NTLM', refusal(407, 'Proxy-Authenticate: NTLM\r\n'), 1, /asks for NTLM.*only Basic/],
    ['407 for NTLM or Basic', refusal(407, `Proxy-Authenticate: NTLM\r\n${basic}`), 1, /did not accept/],
    [
      '403',
      refusal(403, 'X-Squid-Error: ERR_ACCESS_DENIED 0\r\n'),
      1,
      /403 \(ERR_ACCESS_DENIED\).*only 443.*resolve: proxy/,
    ],
    ['a redirect to a login page', refusal(302, 'Location: http://other.test/\r\n'), 1, /302.*did not open a tunnel/],
    ['405', refusal(405), 1, /405.*allows CONNECT/],
    ['501', refusal(501), 1, /501.*allows CONNECT/],
    ['101', refusal(101), 1, /101.*did not open a tunnel/],
    ['429', refusal(429), 5, /429.*limiting/],
    [
      '502',
      refusal(502, 'Proxy-Status: edge; error=dns_error\r\n'),
      5,
      /502 \(dns_error\).*could not connect to hooks/,
    ],
    ['503', refusal(503), 5, /503.*could not connect/],
    ['200 with a page', refusal(200), 1, /more than a tunnel's opening/],
    ['200 and another 200', ok + ok, 1, /more than a tunnel's opening/],
    ['another protocol', 'SSH-2.0-OpenSSH\r\n', 1, /did not answer CONNECT in HTTP/],
    ['a head without end', `HTTP/1.1 200 OK\r\n${'X: y\r\n'.repeat(20_000)}`, 1, /did not answer CONNECT in HTTP/],
    ['100 without end', 'HTTP/1.1 100 Continue\r\n\r\n'.repeat(5000), 1, /did not answer CONNECT in HTTP/],
  ])("of %s is never taken for the receiver's", async (_, reply, attempts, advice) => {
    const [proxy, receiver] = [await startProxy([reply]), await startReceiver([200], { tls: false })];
    const policy = { tls: { upgrade: false }, retry: { unsafe: 'never' } };
    const postern = await startOnFakeClock(through(proxy.url(LOGIN), {}, policy));
    const { status, headers, json, text } = await postern.call(receiver.url());
    expect([status, json.error.code, headers['x-retry-attempts']]).toEqual([502, 'via_error', `${attempts}`]);
    expect(json.error).toMatchObject({
      message: expect.stringMatching(advice),
      details: { via: `127.0.0.1:${proxy.port}` },
    });
    expect(headers['proxy-status']).toBe('postern; error=proxy_internal_response');
    expect(Object.keys(headers).filter((name) => /authenticate|location|squid/.test(name))).toEqual([]);
    expect(text + JSON.stringify(postern.logs)).not.toMatch(SECRET);
    expect(receiver.connections).toBe(0);
    await until(() => proxy.sockets.size === 0);
  });

  test.each([
    ['HTTP/1.0 and no reason', ['HTTP/1.0 200\r\n\r\n']],
    ['bare line feeds', ['HTTP/1.1 200 OK\nVia: x\n\n']],
    ['framing, which must be ignored', ['HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 9\r\n\r\n']],
    ['another 2xx', ['HTTP/1.1 204 No Content\r\n\r\n']],
    ['100 first', ['HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\r\n']],
    ['one byte at a time', [...'HTTP/1.1 200 OK\r\n\r\n']],
  ])('with %s opens a tunnel', async (_, open) => {
    const [proxy, receiver] = [await startProxy([{ open }]), await startReceiver([201])];
    expect((await call(receiver.url(), through(proxy.url()))).status).toBe(201);
  });

  test('of 407 says where credentials go', async () => {
    const proxy = await startProxy([({ credentials }) => (credentials === LOGIN ? 'open' : refusal(407, basic))]);
    const url = (await startReceiver()).url();
    expect((await call(url, through(proxy.url()))).json.error.message).toMatch(/put USER:PASSWORD@ before the host/);
    expect((await call(url, through(proxy.url(LOGIN)))).status).toBe(200);
  });

  test('that refuses reaches a WebSocket as an error, a tunnel as an alert, and probe as a failure', async () => {
    const [proxy, receiver] = [await startProxy([refusal(403)]), await startReceiver()];
    const postern = await startInProcess(through(proxy.url()));
    const headers = { Connection: 'Upgrade', Upgrade: 'websocket' };
    const upgrade = await postern.call(receiver.url(), { method: 'GET', headers });
    expect([upgrade.status, upgrade.json.error.code]).toEqual([502, 'via_error']);
    const logged = () => postern.logs.filter((line) => /does not allow/.test(JSON.stringify(line))).length;
    await until(() => logged() === 1);
    await expect(connectTls(postern.port, `hooks.test:${receiver.port}`, '')).rejects.toThrow(/alert/);
    await until(() => logged() === 2);
    const { code, stdout } = await runCommand(['probe', receiver.url()], through(proxy.url()));
    expect([code, stdout]).toEqual([1, expect.stringMatching(/Trust +not reached\nResult +via_error: the proxy/)]);
  });
});

describe('a proxy that fails', () => {
  test('by being down is named, and nothing goes around it', async () => {
    const [port, receiver] = [await freePort(), await startReceiver()];
    const config = through(`http://${LOGIN}@127.0.0.1:${port}`);
    const { json, headers } = await call(receiver.url(), config);
    expect([json.error.code, headers['x-retry-attempts'], receiver.connections]).toEqual([
      'connection_refused',
      '5',
      0,
    ]);
    expect(json.error.message).toBe(
      `the proxy 127.0.0.1:${port} refused the connection; check the port in via.url, and that the proxy is up`,
    );
    await startProxy(['open'], { port });
    expect((await call(receiver.url(), config)).status).toBe(200);
  });

  test('by hanging up is tried again, even where a POST may not be repeated', async () => {
    const [proxy, receiver] = [await startProxy(['', 'HTTP/1.1 200', 'open']), await startReceiver()];
    const { status, headers } = await call(receiver.url(), through(proxy.url(), {}, { retry: { unsafe: 'never' } }));
    expect([status, headers['x-retry-attempts'], receiver.requests.length]).toEqual([200, '3', 1]);
  });

  test('at one of its addresses is tried at the other', async () => {
    const [broken, receiver] = [await startProxy([refusal(503)]), await startReceiver()];
    await startProxy(['open'], { host: '127.0.0.2', port: broken.port });
    const dns = { hosts: { 'proxy.test': ['127.0.0.1', '127.0.0.2'] } };
    const { status, headers } = await call(receiver.url(), { ...through(broken.url('', 'proxy.test')), dns });
    expect([status, headers['x-retry-attempts']]).toEqual([200, '2']);
  });

  test('by staying silent is left after timeouts.connect', async () => {
    const [proxy, receiver] = [await startProxy(['hang']), await startReceiver()];
    const postern = await startOnFakeClock(through(proxy.url(), {}, { retry: { maxAttempts: 1 } }));
    const response = postern.send(receiver.url());
    await until(() => proxy.asked.length === 1);
    postern.clock.advance(5000);
    expect((await response).json.error).toMatchObject({
      code: 'connection_timeout',
      message: expect.stringContaining(`through the proxy 127.0.0.1:${proxy.port}`),
    });
    await until(() => proxy.sockets.size === 0);
  });

  test('by having no address is not mistaken for the receiver', async () => {
    const dns = { servers: [(await startDnsServer(() => 'NXDOMAIN')).address] };
    const { json } = await call((await startReceiver()).url(), { ...through('http://proxy.test:3128'), dns });
    expect(json.error).toMatchObject({ code: 'dns_error', message: expect.stringMatching(/via\.url.*proxy\.test/) });
  });

  test('by being Postern itself is refused', async () => {
    const listen = `127.0.0.1:${await freePort()}`;
    const { json } = await call((await startReceiver()).url(), { ...through(`http://${listen}`), proxy: { listen } });
    expect(json.error).toMatchObject({ code: 'proxy_loop_detected', message: expect.stringContaining('via.url') });
  });

  test('by speaking no TLS says to write http://', async () => {
    const [proxy, receiver] = [await startProxy(), await startReceiver()];
    const { json } = await call(receiver.url(), through(proxy.url().replace('http', 'https')));
    expect(json.error.message).toMatch(/does not speak TLS; write http:\/\/ in via\.url/);
  });

  test('by speaking only TLS points to the scheme', async () => {
    const [proxy, receiver] = [await proxyFor('https'), await startReceiver()];
    const { json } = await call(receiver.url(), through(proxy.url().replace('https', 'http')));
    expect(json.error.message).toMatch(/(scheme|https:\/\/).*via\.url|via\.url.*https:\/\//);
  });
});

describe('trust', () => {
  test("an https:// proxy gets no password until it is trusted, whatever the receiver's policy", async () => {
    const own = await createCa();
    const proxy = await startProxy(['open'], { identity: await createLeaf({ issuer: own }) });
    const [url, files] = [(await startReceiver()).url(), { 'own.pem': own.cert }];
    for (const tls of [{ trustPolicy: 'ALL' }, { trustPolicy: 'CERTLIST', trustCerts: ['own.pem', 'ca.pem'] }]) {
      expect((await call(url, through(proxy.url(LOGIN), {}, { tls }), files)).json.error).toMatchObject({
        code: 'tls_certificate_error',
        message: expect.stringMatching(/^the certificate of the proxy .* to via\.trustCerts$/),
      });
    }
    const probed = JSON.parse((await runCommand(['probe', url, '--json'], through(proxy.url(LOGIN)))).stdout);
    expect([probed.trust, probed.certificates, proxy.asked]).toEqual(['not reached', [], []]);

    const config = through(proxy.url(LOGIN), { trustCerts: ['own.pem'] });
    expect((await call(url, config, files)).status).toBe(200);
    const signedAlike = await startReceiver([200], { identity: await createLeaf({ issuer: own }) });
    expect((await call(signedAlike.url(), config, files)).json.error.message).toMatch(
      /^the certificate of hooks\.test/,
    );
    expect(signedAlike.requests).toEqual([]);
  });

  test('pins and the client certificate are for the receiver alone', async () => {
    const { ca, leaf } = await defaultPki();
    const client = await createLeaf({ issuer: ca, usage: 'client', names: ['billing'] });
    const tls = { requestCert: true, rejectUnauthorized: false };
    const proxy = await startProxy(['open'], { identity: await createLeaf({ issuer: ca }), tls });
    const receiver = await startReceiver([200], { tls: { requestCert: true, ca: ca.cert } });
    const policy = { tls: { pins: [pinOf(new X509Certificate(leaf.cert))], client: { cert: 'client.pem' } } };
    const postern = await startOnFakeClock(through(proxy.url('', 'other.test'), {}, policy), {
      files: { 'client.pem': client.cert + client.key },
    });
    expect((await postern.call(receiver.url())).status).toBe(200);
    const [toProxy, toReceiver] = [proxy.asked[0].socket, receiver.requests[0].socket];
    expect([toProxy.servername, toProxy.getPeerCertificate()]).toEqual(['other.test', {}]);
    expect([toReceiver.servername, toReceiver.getPeerCertificate().subject.CN]).toEqual(['hooks.test', 'billing']);
  });
});

describe('several ways out to one host', () => {
  const byPath = (ways) =>
    Object.entries(ways).map(([name, via]) => ({ name, hosts: 'hooks.test', pathPrefix: `/${name}`, via }));

  test('never share a connection', async () => {
    const [one, two, receiver] = [await startProxy(), await startProxy(), await startReceiver()];
    const ways = {
      direct: null,
      other: { url: two.url() },
      ann: { url: one.url('ann:a') },
      bob: { url: one.url('bob:a') },
      named: { resolve: 'proxy' },
    };
    const postern = await startOnFakeClock({ ...through(one.url()), destinations: byPath(ways) });
    const paths = ['', ...Object.keys(ways)];
    for (const path of [...paths, ...paths]) expect((await postern.call(receiver.url(`/${path}`))).status).toBe(200);
    expect([receiver.connections, two.asked.length]).toEqual([6, 1]);
    expect(one.asked.map(({ credentials }) => credentials)).toEqual([undefined, 'ann:a', 'bob:a', undefined]);
  });

  test('refuse a tunnel, which could take the wrong one', async () => {
    const [proxy, receiver] = [await startProxy(), await startReceiver()];
    const postern = await startOnFakeClock({ destinations: byPath({ fixed: { url: proxy.url() } }) });
    await expect(connectTls(postern.port, `hooks.test:${receiver.port}`, '')).rejects.toThrow(/access denied/);
    expect(JSON.stringify(postern.logs)).toMatch(/fixed.* has a via of its own/);
    expect(receiver.connections).toBe(0);
  });
});

test('stored calls wait out a wrong password, and go once its file is mended', async () => {
  const proxy = await startProxy([({ credentials }) => (credentials === LOGIN ? 'open' : refusal(407))]);
  const receiver = await startReceiver();
  const delivery = { schedule: Array(200).fill('100ms') };
  const config = {
    ...through({ file: 'proxy-url' }, {}, { delivery, breaker: { failures: 0 } }),
    admin: { token: 't' },
  };
  const postern = await startPostern(config, { files: { 'proxy-url': `${proxy.url('ann:old-horse')}\n` } });
  const show = async (id) => {
    const options = { method: 'GET', headers: { Authorization: 'Bearer t' } };
    return (await request(postern.adminPort, `/v1/deliveries/${id}?reveal=true`, options)).json;
  };
  const ids = [];
  for (const mode of ['async', 'fallback']) {
    const { status, json } = await postern.call(receiver.url(`/${mode}`), { headers: { 'Postern-Delivery': mode } });
    expect(status).toBe(202);
    ids.push(json.id);
  }
  await until(async () => (await show(ids[0])).attempts >= 2);
  writeFiles(postern.dir, { 'proxy-url': proxy.url(LOGIN) });
  postern.child.kill('SIGHUP');
  for (const id of ids) await until(async () => (await show(id)).status === 'delivered');
  expect(receiver.requests.map(({ url }) => url).sort()).toEqual(['/async', '/fallback']);
  const shown = JSON.stringify([await show(ids[0]), postern.logs]);
  expect(shown).toContain('via_error');
  expect(shown).not.toContain('horse');
});
