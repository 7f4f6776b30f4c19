import type { X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf } from '../wire/failure.ts';
import { permits, readKeyPair } from './key-pair.ts';
import type { Passphrase } from './keystore/passphrase.ts';
import type { Source } from './keystore/source.ts';

/** A client certificate for mutual TLS. */
export interface Identity {
  readonly leaf: X509Certificate;
  /** For `tls.createSecureContext`. It has the chain, leaf first, and the plain key. It adds nothing to what the context trusts. */
  readonly options: SecureContextOptions;
}

/** Node's own list of signature schemes lacks Ed448, and OpenSSL then leaves the certificate out with no error. */
const WITH_ED448 = [
  'ed448:ed25519',
  ...['ECDSA+SHA', 'rsa_pss_pss_sha', 'rsa_pss_rsae_sha', 'rsa_pkcs1_sha'].flatMap((scheme) =>
    [256, 384, 512].map((bits) => scheme + bits),
  ),
].join(':');

const isForClients = (certificate: X509Certificate): boolean => permits(certificate, 'clientAuth');

export async function readIdentity(
  cert: Source,
  key: Source | undefined,
  passphrase: Passphrase | undefined,
  moreCerts: readonly Source[] = [],
): Promise<Identity> {
  const pair = await readKeyPair(cert, key, passphrase, isForClients, moreCerts);
  if (!isForClients(pair.certificate)) {
    throw new Error(
      `${cert.path} cannot be a client certificate: its extended key usage lacks client authentication. ` +
        'Have it issued with clientAuth',
    );
  }
  const pem = { cert: pair.chain.join(''), key: pair.key.export({ type: 'pkcs8', format: 'pem' }).toString() };
  const options = pair.key.asymmetricKeyType === 'ed448' ? { ...pem, sigalgs: WITH_ED448 } : pem;
  try {
    // OpenSSL has rules of its own, on key size for one; here the error can still name the file.
    createSecureContext({ ...options, ca: [] });
  } catch (error) {
    throw new Error(
      `${cert.path} cannot be used for TLS (${messageOf(error)}). ` +
        'Have it issued with an EC key or an RSA key of at least 2048 bits, signed with SHA-256',
    );
  }
  return { leaf: pair.certificate, options };
}
