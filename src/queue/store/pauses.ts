/** Pauses and disabled endpoints, as the store keeps them. */
import type { PauseKind } from '../../pipeline/pauses/pauses.ts';

export const PAUSE_SCOPES = ['host', 'url', 'destination'] as const;
export type PauseScope = (typeof PAUSE_SCOPES)[number];

/** In force at once. As many that have ended are kept too, for the time that they took from schedules. */
export const MAX_PAUSED = 1000;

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
  /** Whether `tendPauses` has anything to look at. */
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
  /** Gives up to `limit` parked deliveries their due times back, if their pause has ended. Says whether there may be more. */
  tendPauses(limit: number): Promise<boolean>;
}
