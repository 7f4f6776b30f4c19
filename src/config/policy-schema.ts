import { METHODS } from 'node:http';
import * as z from 'zod/mini';
import { HEADER_NAME, HOP_BY_HOP } from '../wire/headers.ts';
import {
  commaList,
  decimal,
  duration,
  fileName,
  flag,
  list,
  map,
  oneOf,
  optional,
  parsed,
  passphrase,
  secret,
  section,
  setting,
  whole,
} from './values.ts';

/** Headers that frame or route the request, or count attempts, are Postern's to write. */
export function isSettableHeader(name: string): boolean {
  const lower = name.toLowerCase();
  const reserved = HOP_BY_HOP.has(lower) || ['host', 'content-length', 'expect', 'x-retry-attempt'].includes(lower);
  return HEADER_NAME.test(name) && !reserved;
}

const headerName = parsed('the name of an end-to-end header, such as X-Retry-Id', (value) =>
  isSettableHeader(value) ? value : undefined,
);

const statusRange = parsed(
  'a status from 200 to 599, or a class such as 5xx, or a range such as 400-428',
  (value): number[] | undefined => {
    const [, from, to = from] =
      /^([2-5]\d\d)(?: ?- ?([2-5]\d\d))?$/.exec(value.replace(/^(\d)xx$/i, (_, digit) => `${digit}00-${digit}99`)) ??
      [];
    const length = Number(to) - Number(from) + 1;
    return length > 0 ? Array.from({ length }, (_, i) => Number(from) + i) : undefined;
  },
);

export type KeySource = { readonly header: string } | { readonly json: readonly string[] } | { readonly content: true };

function placeInCall(value: string): Exclude<KeySource, { content: true }> | undefined {
  const [, kind, name = ''] = /^(header|json):\s*(.+)$/.exec(value) ?? [];
  if (kind === 'header') return HEADER_NAME.test(name) ? { header: name.toLowerCase() } : undefined;
  return kind === 'json' ? { json: name.split('.') } : undefined;
}

const keySource = parsed(
  'content, header:NAME or json:PATH, such as json:data.messageId',
  (value): KeySource | undefined => (value === 'content' ? { content: true } : placeInCall(value)),
);

export type OrderSource = Exclude<KeySource, { content: true }> | { readonly endpoint: true };

/** A step as JSONPath or jq would write it. Read as a field's name it matches nothing, and every call would go unordered. */
const FOREIGN_STEP = /^\$?$|\[.*\]|^\*$/;

const orderSource = parsed(
  'endpoint, header:NAME or json:PATH, with names and indexes between dots, such as json:data.items.0.id',
  (value): OrderSource | undefined => {
    if (value === 'endpoint') return { endpoint: true };
    const place = placeInCall(value);
    return place && 'json' in place && place.json.some((step) => FOREIGN_STEP.test(step)) ? undefined : place;
  },
);

export type TagSource = Exclude<KeySource, { content: true }>;

const tagSource = parsed('header:NAME or json:PATH, such as json:data.id', placeInCall);

const method = parsed('an HTTP method, such as POST', (value) => METHODS.find((each) => each === value.toUpperCase()));

const pin = parsed("sha256/ and the base64 of a public key's digest, as `postern probe` prints it", (value) => {
  const digest = /^sha256\/{1,2}?([A-Za-z0-9+/]{43})=?$/.exec(value)?.[1];
  return digest && `sha256/${digest}=`;
});

const trustFile = z.union([fileName, section({ file: fileName, passphrase: z.optional(passphrase) })], {
  error: 'must be a file name, or { file: FILE, passphrase: SECRET }',
});

const tls = section({
  upgrade: setting(flag, true, 'Send http:// calls over TLS. false sends them in cleartext.'),
  intercept: setting(flag, true, "Where proxy.intercept is set: false tunnels this host's https:// calls."),
  trustPolicy: setting(
    parsed('SYSTEM, ALL or CERTLIST', (value) => value),
    'SYSTEM',
    'SYSTEM, ALL or CERTLIST.',
  ),
  trustCerts: setting(commaList(trustFile), [], 'The certificate files that CERTLIST trusts.'),
  minVersion: setting(oneOf('TLSv1.2', 'TLSv1.3'), 'TLSv1.2', 'The oldest TLS version to accept.'),
  pins: setting(commaList(pin), [], "sha256/BASE64 digests; the leaf's public key must match one."),
  client: optional(
    section({ cert: fileName, key: z.optional(fileName), passphrase: z.optional(passphrase) }),
    'The client certificate for mutual TLS.',
  ),
});

