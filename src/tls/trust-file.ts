import type { X509Certificate } from 'node:crypto';
import { readContents } from './formats.ts';
import type { Source } from './source.ts';

/** The distinct certificates of one `trustCerts` file; never none. */
export async function readTrustFile(file: Source, passphrase?: string): Promise<X509Certificate[]> {
  const { certificates, distrusted = [], keys } = await readContents(file, passphrase);
  if (certificates.length === 0) {
    const found = keys.length > 0 ? 'a private key but no certificate' : 'no certificate';
    throw new Error(`${file.path} holds ${found}. List the certificate of the receiver or of its CA`);
  }
  const trusted = new Map(certificates.map((certificate) => [certificate.fingerprint256, certificate]));
  for (const { fingerprint256 } of distrusted) trusted.delete(fingerprint256);
  if (trusted.size === 0) {
    throw new Error(
      `${file.path} marks every certificate in it as not trusted for servers. To trust one regardless, remove ` +
        `the mark: openssl x509 -in ${file.path} -out plain.pem`,
    );
  }
  return [...trusted.values()];
}
