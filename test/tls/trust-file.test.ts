import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readTrustFile } from '../../src/tls/trust-file.ts';
import { createCa, createLeaf } from '../support/certs.ts';
import { handshake } from '../support/handshake.ts';
import { armour, der, exportKey, jks, pkcs7, pkcs12, source, trustedCertificate } from '../support/key-stores.ts';

const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const EMAIL = '1.3.6.1.5.5.7.3.4';
const SECRET = 'open-sesame';

const ca = await createCa();
// An RSA key under an EC signature is the shape that PKCS#12 parsing is likeliest to alter.
const other = await createCa({ keyType: 'rsa', issuer: await createCa() });
const leaf = await createLeaf({ issuer: ca });
const both = [other.cert, ca.cert];
const bundle = both.join('');
const utf16 = (text) => Buffer.from(text.replaceAll('\n', '\r\n'), 'utf16le');

test.each([
  ['a bundle', bundle],
  ['a bundle with repeats', bundle + bundle],
  ['CRLF', bundle.replaceAll('\n', '\r\n')],
  ['joined files with byte-order marks', both.map((cert) => `\ufeff${cert}`).join('')],
  ['joined files without final newlines', both.map((cert) => cert.trim()).join('')],
  ['UTF-16LE', utf16(`\ufeff${bundle}`)],
  ['UTF-16BE', utf16(`\ufeff${bundle}`).swap16()],
  ['UTF-16 without a mark', utf16(bundle)],
  ['text between blocks', `0 s:CN = Főtanúsítvány\n${other.cert}\n=====\nBag Attributes\n${ca.cert}the end`],
  ['a commented-out block', leaf.cert.replace(/^(?=.)/gm, '# ') + bundle],
  ['indented lines', bundle.replace(/^/gm, '    ')],
  ['one line', bundle.replaceAll('\n', ' ')],
  ['escaped newlines', bundle.replaceAll('\n', '\\n')],
  ['base64 of a bundle', Buffer.from(bundle).toString('base64')],
  ['an encrypted key among them', bundle + exportKey(ca.key, 'pkcs8', 'pem', { cipher: 'aes256', passphrase: 'x' })],
  ['TRUSTED CERTIFICATE', trustedCertificate(other.cert) + trustedCertificate(ca.cert, { trust: [SERVER_AUTH] })],
  ['a distrusted CA among them', bundle + trustedCertificate(leaf.cert, { reject: [SERVER_AUTH] })],
  ['DER', Buffer.concat(both.map(der))],
  ['PKCS#7 in DER', pkcs7(both)],
  ['PKCS#7 in PEM', armour('PKCS7', pkcs7(both))],
  ['PKCS#7 labelled CERTIFICATE', armour('CERTIFICATE', pkcs7(both))],
  ['PKCS#12', pkcs12(both, [], SECRET), SECRET],
  ['PKCS#12 with an empty passphrase', pkcs12(both, [], '')],
  ['JKS', jks(both, SECRET), SECRET],
  ['JKS with its passphrase left out', jks(both, SECRET)],
])('loads %s', async (_, content, passphrase = undefined) => {
  const certificates = await readTrustFile(source(content), passphrase);
  expect(certificates.map(String)).toEqual(both);
  const { serverCertificate } = await handshake(leaf, { ca: certificates.map(String) });
  expect(String(serverCertificate)).toBe(leaf.cert);
});

const withoutLine = (text, index) => text.split('\n').toSpliced(index, 1).join('\n');

test.each([
  ['an empty file', '\ufeff\n', /is empty/],
  ['a web page', '<html>Not found</html>', /no certificate.*PEM, DER/],
  ['a key', ca.key, /a private key but no certificate/],
  ['a signing request', armour('CERTIFICATE REQUEST', der(ca.cert)), /a signing request but no certificate/],
  ['an empty store', jks([], SECRET), /no certificate/],
  ['a missing first line', withoutLine(bundle, 0), /damaged/],
  ['a missing middle line', `\n\n${withoutLine(bundle, 3)}`, /damaged.*line 3 is not a valid certificate/],
  ['a missing last line', withoutLine(other.cert, -2) + ca.cert, /damaged.*line 1 is cut short/],
  ['a truncated bundle', bundle.slice(0, -60), /damaged.*cut short/],
  ['a stray character', bundle.replace('\nM', '\n*M'), /damaged.*not base64/],
  ['truncated DER', Buffer.concat(both.map(der)).subarray(0, -9), /damaged.*entry 2/],
  ['truncated PKCS#7', pkcs7(both).subarray(0, -9), /damaged/],
  ['truncated PKCS#12', pkcs12(both, [], SECRET).subarray(0, -9), /damaged/],
  ['truncated JKS', jks(both, SECRET).subarray(0, -99), /damaged/],
  ['an archive', gzipSync(bundle), /archive. Unpack it/],
  ['PKCS#12 read as UTF-8', pkcs12(both, [], SECRET).toString(), /saved as text/],
  ['PKCS#12 read as Latin-1', pkcs12(both, [], SECRET).toString('latin1'), /saved as text/],
  ['JKS read as UTF-8', jks(both, SECRET).toString(), /saved as text/],
  ['JKS read as Latin-1', jks(both, SECRET).toString('latin1'), /saved as text/],
  ['a rejected CA', trustedCertificate(ca.cert, { reject: [SERVER_AUTH] }), /not trusted for servers/],
  ['a CA trusted for e-mail only', trustedCertificate(ca.cert, { trust: [EMAIL] }), /not trusted for servers/],
  ['PKCS#12 without its passphrase', pkcs12(both, [], SECRET), /no passphrase is set/],
  ['PKCS#12 with a wrong passphrase', pkcs12(both, [], 'another'), /passphrase is wrong/, SECRET],
  ['JKS with a wrong passphrase', jks(both, 'another'), /passphrase is wrong/, SECRET],
  ['truncated JCEKS', Buffer.from('cececece00000002', 'hex'), /damaged/],
  ["JKS with only its key's password", jks([{ key: ca.key, chain: [ca.cert] }], 'x', SECRET), /is wrong/, SECRET],
])('refuses %s', async (_, content, cause, passphrase = undefined) => {
  const { message } = await readTrustFile(source(content, 'certs/ca.pem'), passphrase).catch((error) => error);
  expect(message).toMatch(cause);
  expect(message).toContain('certs/ca.pem');
  expect(message).not.toContain(SECRET);
});

test('a file with any byte changed loads, or fails with its name', async () => {
  const files = [Buffer.from(bundle), der(ca.cert), pkcs7(both), pkcs12(both, [], ''), jks(both, SECRET)];
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...files), fc.nat(), fc.nat(255), async (file, position, byte) => {
      const bytes = Buffer.from(file);
      bytes[position % bytes.length] = byte;
      await readTrustFile(source(bytes)).then(
        (certificates) => expect(certificates).not.toHaveLength(0),
        (error) => expect(error.message).toContain('the-file'),
      );
    }),
    { numRuns: 300 },
  );
});
