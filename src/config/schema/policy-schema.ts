import { METHODS } from 'node:http';
import * as z from 'zod/mini';
import { isData } from '../document/expand.ts';
import { redact } from '../document/redact.ts';
import { auth, signing } from './credential-schema.ts';
import { EVENT_TYPES } from './event-types.ts';
import { isSettableHeader } from './header-names.ts';
import { fileNames, keySources } from './lists.ts';
import { type Parse, Refusal } from './refusal.ts';
import { type PlaceInCall, parseArrayPath, parsePin, parsePlaceInCall, parseStatuses } from './spellings.ts';
import {
  commaList,
  decimal,
  duration,
  durations,
  fileName,
  flag,
  list,
  map,
  oneOf,
  optional,
  parsed,
  parseFlag,
  passphrase,
  SPLIT_ITEMS,
  secret,
  section,
  setting,
  several,
  whole,
} from './values.ts';

const NONE = /^(false|no|off|none|disabled)$/i;

/** A word such as `none` would make a valid name, and is never meant as one. */
const parseHeaderName = (text: string): string | undefined =>
  isSettableHeader(text) && !NONE.test(text) && parseFlag(text) === undefined ? text : undefined;

const headerName = parsed('the name of an end-to-end header, such as X-Retry-Id', parseHeaderName);

/** Each entry keeps a list of its own, which tells a status that was named from one in a range. */
const statuses = several<number[]>(
  'a status from 200 to 599, or a class such as 5xx, or a range such as 400-428',
  (text) => {
    const range = parseStatuses(text);
    return range && [range];
  },
);

export type KeySource = PlaceInCall | { readonly content: true };
export type OrderSource = PlaceInCall | { readonly endpoint: true };
export type TagSource = PlaceInCall;

const anyText = parsed('text', (value) => value);

/** With a space after its colon, `json: data.id` is a map to YAML. It means the same. */
function source<T>(expected: string, parse: Parse<T>): z.ZodMiniType<T, unknown> {
  const error = `must be ${expected}`;
  const written = z.union([anyText, section({ header: anyText }), section({ json: anyText })], { error });
  const asText = z.transform((input: z.output<typeof written>): string | number | boolean =>
    isData(input) ? Object.entries(input).flat().join(':') : input,
  );
  return z.pipe(z.pipe(written, asText), parsed(expected, parse));
}

const parseKeySource: Parse<KeySource> = (text) =>
  /^content$/i.test(text) ? { content: true } : parsePlaceInCall(text);

const keySourceItem = source('content, header:NAME or json:PATH, such as json:data.messageId', (text) => {
  const sources = keySources(text).map(parseKeySource);
  if (sources.length === 0 || sources.includes(undefined)) return undefined;
  return sources.find((each) => each instanceof Refusal) ?? (sources as KeySource[]);
});
SPLIT_ITEMS.set(keySourceItem, keySources);

const orderSource = source<OrderSource>('endpoint, header:NAME or json:PATH, such as json:data.items[0].id', (text) =>
  /^endpoint$/i.test(text) ? { endpoint: true } : parsePlaceInCall(text),
);

const tagSource = source<TagSource>('header:NAME or json:PATH, such as json:data.id', parsePlaceInCall);

const methods = several('an HTTP method, such as POST', (text) => METHODS.find((each) => each === text.toUpperCase()));

const pins = several("sha256/ and the base64 of a public key's digest, as `postern probe` prints it", parsePin);

const events = several(`one of ${EVENT_TYPES.join(', ')}`, (text) => EVENT_TYPES.find((each) => each === text));

const pattern = parsed('one piece of text to match, in which * stands for any', (value) => value);
const fieldPattern = parsed(
  'text to match; name a field inside another by its path, as in error.code',
  (value) => value,
);

const trustFile = z.union([fileName, section({ file: fileName, passphrase: z.optional(passphrase) })], {
  error: 'must be a file name, or { file: FILE, passphrase: SECRET }',
});

const trustFiles = commaList(trustFile, fileNames, true);

const certFiles = z.union([fileName, list(fileName).check(z.minLength(1, 'is empty; name a file'))], {
  error: 'must be a file name, or a list of those that make up the chain',
});

const tlsVersion = oneOf(['TLSv1.2', 'TLSv1.3'], {
  'TLSv1.2': /^(tls[ _-]?)?v?1[._]?2$/i,
  'TLSv1.3': /^(tls[ _-]?)?v?1[._]?3$/i,
});

