import type { Ending } from '../../pipeline/queue.ts';
import { Failure } from '../../wire/failure.ts';
import type { Context } from '../context.ts';
import { evidenceOf } from '../pauses/evidence.ts';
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
export async function settlementAfterSync(context: Context, claimed: Claimed, ending: Ending): Promise<Settlement> {
  const { cipher, store } = context;
  const { id, token, sequence } = claimed;
  // If this fails, the settlement still keeps the call from being sent.
  if (isUnwanted(ending)) await store.discard([id]).catch(() => {});
  const { call, result, summary, delayMs } = ending;
  const report = reportOn(call, result, summary);
  const response = report.kind === 'held' ? null : report.responseStart;
  const { disable, schedule } = call.route.policy.delivery;
  const isEvidence = !ending.answered && report.kind !== 'held' && !report.pause && !wasCutShort(ending);
  const tried = {
    id,
    token,
    sequence,
    replayedAt: null,
    traceId: call.traceId,
    // The app has had this result, and no 202 for it.
    events: ending.answered && !call.dedupe ? [] : undefined,
    evidence: disable && isEvidence ? evidenceOf(context, disable, claimed, call.path, report) : undefined,
    step: 0,
    attempts: summary.history.length,
    history: extendHistory([], 0, report.kind === 'held' ? summary.history : report.attempts),
    response: response && cipher.seal(id, 'response', response.subarray(0, RESPONSE_BYTES)),
  };
  if (report.kind === 'delivered') return { ...tried, status: 'delivered', category: null, delayMs: null };
  // A pause is never final, so here it is a disabled endpoint.
  if (ending.answered || (report.kind === 'permanent' && !wasCutShort(ending)))
    return { ...tried, status: 'dead', category: report.pause ? 'disabled' : 'permanent', delayMs: null };
  return { ...tried, status: 'pending', category: null, delayMs: boundHint(schedule, delayMs) };
}
