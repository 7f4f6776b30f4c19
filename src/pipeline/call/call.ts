import type { Route } from '../../config/policy/router.ts';
import type { Share } from '../../gate/budget.ts';
import type { Permit } from '../../outbound/permit.ts';
import type { Pools } from '../../outbound/pool/pools.ts';
import type { AppConnection } from '../../outbound/pool/sign-ins.ts';
import { findHeader, type HeaderList } from '../../wire/headers.ts';
import { parseTraceparent } from '../../wire/trace-context.ts';
import type { Generation } from '../generation.ts';
import { Handover } from '../handover.ts';
import { type Confirmed, type EarlierAttempts, mayStillRun } from './attempt-record.ts';
import type { Claims, Envelope } from './envelope.ts';
import { keyOf } from './idempotency-key.ts';
import { Stopper } from './stopper.ts';
import { type Tags, tagsOf } from './tags.ts';
import { type Trace, traceFromStore } from './trace.ts';

export type Mode = 'sync' | 'async' | 'fallback';

export const NO_BODY: Buffer = Buffer.alloc(0);

/** What is known of a call before its body has come. */
export interface CallHead extends Claims {
  readonly route: Route;
  /** Those of the config that the call began under. */
  readonly pools: Pools;
  /** Unset for a call from the store, and once a redirect has led to another origin. */
  readonly app: AppConnection | undefined;
  readonly method: string;
  readonly path: string;
  /** The app's end-to-end headers, with the id. */
  readonly headers: HeaderList;
  readonly retryId: string;
  /** For the log, with or without `tracing`. */
  readonly traceId: string | undefined;
  readonly trace: Trace | undefined;
  readonly tags: Tags | undefined;
  readonly mode: Mode;
}

/** One request from the app, or one try of a stored delivery. What comes of it is in a `Summary`. */
export interface Call extends CallHead {
  readonly body: Buffer;
  /** The idempotency key. `headers` carry it wherever the policy wants it sent. */
  readonly key: string | undefined;
  readonly keyFromApp: boolean;
  /** Whether to look for duplicates: the policy asks for that, and a resend would have the same key. */
  readonly dedupe: boolean;
  /** Taken from the store: the schedule does the waiting, so there is no backoff here. */
  readonly stored: boolean;
  /** Attempts made before it was stored, or from the store earlier. */
  readonly earlierAttempts: number;
  /** Whether one of those may still be running at the receiver. */
  readonly overlapped: boolean;
  /** What those delivered of a batch that was split. */
  readonly confirmed: Confirmed | undefined;
  readonly share: Share | undefined;
  readonly stopper: Stopper;
  /** The store may take the call over before it has a result: with `delivery.answerWithin`, or at a shutdown. */
  readonly handover: Handover | undefined;
  /** Each of its requests needs this, if the store has the call or may come to. */
  readonly permit: Permit | undefined;
  /** A part of a split that is under way. No pause stops it, so that a sync call is not left half done. */
  readonly part?: true;
}

export function callFromApp(head: CallHead, body: Buffer, share: Share | undefined): Call {
  const { route, pools, method, path, retryId, traceId, trace, mode } = head;
  const { headers, key, keyFromApp, repeatable } = keyOf(head, body);
  return {
    route,
    pools,
    app: head.app,
    method,
    path,
    headers,
    retryId,
    traceId,
    trace,
    tags: tagsOf(route.policy, headers, body),
    mode,
    signingSecret: head.signingSecret,
    namedDestination: head.namedDestination,
    body,
    key,
    keyFromApp,
    dedupe: repeatable && route.policy.idempotency.dedupe,
    stored: false,
    earlierAttempts: 0,
    overlapped: false,
    confirmed: undefined,
    share,
    stopper: new Stopper(),
    handover: undefined,
    permit: undefined,
  };
}

export function callFromStore(
  envelope: Envelope,
  route: Route,
  { config, pools }: Generation,
  { attempts, history }: EarlierAttempts,
  permit: Permit,
): Call {
  const { method, path, headers, retryId, body, idempotencyKey, keyFromApp } = envelope;
  const { idHeader, idHeaderLower } = route.policy;
  const origin = parseTraceparent(findHeader(headers, 'traceparent'));
  return {
    route,
    pools,
    app: undefined,
    method,
    path,
    // retry.idHeader may have been renamed since the call was stored.
    headers: findHeader(headers, idHeaderLower) ? headers : [...headers, idHeader, retryId],
    retryId,
    traceId: origin?.traceId,
    trace: traceFromStore(config.tracing, origin),
    tags: tagsOf(route.policy, headers, body),
    mode: 'async',
    signingSecret: envelope.signingSecret,
    namedDestination: envelope.namedDestination,
    body,
    key: idempotencyKey ?? undefined,
    keyFromApp,
    dedupe: false,
    stored: true,
    earlierAttempts: attempts,
    // Those that the history has lost, or never had, may be running too.
    overlapped: attempts > history.length || history.some(mayStillRun),
    confirmed: history.findLast(({ confirmed }) => confirmed)?.confirmed,
    share: undefined,
    stopper: new Stopper(),
    handover: new Handover(),
    permit,
  };
}
