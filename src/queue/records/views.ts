/** Deliveries as the admin API and `--json` show them. */
import type { Tags } from '../../pipeline/call/tags.ts';
import { deliveringAttempts, whySkipped } from '../store/arrival.ts';
import type { Awaited, Category, Delivery, HistoryEntry, Skip, Status } from '../store/store.ts';

export interface AttemptView {
  readonly number: number;
  readonly at: string;
  readonly duration_ms: number;
  readonly status: number | null;
  readonly error: string | null;
  readonly message: string | null;
  /** The receiver's own id for the request. */
  readonly request_id: string | null;
  /** Whether the request may have reached the receiver. */
  readonly sent: boolean;
  /** Whether this attempt delivered the call. A rule can overrule a status either way. */
  readonly delivered: boolean;
}

export interface DeliveryView {
  readonly id: string;
  readonly retry_id: string;
  readonly status: Status;
  readonly category: Category | null;
  /** Why a replay by filter leaves this dead letter alone. */
  readonly spared: Skip | null;
  readonly destination: string;
  readonly host: string;
  readonly method: string;
  readonly attempts: number;
  readonly last_attempt: AttemptView | null;
  readonly created_at: string;
  readonly next_attempt_at: string | null;
  /** Null unless it is pending. */
  readonly waiting_for: Awaited | null;
  readonly finished_at: string | null;
  /** When it first arrived, whatever has become of it since. */
  readonly delivered_at: string | null;
  readonly replayed_at: string | null;
  readonly tags: Tags;
  /** Whether the call was answered synchronously, and kept by `delivery.record`. */
  readonly recorded: boolean;
}

export interface RequestView {
  readonly url: string;
  readonly headers: ReadonlyArray<readonly [name: string, value: string]>;
  readonly body_bytes: number;
  /** Its start, as text. Null unless revealed. */
  readonly body: string | null;
  /** All of it, exactly. Null unless revealed, and for a body over 8 MiB. */
  readonly body_base64: string | null;
}

export interface DeliveryDetail extends DeliveryView {
  readonly history: readonly AttemptView[];
  readonly request: RequestView | null;
  readonly response_start: string | null;
  /** The number of the attempt that got that response. Null if the history no longer has it. */
  readonly response_attempt: number | null;
  /** Why the request or the response is missing. */
  readonly unreadable: string | null;
}

const time = (ms: number): string => new Date(ms).toISOString();

function attemptView(entry: HistoryEntry, delivering: readonly HistoryEntry[]): AttemptView {
  const { number, at, durationMs, status, error, message, sent } = entry;
  return {
    number,
    at: time(at),
    duration_ms: durationMs,
    status,
    error,
    message,
    request_id: entry.requestId ?? null,
    sent,
    delivered: delivering.includes(entry),
  };
}

export function historyView(delivery: Delivery): AttemptView[] {
  const delivering = deliveringAttempts(delivery);
  return delivery.history.map((entry) => attemptView(entry, delivering));
}

export function summarize(delivery: Delivery, tags: Tags = {}): DeliveryView {
  const last = delivery.history.at(-1);
  const delivering = deliveringAttempts(delivery);
  const finishedAt = delivery.status === 'pending' ? null : time(delivery.statusAt);
  const earlier = delivering.find(({ arrival }) => arrival);
  return {
    id: delivery.id,
    retry_id: delivery.retryId,
    status: delivery.status,
    category: delivery.category,
    spared: delivery.status === 'dead' ? whySkipped(delivery) : null,
    destination: delivery.destination,
    host: delivery.host,
    method: delivery.method,
    attempts: delivery.attempts,
    last_attempt: last ? attemptView(last, delivering) : null,
    created_at: time(delivery.createdAt),
    next_attempt_at: delivery.dueAt === null ? null : time(delivery.dueAt),
    waiting_for: delivery.awaited ?? null,
    finished_at: finishedAt,
    delivered_at: earlier ? time(earlier.at + earlier.durationMs) : delivery.status === 'delivered' ? finishedAt : null,
    replayed_at: delivery.replayedAt === null ? null : time(delivery.replayedAt),
    tags,
    recorded: delivery.recorded,
  };
}
