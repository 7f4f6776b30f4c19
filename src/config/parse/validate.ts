import { messageOf } from '../../wire/failure.ts';
import { ConfigDocument } from '../document/document.ts';
import { type Data, expandConfig, isData } from '../document/expand.ts';
import { Findings, type ProblemOptions, problemAt } from '../document/findings.ts';
import type { Advice, Path, Problem } from '../document/problems.ts';
import { isPlainNumber, redact } from '../document/redact.ts';
import type { Settings } from '../schema/schema.ts';
import { type Issue, parseSettings } from './settings.ts';
import { unknownKey, wrapperProblem } from './unknown-keys.ts';
import { adviseOnValue, keysOf, PATTERN, SECRET } from './value-advice.ts';

export interface Validated {
  readonly document: ConfigDocument;
  readonly problems: Problem[];
  readonly advice: Advice;
  /** With problems, what is left once the faulty keys are taken out, so that the files it names can be checked too. */
  readonly settings: Settings | undefined;
}

const SWALLOWED = {
  '#': 'has no value, since YAML takes a # after a space for a comment; put quotes around the value, or a space after the #',
  '&': 'has no value, since YAML takes a leading & for an anchor; put quotes around the value',
};

const at = (data: unknown, path: Path): unknown =>
  path.reduce((node, step) => (node as Data | undefined)?.[step], data);

function remove(data: unknown, path: Path): void {
  const last = path.findLastIndex((step) => typeof step === 'string');
  const parent = at(data, path.slice(0, last));
  if (isData(parent)) delete parent[path[last] as string];
}

/** A destination's header or tag with no value takes away the one in `defaults`, if there is one. */
function removesNothing(data: unknown, path: Path): boolean {
  const [top, , map, name] = path;
  if (path.length !== 4 || top !== 'destinations' || (map !== 'headers' && map !== 'tags')) return false;
  const inherited = Object.keys(at(data, ['defaults', map]) ?? {});
  return !inherited.some((each) => each.toLowerCase() === String(name).toLowerCase());
}

function validateText(file: string, text: string, env: NodeJS.ProcessEnv): Validated {
  const document = new ConfigDocument(file, text);
  const { places } = document;
  const findings = new Findings(places);
  const problems = [...document.problems];
  const ended = (settings?: Settings): Validated => ({ document, problems, advice: findings, settings });
  const placeOf = (path: Path): string => {
    const { line, key } = problemAt(places, path, '');
    return `${line} ${key}`;
  };
  const reported = new Set<string>();
  const faulty: Path[] = [];
  const fail = (path: Path, message: string, options?: ProblemOptions): void => {
    const place = placeOf(path);
    // An unset variable is the cause; that the empty value is then invalid adds nothing.
    if (!reported.has(place) || path.length === 0) problems.push(problemAt(places, path, message, options));
    reported.add(place);
    faulty.push(path);
  };
  const variablesAt = new Map<string, readonly string[]>();
  const see = (path: Path, value: string | Data, variables: readonly string[]): void => {
    if (variables.length > 0) variablesAt.set(placeOf(path), variables);
    // In a destination it would look like the way to send no token, and the inherited one would go.
    if (isData(value) && Object.keys(value).length === 0 && /^(defaults|destinations)\.auth$/.test(keysOf(path)))
      fail(path, 'is empty, so it does nothing; give it oauth2, or write auth: ~ for no token');
    adviseOnValue(findings, path, value, variables);
  };

  const wrapper = wrapperProblem(document.data);
  if (wrapper) fail([], wrapper);
  if (wrapper || document.data === undefined) return ended();
  for (const { path, by } of document.blanks) {
    const keys = keysOf(path);
    if (by && (SECRET.test(keys) || PATTERN.test(keys))) fail(path, SWALLOWED[by], { kind: 'shape' });
    else if (removesNothing(document.data, path))
      findings.warn(
        path,
        'has no value, so it does nothing; give it one, and put quotes around a value that has a comma',
        { unnamed: true, kind: 'shape' },
      );
  }
  let input: unknown;
  try {
    input = expandConfig(document.data, env, { fail, see });
  } catch (error) {
    fail([], messageOf(error));
    return ended();
  }

  function explain(issue: Issue): void {
    const path = issue.path as Path;
    // A map can only be meant for a template, whose own issues say which key is wrong.
    if (issue.code === 'invalid_union' && keysOf(path).endsWith('.signing.scheme') && isData(at(input, path))) {
      for (const each of issue.errors.at(-1) ?? []) explain({ ...each, path: [...path, ...each.path] });
      return;
    }
    if (issue.code === 'unrecognized_keys') {
      for (const key of issue.keys) {
        const [message, unnamed] = unknownKey(key, path, (at(input, path) ?? {}) as Data);
        fail([...path, key], message, { unnamed, kind: 'shape' });
      }
      return;
    }
    const found: string = (issue.code === 'custom' && issue.params?.found) || '';
    // One string may hold a whole list.
    const variables = variablesAt.get(placeOf(path)) ?? variablesAt.get(placeOf(path.slice(0, -1)));
    const hint = variables ? `; check ${variables.join(' and ')}` : isPlainNumber(found) ? `, not "${found}"` : '';
    const named = /(^dns\.hosts|\.headers|\.rules\.(json|header))$/.test(keysOf(path.slice(0, -1)));
    // Every scalar is a union of types, so only a map or a list can be of the wrong type.
    const kind = issue.code === 'invalid_type' ? 'shape' : undefined;
    fail(path, issue.message + hint, { unnamed: named && (at(input, path) ?? null) === null, kind, variables });
  }

  const { settings, issues } = parseSettings(input);
  issues.forEach(explain);
  if (faulty.length === 0) return ended(settings);
  for (const path of faulty) remove(input, path);
  return ended(parseSettings(input).settings);
}

