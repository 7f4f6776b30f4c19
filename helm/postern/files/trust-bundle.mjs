// Usage: DIR FILE... Writes the files' certificates, and never a key beside them, to DIR as PEM and as a Java trust store.
import { createHash, X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

function certificatesIn(file) {
  try {
    const bytes = readFileSync(file);
    const blocks = bytes.toString().match(/-----BEGIN [A-Z ]*CERTIFICATE-----[^-]+-----END [A-Z ]+-----/g);
    return (blocks ?? [bytes]).map((block) => new X509Certificate(block));
  } catch (error) {
    console.error(`${file} must hold certificates as PEM or DER: ${error.message}`);
    process.exit(1);
  }
}

const integer = (size, value) => Buffer.from(value.toString(16).padStart(size * 2, '0'), 'hex');
const sized = (size, bytes) => Buffer.concat([integer(size, bytes.length), Buffer.from(bytes)]);

// The image has no keytool. JKS is: magic, version, count, entries (tag 2, alias, date, type, DER), then a keyed SHA-1.
function javaTrustStore(certificates) {
  const entries = certificates.flatMap(({ raw }, index) => [
    integer(4, 2),
    sized(2, `ca-${index}`),
    integer(8, Date.now()),
    sized(2, 'X.509'),
    sized(4, raw),
  ]);
  const body = Buffer.concat([integer(4, 0xfeedfeed), integer(4, 2), integer(4, certificates.length), ...entries]);
  const password = Buffer.from('changeit', 'utf16le').swap16();
  return Buffer.concat([body, createHash('sha1').update(password).update('Mighty Aphrodite').update(body).digest()]);
}

const [dir, ...files] = process.argv.slice(2);
const certificates = files.flatMap(certificatesIn);
writeFileSync(join(dir, 'ca-bundle.crt'), certificates.join(''));
writeFileSync(join(dir, 'ca-bundle.jks'), javaTrustStore(certificates));
