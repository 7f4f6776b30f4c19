import type { Context } from '../context.ts';
import type { Claimed, Settlement } from '../store/store.ts';
import { openTags } from '../store/tags.ts';

/** Logs an outcome. A delivery that was only held or handed back is not news. `recorded` is undefined if the store never said. */
export function announce(
  { log, cipher, noun }: Context,
  claimed: Claimed,
  outcome: Settlement,
  recorded: boolean | undefined,
): void {
  const { id, retryId, tags } = claimed;
  const ids =
    noun === 'notification'
      ? { event_id: id }
      : { retry_id: retryId, delivery_id: id, tags: openTags(cipher, id, tags), trace_id: outcome.traceId };
  if (recorded === undefined) {
    log.warn(
      { ...ids, outcome: outcome.status },
      'outcome in doubt: a reply from the store was lost, so it may well have been recorded',
    );
    return;
  }
  if (!recorded) {
    const why = `the ${noun} was discarded or taken over, or the store is down`;
    log.warn({ ...ids, outcome: outcome.status }, `outcome not recorded: ${why}`);
    return;
  }
  if (outcome.status === 'pending' && !outcome.wait && !outcome.full) return;
  const last = outcome.history.at(-1);
  // In Node 20, a spread that is followed by new keys costs ten times as much.
  const line = Object.assign(ids, {
    destination: claimed.destination,
    host: noun === 'delivery' ? claimed.host : undefined,
    attempts: outcome.attempts,
    status: last?.status ?? undefined,
    request_id: last?.requestId,
    error: last?.error ?? undefined,
    // Unlike a receiver's failures, damage to the store shows nowhere else, and nor does a notification's history.
    reason:
      (noun === 'notification' || last?.error === 'proxy_internal_error' ? last?.message : undefined) ?? undefined,
  });
  if (outcome.status === 'delivered' && last?.resendFailed) log.warn(line, 'resend failed');
  else if (outcome.status === 'delivered') log.info(line, `${noun} delivered`);
  else if (outcome.status === 'dead') log.warn(Object.assign(line, { category: outcome.category }), `${noun} dead`);
  else log.warn(Object.assign(line, { wait_ms: Math.round(outcome.delayMs ?? 0) }), `${noun} rescheduled`);
}
