import { isUtf8 } from 'node:buffer';
import { createHash, timingSafeEqual } from 'node:crypto';

/** UTF-8 where the bytes can be that, and otherwise Latin-1, which loses none of them. */
export function textOfBytes(bytes: Buffer): string {
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

/** Clients differ in how they write an accent in a header, and pass on the stray newline of a variable or file. */
function digest(token: string): Buffer {
  const text = /[^\0-\xff]/.test(token) ? token : textOfBytes(Buffer.from(token, 'latin1'));
  return createHash('sha256').update(text.trim()).digest();
}

/**
 * Each is header text, with one character a byte, or decoded text. It compares digests, so that neither the content nor
 * the length of `expected` shows in the time taken.
 */
export function sameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(digest(given), digest(expected));
}
