import { isPlain } from './plain-words.ts';

export const MASK = '***';

/** Any other header may be a credential: receivers make up their own names for them. */
const HARMLESS =
  /^(accept(-encoding|-language)?|content-(type|length|encoding)|host|user-agent|traceparent|x-retry-id)$/i;
/** Shorter pieces, such as `v1` or `hooks`, are words rather than secrets. */
const SECRET_CHARS = 8;
const MAX_SECRETS = 500;

export function maskHeader(name: string, value: string): string {
  return HARMLESS.test(name) ? value : MASK;
}

export function maskPath(path: string): string {
  return path === '/' ? path : `/${MASK}`;
}

/** A receiver may quote Basic credentials as it decoded them. Text reaches here in either encoding. */
function decodedBasic(value: string): string[] {
  const bytes = Buffer.from(/^Basic +(\S+)$/i.exec(value)?.[1] ?? '', 'base64');
  return [bytes.toString(), bytes.toString('latin1')].flatMap((pair) => [pair, ...pair.split(/:(.*)/s)]);
}

/** As in `Signature keyId=…`, where neither word is a secret. A `=` with no value after it is the end of base64. */
const SCHEME = /^[A-Za-z]+ +(?=\S)/;
const PARAMETER_NAMES = /(?<=^|[\s?&;,])[A-Za-z][a-z_-]{0,23}=(?=[^\s=&;,])/g;
const EVENT_HEADER = /-(event|topic|type)$/i;

const piecesOf = (text: string): string[] => text.replace(PARAMETER_NAMES, '').split(/[\s/?&=;,"]/);

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function secretsInPath(path: string): string[] {
  const [place = '', query = ''] = path.split(/\?(.*)/s);
  const pieces = [...piecesOf(place).filter((piece) => !isPlain(piece)), ...piecesOf(query)];
  return [path, ...pieces, ...pieces.map(unescaped)];
}

function secretsInHeader([name, value]: readonly [string, string]): string[] {
  if (HARMLESS.test(name) || (EVENT_HEADER.test(name) && isPlain(value))) return [];
  const pieces = piecesOf(/^authorization$/i.test(name) ? value.replace(SCHEME, '') : value);
  // A header's bytes are held as Latin-1, and the text may have been read as UTF-8.
  const asUtf8 = [value, ...pieces].map((each) => Buffer.from(each, 'latin1').toString());
  return [value, ...pieces, ...asUtf8, ...decodedBasic(value)];
}

/** Error pages like to quote the request, as in "Cannot POST /services/SECRET". `tags` are on show anyway. */
export function maskEchoes(
  text: string,
  path: string,
  headers: ReadonlyArray<readonly [string, string]>,
  tags: readonly string[] = [],
): string {
  const secrets = [...new Set([...secretsInPath(path), ...headers.flatMap(secretsInHeader)])].filter(
    (secret) => secret.length >= SECRET_CHARS && !tags.some((tag) => tag.includes(secret)),
  );
  if (secrets.length > MAX_SECRETS) return MASK;
  // The longest first, or one that begins with another would keep its end.
  return secrets.sort((a, b) => b.length - a.length).reduce((masked, secret) => masked.replaceAll(secret, MASK), text);
}
