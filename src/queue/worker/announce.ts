import type { Logger } from 'pino';
import type { Claimed, Outcome } from '../store/store.ts';

/** Logs a recorded outcome. A delivery that was only held or handed back is not news. */
export function announce(log: Logger, claimed: Claimed, outcome: Outcome): void {
  if (outcome.status === 'pending' && outcome.step === claimed.step) return;
  const last = outcome.history.at(-1);
  const line = {
    retry_id: claimed.retryId,
    delivery_id: claimed.id,
    destination: claimed.destination,
    host: claimed.host,
    attempts: outcome.attempts,
    status: last?.status ?? undefined,
    error: last?.error ?? undefined,
  };
  if (outcome.status === 'delivered') log.info(line, 'delivery delivered');
  else if (outcome.status === 'dead') log.warn({ ...line, category: outcome.category }, 'delivery dead');
  else log.warn({ ...line, wait_ms: Math.round(outcome.delayMs ?? 0) }, 'delivery rescheduled');
}
