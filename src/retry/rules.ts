/** Whether a user's rule matches a response. */
import { type HeaderList, valuesOf } from '../wire/headers.ts';
import { follow } from '../wire/json-path.ts';
import { type Content, fieldOf } from './content.ts';
import type { Pattern, Rule } from './policy.ts';

/** Not a regular expression: the text is the receiver's, and must not be able to make matching slow. */
function fits(value: unknown, pattern: Pattern): boolean {
  if (value === undefined || typeof value === 'object') return false;
  const text = String(value);
  const [first = '', ...middle] = pattern;
  const last = middle.pop();
  if (last === undefined) return text === first;
  if (!text.startsWith(first)) return false;
  let from = first.length;
  for (const piece of middle) {
    const at = text.indexOf(piece, from);
    if (at < 0) return false;
    from = at + piece.length;
  }
  return text.length - last.length >= from && text.endsWith(last);
}

/** YAML and JSON may spell one value differently: `False` and `false`, `1.0` and `1`. */
function fitsField(value: unknown, pattern: Pattern): boolean {
  if (fits(value, pattern)) return true;
  const [whole = ''] = pattern;
  if (pattern.length > 1) return false;
  if (typeof value === 'number') return /^-?\d[\d.e+-]*$/i.test(whole) && Number(whole) === value;
  return (value === null || typeof value === 'boolean') && whole.toLowerCase() === String(value);
}

/** Only spaces and tabs: `trim` would take the last byte of some UTF-8 characters for a no-break space. */
function withoutPadding(value: string): string {
  let end = value.length;
  while (value[end - 1] === ' ' || value[end - 1] === '\t') end--;
  return value.slice(0, end);
}

export function coversHead(rule: Rule, status: number, headers: HeaderList): boolean {
  return (
    rule.statuses.has(status) &&
    rule.headers.every(({ name, pattern }) =>
      valuesOf(headers, name).some((value) => fits(withoutPadding(value), pattern)),
    )
  );
}

/** A rule that says nothing of the body fits any, and leaves it unread. */
export function fitsBody({ text, json }: Rule, content: Content): boolean {
  return (
    (!text || fits(content.text, text)) &&
    json.every(({ path, pattern }) =>
      fitsField(
        follow(path, (steps) => fieldOf(content.json, steps)),
        pattern,
      ),
    )
  );
}
