import { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { pinOf } from '../../../src/tls/profile.ts';
import { createCa, createLeaf, defaultPki } from '../../support/certs.ts';
import { tempDir } from '../../support/cleanup.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const pin = ({ cert }) => pinOf(new X509Certificate(cert));
const CLOSE = { status: 200, headers: { Connection: 'close' } };

/** One destination for each entry, chosen by the path, so that all of them share a host and a port. */
function byPath(settings) {
  const destinations = Object.entries(settings).map(([name, tls]) => ({
    name,
    hosts: '*',
    pathPrefix: `/${name}/`,
    tls,
  }));
  return { destinations };
}

async function expectRefusal(postern, receiver, path, code = 'tls_certificate_error') {
  const before = receiver.requests.length;
  const response = await postern.call(receiver.url(path));
  expect([response.status, response.json.error.code, response.headers['x-retry-attempts']]).toEqual([502, code, '1']);
  expect(response.headers['proxy-status']).toBe(`postern; error=${code}`);
  expect(receiver.requests).toHaveLength(before);
  return response.json.error;
}

describe('the trust matrix', () => {
  let postern;
  let identities;
  beforeAll(async () => {
    const { ca } = await defaultPki();
    const [middle, self, stranger] = await Promise.all([createCa({ issuer: ca }), createLeaf(), createCa()]);
    identities = {
      'CA-signed': await createLeaf({ issuer: ca }),
      'self-signed': self,
      'intermediate-signed': await createLeaf({ issuer: middle }),
      expired: await createLeaf({ issuer: ca, days: -1 }),
      'wrong-name': await createLeaf({ issuer: ca, names: ['elsewhere.test'] }),
    };
    const listing = (trustCerts) => ({ trustPolicy: 'certlist', trustCerts });
    const files = {
      'middle.pem': middle.cert,
      'stranger.pem': stranger.cert,
      'leaves.pem': Object.values(identities)
        .map(({ cert }) => cert)
        .join(''),
    };
    const config = byPath({
      SYSTEM: {},
      unknown: { trustPolicy: 'NONE' },
      ALL: { trustPolicy: 'ALL' },
      root: listing('stranger.pem, ca.pem'),
      intermediate: listing('middle.pem'),
      leaves: listing('leaves.pem'),
      stranger: listing('stranger.pem'),
    });
    postern = await startInProcess(config, { files });
  });

  const ACCEPTED_BY = {
    'CA-signed': ['SYSTEM', 'unknown', 'ALL', 'root', 'leaves'],
    'self-signed': ['ALL', 'leaves'],
    'intermediate-signed': ['SYSTEM', 'unknown', 'ALL', 'root', 'intermediate', 'leaves'],
    expired: ['ALL'],
    'wrong-name': ['ALL'],
  };

  // ALL goes first and leaves a connection and a session behind, which no stricter policy may then use.
  test.each(Object.entries(ACCEPTED_BY))('a %s certificate passes only %j', async (kind, accepting) => {
    const receiver = await startReceiver([200], { identity: identities[kind] });
    for (const policy of ['ALL', 'SYSTEM', 'unknown', 'root', 'intermediate', 'leaves', 'stranger']) {
      if (accepting.includes(policy))
        expect((await postern.call(receiver.url(`/${policy}/`))).status, policy).toBe(200);
      else await expectRefusal(postern, receiver, `/${policy}/`);
    }
  });

  test('a refusal says what to change', async () => {
    const messageFor = async (kind, path) =>
      (await expectRefusal(postern, await startReceiver([200], { identity: identities[kind] }), path)).message;
    expect(await messageFor('self-signed', '/')).toMatch(/CERTLIST.*tls\.trustCerts/);
    expect(await messageFor('expired', '/')).toMatch(/has expired/);
    expect(await messageFor('wrong-name', '/')).toMatch(/is not issued for hooks\.test/);
  });

  test('ALL and an unknown policy warn at the start', () => {
    const warnings = postern.logs.filter(({ level }) => level === 'warn').map(({ msg }) => msg);
    expect(warnings).toEqual(
      expect.arrayContaining([expect.stringMatching(/ALL verifies/), expect.stringMatching(/"NONE"/)]),
    );
  });

  test('an address is checked against IP names, and is not sent as SNI', async () => {
    const receiver = await startReceiver();
    for (const host of ['127.0.0.1', 'hooks.test', 'HOOKS.test.']) await postern.call(receiver.url('/', host));
    expect(receiver.requests.map(({ socket }) => socket.servername)).toEqual([false, 'hooks.test', 'hooks.test']);
    const nameOnly = await startReceiver([200], { identity: identities['wrong-name'] });
    expect((await postern.call(nameOnly.url('/', '127.0.0.1'))).json.error.code).toBe('tls_certificate_error');
  });

  test('a receiver that speaks no TLS gets nothing in cleartext', async () => {
    await expectRefusal(postern, await startReceiver([200], { tls: false }), '/ALL/', 'tls_protocol_error');
  });
});

test('SYSTEM takes in NODE_EXTRA_CA_CERTS', async () => {
  const [dir, extra] = [tempDir(), await createCa()];
  const env = { NODE_EXTRA_CA_CERTS: join(dir, 'extra.pem') };
  const postern = await startPostern({}, { dir, env, files: { 'extra.pem': extra.cert } });
  const receivers = [
    await startReceiver(),
    await startReceiver([200], { identity: await createLeaf({ issuer: extra }) }),
  ];
  for (const receiver of receivers) expect((await postern.call(receiver.url())).status).toBe(200);
});

test('sessions are resumed, but never where there are pins, which hold on every connection', async () => {
  const { ca, leaf } = await defaultPki();
  const next = await createLeaf({ issuer: ca });
  const receiver = await startReceiver([CLOSE]);
  const postern = await startInProcess(
    byPath({ pinned: { pins: [pin(leaf)] }, all: { trustPolicy: 'ALL', pins: [pin(next)] } }),
  );
  const resumed = [];
  receiver.server.on('secureConnection', (socket) => resumed.push(socket.isSessionReused()));
  for (const path of ['/', '/', '/pinned/', '/pinned/'])
    expect((await postern.call(receiver.url(path))).status).toBe(200);
  expect(resumed).toEqual([false, true, false, false]);
  await expectRefusal(postern, receiver, '/all/');

  receiver.server.setSecureContext({ cert: next.cert, key: next.key, ticketKeys: receiver.server.getTicketKeys() });
  expect((await expectRefusal(postern, receiver, '/pinned/')).message).toContain(pin(next));
  expect((await postern.call(receiver.url('/all/'))).status).toBe(200);
});

test("a pin is the leaf's alone, not that of a certificate sent along with it", async () => {
  const middle = await createCa({ issuer: (await defaultPki()).ca });
  const receiver = await startReceiver([200], { identity: await createLeaf({ issuer: middle }) });
  await expectRefusal(await startInProcess(byPath({ x: { pins: [pin(middle)] } })), receiver, '/x/');
});

test('minVersion refuses an older receiver', async () => {
  const receiver = await startReceiver([200], { tls: { maxVersion: 'TLSv1.2' } });
  const postern = await startInProcess(byPath({ new: { minVersion: 'TLSv1.3' } }));
  expect((await postern.call(receiver.url())).status).toBe(200);
  await expectRefusal(postern, receiver, '/new/', 'tls_alert_received');
});

test.each(['TLSv1.2', 'TLSv1.3'])('on %s, a client certificate goes only to its destination', async (maxVersion) => {
  const clients = await createCa();
  const client = await createLeaf({ issuer: clients, usage: 'client', names: ['billing'] });
  const receiver = await startReceiver([200], { tls: { requestCert: true, ca: clients.cert, maxVersion } });
  const files = { 'client.crt': client.cert, 'client.key': client.key };
  const postern = await startInProcess(byPath({ mutual: { client: { cert: 'client.crt', key: 'client.key' } } }), {
    files,
  });
  expect((await postern.call(receiver.url('/mutual/'))).status).toBe(200);
  expect(receiver.requests[0].socket.getPeerCertificate().subject.CN).toBe('billing');
  expect((await expectRefusal(postern, receiver, '/', 'tls_alert_received')).message).toContain('tls.client');
});

test('expiry is exported for each kind of certificate, and warned of 14 days ahead', async () => {
  const ca = await createCa({ days: 100 });
  const [soon, client] = await Promise.all([
    createLeaf({ issuer: ca, days: 13 }),
    createLeaf({ usage: 'client', days: 15 }),
  ]);
  const receiver = await startReceiver([CLOSE], { identity: soon });
  const tls = { trustPolicy: 'CERTLIST', trustCerts: 'own.pem', pins: [pin(soon)], client: { cert: 'client.pem' } };
  const files = { 'own.pem': ca.cert, 'client.pem': client.key + client.cert };
  const postern = await startInProcess(byPath({ x: tls }), { files });
  for (let i = 0; i < 2; i++) await postern.call(receiver.url('/x/'));
  const days = (await postern.metrics())
    .select('certificate_expiry_timestamp_seconds')
    .map(({ labels, value }) => [labels.kind, labels.name, Math.round((value - Date.now() / 1000) / 86_400)]);
  expect(days).toEqual([
    ['trust', 'own.pem', 100],
    ['client', 'client.pem', 15],
    ['receiver', 'hooks.test', 13],
  ]);
  await until(() => postern.logs.filter(({ msg }) => msg === 'call').length === 2);
  expect(postern.logs.filter(({ level }) => level === 'warn')).toMatchObject([
    { kind: 'receiver', name: 'hooks.test' },
  ]);
});
