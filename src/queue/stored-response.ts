import { isUtf8 } from 'node:buffer';
import type { ResponseStart } from '../pipeline/queue.ts';
import { charsetOf, decompressed } from '../retry/content.ts';
import { readable } from './readable.ts';
import { maskEchoes } from './records/mask.ts';
import { RESPONSE_BYTES } from './store/parts.ts';

/**
 * What may be stored of a response. It is decompressed and put in UTF-8, to be readable, and because receivers quote a key
 * that they refuse: an injected one must not reach the store that way. Null if it can't be.
 */
export function storable({ headers, body, injected }: ResponseStart): Buffer | null {
  const plain = decompressed(headers, body);
  if (!plain) return null;
  const secrets = injected.map(({ name, value }) => [name, value] as const);
  const masked = (bytes: Buffer): Buffer =>
    secrets.length === 0 ? bytes : Buffer.from(maskEchoes(bytes.toString('latin1'), '', secrets), 'latin1');
  if (isUtf8(plain) && !plain.includes(0)) return masked(plain);
  // A secret may be quoted byte for byte, or in the response's own charset.
  return masked(Buffer.from(readable(masked(plain), plain.length >= RESPONSE_BYTES, charsetOf(headers))));
}
