import type { Ending } from '../../pipeline/queue.ts';
import { Failure } from '../../wire/failure.ts';
import type { Context } from '../context.ts';
import { reportOn } from '../sender.ts';
import { extendHistory } from '../store/history.ts';
import { RESPONSE_BYTES } from '../store/parts.ts';
import type { Claimed, Settlement } from '../store/store.ts';
import { boundHint } from '../worker/schedule.ts';

/** A shutdown, or a lack of memory for a split, says nothing about the receiver, and so kills no delivery. */
function wasCutShort({ call, result, summary }: Ending): boolean {
  if (!(result instanceof Failure)) return false;
  if (result.code === 'connection_limit_reached') return true;
  return result === call.stopper.reason && summary.history.at(-1)?.status == null;
}

/**
 * The app has this result, so a dead letter would invite a replay of what the app may send again itself, and a record would
 * be the call's second. A duplicate may have been answered with the delivery's id, though.
 */
function isUnwanted({ call, summary, answered }: Ending): boolean {
  return answered && !call.dedupe && (summary.outcome !== 'delivered' || call.route.policy.delivery.record === 'all');
}

/** What becomes of a delivery that was stored while its call was still being tried synchronously. That spends no step. */
export async function settlementAfterSync(
  { cipher, store }: Context,
  { id, token, sequence }: Claimed,
  ending: Ending,
): Promise<Settlement> {
  // If this fails, the settlement still keeps the call from being sent.
  if (isUnwanted(ending)) await store.discard([id]).catch(() => {});
  const { call, result, summary, delayMs } = ending;
  const report = reportOn(call, result, summary);
  const response = report.kind === 'held' ? null : report.responseStart;
  const tried = {
    id,
    token,
    sequence,
    replayedAt: null,
    traceId: call.traceId,
    // The app has had this result, and no 202 for it.
    events: ending.answered && !call.dedupe ? [] : undefined,
    step: 0,
    attempts: summary.history.length,
    history: extendHistory([], 0, report.kind === 'held' ? summary.history : report.attempts),
    response: response && cipher.seal(id, 'response', response.subarray(0, RESPONSE_BYTES)),
  };
  if (report.kind === 'delivered') return { ...tried, status: 'delivered', category: null, delayMs: null };
  if (report.kind === 'permanent' && !wasCutShort(ending))
    return { ...tried, status: 'dead', category: 'permanent', delayMs: null };
  return {
    ...tried,
    status: 'pending',
    category: null,
    delayMs: boundHint(call.route.policy.delivery.schedule, delayMs),
  };
}
