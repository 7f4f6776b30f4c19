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

/** Error pages like to quote the request, as in "Cannot POST /services/SECRET". */
export function maskEchoes(text: string, path: string, headers: ReadonlyArray<readonly [string, string]>): string {
  const values = [path, ...headers.filter(([name]) => !HARMLESS.test(name)).map(([, value]) => value)];
  const pieces = values.flatMap((value) => value.split(/[\s/?&=;,]/));
  // A header's bytes are held as Latin-1, and the text may have been read as UTF-8.
  const asUtf8 = values.map((value) => Buffer.from(value, 'latin1').toString());
  const secrets = [...new Set([...values, ...asUtf8, ...values.flatMap(decodedBasic), ...pieces])].filter(
    (secret) => secret.length >= SECRET_CHARS,
  );
  if (secrets.length > MAX_SECRETS) return MASK;
  return secrets.reduce((masked, secret) => masked.replaceAll(secret, MASK), text);
}
