import type { Clock, Random } from '../base/clock.ts';
import type { Route } from '../config/policy/router.ts';
import type { Gate } from '../gate/gate.ts';
import type { Result } from '../outbound/answer.ts';
import type { Failure } from '../wire/failure.ts';
import type { Call, CallHead } from './call/call.ts';
import type { Tokens } from './credentials/tokens.ts';
import type { Pauses } from './pauses/pauses.ts';

/** An attempt that has its result. */
export interface Attempted {
  /** As in `X-Retry-Attempt`. */
  readonly number: number;
  /** A status, an error code, or `cancelled`. */
  readonly result: number | string;
  readonly failure: Failure | undefined;
  readonly ms: number;
  /** The span that its `traceparent` named, if the call is traced. */
  readonly spanId: string | undefined;
}

export const UNRECORDED_REASONS = ['busy', 'too_large', 'store_full', 'store_unavailable'] as const;
export type UnrecordedReason = (typeof UNRECORDED_REASONS)[number];

/** How many calls wait for a receiver's response, the end of a backoff, their turn at the gate, and an OAuth2 token. */
export type Waits = Record<'response' | 'retry' | 'turn' | 'token', number>;

/** Hears what the pipeline does. Nothing that it does or returns can change a call. */
export interface Observer {
  attempted(call: CallHead, attempt: Attempted): void;
  /** `attempts` is how many the call has made. */
  retrying(call: Call, attempts: number, reason: number | string, waitMs: number, requestId?: string): void;
  /** What that attempt came to. */
  setBack?(call: Call, result: Result): void;
  /** The retry that `retrying` announced is being sent. */
  retried(route: Route, reason: number | string): void;
  /** These items of a batch got 413 and will not be split: `all`, or a range such as `2-3`. */
  unsplit(call: CallHead, items: string, reason: string): void;
  waiting(change: 1 | -1): void;
  /** The counts that a call to this route keeps itself in. */
  waitsOf?(route: Route): Waits;
  /** `delivery.record` asked for a call that could not be kept. */
  unrecorded(reason: UnrecordedReason): void;
}

/** What the pipeline is given once, for all calls. */
export interface Dependencies {
  readonly clock: Clock;
  readonly random: Random;
  readonly gate: Gate;
  readonly tokens: Tokens;
  /** Without them, nothing is paused. */
  readonly pauses?: Pauses;
  readonly observer: Observer;
  /** Hears of each call that is delivered. */
  readonly delivered?: (call: Call) => void;
}
