/** What is known of a call that was answered synchronously. A record must never pass one that may have arrived for one that didn't. */
import type { Result } from '../../outbound/answer.ts';
import { Failure } from '../../wire/failure.ts';
import { type AttemptRecord, isInDoubt, withResponseOf } from '../call/attempt-record.ts';
import type { Call } from '../call/call.ts';
import type { RecordedResult } from '../queue.ts';
import type { Summary } from '../stage.ts';

function mayHaveArrived(call: Call, result: Result, { history, attempts }: Summary): boolean {
  // A redirect can lead to a destination that keeps no history.
  if (attempts > history.length) return true;
  // A store can commit and then fail, and its worker would send the call.
  if (result instanceof Failure && result.code === 'store_unavailable') return true;
  // It was stopped while what may have been a success was being read.
  if (result === call.stopper.reason && (history.at(-1)?.status ?? 400) < 400) return true;
  return history.some((_, index) => isInDoubt(history, index));
}

export function verdictOn(call: Call, result: Result, summary: Summary): RecordedResult {
  const { outcome, deliveredItems = 'none' } = summary;
  if (outcome === 'delivered') return outcome;
  if (deliveredItems !== 'none') return 'partial';
  if (mayHaveArrived(call, result, summary)) return 'unconfirmed';
  return outcome === 'exhausted' || outcome === 'cancelled' ? 'exhausted' : 'permanent';
}

/** The attempts, with what the app was told that none of them shows. */
export function historyOf(result: Result, { history }: Summary, now: number): readonly AttemptRecord[] {
  const failure = result instanceof Failure ? result : undefined;
  const last = history.at(-1);
  if (!last) {
    const message = `nothing was sent: ${failure?.message}`;
    return [{ at: now, durationMs: 0, status: null, error: failure?.code ?? null, message, sent: false }];
  }
  const notes = [last.message, failure && !last.message?.includes(failure.message) && `then ${failure.message}`];
  const noted = history.with(-1, { ...last, message: notes.filter(Boolean).join('; ') || null });
  return failure ? noted : withResponseOf(noted, result.status);
}
