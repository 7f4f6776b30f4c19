import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { expect, test } from 'vitest';
import { findSystemStore } from '../../src/tls/system-store.ts';
import { createCa, createLeaf } from '../support/certs.ts';
import { tempDir } from '../support/cleanup.ts';
import { handshake } from '../support/handshake.ts';
import { armour, der, exportKey, trustedCertificate } from '../support/key-stores.ts';
import { writeFiles } from '../support/postern.ts';

const [a, b, c, platform] = await Promise.all([createCa(), createCa(), createCa(), createCa()]);

function setUp(files = {}) {
  const dir = tempDir();
  writeFiles(dir, { 'a.pem': a.cert, 'b/b.pem': b.cert, 'c/c.pem': c.cert, 'bundle.pem': platform.cert, ...files });
  const at = (name) => join(dir, name);
  return { at, find: (env) => findSystemStore(env, [at('absent.pem'), at('bundle.pem'), at('a.pem')]) };
}

test('SSL_CERT_FILE and SSL_CERT_DIR replace the bundle', () => {
  const { at, find } = setUp();
  const store = find({ SSL_CERT_FILE: at('a.pem'), SSL_CERT_DIR: [at('b'), at('c')].join(delimiter) });
  expect(store.roots()).toEqual([a.cert, b.cert, c.cert]);
  expect(store).toMatchObject({ paths: [at('a.pem'), at('b'), at('c')], warnings: [] });
  expect(store.description).toMatch(/SSL_CERT_FILE.*SSL_CERT_DIR/);
  expect(find({ SSL_CERT_DIR: at('b') }).roots()).toEqual([b.cert]);
});

test("otherwise it is the platform's first bundle, plus NODE_EXTRA_CA_CERTS", () => {
  const { at, find } = setUp();
  const store = find({ SSL_CERT_FILE: '', SSL_CERT_DIR: '', NODE_EXTRA_CA_CERTS: at('b/b.pem') });
  expect(store.paths).toEqual([at('bundle.pem'), at('b/b.pem')]);
  expect(store.roots()).toEqual(expect.arrayContaining([platform.cert, b.cert]));
  expect(store.roots()).not.toContain(a.cert);
  expect(store.roots().map((root) => root.trim())).not.toContain(rootCertificates[0]);
});

test('with no bundle there are still roots', () => {
  const store = findSystemStore({}, []);
  expect(store.paths).toEqual([]);
  expect(store.roots().length).toBeGreaterThan(0);
});

test.each([
  ['SSL_CERT_FILE', 'missing', 'does not exist'],
  ['SSL_CERT_FILE', 'b', 'is not a file'],
  ['SSL_CERT_FILE', 'empty', 'is empty'],
  ['SSL_CERT_FILE', 'a.der', 'holds no PEM certificate'],
  ['SSL_CERT_DIR', 'missing', 'does not exist'],
  ['SSL_CERT_DIR', 'a.pem', 'is not a folder'],
])('%s naming %s warns, is watched, and trusts nothing', (variable, name, problem) => {
  const { at, find } = setUp({ empty: '', 'a.der': der(a.cert) });
  const store = find({ [variable]: at(name) });
  expect(store.warnings).toEqual([expect.stringContaining(`${variable} names ${at(name)}, which ${problem}`)]);
  expect(store.paths).toEqual([at(name)]);
  expect(store.roots()).toEqual([]);
});

test('an emptied bundle does not fall back to other roots', () => {
  const { at, find } = setUp({ 'bundle.pem': '' });
  expect(find({})).toMatchObject({ paths: [at('bundle.pem')], warnings: [expect.stringContaining('is empty')] });
});

test('files are read on first use, and once', () => {
  const { at, find } = setUp();
  const store = find({ SSL_CERT_FILE: at('a.pem') });
  writeFileSync(at('a.pem'), b.cert);
  expect(store.roots()).toEqual([b.cert]);
  writeFileSync(at('a.pem'), c.cert);
  expect(store.roots()).toEqual([b.cert]);
});

test('a folder may hold repeats and junk', async () => {
  const { at, find } = setUp({
    'b/0-broken.pem': armour('CERTIFICATE', Buffer.from('junk')) + a.cert.slice(0, 200),
    'b/README': 'not a certificate',
    'b/crlf.pem': b.cert.replaceAll('\n', '\r\n'),
    'b/key.pem': b.key,
  });
  mkdirSync(at('b/java'));
  symlinkSync('b.pem', at('b/1a2b3c4d.0'));
  symlinkSync('gone', at('b/dangling.0'));
  symlinkSync('loop', at('b/loop'));
  const roots = find({ SSL_CERT_DIR: at('b') }).roots();
  expect(roots.filter((root) => root === b.cert)).toHaveLength(1);
  expect(roots.join('')).not.toContain('PRIVATE KEY');
  await expect(handshake(await createLeaf({ issuer: b }), { ca: roots })).resolves.toBeDefined();
});

test('a CA that the bundle marks as rejected stays rejected', async () => {
  const uses = ['1.3.6.1.5.5.7.3.1'];
  const { at, find } = setUp({
    'a.pem': trustedCertificate(a.cert, { trust: uses }) + trustedCertificate(b.cert, { reject: uses }),
  });
  const ca = find({ SSL_CERT_FILE: at('a.pem') }).roots();
  await expect(handshake(await createLeaf({ issuer: a }), { ca })).resolves.toBeDefined();
  await expect(handshake(await createLeaf({ issuer: b }), { ca })).rejects.toThrow(/rejected|purpose/);
});

test.each(['SSL_CERT_FILE', 'SSL_CERT_DIR', 'NODE_EXTRA_CA_CERTS'])('a key in %s is not quoted', (variable) => {
  const encrypted = exportKey(a.key, 'sec1', 'pem', { cipher: 'aes256', passphrase: 'x' });
  for (const value of [a.key, encrypted, btoa(a.key)]) {
    const { warnings, description, paths } = findSystemStore({ [variable]: value }, []);
    expect(warnings).toEqual([expect.stringMatching(`^${variable} looks like a certificate or key[a-zA-Z ,.]*$`)]);
    expect([description.replace("Node's bundled roots and ", ''), paths]).toEqual([variable, []]);
  }
});
