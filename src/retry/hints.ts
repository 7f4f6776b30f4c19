/** What a receiver says about whether to try again, and when. */
import { findHeader, type HeaderList, valuesOf } from '../wire/headers.ts';
import { fieldOf } from './content.ts';
import { quotasIn } from './quotas.ts';
import { httpDate, numberIn, waitIn } from './times.ts';

const MILLISECOND_HEADERS = ['retry-after-ms', 'x-ms-retry-after-ms'];
/** Where in a JSON body a hint is looked for, and under which names. The first that is usable counts. */
const BODY_PLACES = [
  [],
  ['parameters'],
  ['error'],
  ['details'],
  ['error', 'details'],
  ['detail'],
  ['errors', '0'],
  ['data'],
  ['error', 'data'],
];
const BODY_NAMES = ['retry_after', 'retry_after_seconds', 'resets_at', 'retryAfter', 'retryAfterSeconds'];
/** `Date` is in whole seconds and has been on its way, so only a larger gap shows that a clock is wrong. */
const MAX_SKEW_MS = 5000;
/** What GitHub's docs ask for when it names such a limit and no wait. */
const SECONDARY_LIMIT_MS = 60_000;

const isUsable = (ms: number): boolean => ms > 0 && Number.isFinite(ms);
const longest = (waits: readonly number[]): number => waits.filter(isUsable).reduce((a, b) => Math.max(a, b), 0);

/** A time in a response is on the receiver's clock. */
function receiverTime(headers: HeaderList, now: number): number {
  const theirs = httpDate(findHeader(headers, 'date') ?? '', now);
  return Math.abs(theirs - now) > MAX_SKEW_MS ? theirs : now;
}

/**
 * Discord's webhook URLs, which name no API version, have answered with `Retry-After` in milliseconds. That shows when
 * the figure, read so, agrees with the reset of the caller's own bucket.
 */
function discordMilliseconds(headers: HeaderList): number {
  if (!findHeader(headers, 'x-ratelimit-bucket') || findHeader(headers, 'x-ratelimit-scope') === 'shared') return 0;
  const figure = numberIn(findHeader(headers, 'retry-after'));
  const resetMs = numberIn(findHeader(headers, 'x-ratelimit-reset-after')) * 1000;
  return figure >= 100 && Math.abs(figure - resetMs) <= 1000 ? Math.max(figure, resetMs) : 0;
}

/** A gateway may add a `Retry-After` to the receiver's own, and the next may join the two with a comma. */
function retryAfter(headers: HeaderList, now: number): number {
  const values = valuesOf(headers, 'retry-after').flatMap((value) => (/^\d/.test(value) ? value.split(',') : value));
  return longest(values.map((value) => waitIn(value, now)));
}

/** Many receivers describe their limits on every response, so a reset is a hint only if its limit is what was hit. */
function untilResets(status: number, headers: HeaderList, now: number): number[] {
  return quotasIn(headers).map((family) => {
    const spent = family.filter(({ remaining }) => remaining < 1 || (status === 429 && Number.isNaN(remaining)));
    return longest(spent.map(({ reset }) => waitIn(reset, now)));
  });
}

function hintsIn(object: unknown, now: number): number[] {
  return [
    ...BODY_NAMES.map((name) => waitIn(fieldOf(object, [name]), now)),
    ...['retry_after_ms', 'retryAfterMs'].map((name) => numberIn(fieldOf(object, [name]))),
  ];
}

function bodyHints(json: unknown, now: number): number[] {
  if (json === undefined) return [];
  // Google's streaming calls put their error in a list, and gRPC's gateways leave out the `error` around it.
  const error = fieldOf(json, ['error']) ?? fieldOf(json, ['0', 'error']);
  const details = fieldOf(error, ['details']) ?? fieldOf(json, ['details']);
  const listed: unknown[] = Array.isArray(details) ? details : [];
  const message = fieldOf(json, ['message']) ?? fieldOf(json, ['errors', '0', 'message']);
  return [
    ...BODY_PLACES.flatMap((place) => hintsIn(fieldOf(json, place), now)),
    longest(listed.flatMap((detail) => [...hintsIn(detail, now), waitIn(fieldOf(detail, ['retryDelay']), now)])),
    typeof message === 'string' && message.includes('secondary rate limit') ? SECONDARY_LIMIT_MS : 0,
  ];
}

/**
 * How long the receiver asked to be left alone, in milliseconds. Malformed, zero and past hints count as none.
 * `body` is read only if the headers have no hint.
 */
export function waitHint(
  status: number,
  headers: HeaderList,
  body: { readonly json: unknown },
  ourTime: number,
): number | undefined {
  const now = receiverTime(headers, ourTime);
  const inHeaders = [
    ...MILLISECOND_HEADERS.map((name) => numberIn(findHeader(headers, name))),
    discordMilliseconds(headers),
    retryAfter(headers, now),
    ...untilResets(status, headers, now),
  ].find(isUsable);
  return inHeaders ?? (status < 500 ? bodyHints(body.json, now).find(isUsable) : undefined);
}

/** Whether the headers ask for a wait, even one of no length, or say that a rate limit is used up. */
export function asksToWait(headers: HeaderList): boolean {
  if (['retry-after', ...MILLISECOND_HEADERS].some((name) => findHeader(headers, name))) return true;
  return quotasIn(headers).some((family) => family.some(({ remaining }) => remaining < 1));
}

/** The receiver's own word on whether a retry can help, if it gave one. */
export function shouldRetry(headers: HeaderList): boolean | undefined {
  for (const name of ['stripe-should-retry', 'x-should-retry']) {
    const word = findHeader(headers, name)?.trim().toLowerCase();
    if (word === 'true' || word === 'false') return word === 'true';
  }
  return undefined;
}