const INDENT = /^[ \t\u00a0]+(?=[^\s#])/gm;
/** What text copied from a web page has in place of the space after a key or a dash. */
const NO_BREAK_GAP = /^([ -]*([\w-]+):| *-)\u00a0/gm;

function blankProblem(line: string): Pick<Problem, 'key' | 'message'> | undefined {
  const [, blank, key = ''] = /^ *([\t\u00a0])\s*(?![\s#]|$)(?:([\w-]+):)?/.exec(line) ?? [];
  if (blank)
    return {
      key: key && redact(key),
      message: `${blank === '\t' ? 'a tab' : 'a no-break space'} indents this line; use spaces`,
    };
  const [gap] = line.matchAll(NO_BREAK_GAP);
  return (
    gap && { key: gap[2] ? redact(gap[2]) : '', message: 'a no-break space comes before the value; use a plain space' }
  );
}

/** Parses and validates, finding as many problems in one go as can be told apart. */
export function validate(file: string, source: string, env: NodeJS.ProcessEnv): Validated {
  const text = source.replace(/\r\n?/g, '\n');
  const plain = validateText(file, text, env);
  if (plain.problems.length === 0) return plain;
  const blanks = text.split('\n').flatMap((line, i): Problem[] => {
    const problem = blankProblem(line);
    return problem ? [{ file, line: i + 1, ...problem }] : [];
  });
  if (blanks.length === 0) return plain;
  // A tab hides the structure around it, so go on with whichever width makes the most sense of the file.
  const cost = ({ document, problems }: Validated): number => problems.length + (document.data === undefined ? 1e6 : 0);
  const [best = plain] = [2, 4, 6, 8]
    .map((width) =>
      text.replace(INDENT, (blank) => blank.replaceAll('\t', ' '.repeat(width)).replaceAll('\u00a0', ' ')),
    )
    .map((mended) => validateText(file, mended.replace(NO_BREAK_GAP, '$1 '), env))
    .sort((a, b) => cost(a) - cost(b));
  return { ...best, problems: [...blanks, ...best.problems] };
}
