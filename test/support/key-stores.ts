import { createHash, createHmac, createPrivateKey, hash, pbkdf2Sync, randomBytes, X509Certificate } from 'node:crypto';
import forge from 'node-forge';

const { asn1, pki } = forge;

export const source = (content: string | Buffer, path = 'the-file') => ({ path, bytes: Buffer.from(content) });
export const der = (pem: string) => new X509Certificate(pem).raw;
export const armour = (label: string, bytes: Buffer) =>
  `-----BEGIN ${label}-----\n${bytes.toString('base64').replace(/.{64}(?=.)/g, '$&\n')}\n-----END ${label}-----\n`;
export const exportKey = (pem: string, type, format = 'pem', options = {}) =>
  createPrivateKey(pem).export({ type, format, ...options });

const binary = (bytes: Buffer) => bytes.toString('latin1');
const encode = (node) => Buffer.from(asn1.toDer(node).getBytes(), 'latin1');
const decode = (bytes: Buffer) => asn1.fromDer(binary(bytes), { decodeBitStrings: false });
const universal = (type, value) => asn1.create(asn1.Class.UNIVERSAL, type, Array.isArray(value), value);
const sequence = (...items) => universal(asn1.Type.SEQUENCE, items);
const tagZero = (...items) => asn1.create(asn1.Class.CONTEXT_SPECIFIC, 0, true, items);
const oid = (text) => universal(asn1.Type.OID, asn1.oidToDer(text).getBytes());
const octets = (bytes: Buffer) => universal(asn1.Type.OCTETSTRING, binary(bytes));
const integer = (value) => universal(asn1.Type.INTEGER, asn1.integerToDer(value).getBytes());
const nothing = () => universal(asn1.Type.NULL, '');
const data = (node) => sequence(oid(pki.oids.data), tagZero(octets(encode(node))));

/** OpenSSL's form, with its lists of trusted and rejected uses. */
export function trustedCertificate(cert: string, { trust = [], reject = [] } = {}) {
  const lists = [trust.length && sequence(...trust.map(oid)), reject.length && tagZero(...reject.map(oid))];
  return armour('TRUSTED CERTIFICATE', Buffer.concat([der(cert), encode(sequence(...lists.filter(Boolean)))]));
}

export function pkcs7(certs: string[]) {
  const none = universal(asn1.Type.SET, []);
  const list = tagZero(...certs.map((cert) => decode(der(cert))));
  return encode(
    sequence(oid(pki.oids.signedData), tagZero(sequence(integer(1), none, sequence(oid(pki.oids.data)), list, none))),
  );
}

/** RFC 9579, which openssl writes only from 3.4 on. The outer salt and count are there to be ignored. */
function pbmac1(content: Buffer, passphrase: string) {
  const salt = randomBytes(8);
  const hmac = (id) => sequence(oid(`1.2.840.113549.2.${id}`), nothing());
  const kdf = sequence(oid('1.2.840.113549.1.5.12'), sequence(octets(salt), integer(8), integer(48), hmac(10)));
  const mac = createHmac('sha512', pbkdf2Sync(passphrase, salt, 8, 48, 'sha384'))
    .update(content)
    .digest();
  const algorithm = sequence(oid('1.2.840.113549.1.5.14'), sequence(kdf, hmac(11)));
  return sequence(sequence(algorithm, octets(mac)), octets(Buffer.from('NOT USED')), integer(1));
}

/** Put together here because forge's own writer takes only RSA. A null passphrase differs from an empty one. */
export function pkcs12(certs: string[], keys: string[], passphrase: string | null, algorithm = 'aes256', options = {}) {
  const { rounds = 8, claimedMacRounds = rounds, mac: withMac = true, keyPassphrase = passphrase } = options;
  const certBag = (cert) =>
    sequence(oid(pki.oids.certBag), tagZero(sequence(oid(pki.oids.x509Certificate), tagZero(octets(der(cert))))));
  const keyPassword = algorithm === '3des' ? keyPassphrase : binary(Buffer.from(keyPassphrase));
  const keyBag = (key) =>
    sequence(
      oid(pki.oids.pkcs8ShroudedKeyBag),
      tagZero(pki.encryptPrivateKeyInfo(decode(exportKey(key, 'pkcs8', 'der')), keyPassword, { algorithm, count: 8 })),
    );
  const safe = sequence(data(sequence(...certs.map(certBag), ...keys.map(keyBag))));
  if (!withMac) return encode(sequence(integer(3), data(safe)));
  if (withMac === 'pbmac1') return encode(sequence(integer(3), data(safe), pbmac1(encode(safe), passphrase)));
  const salt = randomBytes(8);
  // The MAC's key is one block of the derivation, so every round after the first is a plain digest of the last.
  const first = forge.pkcs12.generateKey(passphrase, forge.util.createBuffer(binary(salt)), 3, 1, 20);
  let macKey = Buffer.from(first.getBytes(), 'latin1');
  for (let round = 1; round < rounds; round++) macKey = hash('sha1', macKey, 'buffer');
  const hmac = forge.hmac.create();
  hmac.start('sha1', binary(macKey));
  hmac.update(binary(encode(safe)));
  const mac = sequence(sequence(oid(pki.oids.sha1), nothing()), octets(Buffer.from(hmac.digest().toHex(), 'hex')));
  return encode(sequence(integer(3), data(safe), sequence(mac, octets(salt), integer(claimedMacRounds))));
}

/** An encrypted PKCS#8 key in DER that claims another count of PBKDF2 iterations than it was made with. */
export function withRounds(encrypted: Buffer, rounds: number) {
  const key = decode(encrypted);
  key.value[0].value[1].value[0].value[1].value[1] = integer(rounds);
  return encode(key);
}

const sha1 = (...parts: Buffer[]) => createHash('sha1').update(Buffer.concat(parts)).digest();
const utf16 = (text: string) => Buffer.from(text, 'utf16le').swap16();
const number = (value: number, size = 4) => Buffer.from(value.toString(16).padStart(size * 2, '0'), 'hex');
const sized = (bytes: Buffer, size = 4) => Buffer.concat([number(bytes.length, size), bytes]);

function protectJksKey(key: string, passphrase: string) {
  const plain = exportKey(key, 'pkcs8', 'der');
  const salt = randomBytes(20);
  let pad = salt;
  const masked = plain.map((byte, index) => {
    if (index % 20 === 0) pad = sha1(utf16(passphrase), pad);
    return byte ^ pad[index % 20];
  });
  const body = Buffer.concat([salt, masked, sha1(utf16(passphrase), plain)]);
  return encode(sequence(sequence(oid('1.3.6.1.4.1.42.2.17.1.1'), nothing()), octets(body)));
}

/** Each entry is a trusted certificate, or a key with its chain. The system tests check keytool's own output. */
export function jks(entries: (string | { key: string; chain: string[] })[], passphrase, keyPassphrase = passphrase) {
  const certificate = (cert) => [sized(Buffer.from('X.509'), 2), sized(der(cert))];
  const body = Buffer.concat([
    number(0xfeedfeed),
    number(2),
    number(entries.length),
    ...entries.flatMap((entry, index) => {
      const head = [sized(Buffer.from(`entry${index}`), 2), number(0, 8)];
      if (typeof entry === 'string') return [number(2), ...head, ...certificate(entry)];
      const key = sized(protectJksKey(entry.key, keyPassphrase));
      return [number(1), ...head, key, number(entry.chain.length), ...entry.chain.flatMap(certificate)];
    }),
  ]);
  return Buffer.concat([body, sha1(utf16(passphrase), Buffer.from('Mighty Aphrodite'), body)]);
}
