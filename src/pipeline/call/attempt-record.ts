/** One attempt, as a call's history keeps it. */
export interface AttemptRecord {
  /** Unix milliseconds at the start. */
  readonly at: number;
  readonly durationMs: number;
  /** The receiver's status, or else an error code and its message. */
  readonly status: number | null;
  readonly error: string | null;
  readonly message: string | null;
  /** Whether the request may have reached the receiver. It is the attempt's own word, and nothing infers it from the error. */
  readonly sent: boolean;
  /** The receiver's own id for the request. */
  readonly requestId?: string;
  /** It was answered, but the response that is kept is not its own. */
  readonly bodyDropped?: true;
  /** What was known of the whole call once this attempt had ended, where no status shows it. */
  readonly arrival?: Arrival;
  /** It ended a split that did not finish. */
  readonly confirmed?: Confirmed | undefined;
}

/** The parts of a batch that have arrived, in this try and the earlier ones. */
export interface Confirmed {
  /** Where the array's first item is in the body, since `split.array` may have changed by the next try. */
  readonly offset: number;
  /** Each part's first index, and the one after its last. */
  readonly parts: ReadonlyArray<readonly [from: number, to: number]>;
}

/** How many attempts a stored call has had, and those of them that are on record. */
export interface EarlierAttempts {
  readonly attempts: number;
  readonly history: readonly AttemptRecord[];
}

/** The ways in which a call has arrived, or may have, from the surest down. */
export const ARRIVALS = ['delivered', 'superseded', 'partial', 'unconfirmed'] as const;
export type Arrival = (typeof ARRIVALS)[number];

/** Marks the answered attempts that follow the one whose response is kept. That has `status`, if there is one. */
export function withResponseOf(
  history: readonly AttemptRecord[],
  status: number | undefined,
): readonly AttemptRecord[] {
  const kept = history.findLastIndex((attempt) => attempt.status === status && !attempt.bodyDropped);
  return kept === history.length - 1 ? history : withBodiesDropped(history, kept + 1);
}

export function withBodiesDropped(history: readonly AttemptRecord[], from: number): AttemptRecord[] {
  return history.map((each, index) => (index >= from && each.status !== null ? { ...each, bodyDropped: true } : each));
}

/** A 502 or 504 is often a gateway's own timeout, with the request still running behind it. */
export function mayStillRun({ sent, status }: Pick<AttemptRecord, 'sent' | 'status'>): boolean {
  return sent && (status === null || status >= 500);
}

const wasRefused = ({ status }: AttemptRecord): boolean => status !== null && status >= 400 && status < 500;

/** Whether the receiver may have taken the attempt at `index`, although it did not say so. */
export function isInDoubt(history: readonly AttemptRecord[], index: number): boolean {
  const attempt = history[index];
  if (!attempt?.sent) return false;
  // A 409 is how a receiver says that it has the key already, and a 504 is a gateway's own timeout.
  if (attempt.status === 409) return history.slice(0, index).some((earlier) => earlier.sent && !wasRefused(earlier));
  return attempt.status === null || attempt.status === 504;
}