const tls = section({
  upgrade: setting(flag, true, 'Send http:// calls over TLS. false sends them in cleartext.'),
  intercept: setting(flag, true, "Where proxy.intercept is set: false tunnels this host's https:// calls."),
  trustPolicy: setting(
    // An unknown one gets a warning that names it.
    parsed('SYSTEM, ALL or CERTLIST', (value) => value && redact(value)),
    'SYSTEM',
    'SYSTEM, ALL or CERTLIST.',
  ),
  trustCerts: setting(trustFiles, [], 'The certificate files that CERTLIST trusts.'),
  minVersion: setting(tlsVersion, 'TLSv1.2', 'The oldest TLS version to accept.'),
  maxVersion: setting(tlsVersion, 'TLSv1.3', 'The newest TLS version to offer.'),
  pins: setting(pins, [], "sha256/BASE64 digests; the leaf's public key must match one."),
  client: optional(
    section({ cert: certFiles, key: z.optional(fileName), passphrase: z.optional(passphrase) }),
    'The client certificate for mutual TLS.',
  ),
});

const timeouts = section({
  connect: setting(duration('1ms'), '5s', 'DNS, TCP and the TLS handshake together.'),
  attempt: setting(duration('1ms'), '15s', 'One attempt, until its response head.'),
  idle: optional(duration('1ms'), "Silence in a response's body; unset is timeouts.attempt."),
  total: setting(duration('1ms'), '30s', 'All attempts and waits of a call, until the response head.'),
});

const rule = section({
  status: optional(statuses, 'The statuses that the rule covers; without it, 4xx and 5xx.'),
  json: optional(map(fieldPattern), 'Fields of the response; * matches any text.'),
  text: optional(pattern, 'The whole body, as text; * matches any text.'),
  header: optional(map(pattern), 'Headers of the response; * matches any text.'),
  maxAttempts: optional(whole(1, 1000), 'The attempts that such responses may use; 1 makes them final.'),
  initialDelay: optional(duration('0s'), 'The wait after the first such response, in place of retry.initialDelay.'),
  accept: optional(
    flag,
    'true, in place of maxAttempts, counts such a response as delivered; false, beside it, as failed.',
  ),
});

const retry = section({
  maxAttempts: setting(whole(1, 1000), 5, 'Attempts per call, the first included.'),
  initialDelay: setting(duration('0s'), '500ms', 'The wait before the first retry.'),
  multiplier: setting(decimal(1, 100), 2, 'How much each wait grows.'),
  maxDelay: setting(duration('0s'), '30s', 'The longest wait, before jitter.'),
  jitter: setting(
    section({
      min: setting(decimal(0, 10), 0.5, 'The least factor on a wait.'),
      max: setting(decimal(0, 10), 1.5, 'The greatest factor on a wait.'),
      plus: setting(duration('0s'), '0ms', 'Up to this much is added to a wait.'),
    }),
    {},
    'Randomness that keeps callers from retrying in step.',
  ),
  statuses: setting(statuses, [408, 429, '5xx'], 'The statuses to retry.'),
  except: setting(statuses, [501, 505], 'Statuses that only a rule gets retried.'),
  unsafe: setting(
    oneOf(['always', 'keyed', 'never']),
    'always',
    'When to repeat a POST or PATCH that may have arrived.',
  ),
  idHeader: setting(headerName, 'X-Retry-Id', "The header that carries the call's id."),
  rules: setting(list(rule), [], 'What particular responses mean. The first match wins.'),
});

const idempotency = section({
  header: setting(
    parsed('the name of an end-to-end header, or false', (value): string | false | undefined =>
      NONE.test(value) ? false : parseHeaderName(value),
    ),
    'Idempotency-Key',
    'The header to add to POST and PATCH; false adds none.',
  ),
  from: setting(
    commaList<KeySource>(keySourceItem, keySources, true),
    ['header:Idempotency-Key', 'header:X-Idempotency-Key'],
    "Where the app's key is. content derives one from the method, URL and body.",
  ),
  dedupe: setting(flag, false, "Send calls that share the app's key only once."),
  ttl: setting(duration('1ms', '3650d'), '24h', 'How long a key is remembered.'),
});

const answer = section({
  status: setting(whole(200, 299), 202, 'The status.'),
  body: setting(
    parsed('text; put quotes around JSON', (value) => value, true),
    '',
    'The body.',
  ),
  headers: setting(map(z.nullable(anyText)), {}, 'Headers, such as Content-Type.'),
});

