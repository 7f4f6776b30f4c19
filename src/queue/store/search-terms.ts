/**
 * What a search finds a delivery by. A term is a letter for its kind, and a digest of the value's bytes, so any text of any
 * length fits. docs/reference/store-format.md fixes their form: a change would hide what is already stored.
 */

import type { Envelope } from '../../pipeline/call/envelope.ts';
import { derivedId } from '../../pipeline/call/idempotency-key.ts';
import { groupOf } from '../../pipeline/call/retry-id.ts';
import type { Cipher } from './cipher.ts';
import { isDeliveryId } from './id.ts';

/** Marks a call that was answered synchronously. */
export const RECORDED = 'recorded';
/** Marks a delivery of an earlier release whose key could not be read yet. */
export const UNREAD = 'unread';

const ofValue = (cipher: Cipher, keyId: string, value: Uint8Array | string): string =>
  `v${cipher.digest(keyId, value)}`;

/** Most clients write UTF-8 in a header; Python's and Java's write Latin-1. */
function spellings(text: string): Buffer[] {
  const [utf8, latin1] = [Buffer.from(text), Buffer.from(text, 'latin1')];
  return utf8.length > text.length && latin1.toString('latin1') === text ? [utf8, latin1] : [utf8];
}

/** The retry id is stored in the clear, so its term needs no key. Each of its characters stands for one byte. */
export function retryIdTerm(cipher: Cipher, retryId: string): string {
  return `r${groupOf(retryId)}${cipher.digest('', retryId)}`;
}

/** `keyId` is that of the key that seals the delivery. `values` are its tags'. */
export function termsOf(
  cipher: Cipher,
  keyId: string,
  { retryId, idempotencyKey: key, keyFromApp }: Pick<Envelope, 'retryId' | 'idempotencyKey' | 'keyFromApp'>,
  values: ReadonlyArray<Uint8Array | string> = [],
): string[] {
  const terms = [retryIdTerm(cipher, retryId)];
  // Postern's own keys are UUIDs. Any other came from the app, even if by a header that `idempotency.from` leaves out.
  const own = key && (keyFromApp || !isDeliveryId(key)) ? [Buffer.from(key, 'latin1'), ...values] : values;
  for (const value of own) {
    const term = ofValue(cipher, keyId, value);
    if (!terms.includes(term)) terms.push(term);
  }
  return terms;
}

export function termsForRetryId(cipher: Cipher, text: string): string[] {
  return spellings(text).map((bytes) => retryIdTerm(cipher, bytes.toString('latin1')));
}

/** All that a delivery with this retry id, key or tag could be under, with any of the keys at hand. */
export function termsForSearch(cipher: Cipher, text: string): string[] {
  // A key from the body that no header could carry was replaced by an id derived from it.
  const values = [...spellings(text), derivedId(text)];
  return [
    ...termsForRetryId(cipher, text),
    ...cipher.keyIds.flatMap((keyId) => values.map((value) => ofValue(cipher, keyId, value))),
  ];
}

/** For `Sighting.same`. */
export function termsOfIdentity(cipher: Cipher, identity: string): string[] {
  return [...new Set([cipher.keyId, ...cipher.keyIds])].map((keyId) => `s${cipher.digest(keyId, identity)}`);
}
