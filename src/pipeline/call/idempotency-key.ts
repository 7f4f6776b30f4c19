import { createHash } from 'node:crypto';
import { newUuid } from '../../base/uuid.ts';
import type { Policy } from '../../config/policy/policy.ts';
import type { Route } from '../../config/policy/router.ts';
import { isUnsafeMethod } from '../../retry/verdict.ts';
import { asHeaderText, findHeader, type HeaderList, withHeader } from '../../wire/headers.ts';
import type { JsonPath } from '../../wire/json-path.ts';
import { scalarAt } from '../../wire/json-scan.ts';
import { schemeFor } from '../credentials/claims.ts';
import type { Claims } from './envelope.ts';
import { jsonOf } from './json-body.ts';

const MAX_KEY_LENGTH = 1024;
/** A dot would blur where the id ends in what is signed, and verifiers disagree on the bytes of anything but ASCII. */
const FIT_TO_SIGN = /^[ -\-/-~]{1,256}$/;

/** The parts of a call's head that its key depends on. */
interface KeyInputs extends Claims {
  readonly retryId: string;
  readonly route: Route;
  readonly method: string;
  readonly path: string;
  readonly headers: HeaderList;
}

/** Whether the config has this header, in lower case, carry a call's id or key. */
export function isIdHeader(name: string, { idHeaderLower, keyHeaderLower, idempotency }: Policy): boolean {
  const sources = idempotency.from.map((source) => 'header' in source && source.header);
  return name === idHeaderLower || name === keyHeaderLower || sources.includes(name);
}

/** The same inputs always give the same id. It has the shape of a UUID v4, since some receivers insist on that. */
export function derivedId(...inputs: string[]): string {
  const hex = createHash('sha256').update(JSON.stringify(inputs)).digest('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-4${hex.slice(13, 16)}-8${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
}

/** A key from the body can be any text; one that a header can't carry as it is travels as a digest. */
function keyInBody(body: Buffer, path: JsonPath): string | undefined {
  const key = scalarAt(body, path);
  if (!key) return undefined;
  return key.length > MAX_KEY_LENGTH || /\p{Cc}|\p{Cs}|^ | $/u.test(key) ? derivedId(key) : asHeaderText(key);
}

/** The same on every pod and in every release, or a resend would not have the first call's key. */
function keyOfContent({ route, method, path }: KeyInputs, body: Buffer): string {
  return derivedId('content', method, route.origin, path, createHash('sha256').update(body).digest('hex'));
}

/**
 * Receivers of signed webhooks spot a repeat by their id alone. One that is not the retry id goes in the call's headers, so
 * that it stays the same whichever release or config makes an attempt.
 */
function withSignedId(head: KeyInputs, key: string | undefined, keyFromApp: boolean): HeaderList {
  const { route, headers, retryId } = head;
  if (!schemeFor(route, head)?.usesId || findHeader(headers, 'webhook-id')) return headers;
  const source = key && (!keyFromApp || route.policy.signing?.id === 'key') ? key : retryId;
  const id = FIT_TO_SIGN.test(source) ? source : derivedId('webhook-id', source);
  return id === retryId ? headers : withHeader(headers, 'webhook-id', id);
}

export interface Keyed {
  readonly headers: HeaderList;
  readonly key: string | undefined;
  /** An app that sends a key expects the receiver to heed it. A key from `content` is no such sign. */
  readonly keyFromApp: boolean;
  /** Whether the app's resend of this call would have the same key. */
  readonly repeatable: boolean;
}

/** Finds the call's key or makes one, and returns it with headers that carry it. */
export function keyOf(head: KeyInputs, body: Buffer): Keyed {
  const { idempotency, keyHeaderLower } = head.route.policy;
  let { headers } = head;
  let key: string | undefined;
  let keyFromApp = false;
  for (const source of idempotency.from) {
    if ('header' in source) key = findHeader(headers, source.header);
    else if ('json' in source) key = keyInBody(jsonOf(headers, body), source.json);
    // Other methods are safe to repeat and not to drop: of PUT on, off and on, the last is no resend.
    else key = isUnsafeMethod(head.method) ? keyOfContent(head, body) : undefined;
    if (!key) continue;
    keyFromApp = !('content' in source);
    break;
  }
  const repeatable = Boolean(key);
  headers = withSignedId(head, key, keyFromApp);
  if (idempotency.header && keyHeaderLower && isUnsafeMethod(head.method)) {
    const present = findHeader(headers, keyHeaderLower);
    key ||= present || newUuid();
    if (present === undefined) headers = [...headers, idempotency.header, key];
    else if (present !== key) headers = withHeader(headers, idempotency.header, key);
  }
  return { headers, key, keyFromApp, repeatable };
}
