/** Paths into JSON, for keys, tags, `orderBy`, `split` and rules alike. */

/** Names of fields and indexes of items, outermost first. */
export interface JsonPath extends ReadonlyArray<string> {
  /** The text cut at its dots and no more, where that differs. A body may really have a field named `$` or `ids[0]`. */
  readonly literal?: readonly string[];
}

const STEP =
  /\.?\[\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')\s*\]|\.?\[([^\]]*)\]|\."((?:[^"\\]|\\.)*)"|\.((?:\\.|[^.[])*)/sy;
/** Wildcards, slices, filters, unions and indexes from the end. */
const SEVERAL = /^$|^-\d|[*:?,()]/;
const MANY = 'names several values, with *, .., a slice or a filter, and can name only one';

function stepsOf(text: string): string[] | string {
  if (text.startsWith('/')) {
    const steps = text.slice(1).split('/');
    return steps.includes('*') ? MANY : steps.map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  }
  if (/^\$?\.?$/.test(text)) return [];
  const rooted = /^\$?[.[]/.test(text) ? text.replace(/^\$/, '') : `.${text}`;
  const steps: string[] = [];
  for (let at = 0; at < rooted.length; at = STEP.lastIndex) {
    STEP.lastIndex = at;
    const match = STEP.exec(rooted);
    if (!match) return 'has a [ or ] out of place';
    const [, double, single, bracketed, dotted, plain] = match;
    if (plain === '' && STEP.lastIndex === rooted.length) return 'ends in a dot';
    if (plain === '' || plain === '*' || (bracketed !== undefined && SEVERAL.test(bracketed.trim()))) return MANY;
    if (plain?.includes(' | ')) return 'has a | in it, and is not run as jq';
    steps.push((double ?? single ?? dotted ?? bracketed?.trim() ?? plain ?? '').replace(/\\(.)/gs, '$1'));
  }
  return steps;
}

/**
 * Reads `data.items.0.id`, JSONPath's `$.data.items[0].id` and `$['a.b']`, jq's `.data.id`, and a JSON Pointer. For a
 * path that can't name one value, it returns the cause, which quotes nothing.
 */
export function parseJsonPath(written: string): JsonPath | string {
  const steps = stepsOf(written.replace(/^json:\s*/i, ''));
  if (typeof steps === 'string') return steps;
  const literal = written.split('.');
  const same = written === '' || (literal.length === steps.length && literal.every((step, i) => step === steps[i]));
  return same ? steps : Object.assign(steps, { literal });
}

/** What `find` gives for the path. Fields with the very names that were written come first. */
export function follow<T>(path: JsonPath, find: (steps: readonly string[]) => T | undefined): T | undefined {
  return (path.literal && find(path.literal)) ?? find(path);
}
