import { createSecureContext } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { readIdentity } from '../../src/tls/identity.ts';
import { createCa, createLeaf, defaultPki } from '../support/certs.ts';
import { handshake } from '../support/handshake.ts';
import { armour, der, exportKey, jks, pkcs7, pkcs12, source } from '../support/key-stores.ts';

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
    ['JKS with an unrelated entry', jks([server.ca.cert, { key, chain: certs }], ACCENTED), undefined, ACCENTED],
  ])('%s is a working identity', async (_, certFile, keyFile = undefined, passphrase = undefined) => {
    const identity = await read(certFile, keyFile, passphrase);
    expect([identity.cert, identity.key, String(identity.leaf)]).toEqual([chain, key, cert]);
    const secureContext = createSecureContext({ ca: server.ca.cert, ...identity.options });
    const { clientName } = await handshake({ ...server.leaf, ca: root.cert, requestCert: true }, { secureContext });
    expect(clientName).toBe('billing');
  });

  describe.each([
    ['traditional PEM', chain, des],
    ['PKCS#8', chain, encrypted('pkcs8', 'pem', 'aes-256-cbc')],
    ['DER', chain, encrypted('pkcs8', 'der', 'aes-256-cbc')],
    ['PKCS#12', pkcs12(certs, [key], SECRET), undefined],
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
  ['two identities', pkcs12([cert, stranger.cert], [key, stranger.key], SECRET), undefined, /several keys/],
  ['a JKS key with its own password', jks([{ key, chain: [cert] }], SECRET, 'x'), undefined, /keytool -keypasswd/],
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
