/** What the pipeline needs of a queue. Types only, so that a sidecar that never queues loads none of it. */
import type { Credential } from '../config/files/credentials.ts';
import type { Result } from '../outbound/answer.ts';
import type { Permit } from '../outbound/permit.ts';
import type { HeaderList } from '../wire/headers.ts';
import type { AttemptRecord } from './call/attempt-record.ts';
import type { Call } from './call/call.ts';
import type { Envelope } from './call/envelope.ts';
import type { Tags } from './call/tags.ts';
import type { UnrecordedReason } from './dependencies.ts';
import type { Summary } from './stage.ts';

/** How the sync attempts ended, for a call that was stored before they had. */
export interface Ending {
  readonly call: Call;
  /** Of an answer, the start of the body has been collected. */
  readonly result: Result;
  readonly summary: Summary;
  /** Until the next attempt, if there is to be one. */
  readonly delayMs: number;
  /** The app got this result, which is final, and no 202. Of an answer, only the status is here. */
  readonly answered: boolean;
}

/** The call is still being tried synchronously. No worker may have it until `ending`, which the queue then records. */
export interface SyncAttempts {
  /** Those begun, so that after a crash the count goes on from the one that was under way. */
  readonly attempts: number;
  /** Never rejects, and settles in bounded time. */
  readonly ending: Promise<Ending>;
  /** Whether the app has its result by now, so that a write that has not begun need not be made. */
  answered(): boolean;
}

/** What is kept of any call. */
export interface Kept {
  readonly envelope: Envelope;
  readonly destination: string;
  /** `host:port`: the unit of fairness. */
  readonly host: string;
  readonly tags?: Tags | undefined;
  /** `delivery.expireAfter`. */
  readonly expiresInMs?: number | undefined;
  /** Whether `delivery.disable` is set for it. */
  readonly mayBeDisabled?: boolean | undefined;
  /** For the search: each tag's value, and for one that was cut, the whole value too. */
  readonly tagValues?: ReadonlyArray<Uint8Array | string> | undefined;
}

export interface Submission extends Kept {
  /** Attempts already made synchronously by `fallback`. They count in `X-Retry-Attempt`, not against the schedule. */
  readonly history: readonly AttemptRecord[];
  /** How long the first attempt from the queue must wait: 0 for `async`. */
  readonly delayMs: number;
  /** With `idempotency.dedupe`: hex digests of the call's scope and of its body, and how long the scope stays taken. */
  readonly dedupe: { readonly scope: string; readonly bodyDigest: string; readonly ttlMs: number } | null;
  /** Its value under `delivery.orderBy`, if it has one. */
  readonly order?: string | undefined;
  /** Whether `delivery.orderBy` is set for it. */
  readonly wantsOrder?: boolean;
  readonly syncAttempts?: SyncAttempts | undefined;
  /** From an earlier `Acceptance` of this same call, so that it is not stored twice. */
  readonly inDoubtAs?: string | undefined;
  /** With `delivery.record`: as in `CallQueue.record`, so that a resend supersedes this call's dead letter too. */
  readonly identity?: string | undefined;
}

export type Acceptance =
  /** With `syncAttempts`, a stored call's further requests need `permit`. */
  | { readonly kind: 'stored' | 'duplicate'; readonly id: string; readonly retryId: string; readonly permit?: Permit }
  /** The same scope with another body. */
  | { readonly kind: 'conflict' }
  /** Nothing is stored, unless under the id `inDoubtAs`. `reason` names the cause and the fix, and holds no secret. */
  | { readonly kind: 'unavailable'; readonly reason: string; readonly inDoubtAs?: string };

/** Of a call that was answered synchronously. All but the first make a dead letter, of that category. */
export type RecordedResult = 'delivered' | 'permanent' | 'exhausted' | 'unconfirmed' | 'partial';

export interface ResponseStart {
  readonly headers: HeaderList;
  readonly body: Buffer;
  /** What was injected into the request, and must be taken out of this. */
  readonly injected: readonly Credential[];
}

/** A call for `delivery.record`. Its body is a copy, which the queue may free. */
export interface Recording extends Kept {
  readonly verdict: RecordedResult;
  readonly history: readonly AttemptRecord[];
  /** Never rejects, and settles in bounded time. */
  readonly response: Promise<ResponseStart> | undefined;
}

export interface CallQueue {
  /**
   * Keeps a call that was answered synchronously, or says why not. `identity` is shared by a call and the app's resends of it. With
   * that alone, it notes that such a call has arrived, or may yet from the store, where its retry id is `storedAs`.
   * Never rejects, and settles in bounded time.
   */
  record(identity: string | undefined, recording?: Recording, storedAs?: string): Promise<UnrecordedReason | undefined>;
  /** Never rejects, and settles in bounded time. `stored` means that it is durable. */
  accept(submission: Submission): Promise<Acceptance>;
  /** Whether a delivery to this endpoint, with this value under `delivery.orderBy`, is pending. */
  hasSequence(host: string, path: string, value: string): Promise<boolean>;
}

/** Opens the queue on first need. */
export type QueueSource = () => Promise<CallQueue>;
