/** The headers in which receivers say how much of a rate limit is left, and when it starts afresh. */
import { findHeader, type HeaderList, valuesOf } from '../wire/headers.ts';
import { numberIn } from './times.ts';

export interface Quota {
  /** NaN if the receiver didn't say. */
  readonly remaining: number;
  readonly reset: string | undefined;
}

/**
 * Each family's pairs of headers: the reset, and what remains. The families that give a length of time come before
 * those that tend to give a time of day, which depends on two clocks.
 */
const FAMILIES = [
  [['x-ratelimit-reset-after', 'x-ratelimit-remaining']],
  [['ratelimit-reset', 'ratelimit-remaining']],
  [['x-ratelimit-reset', 'x-ratelimit-remaining']],
  [['x-rate-limit-reset', 'x-rate-limit-remaining']],
  [
    ['x-ratelimit-reset-requests', 'x-ratelimit-remaining-requests'],
    ['x-ratelimit-reset-tokens', 'x-ratelimit-remaining-tokens'],
  ],
] as const;

/** Every name here has this in it, and most failures come with none of them. */
const OF_A_LIMIT = /rate-?limit/i;
const QUOTED = /"(?:[^"\\]|\\.)*"?/g;

function parameter(text: string, name: string): string | undefined {
  const pieces = text.split(/[;,]/).map((piece) => piece.trim());
  return pieces.find((piece) => piece.startsWith(`${name}=`))?.slice(name.length + 1);
}

/** The IETF draft's `RateLimit`: a list such as `"day";r=0;t=30`, or in its seventh version `remaining=0, reset=30`. */
function draftQuotas(headers: HeaderList): Quota[] {
  const field = valuesOf(headers, 'ratelimit').join(',').replace(QUOTED, '');
  const reset = parameter(field, 'reset');
  if (reset !== undefined) return [{ remaining: numberIn(parameter(field, 'remaining')), reset }];
  return field.split(',').map((item) => ({ remaining: numberIn(parameter(item, 'r')), reset: parameter(item, 't') }));
}

/** The limits that a response gives a reset for, by family of headers, the most trusted first. */
export function quotasIn(headers: HeaderList): Quota[][] {
  if (!headers.some((text, index) => index % 2 === 0 && OF_A_LIMIT.test(text))) return [];
  const paired = FAMILIES.map((pairs) =>
    pairs.map(([reset, remaining]) => ({
      remaining: numberIn(findHeader(headers, remaining)),
      reset: findHeader(headers, reset),
    })),
  );
  return [draftQuotas(headers), ...paired].map((family) => family.filter(({ reset }) => reset !== undefined));
}
