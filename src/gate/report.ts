/**
 * What one process tells the fleet about a circuit. A name that ends in `At` is a time on the process's own clock, and
 * travels as an age, so that the clocks need not agree.
 */
import type { Pushback } from './trial.ts';

/** The time of one event, as two heartbeats give it, can differ by this much. */
export const SAME_TIME_MS = 20;

export interface BreakerReport {
  readonly succeededAt: number | undefined;
  /** Its calls that have failed at their first attempt since the last success that it knows of, and when that began. */
  readonly run: number;
  readonly runAt: number;
  /** The rest are set during a hold that it has seen the reason for. */
  readonly heldAt?: number | undefined;
  readonly hintAt?: number;
  readonly hintMs?: number;
  readonly hintEndsAt?: number;
  readonly probes?: number;
  readonly silenceEndsAt?: number | undefined;
}

export interface BaselineReport {
  readonly measured: number;
  readonly measuredFailed: number;
  readonly usual: number;
  readonly usualFailed: number;
}

export interface PaceReport extends BaselineReport {
  readonly stage: number;
  /** Its own attempts in that stage. */
  readonly sent: number;
  readonly failed: number;
  /** Its own, in all stages. */
  readonly succeeded: number;
  /** How its last attempt to fail was refused. */
  readonly refusal: Pushback;
  readonly refusalMs: number;
  readonly doubts: number;
  readonly doubtsAt: number;
  readonly unproven: number;
  readonly restMs: number;
  readonly restEndsAt?: number | undefined;
  /** The rest are set during a trial. */
  readonly trialAt?: number;
  readonly taking?: number;
  readonly proofs?: number;
  readonly pushback?: Pushback;
  readonly lagMs?: number;
  readonly resumed?: number;
}

export interface CircuitReport extends BreakerReport, PaceReport {
  readonly waiting: number;
  /** Its attempts a second. */
  readonly sending: number;
  /** Its place in the order of turns, drawn by lot, and when it last had one. */
  readonly place: number;
  readonly turnAt: number | undefined;
  readonly failedAt: number | undefined;
}

export interface Encoded {
  readonly values: Record<string, unknown>;
  readonly ages: Record<string, number>;
}

export function encode(report: CircuitReport, now: number): Encoded {
  const { values, ages }: Encoded = { values: {}, ages: {} };
  for (const [name, value] of Object.entries(report)) {
    if (typeof value === 'string') values[name] = value;
    else if (!Number.isFinite(value)) continue;
    else if (name.endsWith('At')) ages[name] = Math.round(now - value);
    else values[name] = Math.round(100 * value) / 100;
  }
  return { values, ages };
}

/** `writtenAt` is when it was encoded, on this process's clock. */
export function decode({ values, ages }: Encoded, writtenAt: number): CircuitReport {
  const report = Object.create(values);
  for (const name in ages) report[name] = writtenAt - (ages[name] as number);
  return report;
}
