import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { createSecureContext, type SecureContext } from 'node:tls';
import { BoundedMap } from '../base/bounded-map.ts';
import type { Clock } from '../base/clock.ts';
import type { Issuer } from './issue.ts';
import { type KeyPair, permits, readKeyPair } from './key-pair.ts';
import { MissingPassphrase } from './keystore/contents.ts';
import type { Source } from './keystore/source.ts';

/** The CA that signs what the app sees when `proxy.intercept` is set. */
export interface InterceptionCa {
  readonly certificate: X509Certificate;
  /** A server context for a host name or an IP address. Rejects for anything else, and once the CA has expired. */
  contextFor(host: string): Promise<SecureContext>;
}

const HOUR = 3_600_000;
const CA_LIFETIME = 3650 * 24 * HOUR;
const LEAF_LIFETIME = 24 * HOUR;
/** Certificates start this far back, for clients whose clocks are behind. */
const SKEW = HOUR;
export const MAX_LEAVES = 256;

const HOST_NAME = /^[\w.-]{1,253}$/;
const NEW_CA = 'Make a CA with "postern ca --out DIR"';

/** By curve, or else by key type. */
const ALGORITHMS: Readonly<Record<string, Issuer['algorithm']>> = {
  rsa: { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' },
  prime256v1: { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' },
  secp384r1: { name: 'ECDSA', namedCurve: 'P-384', hash: 'SHA-384' },
  secp521r1: { name: 'ECDSA', namedCurve: 'P-521', hash: 'SHA-512' },
  ed25519: { name: 'Ed25519' },
};

export async function generateCa(): Promise<{ cert: string; key: string }> {
  const { issueRoot } = await import('./issue.ts');
  const now = Date.now();
  return issueRoot({ notBefore: new Date(now - SKEW), notAfter: new Date(now + CA_LIFETIME) });
}

async function readCa(cert: Source, key: Source): Promise<KeyPair> {
  try {
    return await readKeyPair(cert, key, undefined, ({ ca }) => ca);
  } catch (error) {
    if (!(error instanceof MissingPassphrase)) throw error;
    throw new Error(
      `${error.path} is encrypted, and the interception CA takes no passphrase. ` +
        `Decrypt its key: openssl pkey -in ${error.path} -out plain.key`,
    );
  }
}

function assertCurrent(file: Source, { validFrom, validTo }: X509Certificate, now: number): void {
  if (Date.parse(validTo) <= now) throw new Error(`the CA in ${file.path} expired on ${validTo}. ${NEW_CA}`);
  if (Date.parse(validFrom) > now + SKEW) {
    throw new Error(`the CA in ${file.path} is not valid until ${validFrom}. Check this machine's clock`);
  }
}

function signerOf({ certificate, key }: KeyPair, certFile: Source, keyFile: Source): Issuer {
  if (!certificate.ca) {
    throw new Error(`${certFile.path} is not a CA: it lacks CA:TRUE or the keyCertSign usage. ${NEW_CA}`);
  }
  if (!permits(certificate, 'serverAuth')) {
    throw new Error(`the CA in ${certFile.path} has an extended key usage without serverAuth. ${NEW_CA}`);
  }
  const { namedCurve, modulusLength = Infinity } = key.asymmetricKeyDetails ?? {};
  const algorithm = ALGORITHMS[namedCurve ?? key.asymmetricKeyType ?? ''];
  if (!algorithm || modulusLength < 2048) {
    throw new Error(
      `the key in ${keyFile.path} must be RSA of at least 2048 bits, P-256, P-384, P-521 or Ed25519. ${NEW_CA}`,
    );
  }
  return { certificate, key, algorithm };
}

export async function loadCa(cert: Source, key: Source, clock: Clock, maxLeaves = MAX_LEAVES): Promise<InterceptionCa> {
  const pair = await readCa(cert, key);
  const { certificate } = pair;
  const signer = signerOf(pair, cert, key);
  assertCurrent(cert, certificate, clock.wall());
  const intermediates = pair.chain.filter((link) => !link.checkIssued(link)).join('');
  const leaves = new BoundedMap<string, { context: Promise<SecureContext>; issuedAt: number }>(maxLeaves);

  async function issue(host: string, now: number): Promise<SecureContext> {
    const { issueLeaf } = await import('./issue.ts');
    const notAfter = new Date(Math.min(now + LEAF_LIFETIME, Date.parse(certificate.validTo)));
    const leaf = await issueLeaf(host, signer, { notBefore: new Date(now - SKEW), notAfter });
    // An empty `ca` keeps Node from loading its bundled roots, which a server has no use for.
    return createSecureContext({ cert: leaf.cert + intermediates, key: leaf.key, ca: [] });
  }

  async function contextFor(name: string): Promise<SecureContext> {
    const host = name.toLowerCase().replace(/\.$/, '');
    if (!HOST_NAME.test(host) && (isIP(host) === 0 || host.includes('%'))) {
      throw new Error(`no certificate can be issued for ${JSON.stringify(name)}: it is not a host name or an address`);
    }
    const now = clock.wall();
    assertCurrent(cert, certificate, now);
    let leaf = leaves.get(host);
    // The second condition covers a clock that was set back.
    if (!leaf || now >= leaf.issuedAt + LEAF_LIFETIME / 2 || now < leaf.issuedAt - SKEW / 2) {
      leaf = { context: issue(host, now), issuedAt: now };
      leaf.context.catch(() => leaves.delete(host));
    }
    leaves.delete(host);
    leaves.set(host, leaf);
    return leaf.context;
  }

  return { certificate, contextFor };
}