export const policyShape = {
  tls: setting(tls, {}, 'How receivers are reached and trusted.'),
  via: optional(
    section({
      url: secret,
      resolve: setting(oneOf(['local', 'proxy']), 'local', "Who looks up the receiver's name."),
      trustCerts: setting(trustFiles, [], "What an https:// proxy is trusted by, in place of the system's store."),
    }),
    'An http:// or https:// proxy to leave through, with any credentials in its URL.',
  ),
  http2: setting(
    oneOf(['auto', 'always', 'never']),
    'auto',
    'When to speak HTTP/2; auto is where a receiver has nothing else.',
  ),
  redirects: setting(
    section({ follow: setting(whole(0, 5), 0, 'How many redirects a call may follow.') }),
    {},
    'What to do on 301, 302, 307 and 308.',
  ),
  timeouts: setting(timeouts, {}, 'Time limits.'),
  retry: setting(retry, {}, 'What is retried, and when.'),
  idempotency: setting(idempotency, {}, 'Keys that let a receiver, or Postern, spot a repeat.'),
  tags: setting(map(z.nullable(tagSource)), {}, "The app's own ids, by name, to log and to search by."),
  breaker: setting(
    section({
      failures: setting(whole(0, 10_000), 10, 'Calls that must fail in a row before an endpoint is held; 0 disables.'),
      hints: setting(
        oneOf(['confirmed', 'always']),
        'confirmed',
        "When one call's wait hint holds the others: only while they are refused too, or always.",
      ),
      maxWait: optional(
        duration('0s'),
        'How long a call is held; 0s fails fast. Unset: all its time early in an outage, then 10s.',
      ),
    }),
    {},
    'Holds calls while a receiver is down.',
  ),
  pacing: setting(flag, true, 'Learn what a busy receiver can take, and hold calls to that pace.'),
  rateLimit: optional(
    section({
      perSecond: decimal(0.001, 1e6),
      burst: z.optional(whole(1)),
      scope: z.optional(oneOf(['process', 'fleet'])),
    }),
    'Attempts a second, per host. burst defaults to perSecond. With scope: fleet, the processes that share a store share the limit.',
  ),
  maxConnections: setting(whole(1, 65_535), 256, 'Attempts under way at once, per host.'),
  maxConnectionAge: setting(duration('0s'), '5m', 'A connection older than this gets no further call.'),
  headers: setting(map(z.nullable(secret)), {}, 'Headers to set on every attempt.'),
  auth: optional(auth, 'A token to fetch, and to set on every attempt.'),
  signing: optional(signing, 'A signature for every attempt.'),
  split: optional(
    section({
      array: parsed('a field such as events, or "" for a top-level array', parseArrayPath),
    }),
    'The JSON array to halve on a 413.',
  ),
  notify: optional(
    section({
      url: secret,
      events: setting(events, ['delivery.dead', 'endpoint.disabled'], 'The events to post.'),
      secrets: setting(list(secret), [], 'Standard Webhooks secrets to sign them with.'),
    }),
    "The app's own URL, which is told what becomes of stored calls.",
  ),
  delivery: setting(
    section({
      mode: setting(
        oneOf(['sync', 'async', 'fallback'], { sync: /^synchronous$/i, async: /^asynchronous$/i }),
        'sync',
        'Whether calls are stored and delivered later.',
      ),
      answer: optional(answer, 'What the app gets for a stored call, in place of the 202 and its JSON.'),
      answerWithin: optional(
        duration('1ms'),
        'fallback only: store the call and answer 202 if it has no result by then.',
      ),
      methods: optional(methods, 'Only these are stored, and others go sync; unset is all.'),
      orderBy: optional(orderSource, 'Deliveries to one endpoint with the same value go one at a time, in order.'),
      record: setting(
        oneOf(['none', 'failures', 'all'], { none: NONE, failures: /^fail(ure|ed)$/i }),
        'none',
        'Also keep calls that were answered synchronously.',
      ),
      expireAfter: optional(
        duration('1ms', '3650d'),
        'No attempt of a stored call starts later than this after it was accepted.',
      ),
      disable: optional(
        section({
          statuses: optional(statuses, 'Any of these, in answer to a stored call, disables its endpoint at once.'),
          failingFor: optional(duration('1ms', '365d'), 'So does this long of failed deliveries with no success.'),
        }),
        'When to stop calling an endpoint, until postern resume enables it.',
      ),
      schedule: setting(
        durations('1ms', '365d'),
        ['5s', '5m', '30m', '2h', '5h', '10h', '14h', '20h', '24h'],
        "The waits between a stored call's attempts.",
      ),
    }),
    {},
    'Durable delivery.',
  ),
};

export const policySchema = section(policyShape);
export type PolicySettings = z.output<typeof policySchema>;

export const trustsList = ({ trustPolicy }: PolicySettings['tls']): boolean => trustPolicy.toUpperCase() === 'CERTLIST';
