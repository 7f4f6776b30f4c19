import type { RetryPolicy, Rule } from './policy.ts';

export function fieldOf(json: unknown, path: readonly string[]): unknown {
  let value = json;
  for (const key of path) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}

/** Not a regular expression: the text is the receiver's, and must not be able to make matching slow. */
function fits(value: unknown, pattern: readonly string[]): boolean {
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

/** Whether a response of this status could be retried, so that its body is worth reading before the app sees it. */
export function mayBeTransient(policy: RetryPolicy, status: number): boolean {
  if (policy.statuses.has(status)) return true;
  for (const rule of policy.rules) if (rule.statuses.has(status)) return true;
  return false;
}

export interface Verdict {
  readonly transient: boolean;
  readonly rule: Rule | undefined;
}

/** The first rule that matches decides; without one, the status list does. */
export function judgeResponse(policy: RetryPolicy, status: number, json: unknown): Verdict {
  const rule = policy.rules.find(
    (each) => each.statuses.has(status) && each.json.every(({ path, pattern }) => fits(fieldOf(json, path), pattern)),
  );
  return { transient: rule ? rule.maxAttempts > 1 : policy.statuses.has(status), rule };
}

export function isUnsafeMethod(method: string): boolean {
  return method === 'POST' || method === 'PATCH';
}

/** Whether the request may be sent again. `mayHaveActed` is false when it never left, or got 429. */
export function mayRepeat(policy: RetryPolicy, method: string, keyFromApp: boolean, mayHaveActed: boolean): boolean {
  if (!mayHaveActed || !isUnsafeMethod(method)) return true;
  return policy.unsafe === 'always' || (policy.unsafe === 'keyed' && keyFromApp);
}

/**
 * A rule's `maxAttempts` counts the attempts that it matched, so "408 once only" still allows that one retry after a
 * 503. It can also lift the call's own limit.
 */
export function hasAttemptsLeft(policy: RetryPolicy, made: number, rule?: Rule, ruleMatches = 0): boolean {
  if (!rule) return made < policy.maxAttempts;
  return ruleMatches < rule.maxAttempts && made < Math.max(policy.maxAttempts, rule.maxAttempts);
}
