import { crc32 } from 'node:zlib';
import { release } from '../../base/buffers.ts';
import type { Envelope } from '../../pipeline/call/envelope.ts';
import { type Cipher, Damaged } from './cipher.ts';
import type { Claimed, Store } from './store.ts';

/** A body up to this size sits in the first part, and so comes with the claim. */
export const INLINE_BYTES = 32 * 1024;
/** How much of the last response is kept. */
export const RESPONSE_BYTES = 4096;
/** Drivers copy a value several times, PostgreSQL's as hex. In parts, a large body costs little more than its size. */
const PART_BYTES = 512 * 1024;

type StoredHead = Omit<Envelope, 'body'> & {
  readonly bodyBytes: number;
  /** Not in format 1. SQLite keeps no checksums, and gives back a page that a disk has zeroed as if it were the body. */
  readonly bodyCrc?: number;
};

export interface FirstPart {
  readonly head: StoredHead;
  readonly bodyStart: Buffer;
}

/** Part 0 is the head's length (4 bytes), the head as JSON, and a small body. A larger body fills the parts after it. */
export function sealRequest(cipher: Cipher, id: string, envelope: Envelope): Uint8Array[] {
  const { method, scheme, authority, path, headers, retryId, idempotencyKey, keyFromApp, body } = envelope;
  const head: StoredHead = {
    method,
    scheme,
    authority,
    path,
    headers,
    retryId,
    idempotencyKey,
    keyFromApp,
    namedDestination: envelope.namedDestination,
    // A secret is never written in the clear.
    signingSecret: cipher.keyId === '' && envelope.signingSecret ? null : envelope.signingSecret,
    bodyBytes: body.length,
    bodyCrc: crc32(body),
  };
  const framed = Buffer.from(`    ${JSON.stringify(head)}`);
  framed.writeUInt32BE(framed.length - 4);
  if (body.length <= INLINE_BYTES) return [cipher.seal(id, 'part 0', framed, body)];
  const parts = [cipher.seal(id, 'part 0', framed)];
  for (let start = 0; start < body.length; start += PART_BYTES) {
    parts.push(cipher.seal(id, `part ${parts.length}`, body.subarray(start, start + PART_BYTES)));
  }
  return parts;
}

export function openFirstPart(cipher: Cipher, id: string, sealed: Uint8Array | null | undefined): FirstPart {
  if (!sealed) throw new Damaged('part 0 is missing or damaged');
  const bytes = cipher.open(id, 'part 0', sealed);
  try {
    const end = 4 + bytes.readUInt32BE();
    return { head: JSON.parse(bytes.toString('utf8', 4, end)), bodyStart: bytes.subarray(end) };
  } catch {
    // The parser's own message would quote the request.
    throw new Damaged('part 0 is damaged');
  }
}

function checked({ bodyBytes, bodyCrc }: StoredHead, body: Buffer): Buffer {
  if (bodyCrc !== undefined && body.length === bodyBytes && crc32(body) !== bodyCrc)
    throw new Damaged('the body is damaged');
  return body;
}

/** The body, or its first `limit` bytes. */
export async function readBody(
  store: Store,
  cipher: Cipher,
  id: string,
  { head, bodyStart }: FirstPart,
  limit = head.bodyBytes,
): Promise<Buffer> {
  const wanted = Math.min(limit, head.bodyBytes);
  if (bodyStart.length >= wanted) return checked(head, bodyStart.subarray(0, wanted));
  const body = Buffer.allocUnsafe(wanted);
  for (let index = 1, filled = bodyStart.copy(body); filled < wanted; index++) {
    const sealed = await store.part(id, index);
    if (!sealed) throw new Damaged(`part ${index} is missing or damaged`);
    const opened = cipher.open(id, `part ${index}`, sealed);
    filled += opened.copy(body, filled);
    release([sealed, opened]);
  }
  return checked(head, body);
}

export async function readEnvelope(store: Store, cipher: Cipher, { id, firstPart }: Claimed): Promise<Envelope> {
  const first = openFirstPart(cipher, id, firstPart ?? (await store.part(id, 0)));
  const { bodyBytes: _, bodyCrc: __, ...head } = first.head;
  return Object.assign(head, { body: await readBody(store, cipher, id, first) });
}