const timeouts = section({
  connect: setting(duration('1ms'), '5s', 'DNS, TCP and the TLS handshake together.'),
  attempt: setting(duration('1ms'), '15s', 'One attempt until its response head; after that, silence in the body.'),
  total: setting(duration('1ms'), '30s', 'All attempts and waits of a call, until the response head.'),
});

const rule = section({
  status: optional(commaList(statusRange), 'The statuses that the rule covers; without it, 4xx and 5xx.'),
  json: optional(map(parsed('text to match', (value) => value)), 'Fields of the response; * matches any text.'),
  text: optional(
    parsed('text to match', (value) => value),
    'The whole body, as text; * matches any text.',
  ),
  header: optional(map(parsed('text to match', (value) => value)), 'Headers of the response; * matches any text.'),
  maxAttempts: optional(whole(1, 1000), 'The attempts that such responses may use; 1 makes them final.'),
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
  statuses: setting(commaList(statusRange), [408, 429, '5xx'], 'The statuses to retry.'),
  except: setting(commaList(statusRange), [501, 505], 'Statuses that only a rule gets retried.'),
  unsafe: setting(oneOf('always', 'keyed', 'never'), 'always', 'When to repeat a POST or PATCH that may have arrived.'),
  idHeader: setting(headerName, 'X-Retry-Id', "The header that carries the call's id."),
  rules: setting(list(rule), [], 'What particular responses mean. The first match wins.'),
});

const idempotency = section({
  header: setting(
    parsed('the name of an end-to-end header, or false', (value): string | false | undefined => {
      if (value.toLowerCase() === 'false') return false;
      return isSettableHeader(value) && !/^(true|yes|no|on|off)$/i.test(value) ? value : undefined;
    }),
    'Idempotency-Key',
    'The header to add to POST and PATCH; false adds none.',
  ),
  from: setting(
    commaList(keySource),
    ['header:Idempotency-Key', 'header:X-Idempotency-Key'],
    "Where the app's key is. content derives one from the method, URL and body.",
  ),
  dedupe: setting(flag, false, "Send calls that share the app's key only once."),
  ttl: setting(duration('1ms', '3650d'), '24h', 'How long a key is remembered.'),
});

export const policyShape = {
  tls: setting(tls, {}, 'How receivers are reached and trusted.'),
  via: optional(
    section({
      url: secret,
      resolve: setting(oneOf('local', 'proxy'), 'local', "Who looks up the receiver's name."),
      trustCerts: setting(
        commaList(trustFile),
        [],
        "What an https:// proxy is trusted by, in place of the system's store.",
      ),
    }),
    'An http:// or https:// proxy to leave through, with any credentials in its URL.',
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
      failures: setting(whole(0, 10_000), 10, 'Transient failures in a row that hold an endpoint; 0 disables.'),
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
    section({ perSecond: decimal(0.001, 1e6), burst: z.optional(whole(1)) }),
    'Attempts a second, per host. burst defaults to perSecond.',
  ),
  maxConnections: setting(whole(1, 65_535), 256, 'Attempts under way at once, per host.'),
  maxConnectionAge: setting(duration('0s'), '5m', 'A connection older than this gets no further call.'),
  headers: setting(map(z.nullable(secret)), {}, 'Headers to set on every attempt.'),
  signing: optional(section({ secrets: list(secret) }), 'Standard Webhooks secrets: whsec_ or whsk_.'),
  split: optional(
    section({
      array: parsed('a field such as events, or "" for a top-level array', (value) => (value ? value.split('.') : [])),
    }),
    'The JSON array to halve on a 413.',
  ),
  delivery: setting(
    section({
      mode: setting(oneOf('sync', 'async', 'fallback'), 'sync', 'Whether calls are stored and delivered later.'),
      answerWithin: optional(
        duration('1ms'),
        'fallback only: store the call and answer 202 if it has no result by then.',
      ),
      methods: optional(commaList(method), 'Only these are stored, and others go sync; unset is all.'),
      orderBy: optional(orderSource, 'Deliveries to one endpoint with the same value go one at a time, in order.'),
      record: setting(oneOf('none', 'failures', 'all'), 'none', 'Also keep calls that were answered in line.'),
      schedule: setting(
        commaList(duration('1ms', '365d')),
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
