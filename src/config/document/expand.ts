/** Turns the file's data into the schema's input: variables expanded, empty keys dropped, defaults merged in. */
import { mapValues } from '../../base/map-values.ts';
import type { Path, ProblemFacts } from './problems.ts';
import { HIDDEN, isPlainName } from './redact.ts';

export interface ExpansionListener {
  fail(path: Path, message: string, facts?: ProblemFacts): void;
  /** Hears of each string and map, once its variables are expanded. */
  see(path: Path, value: string | Data, variables: readonly string[]): void;
}

export type Data = Record<string, unknown>;

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?/g;
const MAX_DEPTH = 16;
/** Where `~` in a destination switches off what `defaults` set. Anywhere else, an empty key inherits. */
const UNSETTABLE =
  /^(tls\.client(\.key|\.passphrase)?|via|timeouts\.idle|breaker\.maxWait|rateLimit|auth(\.oauth2(\.audience)?)?|signing(\.secrets)?|split|notify|delivery\.(answer|answerWithin|disable(\.statuses|\.failingFor)?|expireAfter|methods|orderBy)|(headers|tags)\..*)$/;

export function isData(value: unknown): value is Data {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const shownVariable = (name: string): string =>
  /^[A-Z_]{1,24}\d{0,2}(_[A-Z]{0,24}\d{0,3}){0,8}$/.test(name) || isPlainName(name) ? name : HIDDEN;

function expand(value: unknown, env: NodeJS.ProcessEnv, path: Path, listener: ExpansionListener): unknown {
  if (path.length > MAX_DEPTH) throw new RangeError('the file is nested too deeply; check that it is the config');
  if (Array.isArray(value)) return value.map((item, i) => expand(item, env, [...path, i], listener));
  if (isData(value)) {
    listener.see(path, value, []);
    return mapValues(value, (item, key) => expand(item, env, [...path, key], listener));
  }
  if (typeof value !== 'string') return value;
  // What a legacy code page's letters turn into when read as UTF-8.
  if (`${path.at(-1)}${value}`.includes('\uFFFD'))
    listener.fail(path, 'holds bytes that are not UTF-8; save the file as UTF-8');
  const variables: string[] = [];
  const text = value.replace(REFERENCE, (match, name?: string, fallback?: string) => {
    if (match === '$${') return '${';
    if (name === undefined) {
      listener.fail(
        path,
        `has an unfinished \${…}; write \${NAME} or \${NAME:-fallback}, or $\${ for those two characters`,
        { kind: 'shape' },
      );
      return '';
    }
    const given = typeof env[name] === 'string' ? env[name] : undefined;
    const found = fallback === undefined ? given : given || fallback;
    const label = shownVariable(name);
    if (found === undefined)
      listener.fail(path, `the environment variable ${label} is not set; set it, or write \${${label}:-fallback}`, {
        kind: 'unset-variable',
      });
    else if (found === given) variables.push(label);
    return found ?? '';
  });
  listener.see(path, text, variables);
  return text;
}

function merge(base: unknown, over: unknown, key: string): unknown {
  if (over === null) return UNSETTABLE.test(key) ? null : base;
  // Half of one template and half of another would fit no receiver.
  if (!isData(base) || !isData(over) || key === 'signing.scheme') return over;
  const inherited = (name: string): unknown => (Object.hasOwn(base, name) ? base[name] : null);
  return { ...base, ...mapValues(over, (value, name) => merge(inherited(name), value, key ? `${key}.${name}` : name)) };
}

/**
 * Nulls stay in `headers` and `tags`, where one removes an inherited entry. What destinations inherit stays one object,
 * so that it is validated once.
 */
function dropNulls(value: unknown, done: Map<object, unknown>, key = ''): unknown {
  if (typeof value !== 'object' || value === null || key === 'headers' || key === 'tags') return value;
  const result =
    done.get(value) ??
    (isData(value)
      ? mapValues(value, (item, name) => (item === null ? undefined : dropNulls(item, done, name)))
      : (value as unknown[]).map((item) => dropNulls(item, done)));
  done.set(value, result);
  return result;
}

export function expandConfig(data: unknown, env: NodeJS.ProcessEnv, listener: ExpansionListener): unknown {
  const expanded = expand(data, env, [], listener);
  if (isData(expanded) && Array.isArray(expanded.destinations)) {
    expanded.destinations = expanded.destinations.map((each) =>
      each === null ? each : merge(expanded.defaults, each, ''),
    );
  }
  return dropNulls(expanded, new Map());
}
