/** Calls and attempts as `postern tap` and the page show them. None keeps a body, a header or a config alive. */
import type { Route } from '../../config/policy/router.ts';
import type { Call, CallHead } from '../../pipeline/call/call.ts';
import type { Tags } from '../../pipeline/call/tags.ts';
import type { Attempted } from '../../pipeline/dependencies.ts';
import { type Outcome, outcomeOf, type Summary } from '../../pipeline/stage.ts';
import { maskPath } from '../../queue/records/mask.ts';
import type { Failure } from '../../wire/failure.ts';
import { isKept } from '../stats/setbacks.ts';

/** `Time` is Unix milliseconds until an event is sent, since most never are. */
interface Common<Time> {
  readonly at: Time;
  readonly retry_id: string;
  readonly destination: string;
  /** These three are null as far as a refused request did not say. */
  readonly host: string | null;
  readonly method: string | null;
  readonly url: string | null;
  readonly status: number | null;
  readonly error: string | null;
  readonly detail: string | null;
  readonly duration_ms: number;
  /** Whether the store had the call, so that no app was waiting for this. */
  readonly stored: boolean;
  readonly tags: Tags;
}

export interface CallEvent<Time = string> extends Common<Time> {
  readonly type: 'call';
  readonly outcome: Outcome;
  readonly attempts: number;
  /** Whether the store keeps the call. */
  readonly kept: boolean;
  /** For a stored delivery's try that failed: whether it has tries left. */
  readonly will_retry: boolean;
}

export interface AttemptEvent<Time = string> extends Common<Time> {
  readonly type: 'attempt';
  readonly attempt: number;
}

/** A line of `GET /v1/tap`. */
export type TapEvent =
  | CallEvent
  | AttemptEvent
  | { readonly type: 'dropped'; readonly at: string; readonly lines: number }
  | { readonly type: 'end'; readonly at: string; readonly reason: EndReason };

export type EndReason = 'shutdown' | 'token_changed';

const NO_TAGS: Tags = {};

const urlOf = ({ route, path }: CallHead): string => `${route.scheme}://${route.authority}${maskPath(path)}`;

/** With `delivery.answerWithin`, the store takes a call over in mid-attempt. */
const isStored = ({ stored, handover }: CallHead & Partial<Call>): boolean => Boolean(stored || handover?.stored);

export function withIsoTime<Event extends { readonly at: number }>(event: Event): Omit<Event, 'at'> & { at: string } {
  return { ...event, at: new Date(event.at).toISOString() };
}

export function callEvent(
  at: number,
  stored: boolean,
  call: CallHead,
  { retryId, outcome, attempts }: Summary,
  status: number | undefined,
  failure: Failure | undefined,
  ms: number,
  willRetry = false,
): CallEvent<number> {
  return {
    type: 'call',
    at,
    retry_id: retryId,
    destination: call.route.policy.name,
    host: call.route.host,
    method: call.method,
    url: urlOf(call),
    outcome,
    status: status ?? null,
    error: failure?.code ?? null,
    detail: failure?.message ?? null,
    attempts,
    duration_ms: Math.round(ms),
    stored,
    kept: stored || isKept(call, outcome),
    will_retry: willRetry,
    tags: call.tags ?? NO_TAGS,
  };
}

export function refusalEvent(
  at: number,
  route: Route | undefined,
  retryId: string,
  failure: Failure,
): CallEvent<number> {
  return {
    type: 'call',
    at,
    retry_id: retryId,
    destination: route?.policy.name ?? 'default',
    host: route?.host ?? null,
    method: null,
    url: route ? `${route.scheme}://${route.authority}` : null,
    outcome: outcomeOf(failure),
    status: failure.status,
    error: failure.code,
    detail: failure.message,
    attempts: 0,
    duration_ms: 0,
    stored: false,
    kept: false,
    will_retry: false,
    tags: NO_TAGS,
  };
}

export function attemptEvent(at: number, call: CallHead, attempt: Attempted): AttemptEvent<number> {
  const { number, result, failure, ms } = attempt;
  return {
    type: 'attempt',
    at,
    retry_id: call.retryId,
    destination: call.route.policy.name,
    host: call.route.host,
    method: call.method,
    url: urlOf(call),
    attempt: number,
    status: typeof result === 'number' ? result : null,
    error: typeof result === 'number' ? null : result,
    detail: failure?.message ?? null,
    duration_ms: Math.round(ms),
    stored: isStored(call),
    tags: call.tags ?? NO_TAGS,
  };
}
