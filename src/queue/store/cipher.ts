import { createCipheriv, createDecipheriv, createHmac, hash, randomBytes, scryptSync } from 'node:crypto';
import { release } from '../../base/buffers.ts';

const PLAIN = 0;
const AES_256_GCM = 1;
const KEY_ID_BYTES = 8;
const NONCE_AT = 1 + KEY_ID_BYTES;
const TEXT_AT = NONCE_AT + 12;
const TAG_BYTES = 16;
/** 96 bits: no two texts in a store will share a digest, and an index of them stays small. */
const DIGEST_CHARS = 16;

/** The data is intact, but this process lacks its key. */
export class WrongKey extends Error {}
/** The data is not what was written. */
export class Damaged extends Error {}

const SLAB_BYTES = 16 * 1024;
const PLAIN_MARK = Uint8Array.of(PLAIN);
let slab = Buffer.alloc(0);
let slabUsed = 0;

/**
 * A value crosses to a thread with all the memory that it is a slice of. So a large one gets its own, and small ones share
 * a slab with those that are likely to cross in the same message.
 */
function allocate(bytes: number): Buffer {
  if (bytes > SLAB_BYTES / 4) return Buffer.allocUnsafeSlow(bytes);
  if (slabUsed + bytes > slab.length) [slab, slabUsed] = [Buffer.allocUnsafeSlow(SLAB_BYTES), 0];
  slabUsed += bytes;
  return slab.subarray(slabUsed - bytes, slabUsed);
}

function join(pieces: readonly Uint8Array[]): Buffer {
  const whole = allocate(pieces.reduce((sum, piece) => sum + piece.length, 0));
  let offset = 0;
  for (const piece of pieces) {
    whole.set(piece, offset);
    offset += piece.length;
  }
  return whole;
}

/**
 * Seals the values of a delivery. A stored value is `0, bytes`, or `1, key id (8), nonce (12), ciphertext, tag (16)`.
 * Every delivery has a key of its own, which binds a value to its row and keeps GCM far from its limit on random nonces.
 */
export class Cipher {
  /** Of the key that seals. It tells keys apart without revealing them, and is empty when there is none. */
  readonly keyId: string;
  readonly #masters = new Map<string, Buffer>();
  readonly #digestKeys = new Map<string, Buffer>();

  /** `oldSecrets` only open. */
  constructor(secret: string | undefined, oldSecrets: readonly string[] = []) {
    this.keyId = secret === undefined ? '' : this.#learn(secret);
    for (const old of oldSecrets) this.#learn(old);
  }

  /** Of all that it can open, starting with the empty one. */
  get keyIds(): string[] {
    return ['', ...this.#masters.keys()];
  }

  /** Stands for `text` in an index. Under a key, it can't be used to confirm a guess. */
  digest(keyId: string, text: Uint8Array | string): string {
    const key = this.#digestKeys.get(keyId);
    const whole = key ? createHmac('sha256', key).update(text).digest('base64') : hash('sha256', text, 'base64');
    return whole.slice(0, DIGEST_CHARS);
  }

  /** Why values sealed under `keyId` cannot be read here; undefined if they can. */
  problemWith(keyId: string): string | undefined {
    if (keyId === '' || this.#masters.has(keyId)) return undefined;
    return this.#masters.size > 0
      ? 'encrypted with another key; add the key in use when it was accepted to store.oldEncryptionKeys'
      : 'encrypted, but store.encryptionKey is not set; set it to the key in use when it was accepted, and give a command its --config';
  }

  /** `field` names the value's place in its delivery, so that two values cannot be swapped. */
  seal(id: string, field: string, ...pieces: Uint8Array[]): Uint8Array {
    if (this.keyId === '') return join([PLAIN_MARK, ...pieces]);
    const nonce = randomBytes(TEXT_AT - NONCE_AT);
    const cipher = createCipheriv('aes-256-gcm', this.#keyFor(this.keyId, id), nonce).setAAD(Buffer.from(field));
    const text = [...pieces.map((piece) => cipher.update(piece)), cipher.final()];
    const sealed = join([
      Uint8Array.of(AES_256_GCM),
      Buffer.from(this.keyId, 'hex'),
      nonce,
      ...text,
      cipher.getAuthTag(),
    ]);
    release(text);
    return sealed;
  }

  open(id: string, field: string, sealed: Uint8Array): Buffer {
    const bytes = Buffer.from(sealed.buffer, sealed.byteOffset, sealed.length);
    if (bytes[0] === PLAIN) return bytes.subarray(1);
    if (bytes[0] !== AES_256_GCM || bytes.length < TEXT_AT + TAG_BYTES) throw new Damaged(`${field} is damaged`);
    const keyId = bytes.toString('hex', 1, NONCE_AT);
    const problem = this.problemWith(keyId);
    if (problem) throw new WrongKey(problem);
    const decipher = createDecipheriv('aes-256-gcm', this.#keyFor(keyId, id), bytes.subarray(NONCE_AT, TEXT_AT));
    decipher.setAAD(Buffer.from(field)).setAuthTag(bytes.subarray(-TAG_BYTES));
    const text = decipher.update(bytes.subarray(TEXT_AT, -TAG_BYTES));
    try {
      decipher.final();
    } catch {
      throw new Damaged(`${field} was changed after it was encrypted`);
    }
    return text;
  }

  #learn(secret: string): string {
    // The secret may be a passphrase. The salt is fixed, since every pod must reach the same key before it reads a row.
    const derived = scryptSync(secret, 'postern store 1', 32 + KEY_ID_BYTES, { N: 16384, r: 8, p: 1 });
    const keyId = derived.toString('hex', 32);
    this.#masters.set(keyId, derived.subarray(0, 32));
    this.#digestKeys.set(keyId, this.#keyFor(keyId, 'search'));
    return keyId;
  }

  #keyFor(keyId: string, id: string): Buffer {
    return createHmac('sha256', this.#masters.get(keyId) as Buffer)
      .update(id)
      .digest();
  }
}
