import { decompressed } from '../../retry/content.ts';
import type { HeaderList } from '../../wire/headers.ts';

/** Undoing this much takes a few milliseconds, in which no other call moves. */
const MAX_DECOMPRESSED_BYTES = 2 ** 20;

/** What a `json:` source is looked for in. The receiver still gets the bytes that the app sent. */
export function jsonOf(headers: HeaderList, body: Buffer): Buffer {
  return decompressed(headers, body, MAX_DECOMPRESSED_BYTES) ?? body;
}
