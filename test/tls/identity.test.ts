import { createSecureContext } from 'node:tls';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readIdentity } from '../../src/tls/identity.ts';
import { createCa, createLeaf, defaultPki } from '../support/certs.ts';
import { handshake } from '../support/handshake.ts';
import { armour, der, exportKey, jks, pkcs7, pkcs12, source, withRounds } from '../support/key-stores.ts';

const SECRET = 'open-sesame';
const ACCENTED = 'pässwörd-€';

const server = await defaultPki();
const root = await createCa();
const issuer = await createCa({ issuer: root });
const client = (keyType = 'ec') => createLeaf({ issuer, keyType, names: ['billing'], usage: 'client' });
const clients = { rsa: await client('rsa'), ec: await client('ec') };
const stranger = await client();

const read = (cert, key, passphrase) =>
  readIdentity(source(cert, 'client.crt'), key === undefined ? undefined : source(key, 'client.key'), passphrase);

describe.each([
  ['rsa', 'pkcs1'],
  ['ec', 'sec1'],
])('with an %s key', (keyType, traditional) => {
  const { cert, key, chain } = clients[keyType];
  const certs = [cert, issuer.cert];
  const encrypted = (type, format, cipher, passphrase = SECRET) => exportKey(key, type, format, { cipher, passphrase });
  const des = encrypted(traditional, 'pem', 'des-ede3-cbc');
  const orders = ['012', '021', '102', '120', '201', '210'].map((order) => [
    `one PEM in the order ${order}`,
    [...order].map((index) => [cert, des, issuer.cert][index]).join(''),
    undefined,
    SECRET,
  ]);

  test.each([
    ...orders,
    ['PKCS#8', chain, key],
    [traditional, chain, exportKey(key, traditional)],
    ['EC PARAMETERS before the key', chain, armour('EC PARAMETERS', Buffer.from('06082a8648ce3d030107', 'hex')) + key],
    ['PKCS#8 in DER', chain, exportKey(key, 'pkcs8', 'der')],
    [`${traditional} in DER`, chain, exportKey(key, traditional, 'der')],
    ['encrypted PKCS#8', chain, encrypted('pkcs8', 'pem', 'aes-256-cbc', ACCENTED), ACCENTED],
    ['encrypted PKCS#8 in DER', chain, encrypted('pkcs8', 'der', 'aes-256-cbc'), SECRET],
    ['a passphrase that is not needed', chain, key, SECRET],
    ['UTF-16 and CRLF', Buffer.from(`\ufeff${des}${chain}`.replaceAll('\n', '\r\n'), 'utf16le'), undefined, SECRET],
    ['DER, with the chain beside the key', der(cert), key + issuer.cert],
    ['a PKCS#7 chain', pkcs7(certs.toReversed()), key],
    ['PKCS#12 with AES', pkcs12(certs.toReversed(), [key], SECRET), undefined, SECRET],
    ['PKCS#12 with 3DES', pkcs12(certs, [key], ACCENTED, '3des'), undefined, ACCENTED],
    ['PKCS#12 with AES and an accented passphrase', pkcs12(certs, [key], ACCENTED), undefined, ACCENTED],
    ['PKCS#12 with an empty passphrase', pkcs12(certs, [key], '')],
    ['PKCS#12 with no passphrase', pkcs12(certs, [key], null, '3des')],
    ['PKCS#12 with an empty passphrase that is given', pkcs12(certs, [key], ''), undefined, ''],
    ["JKS, by its key's own password", jks([{ key, chain: certs }], 'another', SECRET), undefined, SECRET],
    ["a store that holds a server's key too", pkcs12([server.leaf.cert, ...certs], [server.leaf.key, key], '')],
    ['one key of two, by its certificate', chain, pkcs12([stranger.cert, cert], [stranger.key, key], SECRET), SECRET],
    ['traditional PEM with no line breaks', chain, des.replaceAll('\n', ''), SECRET],
    ['a key under the wrong label', chain, key.replaceAll('PRIVATE KEY', 'DSA PRIVATE KEY')],
    ['PKCS#12 with PBMAC1', pkcs12(certs, [key], ACCENTED, 'aes256', { mac: 'pbmac1' }), undefined, ACCENTED],
    ['JKS with an unrelated entry', jks([server.ca.cert, { key, chain: certs }], ACCENTED), undefined, ACCENTED],
  ])('%s is a working identity', async (_, certFile, keyFile = undefined, passphrase = undefined) => {
    const identity = await read(certFile, keyFile, passphrase);
    expect([identity.options.cert, identity.options.key, String(identity.leaf)]).toEqual([chain, key, cert]);
    const secureContext = createSecureContext({ ca: server.ca.cert, ...identity.options });
    const { clientName } = await handshake({ ...server.leaf, ca: root.cert, requestCert: true }, { secureContext });
    expect(clientName).toBe('billing');
  });

  describe.each([
    ['traditional PEM', chain, des],
    ['PKCS#8', chain, encrypted('pkcs8', 'pem', 'aes-256-cbc')],
    ['DER', chain, encrypted('pkcs8', 'der', 'aes-256-cbc')],
    ['PKCS#12', pkcs12(certs, [key], SECRET), undefined],
    ['PKCS#12 with PBMAC1', pkcs12(certs, [key], SECRET, 'aes256', { mac: 'pbmac1' }), undefined],
    ['JKS', jks([{ key, chain: certs }], SECRET), undefined],
  ])('encrypted as %s', (_, certFile, keyFile) => {
    const path = keyFile ? 'client.key' : 'client.crt';

    test('a missing passphrase is named', async () => {
      await expect(read(certFile, keyFile)).rejects.toThrow(`${path} is encrypted and no passphrase is set`);
    });

    test('a wrong passphrase is named, and not shown', async () => {
      const { message } = await read(certFile, keyFile, ACCENTED).catch((error) => error);
      expect(message).toContain(`${path} does not open: the passphrase is wrong`);
      expect(message).not.toContain(ACCENTED);
    });
  });
});

