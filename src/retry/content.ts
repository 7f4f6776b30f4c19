/** A response's body as rules and hints see it. The app still gets the bytes that the receiver sent. */
import { isUtf8 } from 'node:buffer';
import { findHeader, type HeaderList, valuesOf } from '../wire/headers.ts';

/** The most of a body that is read, both as sent and once decompressed. */
export const MAX_CONTENT_BYTES = 64 * 1024;
/** Twice happens, when a gateway compresses what was compressed already. */
const MAX_CODINGS = 2;
/** 8 MiB, the largest window that HTTP allows zstd (RFC 9659). */
const ZSTD_WINDOW_LOG = 23;

/** Node has these from 22.15 on, and the types are those of Node 20. */
interface Zstd {
  readonly zstdDecompressSync?: (bytes: Buffer, options: object) => Buffer;
  readonly constants: { readonly ZSTD_d_windowLogMax: number };
}

/**
 * Brotli fills its window, up to 16 MiB, before it yields a byte, so the limit on output alone would let 40 bytes block
 * the process for tens of milliseconds. The first four bits name a window of 256 KiB or more (RFC 7932 section 9.1), and
 * a body within the limit reads the same under the least of those that holds it.
 */
function withSmallWindow(bytes: Buffer, maxBytes: number): Buffer {
  const first = bytes[0] ?? 0;
  const least = Math.max(1, Math.ceil(Math.log2(maxBytes + 16)) - 17) << 1;
  if ((first & 0b0001) === 0 || (first & 0b1110) <= least) return bytes;
  return Buffer.concat([Buffer.of((first & 0xf1) | least), bytes.subarray(1)]);
}

/** Throws if the bytes are not in that coding, or come to more than the limit. */
function undo(coding: string, bytes: Buffer, maxBytes: number): Buffer {
  const zlib = process.getBuiltinModule('node:zlib');
  const limit = { maxOutputLength: maxBytes };
  if (coding === 'gzip' || coding === 'x-gzip') return zlib.gunzipSync(bytes, limit);
  if (coding === 'br') return zlib.brotliDecompressSync(withSmallWindow(bytes, maxBytes), limit);
  if (coding === 'deflate') {
    // Some servers leave out the zlib wrapper, whose first byte names method 8.
    return ((bytes[0] ?? 0) & 0x0f) === 8 ? zlib.inflateSync(bytes, limit) : zlib.inflateRawSync(bytes, limit);
  }
  const { zstdDecompressSync, constants } = zlib as unknown as Zstd;
  if (coding === 'zstd' && zstdDecompressSync) {
    return zstdDecompressSync(bytes, { ...limit, params: { [constants.ZSTD_d_windowLogMax]: ZSTD_WINDOW_LOG } });
  }
  throw new Error(`no decoder for ${coding}`);
}

/** Undefined if its `Content-Encoding` can't be undone within `maxBytes`. */
export function decompressed(headers: HeaderList, body: Buffer, maxBytes = MAX_CONTENT_BYTES): Buffer | undefined {
  if (findHeader(headers, 'content-encoding') === undefined) return body;
  const codings = valuesOf(headers, 'content-encoding')
    .flatMap((value) => value.toLowerCase().split(','))
    .map((coding) => coding.trim())
    .filter((coding) => coding !== '' && coding !== 'identity');
  if (codings.length > MAX_CODINGS) return undefined;
  try {
    return codings.reduceRight((bytes, coding) => undo(coding, bytes, maxBytes), body);
  } catch (error) {
    // Plain text is sometimes labelled `gzip` by a gateway that has undone it, or `utf-8` by mistake.
    return (error as NodeJS.ErrnoException).code !== 'ERR_BUFFER_TOO_LARGE' && isUtf8(body) ? body : undefined;
  }
}

export function charsetOf(headers: HeaderList): string | undefined {
  return /charset="?([\w-]+)/i.exec(findHeader(headers, 'content-type') ?? '')?.[1];
}

/** Many servers label UTF-8 as Latin-1, so a label is believed only where the bytes could not be UTF-8 text. */
function decoded(headers: HeaderList, bytes: Buffer): string {
  if (isUtf8(bytes) && !bytes.includes(0)) return bytes.toString();
  try {
    return new TextDecoder(charsetOf(headers)).decode(bytes);
  } catch {
    return bytes.toString();
  }
}

function parsed(text: string | undefined): unknown {
  try {
    return text?.startsWith('{') || text?.startsWith('[') ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** Each step is taken on first use, since most verdicts need none. */
export class Content {
  readonly #headers: HeaderList;
  readonly #body: Buffer | undefined;
  #text: { readonly value: string | undefined } | undefined;
  #json: { readonly value: unknown } | undefined;

  /** `body` is undefined unless all of it came. */
  constructor(headers: HeaderList, body: Buffer | undefined) {
    this.#headers = headers;
    this.#body = body;
  }

  /** Without the white space around it. Undefined if the body can't be read. */
  get text(): string | undefined {
    if (!this.#text) {
      const bytes = this.#body && decompressed(this.#headers, this.#body);
      this.#text = { value: bytes && decoded(this.#headers, bytes).trim() };
    }
    return this.#text.value;
  }

  get json(): unknown {
    this.#json ??= { value: parsed(this.text) };
    return this.#json.value;
  }
}

export function fieldOf(json: unknown, path: readonly string[]): unknown {
  let value = json;
  for (const key of path) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}
