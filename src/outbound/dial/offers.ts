/** What a TLS handshake offers, and what to offer in its place when the receiver fails for that alone. */
import { BoundedMap } from '../../base/bounded-map.ts';
import type { Policy } from '../../config/policy/policy.ts';
import type { Route } from '../../config/policy/router.ts';
import { tlsReason } from '../tls-errors.ts';

export type Http2Mode = Policy['http2'];

export interface Offer {
  /** For ALPN. */
  readonly protocols: readonly string[];
  /** Whether ciphers with finite-field Diffie-Hellman are among those offered. */
  readonly dhe: boolean;
  /** The receiver names no protocol, and has been seen to wait for a request all the same. */
  readonly stays?: true;
}

const MAX_REMEMBERED = 4096;
const HTTP2: Offer = { protocols: ['h2'], dhe: true };
export const HTTP1: Offer = { protocols: ['http/1.1'], dhe: true };

export function withHttp2(offer: Offer): Offer {
  return { ...offer, protocols: ['h2', 'http/1.1'] };
}

/**
 * Anyone on the path can make a handshake fail, so no offer here is weaker than the one before it: the version, the
 * groups and the checks of the certificate never change. Each step is taken once, so there is an end to them.
 */
export function offerAfter(error: NodeJS.ErrnoException, offer: Offer, mode: Http2Mode): Offer | undefined {
  const reason = tlsReason(error) ?? '';
  if (offer.dhe && (/dh key too small|bad dh value/.test(reason) || error.code === 'ERR_TLS_DH_PARAM_SIZE'))
    return { ...offer, dhe: false };
  if (!reason.endsWith('no application protocol') || mode === 'always' || offer.protocols.length === 0)
    return undefined;
  return offer.protocols.includes('h2') ? { ...offer, protocols: [] } : withHttp2(offer);
}

/** The offer that last suited each receiver. */
export class Offers {
  readonly #known = new BoundedMap<string, Offer>(MAX_REMEMBERED);

  /** The receiver chooses among what is offered, so `auto` starts without HTTP/2. */
  get({ poolKey }: Route, mode: Http2Mode): Offer {
    return this.#known.get(`${poolKey} ${mode}`) ?? (mode === 'always' ? HTTP2 : HTTP1);
  }

  set({ poolKey }: Route, mode: Http2Mode, offer: Offer): void {
    this.#known.set(`${poolKey} ${mode}`, offer);
  }

  forget({ poolKey }: Route, mode: Http2Mode): void {
    this.#known.delete(`${poolKey} ${mode}`);
  }
}
