/** What the pipeline and the queue know of each other. Types only, so that a sidecar that never queues loads none of it. */

/** A call as it is stored. It holds no injected credential and no signature: those are added on each attempt. */
export interface Envelope {
  readonly method: string;
  /** The scheme that the app asked for. The policy in force at each attempt decides on the upgrade. */
  readonly scheme: 'http' | 'https';
  /** `host[:port]` as the app wrote it. */
  readonly authority: string;
  /** Path and query, verbatim. Like header text, each character stands for one byte (Latin-1). */
  readonly path: string;
  /** Names and values, alternating, with case, order and duplicates kept. */
  readonly headers: readonly string[];
  readonly body: Buffer;
  readonly retryId: string;
  /** The key that travels with every attempt, and whether the app supplied it. */
  readonly idempotencyKey: string | null;
  readonly keyFromApp: boolean;
}

export interface AttemptRecord {
  /** Unix milliseconds at the start. */
  readonly at: number;
  readonly durationMs: number;
  /** The receiver's status, or else an error code and its message. */
  readonly status: number | null;
  readonly error: string | null;
  readonly message: string | null;
}

export interface Submission {
  readonly envelope: Envelope;
  readonly destination: string;
  /** `host:port`: the unit of fairness. */
  readonly host: string;
  /** Attempts already made in line by `fallback`. They count in `X-Retry-Attempt`, not against the schedule. */
  readonly history: readonly AttemptRecord[];
  /** How long the first attempt from the queue must wait: 0 for `async`. */
  readonly delayMs: number;
  /** With `idempotency.dedupe`: hex digests of the call's scope and of its body, and how long the scope stays taken. */
  readonly dedupe: { readonly scope: string; readonly bodyDigest: string; readonly ttlMs: number } | null;
}

export type Acceptance =
  | { readonly kind: 'stored' | 'duplicate'; readonly id: string; readonly retryId: string }
  /** The same scope with another body. */
  | { readonly kind: 'conflict' }
  /** Nothing is known to be stored. `reason` names the cause and the fix, and holds no secret. */
  | { readonly kind: 'unavailable'; readonly reason: string };

/** What came of handing a delivery to the pipeline once. */
export type Report =
  /** Nothing was sent (breaker, rate limit, shutdown), so no step of the schedule is spent. */
  | { readonly kind: 'held'; readonly retryInMs: number }
  | {
      readonly kind: 'delivered' | 'transient' | 'permanent';
      /** Usually one; more after a stale connection, changed credentials or a split. */
      readonly attempts: readonly AttemptRecord[];
      /** The start of the last response's body, if there was a response. */
      readonly responseStart: Buffer | null;
      /** The receiver's wait hint. */
      readonly hintMs: number | null;
    };

/** The pipeline as the worker sees it: the same attempt code as a sync call, under the policy in force now. */
export interface Courier {
  /** Never rejects. Aborting ends it promptly. `attemptsMade` continues the count in `X-Retry-Attempt`. */
  send(envelope: Envelope, attemptsMade: number, signal: AbortSignal): Promise<Report>;
  /** `delivery.schedule` for this call, in milliseconds. */
  scheduleFor(envelope: Envelope): readonly number[];
}

/** The `store` section of the config, with units and secrets resolved. */
export interface StoreSettings {
  readonly url: string;
  readonly queue: string;
  readonly maxPending: number;
  readonly keepDelivered: number;
  readonly keepDead: number;
  readonly encryptionKey: string | undefined;
}

export interface QueueGauges {
  readonly pending: number;
  readonly dead: number;
  /** 0 when nothing is pending. */
  readonly oldestPendingAgeMs: number;
}

/** The queue as the pipeline and the wiring see it. */
export interface Queue {
  /** Never rejects, and settles in bounded time. `stored` means that it is durable. */
  accept(submission: Submission): Promise<Acceptance>;
  /** The latest counts, without waiting on the store; undefined until it has been read. */
  gauges(): QueueGauges | undefined;
  /** Takes no more work, gives attempts under way `graceMs` to finish, hands back the rest and closes the store. */
  stop(graceMs: number): Promise<void>;
}
