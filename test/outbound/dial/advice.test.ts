/** Each test provokes an error, reads its advice, does what that says, and expects the call to arrive. */

import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../../src/config/load.ts';
import { notingUpgrade, toFailure } from '../../../src/outbound/errors.ts';
import { createCa, createLeaf, defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { runCommand } from '../../support/command.ts';
import { startDnsServer } from '../../support/dns-server.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { startOnFakeClock } from '../../support/in-process.ts';
import { prepare } from '../../support/postern.ts';
import { freePort, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const withTls = (tls) => ({ defaults: { tls } });
const listing = (...trustCerts) => withTls({ trustPolicy: 'CERTLIST', trustCerts });
const alertRecord = (number) => Buffer.from([21, 3, 3, 0, 2, 2, number]);

async function call(url, config = {}, files = {}) {
  return (await startOnFakeClock(config, { files })).call(url);
}

async function errorOf(url, config = {}, files = {}) {
  const { json, headers } = await call(url, config, files);
  return { ...json.error, attempts: Number(headers['x-retry-attempts']) };
}

async function expectDelivery(url, config = {}, files = {}) {
  const { status, text } = await call(url, config, files);
  expect([status, text]).toEqual([200, 'status 200']);
}

async function listen(server) {
  server.on('connection', (socket) => onCleanup(() => socket.on('error', () => {}).destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  return `http://hooks.test:${server.address().port}/hook`;
}

const answering = (bytes) => listen(net.createServer((socket) => socket.once('data', () => socket.end(bytes))));

/** Stands before `receiver`. `first` gets the first connection, and a function that passes it on. */
function before(receiver, first) {
  let seen = 0;
  const server = net.createServer((socket) => {
    const passOn = () => socket.pipe(net.connect(receiver.port, '127.0.0.1').on('error', () => {})).pipe(socket);
    if (seen++ === 0) first(socket, passOn);
    else passOn();
  });
  return listen(server);
}

describe('certificates', () => {
  test.each([1, 2])('a chain that lacks intermediate %i of 2 is named, though its root is listed', async (lacking) => {
    const upper = await createCa({ issuer: (await defaultPki()).ca, name: 'Upper' });
    const lower = await createCa({ issuer: upper, name: 'Lower' });
    const leaf = await createLeaf({ issuer: lower });
    const [chain, missing] = lacking === 1 ? [leaf.cert, lower] : [leaf.cert + lower.cert, upper];
    const receiver = await startReceiver([200], { identity: { ...leaf, chain } });
    for (const config of [{}, listing('ca.pem')]) {
      const { code, message } = await errorOf(receiver.url(), config);
      expect(code).toBe('tls_certificate_error');
      expect(message).toContain(`the issuer "${missing.subject}"`);
      expect(message).toMatch(/intermediate.*send the full chain.*that issuer's certificate (in|to) tls\.trustCerts/);
    }
    expect(receiver.requests).toEqual([]);
    await expectDelivery(receiver.url(), listing('issuer.pem'), { 'issuer.pem': missing.cert });
    receiver.server.setSecureContext({ cert: leaf.chain, key: leaf.key });
    await expectDelivery(receiver.url());
  });

  test('probe says where a missing issuer can be had', async () => {
    const issuerUrl = 'http://ca.test/issuer.der';
    const receiver = await startReceiver([200], {
      identity: await createLeaf({ issuer: await createCa(), issuerUrl }),
    });
    expect((await runCommand(['probe', receiver.url()])).stdout).toContain(`(${issuerUrl})`);
  });

  test.each([
    ['sent', /comes from the CA "CN=Own".*CERTLIST.*tls\.trustCerts/],
    ['not sent', /the issuer "CN=Own".*CERTLIST.*tls\.trustCerts/],
  ])('an unknown root that is %s', async (kind, advice) => {
    const own = await createCa({ name: 'Own' });
    const leaf = await createLeaf({ issuer: own });
    const chain = leaf.cert + (kind === 'sent' ? own.cert : '');
    const receiver = await startReceiver([200], { identity: { ...leaf, chain } });
    expect((await errorOf(receiver.url())).message).toMatch(advice);
    await expectDelivery(receiver.url(), listing('own.pem'), { 'own.pem': own.cert });
  });

  test('a self-signed certificate has no CA to add', async () => {
    const identity = await createLeaf();
    const receiver = await startReceiver([200], { identity });
    const { message } = await errorOf(receiver.url(), listing('ca.pem'));
    expect(message).toMatch(/self-signed.*add that certificate to tls\.trustCerts/);
    await expectDelivery(receiver.url(), listing('ca.pem', 'self.pem'), { 'self.pem': identity.cert });
  });

  test('another name', async () => {
    const identity = await createLeaf({ issuer: (await defaultPki()).ca, names: ['real.test'] });
    const receiver = await startReceiver([200], { identity });
    const [, name] = /but for "(.+)"; call it by one of those.*dns\.hosts/.exec(
      (await errorOf(receiver.url())).message,
    );
    await expectDelivery(receiver.url('/', name), { dns: { hosts: { [name]: '127.0.0.1' } } });
  });

  test("a certificate's own text is cut short, and cannot break the line", async () => {
    const issuer = await createCa({ name: `Odd\u001b[2J${'x'.repeat(500)}` });
    const { message } = await errorOf((await startReceiver([200], { identity: await createLeaf({ issuer }) })).url());
    expect(message).toMatch(/"CN=Odd[^\p{C}]{100,120}\.\.\."/u);
  });

  test.each([
    [{ days: -1 }, /has expired \(.+ GMT\); its owner must renew it/],
    [{ startsIn: 1 }, /is not valid yet.*starts on .+ GMT.*clock/],
  ])('a leaf with %j', async (dates, advice) => {
    const { ca, leaf } = await defaultPki();
    const receiver = await startReceiver([200], { identity: await createLeaf({ issuer: ca, ...dates }) });
    expect((await errorOf(receiver.url())).message).toMatch(advice);
    receiver.server.setSecureContext({ cert: leaf.cert, key: leaf.key });
    await expectDelivery(receiver.url());
  });

  test("an expired CA in the list is not blamed on the receiver's certificate", async () => {
    const old = await createCa({ name: 'Own', days: -1 });
    const renewed = await createCa({ name: 'Own', keys: old.keys });
    const receiver = await startReceiver([200], { identity: await createLeaf({ issuer: old }) });
    const { message } = await errorOf(receiver.url(), listing('own.pem'), { 'own.pem': old.cert });
    expect(message).toMatch(/depends on "CN=Own", which has expired.*tls\.trustCerts, replace it there/);
    await expectDelivery(receiver.url(), listing('own.pem'), { 'own.pem': renewed.cert });
  });

  test("a client's certificate on a server is not mended by listing its CA, but by a pin", async () => {
    const identity = await createLeaf({ issuer: (await defaultPki()).ca, usage: 'client' });
    const receiver = await startReceiver([200], { identity });
    const { message } = await errorOf(receiver.url(), listing('ca.pem'));
    expect(message).not.toContain('trustCerts');
    const [, pin] = /not issued for use by a server.*ALL with (\S+) in tls\.pins/.exec(message);
    await expectDelivery(receiver.url(), withTls({ trustPolicy: 'ALL', pins: [pin] }));
  });

  test('a changed key', async () => {
    const receiver = await startReceiver();
    const pins = [`sha256/${'A'.repeat(43)}=`];
    const [, pin] = /has the key (\S+), .*add it there/.exec(
      (await errorOf(receiver.url(), withTls({ pins }))).message,
    );
    await expectDelivery(receiver.url(), withTls({ pins: [...pins, pin] }));
  });
});

describe('the handshake', () => {
  /** A ServerHello with no extensions, as servers from before RFC 5746 send it. */
  const oldHello = (version) => Buffer.from(`16${version}002a02000026${version}${'01'.repeat(32)}00c02f00`, 'hex');
  const TLS_1_1 = { minVersion: 'TLSv1.1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT@SECLEVEL=0' };

  test.each([
    ['no secure renegotiation', () => answering(oldHello('0303')), /lacks secure renegotiation.*owner must update/],
    ['a hello in TLS 1.0', () => answering(oldHello('0301')), /neither TLS 1\.2 nor 1\.3/],
    ['TLS 1.1', async () => (await startReceiver([200], { tls: TLS_1_1 })).url(), /neither TLS 1\.2 nor 1\.3/],
    ['an unknown name', () => answering(alertRecord(112)), /serves no site of that name/],
    ['a complaint about the hello', () => answering(alertRecord(47)), /illegal parameter.*owner's logs/],
  ])('%s is named, and no setting is blamed', async (_, start, cause) => {
    const { message, attempts } = await errorOf(await start());
    expect(message).toMatch(cause);
    expect(message).not.toMatch(/tls\.[a-z]|cleartext/);
    expect(attempts).toBe(1);
  });

  test.each([
    ['its handshake', (cert, key, answer) => http2.createSecureServer({ cert, key }, answer), {}, 'never', 'auto'],
    ['cleartext', (_, __, answer) => http2.createServer(answer), { upgrade: false }, 'auto', 'always'],
  ])('a receiver that shows in %s that it has only HTTP/2', async (_, create, tls, wrong, right) => {
    const { cert, key } = (await defaultPki()).leaf;
    const url = await listen(create(cert, key, (_, response) => response.end('status 200')));
    expect((await errorOf(url, { defaults: { tls, http2: wrong } })).message).toContain(`set http2: ${right}`);
    await expectDelivery(url, { defaults: { tls, http2: right } });
  });

  test('tls.maxVersion, where the receiver has only TLS 1.3', async () => {
    const receiver = await startReceiver([200], { tls: { minVersion: 'TLSv1.3' } });
    const { message } = await errorOf(receiver.url(), withTls({ maxVersion: 'TLSv1.2' }));
    await expectDelivery(receiver.url(), withTls({ maxVersion: /set tls\.maxVersion: (\S+)$/.exec(message)[1] }));
  });

  test('one internal_error alert costs one attempt', async () => {
    const receiver = await startReceiver();
    const url = await before(receiver, (socket) => socket.once('data', () => socket.end(alertRecord(80))));
    const { status, headers } = await call(url, { defaults: { retry: { unsafe: 'never' } } });
    expect([status, headers['x-retry-attempts'], receiver.requests.length]).toEqual([200, '2', 1]);
  });

  test('internal_error on every attempt is named', async () => {
    expect(await errorOf(await answering(alertRecord(80)))).toMatchObject({
      code: 'tls_alert_received',
      attempts: 5,
      message: expect.stringMatching(/a fault of its own in TLS \(alert: internal error\)/),
    });
  });

  test('a record that is damaged after the request has left is not blamed on the port, nor resent under unsafe: never', async () => {
    let wire;
    const receiver = await startReceiver([() => void wire.write(Buffer.from(`1703030020${'00'.repeat(32)}`, 'hex'))]);
    const url = await before(receiver, (socket, passOn) => {
      wire = socket;
      passOn();
    });
    const { code, message } = await errorOf(url, { defaults: { retry: { unsafe: 'never' } } });
    expect([code, receiver.requests.length]).toEqual(['tls_protocol_error', 1]);
    expect(message).toMatch(/not valid TLS/);
  });

  test('a receiver without TLS 1.3', async () => {
    const receiver = await startReceiver([200], { tls: { maxVersion: 'TLSv1.2' } });
    const { message } = await errorOf(receiver.url(), withTls({ minVersion: 'TLSv1.3' }));
    await expectDelivery(receiver.url(), withTls({ minVersion: /set tls\.minVersion: (\S+)$/.exec(message)[1] }));
  });

  test('a receiver without TLS', async () => {
    const receiver = await startReceiver([200], { tls: false });
    for (const url of [receiver.url(), receiver.url().replace('http', 'https')])
      expect((await errorOf(url)).message).toMatch(/does not speak TLS.*with http:\/\/ and set tls\.upgrade: false/);
    await expectDelivery(receiver.url(), withTls({ upgrade: false }));
  });

  test('no cipher in common', async () => {
    const tls = { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-CAMELLIA128-SHA256' };
    const receiver = await startReceiver([200], { tls });
    expect((await errorOf(receiver.url())).message).toMatch(/shares no cipher.*turn on a current one/);
    const { cert, key } = (await defaultPki()).leaf;
    receiver.server.setSecureContext({ cert, key, maxVersion: 'TLSv1.2' });
    await expectDelivery(receiver.url());
  });

  test.each(['TLSv1.2', 'TLSv1.3'])('a receiver that wants a client certificate, on %s', async (maxVersion) => {
    const issuer = await createCa();
    const { cert, key } = await createLeaf({ issuer, usage: 'client' });
    const receiver = await startReceiver([200], { tls: { requestCert: true, ca: issuer.cert, maxVersion } });
    expect((await errorOf(receiver.url())).message).toMatch(/wants a client certificate.*set tls\.client/);
    await expectDelivery(receiver.url(), withTls({ client: { cert: 'client.pem' } }), { 'client.pem': cert + key });
  });

  test('a receiver that hangs up on the wrong client certificate', async () => {
    const issuer = await createCa();
    const [wrong, right] = await Promise.all([
      createLeaf({ usage: 'client' }),
      createLeaf({ issuer, usage: 'client' }),
    ]);
    const tls = { requestCert: true, ca: issuer.cert, maxVersion: 'TLSv1.2' };
    const url = (await startReceiver([200], { tls })).url();
    const config = withTls({ client: { cert: 'client.pem' } });
    const { message } = await errorOf(url, config, { 'client.pem': wrong.cert + wrong.key });
    expect(message).toMatch(/during the TLS handshake.*another certificate in tls\.client/);
    await expectDelivery(url, config, { 'client.pem': right.cert + right.key });
  });
});

describe('the connection', () => {
  test('a closed port', async () => {
    const port = await freePort();
    const url = `http://hooks.test:${port}/`;
    expect((await errorOf(url)).message).toMatch(
      /refused the connection; check the port, and that the receiver is up$/,
    );
    await startReceiver([200], { port });
    await expectDelivery(url);
  });

  test('a refusal on port 443 tells an app that asked for port 80 how to get there', async () => {
    const routeUnder = async (config, scheme, authority) => {
      const { env } = await prepare(config);
      return (await loadConfig(env.POSTERN_CONFIG, env, new FakeClock())).router.route(scheme, authority, '/');
    };
    const refused = toFailure(Object.assign(new Error(), { code: 'ECONNREFUSED' }), 'hooks.test:443', false);
    expect(notingUpgrade(refused, await routeUnder({}, 'http', 'hooks.test'))).toMatchObject({
      transient: true,
      details: { cause: 'ECONNREFUSED' },
      message: expect.stringMatching(/only port 80, set tls\.upgrade: false/),
    });
    expect(await routeUnder(withTls({ upgrade: false }), 'http', 'hooks.test')).toMatchObject({ port: 80 });
    expect(notingUpgrade(refused, await routeUnder({}, 'https', 'hooks.test'))).toBe(refused);
    expect(notingUpgrade(refused, await routeUnder({}, 'http', 'hooks.test:443'))).toBe(refused);
  });

  test('a handshake that takes 6 s', async () => {
    const receiver = await startReceiver();
    const slowCall = async (timeouts) => {
      const postern = await startOnFakeClock({ defaults: { timeouts, retry: { maxAttempts: 1 } } });
      let release;
      const url = await before(receiver, (socket, passOn) =>
        socket.once('readable', () => {
          release = passOn;
        }),
      );
      const response = postern.send(url);
      await until(() => release);
      postern.clock.advance(6000);
      release();
      return response;
    };
    expect((await slowCall({})).json.error.message).toMatch(
      /did not finish the TLS handshake.*raise timeouts\.connect/,
    );
    expect((await slowCall({ connect: '10s' })).status).toBe(200);
  });

  test('a name with no address', async () => {
    const { address } = await startDnsServer(() => 'NXDOMAIN');
    const url = (await startReceiver()).url('/', 'new.hooks.test');
    expect((await errorOf(url, { dns: { servers: [address] } })).message).toMatch(/dns\.servers.*dns\.hosts/);
    await expectDelivery(url, { dns: { servers: [(await startDnsServer(() => ['127.0.0.1'])).address] } });
    await expectDelivery(url, { dns: { hosts: { 'new.hooks.test': '127.0.0.1' } } });
  });

  test('cleartext to a port that expects TLS', async () => {
    const url = await before(await startReceiver(), (socket) => socket.once('data', () => socket.end(alertRecord(10))));
    expect((await errorOf(url, withTls({ upgrade: false }))).message).toMatch(/tls\.upgrade is not false/);
    await expectDelivery(url);
  });

  test('a large response head', async () => {
    const step = { status: 200, headers: { 'X-Large': 'x'.repeat(6000) }, body: 'status 200' };
    const url = (await startReceiver([step])).url();
    const postern = await startOnFakeClock({ limits: { maxHeaders: '4KiB' } });
    const response = await new Promise((resolve) =>
      http.get({ host: '127.0.0.1', port: postern.port, path: url }, resolve),
    );
    const [cut] = await once(response.resume(), 'error');
    expect([response.statusCode, cut.code]).toEqual([200, 'ECONNRESET']);
    expect(JSON.stringify(postern.logs)).toMatch(/raise limits\.maxHeaders/);
    await expectDelivery(url, { limits: { maxHeaders: '8KiB' } });
  });
});
