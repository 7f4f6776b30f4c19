/** The parts of a URL as people type it. Text from the wire has one character for each byte. */

const ESCAPE = /%([0-9a-f]{2})/gi;
const NOT_ASCII = /[\x80-\xff]/g;
const UP_TO_HOST = /^([a-z]+:\/\/)([^/?#]*@)?([^/?#]*)(#?)/i;
/** Passwords have these, and Node's parser takes none of them before the path. */
const NOT_IN_USERINFO = /["<>^`{|}]|@(?!$)/g;

const escapeByte = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`;

export function decodeEscapes(text: string): string {
  return text.replace(ESCAPE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Percent-encodes the bytes outside ASCII, as a browser does. Escapes that are there already stay as they are. */
export function escapeBytes(text: string): string {
  return text.search(NOT_ASCII) < 0 ? text : text.replace(NOT_ASCII, escapeByte);
}

/** A request's target, with the same meaning, in the characters that HTTP allows there. */
export function escapeTarget(target: string): string {
  return escapeBytes(target).replace(
    UP_TO_HOST,
    (_, scheme: string, userinfo = '', host: string, hash: string) =>
      `${scheme}${userinfo.replace(NOT_IN_USERINFO, escapeByte)}${host}${hash && '/#'}`,
  );
}

export function withoutFragment(url: string): string {
  const end = url.indexOf('#');
  return end < 0 ? url : url.slice(0, end);
}

/**
 * Splits `user:password@host:port` at its last `@`. Parsers disagree on which host `a\@b` names, so text with a
 * backslash is left whole, and is then no valid host.
 */
export function splitUserinfo(authority: string): [userinfo: string | undefined, hostAndPort: string] {
  if (!authority.includes('@') || authority.includes('\\')) return [undefined, authority];
  const at = authority.lastIndexOf('@');
  return [authority.slice(0, at), authority.slice(at + 1)];
}

/** The `Authorization` value that a URL's userinfo stands for, unless it is empty. */
export function basicAuthorization(userinfo: string): string | undefined {
  if (userinfo === '' || userinfo === ':') return undefined;
  const pair = decodeEscapes(userinfo.includes(':') ? userinfo : `${userinfo}:`);
  return `Basic ${Buffer.from(pair, 'latin1').toString('base64')}`;
}
