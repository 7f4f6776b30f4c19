import { X509Certificate } from 'node:crypto';
import { mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { systemClock } from '../../src/base/clock.ts';
import { Files, stampOf } from '../../src/config/files/files.ts';
import { loadConfig } from '../../src/config/load.ts';
import { expiryWarning } from '../../src/tls/expiry.ts';
import { createCa, createLeaf, defaultPki } from '../support/certs.ts';
import { tempDir } from '../support/cleanup.ts';
import { request } from '../support/client.ts';
import { armour, der, exportKey, jks, pkcs12, trustedCertificate } from '../support/key-stores.ts';
import { prepare, startPostern, writeFiles } from '../support/postern.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const [a, b, c] = await Promise.all([createCa(), createCa(), createCa()]);
const client = await createLeaf({ issuer: a, names: ['billing'], usage: 'client' });
const rsa = await createLeaf({ issuer: a, names: ['billing'], usage: 'client', keyType: 'rsa' });

afterEach(() => vi.unstubAllEnvs());

async function load(config, options = {}) {
  const { dir, env } = await prepare(config, options);
  const files = new Files();
  const loaded = await loadConfig(join(dir, 'postern.yaml'), env, systemClock, files);
  const { roots, identity } = loaded.defaults.tls.parts;
  const changed = () => [...files.stamps].some(([path, stamp]) => stampOf(path) !== stamp);
  return { ...loaded, roots: roots(), identity, changed };
}

const trusting = (trustCerts) => ({ defaults: { tls: { trustPolicy: 'CERTLIST', trustCerts } } });
const presenting = (settings) => ({ egress: { allowHosts: ['hooks.test'] }, defaults: { tls: { client: settings } } });

describe('trustCerts', () => {
  const files = {
    'certs/a.pem': a.cert,
    'certs/again.pem': a.cert,
    'certs/b.der': der(b.cert),
    'certs/key.pem': a.key,
    'certs/list.pem': armour('X509 CRL', Buffer.from('list')),
    'certs/README': 'Our partners.',
    'certs/index.txt': '',
    'certs/.hidden.pem': c.cert,
    'certs/old/c.pem': c.cert,
  };

  test.each([
    ['certs', [a, b]],
    ['certs/', [a, b]],
    ['certs/*', [a, b]],
    ['certs/*.pem', [a]],
    ['certs/?.der', [b]],
    ['cert*/*/c.pem', [c]],
    ['certs/**/*.pem', [a, c]],
    ['certs/**', [a, b, c]],
    ['certs/*.pem, certs/a.pem', [a]],
  ])('reads %s', async (name, expected) => {
    const { roots, warnings } = await load(trusting(name), { files });
    expect([roots, warnings]).toEqual([expected.map(({ cert }) => cert), []]);
  });

  test.each([
    ['certs/*.crt', {}, /there is no file in .*certs\/\*\.crt/],
    [['certs/*.{pem,der}'], {}, /braces are not expanded/],
    [['certs/{a,again}.pem'], {}, /braces are not expanded/],
    ['file:///certs/a.pem', {}, /is a URL/],
    ['certs/k*.pem', {}, /no file in .*certs\/k\*\.pem holds a certificate/],
    ['certs', { 'certs/cut.pem': c.cert.slice(0, 200) }, /certs\/cut.pem is damaged/],
    ['certs', { 'certs/new.crt': '' }, /certs\/new.crt is empty/],
    ['certs', { 'certs/store': pkcs12([c.cert], [], 'x') }, /certs\/store is encrypted/],
  ])('refuses %s with %#', async (name, more, message) => {
    await expect(load(trusting(name), { files: { ...files, ...more } })).rejects.toThrow(message);
  });

  test('a certificate that one file of a folder rejects is not trusted through another', async () => {
    const rejected = trustedCertificate(a.cert, { reject: ['1.3.6.1.5.5.7.3.1'] });
    expect((await load(trusting('certs'), { files: { ...files, 'certs/no.pem': rejected } })).roots).toEqual([b.cert]);
  });

  test('a folder that leads back to itself ends', async () => {
    const dir = tempDir();
    writeFiles(dir, files);
    for (const name of ['up', 'up2']) symlinkSync('..', join(dir, 'certs/old', name));
    await expect(load(trusting('certs/**'), { dir })).rejects.toThrow('more than 5000 entries');
  });

  test('a name that exists as written means itself', async () => {
    const literal = { ...files, 'certs/*.pem': b.cert, '~/ca.pem': c.cert };
    expect((await load(trusting(['certs/*.pem', '~/ca.pem']), { files: literal })).roots).toEqual([b.cert, c.cert]);
  });

  test.each(['certs', 'certs/*.pem'])('a change to the files of %s is seen', async (name) => {
    const dir = tempDir();
    writeFiles(dir, { 'certs/a.pem': a.cert });
    symlinkSync('../later.pem', join(dir, 'certs/link.pem'));
    const steps = [
      [() => writeFiles(dir, { 'certs/b.pem': b.cert }), [a, b]],
      [() => writeFiles(dir, { 'certs/a.pem': c.cert }), [c, b]],
      [() => rmSync(join(dir, 'certs/a.pem')), [b]],
      [() => writeFiles(dir, { 'later.pem': a.cert }), [b, a]],
    ];
    let config = await load(trusting(name), { dir });
    for (const [change, expected] of steps) {
      expect(config.changed()).toBe(false);
      change();
      expect(config.changed()).toBe(true);
      config = await load(trusting(name), { dir });
      expect(config.roots).toEqual(expected.map(({ cert }) => cert));
    }
  });

  test.each(['certs', 'certs/*', 'certs/**/*.pem'])(
    '%s reads a Kubernetes volume once, and sees its swap',
    async (name) => {
      const dir = tempDir();
      const at = (file) => join(dir, 'certs', file);
      writeFiles(dir, { 'certs/..2026_1/ca.pem': a.cert, 'certs/..2026_2/ca.pem': b.cert });
      symlinkSync('..2026_1', at('..data'));
      symlinkSync('..2026_2', at('..data_tmp'));
      symlinkSync('..data/ca.pem', at('ca.pem'));
      const before = await load(trusting(name), { dir });
      expect([before.roots, before.expiries.length]).toEqual([[a.cert], 1]);
      renameSync(at('..data_tmp'), at('..data'));
      expect(before.changed()).toBe(true);
      expect((await load(trusting(name), { dir })).roots).toEqual([b.cert]);
    },
  );
});

test('~ is the home folder, in any setting, and its files are watched', async () => {
  const home = tempDir();
  vi.stubEnv('HOME', home);
  writeFiles(home, { 'ca.pem': a.cert, 'more/b.pem': b.cert, token: 'a-long-enough-token' });
  const config = await load({ ...trusting(['~/ca.pem', '~/more/*.pem']), admin: { token: { file: '~/token' } } });
  expect([config.roots, config.admin.tokens[0].token, config.changed()]).toEqual([
    [a.cert, b.cert],
    'a-long-enough-token',
    false,
  ]);
  writeFiles(home, { 'ca.pem': c.cert });
  expect(config.changed()).toBe(true);
  await expect(load(trusting('~/no.pem'))).rejects.toThrow(`cannot read ${join(home, 'no.pem')}`);
});

test('a setting that takes one file refuses a folder or a pattern', async () => {
  const dir = tempDir();
  mkdirSync(join(dir, 'certs'));
  await expect(load(presenting({ cert: 'certs' }), { dir })).rejects.toThrow('it is a folder');
  await expect(load(presenting({ cert: 'certs/*.pem' }), { dir })).rejects.toThrow('it is a pattern');
});

describe('a passphrase', () => {
  const sealed = (passphrase) => exportKey(client.key, 'pkcs8', 'pem', { cipher: 'aes256', passphrase }) + client.cert;
  const stores = (text) => [
    sealed(text),
    pkcs12([client.cert], [client.key], text),
    jks([{ key: client.key, chain: [client.cert] }], text),
  ];
  const open = async (store, passphrase, file = '') =>
    (await load(presenting({ cert: 'id', passphrase }), { files: { id: store, pass: file } })).identity.options.key;

  test.each([
    ['is empty', '', ''],
    ['has a line break that a variable brought', 'sesame', 'sesame\n'],
    ['has spaces of its own', ' sesame ', ' sesame '],
    ['has its accents decomposed', 'pässe', 'pässe'.normalize('NFD')],
  ])('opens every store when it %s', async (_, made, given) => {
    for (const store of stores(made)) expect(await open(store, given)).toBe(client.key);
  });

  test.each([
    ['is empty', '', ''],
    ['ends in a newline', 'sesame', 'sesame\n'],
    ['has stray whitespace', 'sesame', ' sesame \t\r\n\n'],
    ['has a space that is part of it', 'sesame ', 'sesame \n'],
    ['has a carriage return that openssl kept', 'sesame\r', 'sesame\r\n'],
    ['has a newline that is part of it', 'sesame\n', 'sesame\n'],
    ['has a second line', 'sesame', 'sesame\nthe old one\n'],
    ['is UTF-16', 'pässe', Buffer.from('\ufeffpässe\r\n', 'utf16le')],
    ['is Latin-1', 'pässe', Buffer.from('pässe\n', 'latin1')],
  ])('opens every store from a file that %s', async (_, made, file) => {
    for (const store of stores(made)) expect(await open(store, { file: 'pass' }, file)).toBe(client.key);
  });

  test('keeps the bytes of a file that is not text', async () => {
    const bytes = Buffer.from('ff00e9200a80c32085', 'hex');
    expect(await open(sealed(bytes), { file: 'pass' }, bytes)).toBe(client.key);
  });

  test('is not quoted when it is given as its own file', async () => {
    const { message } = await open(sealed('sesame'), { file: 'sesame' }).catch((error) => error);
    expect(message).toContain('cannot read the file that "passphrase" names: there is no such file');
    expect(message).not.toContain('sesame');
  });
});

describe('text pasted where a file name belongs', () => {
  const body = (pem) => pem.replace(/-----.*\n/g, '');
  const FORMS = {
    'as it is': (pem) => pem,
    'on one line': (pem) => pem.replaceAll('\n', ' '),
    'with no line breaks': (pem) => pem.replaceAll('\n', ''),
    'with \\n': (pem) => pem.replaceAll('\n', '\\n'),
    'in quotes': (pem) => JSON.stringify(pem),
    'in base64': (pem) => btoa(pem),
    'in wrapped base64': (pem) => btoa(pem).replace(/.{76}/g, '$&\n'),
    'without its markers': (pem) => body(pem).replaceAll('\n', ''),
  };
  const BROKEN = {
    'cut short': (pem) => pem.slice(0, -40),
    'without its first line': (pem) => pem.replace(/.*\n/, ''),
    'as one of its lines': (pem) => pem.split('\n')[2],
    'in base64 that is cut short': (pem) => btoa(pem).slice(30, -30),
    'in base64 for URLs, cut short': (pem) => Buffer.from(body(pem), 'base64').toString('base64url').slice(48, 112),
    'in hexadecimal': (pem) => Buffer.from(body(pem), 'base64').toString('hex'),
  };
  const VARIABLE = ['$', '{KEY}'].join('');

  test.each(Object.entries(FORMS))('is read %s', async (_, form) => {
    const tls = { ...trusting(form(b.cert)).defaults.tls, client: { cert: form(rsa.cert), key: VARIABLE } };
    const { roots, identity, expiries } = await load({ defaults: { tls } }, { env: { KEY: form(rsa.key) } });
    expect([roots, identity.options.cert, identity.options.key]).toEqual([[b.cert], rsa.cert, rsa.key]);
    const names = [b, rsa].map(({ cert }) => `pasted text ${new X509Certificate(cert).fingerprint256.slice(0, 11)}`);
    expect(expiries.map(({ name }) => name)).toEqual(names);
  });

  test('may be the base64 of a store', async () => {
    const cert = pkcs12([client.cert], [client.key], 'sesame').toString('base64');
    expect((await load(presenting({ cert, passphrase: 'sesame' }))).identity.options.key).toBe(client.key);
  });

  const file = { file: VARIABLE };
  test.each([
    ['tls.client.cert', presenting({ cert: VARIABLE })],
    ['tls.client.key', presenting({ cert: 'ca.pem', key: VARIABLE })],
    ['tls.client.passphrase', presenting({ cert: 'ca.pem', passphrase: file })],
    ['tls.trustCerts', trusting(VARIABLE)],
    ['tls.trustCerts[].file', trusting([file])],
    ['via.trustCerts', { defaults: { via: { url: 'https://other.test:3128', trustCerts: [VARIABLE] } } }],
    ['via.url', { defaults: { via: { url: file } } }],
    ['headers', { defaults: { headers: { 'X-Key': file } } }],
    ['signing.secrets', { defaults: { signing: { secrets: [file] } } }],
    ['proxy.intercept.caCert', { proxy: { intercept: { caCert: VARIABLE, caKey: 'ca.pem' } } }],
    ['proxy.intercept.caKey', { proxy: { intercept: { caCert: 'ca.pem', caKey: VARIABLE } } }],
    ['proxy.token', { proxy: { token: file } }],
    ['admin.token', { admin: { token: file } }],
    ['store.encryptionKey', { store: { encryptionKey: file } }],
  ])('is never quoted when %s refuses it', async (_, config) => {
    const { dir, env } = await prepare(config);
    for (const form of Object.values({ ...FORMS, ...BROKEN })) {
      const KEY = form(client.key);
      const error = await loadConfig(join(dir, 'postern.yaml'), { ...env, KEY }, systemClock).catch((each) => each);
      expect(error).toBeInstanceOf(Error);
      const pieces = KEY.replace(/-----[A-Z ]+-----/g, '').match(/[A-Za-z\d]{10}/g);
      expect(pieces.filter((piece) => error.message.includes(piece))).toEqual([]);
    }
  });
});

test('a running Postern trusts a file that is added to a folder, and logs no pasted key', async () => {
  const receiver = await startReceiver();
  const tls = { ...trusting('certs').defaults.tls, client: { cert: client.key + client.cert } };
  const config = { log: { level: 'debug' }, defaults: { tls } };
  const postern = await startPostern(config, { files: { 'certs/a.pem': a.cert } });
  const logged = (start) => until(() => postern.logs.some(({ msg }) => msg.startsWith(start)), start);
  expect((await postern.call(receiver.url())).status).toBe(502);
  writeFiles(postern.dir, { 'certs/new.pem': (await defaultPki()).ca.cert });
  await logged('config reloaded');
  expect((await postern.call(receiver.url())).status).toBe(200);

  postern.rewrite({ ...config, admin: { token: { file: client.key } } });
  postern.child.kill('SIGHUP');
  await logged('reload failed');
  const metrics = await request(postern.metricsPort, '/metrics', { method: 'GET' });
  const output = JSON.stringify([postern.logs, postern.stderr(), metrics.text]);
  expect(output).toContain('The name is not shown');
  expect(client.key.match(/[A-Za-z\d]{12}/g).filter((piece) => output.includes(piece))).toEqual([]);
});

describe('the warning about a bundle', () => {
  const DAY = 86_400_000;
  const current = rootCertificates.filter(
    (pem) => Date.parse(new X509Certificate(pem).validTo) > Date.now() + 30 * DAY,
  );

  test('names the one root of many that has expired', async () => {
    const old = await createCa({ name: 'Old Root', days: -400 });
    const files = { 'roots.pem': [...current, old.cert].join('\n') };
    const { warnings, expiries } = await load(trusting('roots.pem'), { files });
    const start = `^of the ${current.length + 1} trust certificates in roots.pem, "CN=Old Root" expired on [\\d-]+; remove`;
    expect(warnings.map(({ message }) => message)).toEqual([expect.stringMatching(start)]);
    expect(expiryWarning(expiries[0], Date.now())).toBe(warnings[0].message);
  });

  test('names first what is about to expire, and counts the rest', async () => {
    const all = await Promise.all([-4, -3, 5, -2, -1, 90].map((days) => createCa({ name: `Day ${days}`, days })));
    const { warnings } = await load(trusting('roots.pem'), {
      files: { 'roots.pem': all.map(({ cert }) => cert).join('') },
    });
    expect(warnings[0].message).toMatch(/roots.pem, "CN=Day 5" expires .*Day -1.*Day -2" expired .*, and 2 more/);
  });
});
