import { extent } from '../support/extent.ts';
import 'reflect-metadata';
import { X509Certificate } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import { describe, expect, test } from 'vitest';
import { generateCa, loadCa, MAX_LEAVES } from '../../src/tls/ca.ts';
import { createCa, createLeaf } from '../support/certs.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { handshake } from '../support/handshake.ts';
import { exportKey, source } from '../support/key-stores.ts';

const HOUR = 3_600_000;
const own = await generateCa();
const root = await createCa();

function clockAtPresent() {
  return Object.assign(new FakeClock(), { epoch: Date.now() });
}

const load = ({ cert, key }, clock = clockAtPresent(), maxLeaves?) =>
  loadCa(source(cert, 'ca.crt'), source(key, 'ca.key'), clock, maxLeaves);

async function served(authority, host, ca = own.cert) {
  const context = await authority.contextFor(host);
  const client = { ca, checkServerIdentity: () => undefined };
  return (await handshake({ SNICallback: (_, done) => done(null, context) }, client)).serverCertificate;
}

test.each(['hooks.test', 'my_service', `${'a'.repeat(63)}.${'b'.repeat(63)}.test`])('serves %s', async (host) => {
  const leaf = await served(await load(own), host);
  expect(leaf.subjectAltName).toBe(`DNS:${host}`);
  expect(leaf.subject.includes(host)).toBe(host.length <= 64);
});

test.each(['127.0.0.1', '::1', '2001:db8::a:0', '::ffff:127.0.0.1'])('serves %s as an IP name', async (address) => {
  expect((await served(await load(own), address)).checkIP(address)).toBe(address);
});

test.each(['', '*.test', 'a,CN=b', 'a'.repeat(254), 'fe80::1%eth0'])('issues nothing for %j', async (host) => {
  await expect((await load(own)).contextFor(host)).rejects.toThrow('not a host name');
});

test('the CA and its leaves carry what strict verifiers need', async () => {
  const ca = new x509.X509Certificate(own.cert);
  const leaf = new x509.X509Certificate(String(await served(await load(own), 'hooks.test')));
  expect(ca.getExtension(x509.BasicConstraintsExtension)).toMatchObject({ ca: true, pathLength: 0, critical: true });
  expect(ca.getExtension(x509.KeyUsagesExtension).usages & x509.KeyUsageFlags.keyCertSign).not.toBe(0);
  expect(leaf.getExtension(x509.AuthorityKeyIdentifierExtension).keyId).toBe(
    ca.getExtension(x509.SubjectKeyIdentifierExtension).keyId,
  );
  expect(leaf.getExtension(x509.BasicConstraintsExtension).ca).toBe(false);
  expect([...leaf.getExtension(x509.ExtendedKeyUsageExtension).usages]).toEqual([x509.ExtendedKeyUsage.serverAuth]);
  expect(leaf.notAfter - leaf.notBefore).toBe(25 * HOUR);
  expect(new X509Certificate((await generateCa()).cert).subject).not.toBe(ca.subject);
});

describe('the cache', () => {
  test('shares a leaf until half its life has passed, or the clock is set back', async () => {
    const clock = clockAtPresent();
    const { contextFor } = await load(own, clock);
    const [first, concurrent] = await Promise.all([contextFor('hooks.test'), contextFor('Hooks.Test.')]);
    expect(concurrent).toBe(first);
    clock.advance(12 * HOUR - 1);
    expect(await contextFor('hooks.test')).toBe(first);
    clock.advance(1);
    const second = await contextFor('hooks.test');
    expect(second).not.toBe(first);
    clock.epoch -= HOUR;
    expect(await contextFor('hooks.test')).not.toBe(second);
  });

  test('drops the least recently used leaf when full', async () => {
    const size = extent(4, undefined);
    const { contextFor } = await load(own, undefined, size);
    const [busy, idle] = [await contextFor('busy.test'), await contextFor('idle.test')];
    await contextFor('busy.test');
    for (let index = 1; index < (size ?? MAX_LEAVES); index++) await contextFor(`h${index}.test`);
    expect(await contextFor('busy.test')).toBe(busy);
    expect(await contextFor('idle.test')).not.toBe(idle);
  }, 90_000);
});

describe("the user's own CA", () => {
  test.each([
    ['rsa', 'pkcs1'],
    ['rsa', 'pkcs8'],
    ['ec', 'sec1'],
    ['ec', 'pkcs8'],
  ])('may have an %s key in %s', async (keyType, type) => {
    const { cert, key } = await createCa({ keyType });
    const leaf = await served(await load({ cert, key: exportKey(key, type) }), 'hooks.test', cert);
    expect(leaf.checkIssued(new X509Certificate(cert))).toBe(true);
  });

  test('may be an intermediate, whose chain is then served', async () => {
    const upper = await createCa({ issuer: root });
    const lower = await createCa({ issuer: upper });
    const authority = await load({ cert: root.cert + upper.cert + lower.cert, key: lower.key });
    expect(String(authority.certificate)).toBe(lower.cert);
    expect((await served(authority, 'hooks.test', root.cert)).issuer).toBe(lower.subject);
  });

  test('is never outlived by a leaf, and issues none once expired', async () => {
    const ca = await createCa({ days: 0.25 });
    const clock = clockAtPresent();
    const authority = await load(ca, clock);
    expect((await served(authority, 'hooks.test', ca.cert)).validTo).toBe(authority.certificate.validTo);
    clock.advance(6 * HOUR);
    await expect(authority.contextFor('hooks.test')).rejects.toThrow(/ca.crt expired/);
  });

  test('is refused, with the cause, when it cannot sign', async () => {
    const encrypted = exportKey(root.key, 'pkcs8', 'pem', { cipher: 'aes256', passphrase: 'x' });
    await expect(load(await createLeaf())).rejects.toThrow(/ca.crt is not a CA.*postern ca/);
    await expect(load(await createCa({ days: -1 }))).rejects.toThrow(/ca.crt expired/);
    await expect(load(root, Object.assign(new FakeClock(), { epoch: 0 }))).rejects.toThrow(/ca.crt is not valid until/);
    await expect(load({ ...root, key: own.key })).rejects.toThrow(/ca.key does not match/);
    await expect(load({ ...root, key: encrypted })).rejects.toThrow(/ca.key is encrypted.*openssl pkey/);
  });
});