const { cert, key, chain } = clients.ec;

test.each([
  ["another certificate's key", chain, stranger.key, /client.key does not match any certificate in client.crt/],
  ['a key of another type', chain, clients.rsa.key, /does not match/],
  ['no key', chain, undefined, /client.crt holds no private key/],
  ['a certificate as the key', chain, cert, /client.key holds no private key/],
  ['swapped files', key, chain, /client.crt holds no certificate.*swapped/],
  ['a damaged key', chain, key.replace(/\n.{8}/, '\n'), /client.key is damaged/],
  ['an SSH key', chain, armour('OPENSSH PRIVATE KEY', Buffer.from('key')), /client.key holds an SSH key/],
  ['a server certificate', server.leaf.cert, server.leaf.key, /client.crt.*lacks client authentication/],
  [
    'a PKCS#12 key with its own password',
    pkcs12([cert], [key], SECRET, 'aes256', { keyPassphrase: 'x' }),
    undefined,
    /keeps a key under a password that is not/,
  ],
  ['two identities', pkcs12([cert, stranger.cert], [key, stranger.key], SECRET), undefined, /several keys/],
  [
    'a JKS key with its own password',
    jks([{ key, chain: [cert] }], SECRET, 'x'),
    undefined,
    /"entry0".*to the key's password/,
  ],
])('refuses %s', async (_, certFile, keyFile, message) => {
  await expect(read(certFile, keyFile, SECRET)).rejects.toThrow(message);
});

test('a certificate with no extended key usage may be a client', async () => {
  expect(String((await read(issuer.cert, issuer.key)).leaf)).toBe(issuer.cert);
});

test('the CAs in a PKCS#12 file are not trusted for servers', async () => {
  const { options } = await read(pkcs12([cert, issuer.cert, root.cert], [key], SECRET), undefined, SECRET);
  const secureContext = createSecureContext({ ca: server.ca.cert, ...options });
  await expect(handshake(await createLeaf({ issuer: root }), { secureContext })).rejects.toMatchObject({
    code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  });
});

test("a JKS whose chain is damaged does not load by its key's password", async () => {
  const bytes = jks([{ key, chain: [cert, issuer.cert] }], SECRET);
  bytes[bytes.indexOf(der(cert)) + der(cert).length - 1] ^= 1;
  await expect(read(bytes, undefined, SECRET)).rejects.toThrow('the file is damaged');
});

test('a key of a type that Node lacks is not called damaged', async () => {
  const unknown = Buffer.from(`302e020100300506032b657f04220420${'07'.repeat(32)}`, 'hex');
  await expect(read(chain, unknown)).rejects.toThrow(/client.key holds a key of a type \(1.3.101.127\)/);
});

describe('a file that asks for too much work is refused before any is done', () => {
  test("PKCS#12's MAC", async () => {
    const file = pkcs12([cert], [key], SECRET, 'aes256', { claimedMacRounds: 2 ** 31 - 1 });
    await expect(read(file, undefined, SECRET)).rejects.toThrow('client.crt asks for more than 10,000,000 iterations');
  });

  test('PKCS#8', async () => {
    const file = withRounds(exportKey(key, 'pkcs8', 'der', { cipher: 'aes256', passphrase: SECRET }), 10_000_001);
    await expect(read(chain, file, SECRET)).rejects.toThrow('client.key asks for more than 10,000,000 iterations');
  });
});

test('a key or store with any byte changed loads, or fails with its name', async () => {
  const files = [
    [pkcs12([cert], [key], SECRET, '3des', { mac: false })],
    [jks([{ key, chain: [cert] }], SECRET)],
    [cert, exportKey(key, 'sec1', 'der')],
    [cert, withRounds(exportKey(key, 'pkcs8', 'der', { cipher: 'aes256', passphrase: SECRET }), 2)],
  ];
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...files), fc.nat(), fc.nat(255), async (pair, position, byte) => {
      const bytes = Buffer.from(pair.at(-1));
      bytes[position % bytes.length] = byte;
      const [certFile, keyFile] = pair.with(-1, bytes);
      await read(certFile, keyFile, SECRET).catch((error) => expect(error.message).toMatch(/client\.(crt|key)/));
    }),
    { numRuns: 200 },
  );
});
