import type { KeyObject, X509Certificate } from 'node:crypto';
import { type Contents, damaged, parseCertificate } from './contents.ts';
import { asciiText, type PemBlock, pemBlocks, strictBase64 } from './pem.ts';
import { findDerKey, openPemKey } from './private-key.ts';
import type { Source } from './source.ts';

/** How each binary format opens, as hexadecimal. */
const SEQUENCE = '^30(?:[0-7].|80|81..|82.{4}|83.{6}|84.{8})';
const JKS = /^feedfeed/;
const JCEKS = /^cececece/;
const PKCS12 = new RegExp(`${SEQUENCE}020103`);
const PKCS7 = new RegExp(`${SEQUENCE}06092a864886f70d010702`);
const CERTIFICATE = new RegExp(`${SEQUENCE}30`);

const CERTIFICATE_LABELS = ['CERTIFICATE', 'X509 CERTIFICATE', 'X.509 CERTIFICATE', 'TRUSTED CERTIFICATE'];
const PKCS7_LABELS = ['PKCS7', 'CMS', 'PKCS #7 SIGNED DATA'];

function head(bytes: Buffer): string {
  return bytes.toString('hex', 0, 24);
}

async function readPem(file: Source, blocks: PemBlock[], passphrase: string | undefined): Promise<Contents> {
  const certificates: X509Certificate[] = [];
  const distrusted: X509Certificate[] = [];
  const keys: (() => KeyObject)[] = [];
  for (const block of blocks) {
    const { label, der } = block;
    const where = `the ${label} block at line ${block.line}`;
    if (!der) throw damaged(file, `${where} is cut short or is not base64`);
    const isCertificate = CERTIFICATE_LABELS.includes(label);
    if (label.endsWith('PRIVATE KEY')) {
      keys.push(() => openPemKey(file, block, der, passphrase));
    } else if (PKCS7_LABELS.includes(label) || (isCertificate && PKCS7.test(head(der)))) {
      // Microsoft's certificate services label PKCS#7 as CERTIFICATE.
      certificates.push(...(await import('./asn1.ts')).readPkcs7(file, der));
    } else if (isCertificate) {
      const certificate = parseCertificate(file, der, where);
      certificates.push(certificate);
      const settings = der.subarray(certificate.raw.length);
      if (settings.length > 0 && !(await import('./asn1.ts')).trustsServers(file, settings)) {
        distrusted.push(certificate);
      }
    }
  }
  return { certificates, distrusted, keys };
}

function readDerCertificates(file: Source): X509Certificate[] {
  const certificates: X509Certificate[] = [];
  let rest = file.bytes;
  do {
    const certificate = parseCertificate(file, rest, `entry ${certificates.length + 1}`);
    certificates.push(certificate);
    rest = rest.subarray(certificate.raw.length);
  } while (rest.toString('latin1').trim() !== '');
  return certificates;
}

/** Tells the format from the bytes, since file extensions say little. Only the rarer formats load a library. */
export async function readContents(file: Source, passphrase: string | undefined): Promise<Contents> {
  const { path, bytes } = file;
  const start = head(bytes);
  if (JKS.test(start)) return (await import('./jks.ts')).readJks(file, passphrase);
  if (PKCS12.test(start)) return (await import('./pkcs12.ts')).readPkcs12(file, passphrase);
  if (PKCS7.test(start)) return { certificates: (await import('./asn1.ts')).readPkcs7(file, bytes), keys: [] };
  if (JCEKS.test(start)) {
    throw new Error(
      `${path} is a JCEKS store, which Postern cannot read. Convert it: ` +
        `keytool -importkeystore -srckeystore ${path} -srcstoretype JCEKS -destkeystore new.p12 -deststoretype PKCS12`,
    );
  }
  const blocks = pemBlocks(bytes);
  if (blocks.length > 0) return readPem(file, blocks, passphrase);
  const key = bytes[0] === 0x30 ? findDerKey(file, passphrase) : undefined;
  if (key) return { certificates: [], keys: [key] };
  if (CERTIFICATE.test(start)) return { certificates: readDerCertificates(file), keys: [] };
  const text = asciiText(bytes);
  if (text.trim() === '') throw new Error(`${path} is empty. Check what writes or mounts it`);
  // Secret stores often hand a file over still in base64.
  const decoded = strictBase64(text);
  if (decoded?.length) return readContents({ path, bytes: decoded }, passphrase);
  throw new Error(`${path} holds no certificate or key. Use a PEM, DER, PKCS#7, PKCS#12 or JKS file`);
}
