import type { KeyObject, X509Certificate } from 'node:crypto';
import { readContents } from './formats.ts';
import type { Source } from './source.ts';

export interface KeyPair {
  readonly key: KeyObject;
  /** The key's own certificate. */
  readonly certificate: X509Certificate;
  /** That certificate, then those in the files that lead up from it. */
  readonly chain: readonly X509Certificate[];
}

const ANY_USE = '2.5.29.37.0';
const USES = { serverAuth: '1.3.6.1.5.5.7.3.1', clientAuth: '1.3.6.1.5.5.7.3.2' };

/** No extended key usage means any (RFC 5280, 4.2.1.12). Node calls that extension `keyUsage`. */
export function permits({ keyUsage }: X509Certificate, use: keyof typeof USES): boolean {
  return !keyUsage || keyUsage.includes(USES[use]) || keyUsage.includes(ANY_USE);
}

/** Every issuer is followed, so cross-signed ones stay; a key store's unrelated entries are left out. */
function chainFrom(first: X509Certificate, pool: readonly X509Certificate[]): X509Certificate[] {
  const chain = new Map([[first.fingerprint256, first]]);
  for (const link of chain.values()) {
    for (const issuer of pool) if (link.checkIssued(issuer)) chain.set(issuer.fingerprint256, issuer);
  }
  return [...chain.values()];
}

/** A private key and its certificates, in any order and format. Without `keyFile`, `certFile` holds both. */
export async function readKeyPair(
  certFile: Source,
  keyFile: Source | undefined,
  passphrase: string | undefined,
): Promise<KeyPair> {
  const inCert = await readContents(certFile, passphrase);
  const inKey = keyFile ? await readContents(keyFile, passphrase) : inCert;
  const keyPath = (keyFile ?? certFile).path;
  if (inCert.certificates.length === 0) {
    throw new Error(`${certFile.path} holds no certificate. Check that the certificate and the key are not swapped`);
  }
  if (inKey.keys.length === 0) {
    throw new Error(`${keyPath} holds no private key. Name the file that holds the certificate's key as the key`);
  }
  // A renewal is often appended to the certificate it replaces, under the same key.
  const newestFirst = inCert.certificates.toSorted((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo));
  const [pair, ...others] = inKey.keys.flatMap((open) => {
    const key = open();
    const certificate = newestFirst.find((candidate) => candidate.checkPrivateKey(key));
    return certificate ? [{ key, certificate }] : [];
  });
  if (!pair) {
    throw new Error(
      `the key in ${keyPath} does not match any certificate in ${certFile.path}. ` +
        'Use the key that the certificate was issued for',
    );
  }
  if (others.some(({ key }) => !pair.certificate.checkPrivateKey(key))) {
    throw new Error(`${keyPath} holds several keys with certificates. Export the one to use into a file of its own`);
  }
  return { ...pair, chain: chainFrom(pair.certificate, [...newestFirst, ...inKey.certificates]) };
}
