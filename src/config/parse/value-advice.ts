/** Values that are valid as written, but that can't do what they seem to be for. Each gets a warning or a note. */

import type { Data } from '../document/expand.ts';
import type { Findings } from '../document/findings.ts';
import type { Path } from '../document/problems.ts';
import { isKeptHeader } from '../schema/header-names.ts';
import { entriesIn } from '../schema/lookup.ts';

/** Each of these is tested against a path's keys, joined by dots. */
const OWN_SECRET =
  /(^|\.)(token|encryptionKey|oldEncryptionKeys|passphrase|password|oauth2\.clientSecret|signing\.secrets)$/;
export const SECRET = new RegExp(`${OWN_SECRET.source}|(^|\\.)(headers\\.(?!.*\\.file$).+|secrets|via\\.url)$`);
export const PATTERN = /(^|\.)rules\.(text|json\..+|header\..+)$/;
const SOURCE = /\.(from|orderBy|tags\.[^.]+)(\.header)?$/;

export const keysOf = (path: Path): string => path.filter((step) => typeof step === 'string').join('.');

/** The test gets the text, and then the keys. */
type ValueWarning = readonly [where: RegExp, test: RegExp | ((text: string, keys: string) => boolean), message: string];

function namesDroppedHeader(text: string, keys: string): boolean {
  const source = keys.endsWith('.header') && !text.includes(':') ? `header:${text}` : text;
  return [...source.toLowerCase().matchAll(/headers?:\s*([\w-]+)/g)].some(([, name = '']) => !isKeptHeader(name));
}

/** Add no more here: a config that passed `check --strict` must go on passing, so new advice is `findings.note`. */
const VALUE_WARNINGS: readonly ValueWarning[] = [
  [
    SECRET,
    /^(\w+ )?(\$[A-Z][A-Z\d]*_[A-Z\d_]+|\$[A-Z]{3,}|\$\([A-Z_][A-Z\d_]*\)|%[A-Z_]{3,}%|\{\{.*\}\})$/,
    `is used as it stands, and only \${NAME} is expanded; write a variable that way`,
  ],
  [SECRET, /^(file: ?|@)[.~]*\//, 'is used as it stands, and no file is read; write { file: PATH }'],
  [OWN_SECRET, /^\/(var\/run|run|etc)\//, 'is used as it stands, and no file is read; write { file: PATH }'],
  [SECRET, /^[“‘„].*[”’“]$/, 'has curly quotes around it, which count as part of it; use plain ones'],
  [/\.token$/, /^(["']).*\1\s*$/, 'has quotes that count as part of it, as an env file leaves them; remove them'],
  [/\.token$/, /^Bearer\s/i, 'starts with "Bearer", which callers would have to send twice; give the token alone'],
  [
    PATTERN,
    /^\^.*\$$|^\.\*|\\[dws][+*]|^\(.*\|.*\)$/,
    'looks like a regular expression, but only * is special; write it as in "*too many*"',
  ],
  [
    /\.rules\.text$/,
    /^\/[^/*]+\/i?$/,
    'looks like a regular expression, but only * is special; write it as in "*too many*"',
  ],
  [
    SOURCE,
    namesDroppedHeader,
    'names a header that Postern takes off a call before it looks, so it is never found; name another',
  ],
  [
    SOURCE,
    (text, keys) => (keys.endsWith('.header') ? /\*/ : /headers?:\s*[\w-]*\*/i).test(text),
    "has a * in a header's name, which is matched as written; name one header",
  ],
  [
    /\.(from|orderBy|tags\.[^.]+)(\.json)?$|\.split\.array$/,
    /\w (\/\/|\|\||\?\?) /,
    'has a fallback in it, which is taken for part of the name; write one path, such as data.items[0].id',
  ],
  [
    /[cC]idrs$/,
    /(?<![^\s,;"'[])(\d+\.\d+\.0\.0|[\da-f][\da-f:]{0,38}::)(?![^\s,;"'])(?!\s+(-|to)\s)/i,
    'has a network with no length, which stands for that one address; write it as in 10.0.0.0/8',
  ],
  [
    /\.pathPrefix$/,
    /\/(:[a-z]\w*|<\w+>)(\/|$)/i,
    'is matched as written, with no placeholder; end it before the part that varies',
  ],
  [
    /\.pins$/,
    /47DEQpj8HBSa/,
    'is the digest of no bytes, so the command that made it failed; copy the pin that `postern probe` prints',
  ],
  [
    /^tracing\.endpoint$/,
    /^[^/]*\/\/[^/]*:4317(\/|$)/,
    'has port 4317, which collectors keep for gRPC; use their port for HTTP, 4318',
  ],
  [
    /^tracing\.headers\.content-type$/i,
    /^(?!application\/json)/i,
    'is ignored, since spans are always sent as JSON; remove it',
  ],
  [/^tracing\.endpoint$/, /\/v1\/(metrics|logs)\/?$/, 'takes no spans; end it in /v1/traces'],
  [
    /^store\.url$/,
    /^sqlite:(\s|.*\s$)/is,
    "has white space that counts as part of the file's name; remove it, and rename any such file",
  ],
  [/^store\.url$/, /^sqlite:(\/\/)?~\//i, 'has a ~, which is not expanded here; write the whole path'],
];

const CASELESS = /^dns\.hosts$|\.headers$/;

export function adviseOnValue(
  findings: Findings,
  path: Path,
  value: string | Data,
  variables: readonly string[],
): void {
  const keys = keysOf(path);
  if (typeof value !== 'string') {
    // To Go and nginx that is every address, and only a proxy with a token may have been meant so.
    if (keys === 'proxy' && value.token && /^\s*:\d+\s*$/.test(String(value.listen)))
      findings.warn([...path, 'listen'], 'listens on 127.0.0.1 alone; write that, or 0.0.0.0:PORT for every address');
    if (!CASELESS.test(keys)) return;
    const seen = new Set<string>();
    for (const [name, each] of Object.entries(value)) {
      const plain = name.toLowerCase().replace(/\.$/, '');
      if (seen.has(plain))
        findings.warn([...path, name], 'is listed twice, in two spellings, and only the last counts; remove one');
      if (each !== null) seen.add(plain);
    }
    return;
  }
  if (variables.length > 0 && value.includes('\uFFFD'))
    findings.warn(
      path,
      `${variables.join(' or ')} holds bytes that are not UTF-8, which can't be read from a variable; give it text, such as base64`,
    );
  if (variables.length > 0 && path.join('.') === 'egress.allowHosts' && /^[\s,;[\]]*$/.test(value))
    findings.warn(
      path,
      `is empty, which allows every host; list some in ${variables.join(' or ')}, or write [] if that is meant`,
    );
  const entries = entriesIn(path, value);
  if (entries > 1)
    findings.note(
      path,
      `is one item that holds ${entries} entries, and each of them counts; if that is meant, give each an item of its own`,
    );
  for (const [where, test, message] of VALUE_WARNINGS) {
    if (where.test(keys) && (test instanceof RegExp ? test.test(value) : test(value, keys)))
      findings.warn(path, message);
  }
}
