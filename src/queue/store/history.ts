import { type AttemptRecord, isInDoubt } from '../../pipeline/call/attempt-record.ts';
import { ARRIVALS, type Claimed, type HistoryEntry } from './store.ts';

const KEEP_FIRST = 5;
const KEEP_LAST = 45;
const MESSAGE_CHARS = 400;

/** The errors that the releases of formats 1 and 2 gave only before any of a request had left. */
const BEFORE_SENDING: ReadonlySet<string | null> = new Set([
  'connection_refused',
  'connection_timeout',
  'destination_ip_prohibited',
  'destination_ip_unroutable',
  'dns_error',
  'dns_timeout',
  'http_request_denied',
  'http_request_error',
  'proxy_loop_detected',
  'tls_certificate_error',
  'via_error',
]);

/** Formats 1 and 2 did not store `sent`, so each of their attempts counts as sent unless it can't have been. */
export function readHistory(json: string): HistoryEntry[] {
  const stored: Array<Omit<HistoryEntry, 'sent'> & { sent?: boolean }> = JSON.parse(json);
  for (const entry of stored)
    entry.sent ??= !(BEFORE_SENDING.has(entry.error) || entry.message?.startsWith('nothing was sent'));
  return stored as HistoryEntry[];
}

/** The first of the entries that say the most about whether the delivery has arrived. No shortening loses it. */
export function strongestMark(history: readonly HistoryEntry[]): HistoryEntry | undefined {
  for (const arrival of ARRIVALS) {
    const entry = history.find((each) => each.arrival === arrival);
    if (entry) return entry;
  }
  return undefined;
}

/** With no mark, an attempt in doubt still keeps a delivery that is disabled later out of a replay by filter. */
const mostTelling = (history: readonly HistoryEntry[]): HistoryEntry | undefined =>
  strongestMark(history) ?? history.find((_, index) => isInDoubt(history, index));

/** Adds attempts that follow the first `made`. A long history loses its middle: how it began and ended say the most. */
export function extendHistory(
  history: readonly HistoryEntry[],
  made: number,
  attempts: readonly AttemptRecord[],
): HistoryEntry[] {
  const all = history.concat(
    attempts.map((attempt, index) => ({
      number: made + index + 1,
      ...attempt,
      durationMs: Math.round(attempt.durationMs),
      message: attempt.message?.slice(0, MESSAGE_CHARS) ?? null,
    })),
  );
  const excess = all.length - KEEP_FIRST - KEEP_LAST;
  if (excess <= 0) return all;
  const mark = mostTelling(all);
  const dropped = all.splice(KEEP_FIRST, excess);
  return mark && dropped.includes(mark) ? all.with(KEEP_FIRST - 1, mark) : all;
}

/** The number of the attempt whose response is kept. Null if that may be among those that the history has lost. */
export function responseAttempt(history: readonly HistoryEntry[]): number | null {
  const index = history.findLastIndex(({ status, bodyDropped }) => status !== null && !bodyDropped);
  const number = history[index]?.number;
  return number !== undefined && history.at(-1)?.number === number + history.length - 1 - index ? number : null;
}

/** For a store that has no room for more. */
export function shortestHistory(history: readonly HistoryEntry[]): HistoryEntry[] {
  const mark = mostTelling(history);
  return history.filter((entry) => entry === mark || entry === history.at(-1));
}

/** Adds an entry for what befell a delivery here rather than at its receiver. It may stand for an attempt already counted. */
export function withNote<Tried extends Pick<Claimed, 'history' | 'attempts'>>(
  claimed: Tried,
  at: number,
  error: string,
  message: string,
  sent: boolean,
): Tried {
  const made = claimed.history.at(-1)?.number ?? 0;
  const history = extendHistory(claimed.history, made, [{ at, durationMs: 0, status: null, error, message, sent }]);
  return { ...claimed, history, attempts: Math.max(claimed.attempts, made + 1) };
}

const RECEIVERS_FAULT =
  /^(dns_|tls_|connection_(refused|terminated|timeout)$|destination_ip_unroutable$|http_(protocol_error|response_timeout)$)/;

/** Whether the last attempt says anything of the receiver. Postern's own troubles, its guard and its config do not. */
export function endsAtReceiver(history: readonly AttemptRecord[]): boolean {
  const { status = null, error } = history.at(-1) ?? {};
  return status !== null || RECEIVERS_FAULT.test(error ?? '');
}
