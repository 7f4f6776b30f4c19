import type { Random } from '../../base/clock.ts';
import type { AttemptRecord } from '../../pipeline/call/attempt-record.ts';
import type { Claimed, Wait } from '../store/store.ts';

export const JITTER = 0.2;
const DAY_MS = 86_400_000;
/** The longest that a host is given to show that it can be reached. */
const GRACE_MS = 10 * 60_000;
const LEAST_GRACE_MS = 10_000;
const ATTEMPTS_PER_STEP = 5;
const ROOM_MS = 1000;

function spanOf(schedule: readonly number[]): number {
  return schedule.reduce((sum, wait) => sum + wait, 0);
}

/** A receiver must not be able to park a delivery for years. */
export function boundHint(schedule: readonly number[], hintMs: number): number {
  return Math.min(hintMs, Math.max(spanOf(schedule), DAY_MS));
}

/**
 * The wait after a transient failure; undefined once the schedule is spent. A hint can only lengthen it: a receiver that
 * answers `Retry-After: 1` throughout an outage would otherwise use up days of schedule in seconds.
 */
export function nextWait(
  schedule: readonly number[],
  step: number,
  hintMs: number | null,
  random: Random,
): number | undefined {
  const planned = schedule[step];
  if (planned === undefined) return undefined;
  const draw = random();
  const hint = boundHint(schedule, hintMs ?? 0);
  return Math.max(planned * (1 - JITTER + 2 * JITTER * draw), hint + draw * Math.min(hint * JITTER, 60_000));
}

/**
 * The wait after a receiver that is only full has turned a delivery away, which spends no step. Undefined for every fifth
 * attempt, which does: a bad payload at a receiver that is always busy must still come to the end of its schedule.
 */
export function waitForRoom(
  schedule: readonly number[],
  attemptsBefore: number,
  attempts: number,
  hintMs: number | null,
  random: Random,
): number | undefined {
  const [before, after] = [attemptsBefore, attempts].map((count) => Math.floor(count / ATTEMPTS_PER_STEP));
  if (after !== before || schedule.length === 0) return undefined;
  return boundHint(schedule, hintMs ?? 0) + (0.5 + random()) * Math.min(ROOM_MS, schedule[0] as number);
}

/**
 * Whether a delivery that the gate has held for `heldMs` dies. Age alone is not enough, or a restart after a long stop would
 * kill a backlog at the first blip, and a short schedule would kill deliveries that were never tried.
 */
export function isHeldTooLong(
  schedule: readonly number[],
  { ageMs, attempts }: Pick<Claimed, 'ageMs' | 'attempts'>,
  heldMs: number,
): boolean {
  const span = spanOf(schedule);
  const graceMs = attempts === 0 ? GRACE_MS : Math.max(LEAST_GRACE_MS, Math.min(span, GRACE_MS));
  return ageMs >= span && (attempts === 0 ? Math.min(ageMs, heldMs) : heldMs) >= graceMs;
}

export interface FailedTurn {
  readonly host: string;
  readonly endpoint: string;
  readonly last: AttemptRecord | undefined;
  readonly hintMs: number | null;
  readonly early: number;
  /** Whether the gate holds calls like this one. */
  readonly held: boolean;
  readonly hostHeld: boolean;
}

/**
 * What may cut the wait after a failure short. If the whole host may be down, a success at any of its endpoints; but a
 * gateway's error is given that doubt only once. A call that fails while others at its endpoint succeed is at fault
 * itself, so each time it is brought forward in vain, it waits four times as long for the next. A failure in a hold
 * is not its own fault.
 */
export function waitAfter(
  schedule: readonly number[],
  { host, endpoint, last, hintMs, early: before, held, hostHeld }: FailedTurn,
): Wait {
  const early = held ? Math.min(before, 1) : before;
  const unreached = last?.sent === false;
  const doubtful = hostHeld || last?.status == null || (last.status >= 502 && last.status <= 504);
  const restMs = early < 2 ? 0 : Math.min(60_000 * 4 ** (early - 2), 365 * DAY_MS);
  return {
    awaits: unreached || (doubtful && early === 0) ? host : endpoint,
    atLeastMs: Math.max(restMs, boundHint(schedule, hintMs ?? 0)),
    early,
  };
}
