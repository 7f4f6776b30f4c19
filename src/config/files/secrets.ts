/** From a secret as it was given to what is sent, compared or derived. No byte inside it is changed. */
import { isUtf8 } from 'node:buffer';
import { textOfBytes } from '../../base/secret.ts';
import type { Source } from '../../tls/keystore/source.ts';
import { asHeaderText } from '../../wire/headers.ts';
import { decodeText } from '../document/decode.ts';

const CONTROL = /\p{Cc}/u;

function withoutFinalNewlines(text: string): string {
  let end = text.length;
  while (text[end - 1] === '\n' || text[end - 1] === '\r') end--;
  return text.slice(0, end);
}

/** The file's text, if it is UTF-8 or UTF-16. Raw bytes can begin as UTF-16 does, so that must read as text too. */
function unicodeIn(bytes: Buffer): string | undefined {
  const text = decodeText(bytes);
  if (isUtf8(bytes) && bytes[0] !== 0 && bytes[1] !== 0) return text;
  const marked = bytes.length > 1 && [0xfffe, 0xfeff].includes(bytes.readUInt16BE());
  return (marked ? /^[^\uFFFD]*$/ : /^[\t\n\r -~\xa0-\xff]*$/).test(text) ? text : undefined;
}

/** Unicode text as UTF-8, and anything else as it is. Editors and `echo` add a newline, which is left out. */
export function bytesIn({ path, bytes }: Source): Buffer {
  const text = unicodeIn(bytes);
  const encoding = text === undefined ? 'latin1' : 'utf8';
  const secret = Buffer.from(withoutFinalNewlines(text ?? bytes.toString('latin1')), encoding);
  if (secret.length === 0) throw new Error(`${path} is empty; put the secret in it`);
  return secret;
}

/** One character a byte. HTTP drops the white space around a value, so a secret can't be told by it. */
export function asHeaderValue(secret: Buffer): string {
  const text = secret.toString('latin1');
  // In another encoding, 0xa0 may be part of a letter.
  if (!isUtf8(secret)) return text.replace(/^[\t\n\r ]+|(?<![\t\n\r ])[\t\n\r ]+$/g, '');
  return asHeaderText(secret.toString().trim());
}

/**
 * What a store's key is derived from, and then other readings of the same secret, under which deliveries may have been
 * stored: earlier releases put U+FFFD for each byte that was not UTF-8, and a file may have gained a stray space.
 */
export function storeKeysOf(secret: string | Source): [key: string, ...others: string[]] {
  if (typeof secret === 'string') return withOthers(secret, secret.trim());
  const text = textOfBytes(bytesIn(secret));
  if (unicodeIn(secret.bytes) !== undefined) return withOthers(text, text.trim());
  const lossy = withoutFinalNewlines(decodeText(secret.bytes));
  return withOthers(CONTROL.test(text) ? secret.bytes.toString('base64') : text, lossy);
}

function withOthers(key: string, other: string): [string, ...string[]] {
  return other === key || other === '' ? [key] : [key, other];
}
