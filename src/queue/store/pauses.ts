/** Pauses and disabled endpoints, as the store keeps them. */
import type { PauseKind } from '../../pipeline/pauses/pauses.ts';
import { pauseId } from '../../pipeline/pauses/targets.ts';

export const PAUSE_SCOPES = ['host', 'url', 'destination'] as const;
export type PauseScope = (typeof PAUSE_SCOPES)[number];

/** In force at once. As many that have ended are kept too, for the time that they took from schedules. */
export const MAX_PAUSED = 1000;

export const MAX_DISABLED = 20_000;

/** The term that finds a disabled target's deliveries. */
export const disableTerm = (target: string): string => `d${pauseId(target).slice(0, 16)}`;

interface Blame {
  readonly target: string;
  readonly host: string;
  readonly destination: string;
  /** To give if this disables it. */
  readonly reason: string;
}

/** For `delivery.disable`. A `status` disables at once, and a `failure` once they have gone on for `forMs`. */
export type Evidence =
  | { readonly kind: 'success'; readonly target: string }
  | (Blame & { readonly kind: 'status' })
  | (Blame & { readonly kind: 'failure'; readonly forMs: number; readonly resumedForMs: number });

export interface PausePlace {
  /** One of `TARGETS`. */
  readonly target: string;
  readonly scope: PauseScope;
  readonly host: string | null;
  readonly destination: string | null;
}

export interface NewPause extends PausePlace {
  readonly forMs: number | null;
  /** Who and why, sealed. */
  readonly details: Uint8Array;
}

export interface StoredPause extends PausePlace {
  readonly id: string;
  readonly kind: PauseKind;
  /** Its place among all changes to the queue's pauses. */
  readonly serial: number;
  /** Who and why, sealed. */
  readonly details: Uint8Array;
  /** The one that disabled it. */
  readonly deliveryId: string | null;
  readonly startedAt: number;
  readonly endsAt: number | null;
  readonly earlierMs: number;
}

export interface PauseChanges {
  /** The database's clock. */
  readonly now: number;
  /** Of the latest change. */
  readonly serial: number;
  readonly changed: readonly StoredPause[];
  /** Whether `tendPauses` or `claimDisabled` has anything to look at. */
  readonly chores: boolean;
}

export interface PauseStore {
  /** Begins one, or changes the one in force. Undefined if there are `MAX_PAUSED` already. */
  pause(pause: NewPause): Promise<StoredPause | undefined>;
  /** Returns those that were in force. */
  resume(ids: readonly string[]): Promise<StoredPause[]>;
  /** Those in force, newest first, below the serial `before`. */
  pauses(kind: PauseKind, before: number | undefined, limit: number): Promise<StoredPause[]>;
  /** The first `limit` that have begun, changed or been lifted since the serial `after`. */
  pauseChanges(after: number, limit: number): Promise<PauseChanges>;
  /**
   * Gives about `limit` parked deliveries their due times back, if their pause has ended, and says whether there may be
   * more. Time counts for `failingFor` only while some process calls this every few seconds.
   */
  tendPauses(limit: number): Promise<boolean>;
  /** Calls to these targets have succeeded. */
  forgetFailures(targets: readonly string[]): Promise<void>;
}
