/** What the queue and the wiring know of each other. Types only, like the pipeline's side of it. */
import type { Policy } from '../config/policy/policy.ts';
import type { Permit } from '../outbound/permit.ts';
import type { AttemptRecord, EarlierAttempts } from '../pipeline/call/attempt-record.ts';
import type { Envelope } from '../pipeline/call/envelope.ts';
import type { CallQueue } from '../pipeline/queue.ts';

/** What came of handing a delivery to the pipeline once. */
export type Report =
  /** Nothing was sent (breaker, rate limit, shutdown), so no step of the schedule is spent. */
  | { readonly kind: 'held'; readonly retryInMs: number; readonly pause?: string | undefined }
  | {
      readonly kind: 'delivered' | 'transient' | 'permanent';
      /** Usually one; more after a stale connection, changed credentials or a split. */
      readonly attempts: readonly AttemptRecord[];
      /** The start of the last response's body, if there was a response. */
      readonly responseStart: Buffer | null;
      /** The receiver's wait hint. */
      readonly hintMs: number | null;
      /** The receiver was only full: it is taking other calls, and had no room for this one. */
      readonly full?: boolean | undefined;
      /** The id of the pause or disabled endpoint that stopped it, as after a redirect. */
      readonly pause?: string | undefined;
    };

/** The two stages of a shutdown. */
export interface Signals {
  /** No more attempts may start. A call that waits at the gate comes back as `held`. */
  readonly closing: AbortSignal;
  /** Attempts under way end at once. */
  readonly cut: AbortSignal;
}

export interface StoredPermit extends Permit {
  /** The delivery has been discarded or taken over, or the store would not say. No more of its requests will leave. */
  readonly withdrawn: boolean;
  /** `delivery.expireAfter` has passed. */
  readonly expired: boolean;
  onWithdrawn(action: () => void): void;
}

/** The pipeline as the worker sees it: the same attempt code as a sync call, under the policy in force now. */
export interface Sender {
  /** Never rejects, and is not called once `closing` has fired. `earlier` continues the count in `X-Retry-Attempt`. */
  send(envelope: Envelope, earlier: EarlierAttempts, signals: Signals, permit: StoredPermit): Promise<Report>;
  /** Hears whether the delivery that was sent with `permit` is still pending. */
  settled?(permit: StoredPermit, pending: boolean): void;
  /** `delivery.schedule` for this call, in milliseconds. */
  scheduleFor(envelope: Omit<Envelope, 'body'>): readonly number[];
  /** Its `rateLimit`, in attempts a second, if it has one. */
  rateFor(envelope: Omit<Envelope, 'body'>): number | undefined;
  disableFor(envelope: Omit<Envelope, 'body'>): Policy['delivery']['disable'];
  /** Whether the gate holds calls to this endpoint, or to its whole host. */
  isHeld(host: string, endpoint: string): boolean;
  /** How many calls to it wait at the gate. */
  waitingAt(endpoint: string): number;
  /** For how long the gate has held calls like this one, with none getting through; 0 if it does not hold them. */
  heldFor(envelope: Omit<Envelope, 'body'>): number;
  /** Picks the app's headers, by their names in lower case, that each attempt has Postern's own in place of. */
  replacedIn(envelope: Omit<Envelope, 'body'>): (name: string) => boolean;
}

export interface QueueGauges {
  readonly pending: number;
  readonly dead: number;
  /** 0 when nothing is pending. */
  readonly oldestPendingAgeMs: number;
}

export interface Queue extends CallQueue {
  /** The latest counts, without waiting on the store; undefined until it has been read. */
  gauges(): QueueGauges | undefined;
  /** Likewise, and undefined without `notify`. */
  notificationsPending(): number | undefined;
  /** Another config is in force. */
  reloaded(): void;
  /** A call has been delivered, synchronously or from the store, so deliveries that failed there earlier may go too. */
  delivered(host: string, path: string): void;
  /** A sync call has been delivered under `delivery.disable.failingFor`. */
  succeeded(host: string, path: string): void;
  /** Starts no attempt after `inMs`. Calls are still stored. */
  close(inMs: number): void;
  /**
   * Takes no more calls, and sends what comes due before `close` takes effect. Attempts have until `graceMs` from now to
   * finish. Then it hands back the rest and closes the store.
   */
  stop(graceMs: number): Promise<void>;
}
