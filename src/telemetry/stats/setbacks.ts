/** Whether a host is failing, and why. The gate can't say: to it a 401 is an answer, and a bad certificate no outage. */
import type { CallHead } from '../../pipeline/call/call.ts';
import type { Outcome } from '../../pipeline/stage.ts';
import type { Figures } from './minute.ts';

/** So many results in a row outweigh the rest of the minute. */
const DECISIVE = 5;

/** A call that did not succeed, or an attempt that is to be made again. */
export interface Setback<Time = string> {
  readonly at: Time;
  readonly host: string | null;
  readonly destination: string;
  readonly retry_id: string;
  /** The receiver's. */
  readonly status: number | null;
  readonly error: string | null;
  readonly detail: string | null;
  /** Whether the store keeps the call. */
  readonly kept: boolean;
}

/** Whether the store keeps a call that the app has had this outcome for. */
export function isKept({ route, mode }: CallHead, outcome: Outcome): boolean {
  const { record } = route.policy.delivery;
  if (outcome === 'queued' || mode === 'async') return outcome === 'queued' || outcome === 'deduplicated';
  return record === 'all' || (record === 'failures' && outcome !== 'delivered' && outcome !== 'deduplicated');
}

/** `run` is how many of the latest results were alike, below zero for failures. With no call since, the last one stands. */
export function isFailing(run: number, { calls, succeeded }: Figures): boolean {
  if (calls === 0 || Math.abs(run) >= DECISIVE) return run < 0;
  return succeeded * 2 < calls;
}
