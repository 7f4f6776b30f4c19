/** What a delivery's history says about whether its receiver has it. Workers, replays, the API and the page all go by this. */
import { isInDoubt } from '../../pipeline/call/attempt-record.ts';
import { isSuccess } from '../../wire/redirect.ts';
import { strongestMark } from './history.ts';
import type { Arrival, Category, Delivery, HistoryEntry, Settlement, Skip } from './store.ts';

type Known = Pick<Delivery, 'status' | 'category' | 'history'>;

/** Part of a batch, a response that was cut off before its verdict, or a delivery that an earlier release sent again. */
const looksAccepted = ({ status, message }: HistoryEntry): boolean =>
  status !== null && isSuccess(status) && message === null;

function arrivalOfDead(category: Category | null, history: readonly HistoryEntry[]): Arrival | null {
  const marked = strongestMark(history)?.arrival;
  if (marked === 'delivered') return marked;
  if (category !== 'permanent' && category !== 'exhausted' && category !== 'expired' && category !== 'disabled')
    return category;
  if (marked) return marked;
  // One that used up its schedule was being repeated anyway, so doubt about an attempt is no reason to stop there.
  const cutOff =
    category === 'disabled'
      ? history.some((_, index) => isInDoubt(history, index))
      : category === 'permanent' && isInDoubt(history, history.length - 1);
  return cutOff || history.some(looksAccepted) ? 'unconfirmed' : null;
}

/** How a dead letter has arrived, or may have. A replay by filter leaves such a one alone. */
export function whySpared({ status, category, history }: Known): Arrival | null {
  return status === 'dead' ? arrivalOfDead(category, history) : null;
}

/** Whether it has finished, and is past its expiry. */
export function isStale({ status, category, expired }: Known & Pick<Delivery, 'expired'>): boolean {
  return status !== 'pending' && (category === 'expired' || expired === true);
}

/** Why a replay by filter leaves a delivery alone, or null if it sends it. */
export function whySkipped(delivery: Known & Pick<Delivery, 'expired'>): Skip | null {
  return whySpared(delivery) ?? (isStale(delivery) ? 'expired' : null);
}

/** The attempts that delivered it, as far as is known. */
export function deliveringAttempts({ status, history }: Omit<Known, 'category'>): HistoryEntry[] {
  const last = status === 'delivered' ? history.at(-1) : undefined;
  return history.filter((entry) => entry.arrival === 'delivered' || (entry === last && !entry.resendFailed));
}

export function hasArrived(delivery: Omit<Known, 'category'>): boolean {
  return delivery.status === 'delivered' || deliveringAttempts(delivery).length > 0;
}

/** Whether anything on record suggests that the receiver has it, or a part of it. */
export function mayHaveArrived(delivery: Known): boolean {
  const { status, history } = delivery;
  if (status === 'delivered' || whySpared(delivery)) return true;
  return history.some((entry, index) => entry.arrival || looksAccepted(entry) || isInDoubt(history, index));
}

/** A replay wipes the status and the category, so what they said moves into the history. */
export function historyForReplay(delivery: Known): readonly HistoryEntry[] {
  const { status } = delivery;
  const arrival = status === 'delivered' ? status : whySpared(delivery);
  // A batch that has arrived is sent again whole.
  const isWhole = arrival === 'delivered' && delivery.history.some(({ confirmed }) => confirmed);
  const history = isWhole ? delivery.history.map(({ confirmed: _, ...entry }) => entry) : delivery.history;
  const last = history.at(-1);
  if (!last || !arrival) return history;
  const said = arrival === 'delivered' && (last.resendFailed || status !== 'delivered');
  return said ? history : history.with(-1, { ...last, arrival });
}

/** A delivery that has arrived cannot die, and one that may have arrived says so in its category. */
export function concluded(settlement: Settlement): Settlement {
  const { status, category, history } = settlement;
  const arrival = whySpared({ status, category, history });
  if (!arrival) return settlement;
  if (arrival !== 'delivered') return { ...settlement, category: arrival };
  const last = history.at(-1) as HistoryEntry;
  return { ...settlement, status: arrival, category: null, history: history.with(-1, { ...last, resendFailed: true }) };
}
