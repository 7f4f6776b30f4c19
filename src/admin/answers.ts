/** What the admin API answers with. The page takes its types from here, so a change that breaks it does not compile. */
import type { Access } from '../config/schema/access.ts';
import type { Gaps } from '../queue/records/records.ts';
import type { Status } from '../queue/store/store.ts';
import type { CallEvent } from '../telemetry/live/events.ts';
import type { ProcessView } from '../telemetry/live/live.ts';

export type { Access } from '../config/schema/access.ts';
export type { Pauses } from '../queue/pauses/controls.ts';
export type { Pause } from '../queue/pauses/views.ts';
export type { HostBacklog, HostBacklogs } from '../queue/records/hosts.ts';
export type { Page } from '../queue/records/records.ts';
export type {
  AttemptView,
  DeliveryDetail,
  DeliveryView,
  RequestView,
} from '../queue/records/views.ts';
export type { Skip, Status } from '../queue/store/store.ts';
export type { CallEvent } from '../telemetry/live/events.ts';
export type { HostTraffic, StepView, Traffic } from '../telemetry/live/overview.ts';
export type { Setback } from '../telemetry/stats/setbacks.ts';

export interface Overview extends ProcessView {
  /** Newest first. */
  readonly calls: readonly CallEvent[];
}

export interface StoreCounts extends Readonly<Record<Status, number>> {
  readonly oldest_pending_age_seconds: number;
}

export interface BulkReplay extends Gaps {
  readonly replayed: number;
  /** How many were left alone, since they may have arrived or have expired. */
  readonly skipped?: number;
}

export interface BulkDiscard extends Gaps {
  readonly discarded: number;
  /** For how many of those a request had left, or was about to. */
  readonly may_have_arrived?: number;
}

/** What a token is called, and what it may do. */
export interface TokenAccess {
  readonly name: string;
  readonly access: Access;
}

export interface ErrorBody {
  readonly error: {
    readonly code: string;
    readonly message: string;
    readonly retry_id: string;
    readonly details: object;
  };
}
