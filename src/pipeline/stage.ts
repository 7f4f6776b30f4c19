/** How a call goes into a stage of the pipeline, and what comes back. */
import type { Credential } from '../config/files/credentials.ts';
import type { Result } from '../outbound/answer.ts';
import type { Failure } from '../wire/failure.ts';
import type { AttemptRecord } from './call/attempt-record.ts';
import type { Call, CallHead } from './call/call.ts';
import { HUNG_UP } from './call/stopper.ts';

export const OUTCOMES = [
  'delivered',
  'rejected',
  'exhausted',
  'failed',
  'denied',
  'cancelled',
  'queued',
  'deduplicated',
] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** What came of a call. A stage that has more to say passes on a changed copy. */
export interface Summary {
  readonly outcome: Outcome;
  /** The call's own id; for a duplicate, that of the call whose result it got. */
  readonly retryId: string;
  readonly attempts: number;
  /** Empty unless the call is stored, or may be. */
  readonly history: readonly AttemptRecord[];
  /** The least wait after the last response: its hint, or else the `initialDelay` of the rule that it matched. */
  readonly hintMs: number | undefined;
  /** Whether the last response had a status that is retried, even if this call could not be. */
  readonly transient: boolean;
  /** For a stored call: the last attempt failed while the receiver was taking other calls as fast as it could. */
  readonly full?: boolean;
  /** Whether one of its attempts may still be running at the receiver. */
  readonly overlapped?: boolean;
  /** The receiver's own id for the last attempt. */
  readonly requestId?: string | undefined;
  /** After a split: which items arrived, as in `0-3,6`. */
  readonly deliveredItems: string | undefined;
  /** What was injected beyond the policy's `headers`, and so may be quoted: tokens, and a redirect's credentials. */
  readonly injected?: readonly Credential[] | undefined;
  /** After an answer that leaves work behind: the call's body is in use, and a shutdown must wait, until this resolves. */
  readonly rest?: Promise<void>;
}

export interface Caller {
  /** Called exactly once. */
  settle(result: Result, summary: Summary): void;
}

export type Stage = (call: Call, caller: Caller) => void;

export const NO_HISTORY: readonly AttemptRecord[] = [];

/** The summary of a call that made no attempt. */
export function unsent({ retryId }: Pick<CallHead, 'retryId'>, outcome: Outcome): Summary {
  return {
    outcome,
    retryId,
    attempts: 0,
    history: NO_HISTORY,
    hintMs: undefined,
    transient: false,
    deliveredItems: undefined,
  };
}

/** The outcome of a call that ends on a failure without being retried. */
export function outcomeOf(failure: Failure): Outcome {
  if (failure === HUNG_UP) return 'cancelled';
  return failure.status < 500 ? 'denied' : 'failed';
}

/** Ends a call on `failure`. `soFar` is what had come of it until then, if it was sent at all. */
export function refuse(call: CallHead, caller: Caller, failure: Failure, soFar?: Summary): void {
  const outcome = outcomeOf(failure);
  caller.settle(failure, soFar ? { ...soFar, outcome } : unsent(call, outcome));
}

/**
 * Ends a call that has no memory for its split or its next hop. No receiver has accepted it, so a `fallback` call is left
 * to the store. A part is not: its call ends with the items that had arrived.
 */
export function lackRoom(call: Call, caller: Caller, failure: Failure, soFar: Summary): void {
  if (call.mode === 'fallback' && !call.part) caller.settle(failure, { ...soFar, outcome: 'exhausted' });
  else refuse(call, caller, failure, soFar);
}
