import { createHash, type X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions, type SecureVersion } from 'node:tls';

export type TrustPolicy = 'SYSTEM' | 'ALL' | 'CERTLIST';

export interface ProfileParts {
  readonly trustPolicy: TrustPolicy;
  /** PEM text. A function, because reading the system's store is slow and many sidecars' first call comes late. */
  readonly roots: () => readonly string[];
  /** Where the roots come from, for messages. */
  readonly rootsFrom: string;
  readonly minVersion: SecureVersion;
  readonly pins: readonly string[];
  readonly identity: { readonly options: SecureContextOptions; readonly leaf: X509Certificate } | undefined;
}

let nextId = 0;

/** One way of trusting and being trusted. Connections and TLS sessions are never shared between profiles. */
export class TlsProfile {
  readonly id: number = nextId++;
  readonly parts: ProfileParts;
  #context: SecureContext | undefined;

  constructor(parts: ProfileParts) {
    this.parts = parts;
  }

  get context(): SecureContext {
    const { trustPolicy, roots, minVersion, identity } = this.parts;
    this.#context ??= createSecureContext({
      ...identity?.options,
      minVersion,
      // Even an empty list must be passed: without one, Node falls back to its bundled roots.
      ca: [...roots()],
      // Lets a listed intermediate or leaf end the chain. The option is missing from Node 20's type declarations.
      ...{ allowPartialTrustChain: trustPolicy === 'CERTLIST' },
    });
    return this.#context;
  }
}

/** RFC 7469's pin: the digest of the SubjectPublicKeyInfo. */
export function pinOf(certificate: X509Certificate): string {
  const key = certificate.publicKey.export({ type: 'spki', format: 'der' });
  return `sha256/${createHash('sha256').update(key).digest('base64')}`;
}
