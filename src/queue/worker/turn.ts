import type { Context } from '../context.ts';
import type { Envelope, Report } from '../contract.ts';
import { Damaged } from '../store/cipher.ts';
import { extendHistory } from '../store/history.ts';
import { openFirstPart, readBody } from '../store/parts.ts';
import type { Claimed, Outcome } from '../store/store.ts';
import type { Lane, Lanes } from './lanes.ts';
import { holdLeft, nextWait } from './schedule.ts';

const RESPONSE_BYTES = 4096;

export interface Turn {
  readonly claimed: Claimed;
  readonly lane: Lane;
  readonly lanes: Lanes;
  readonly signal: AbortSignal;
}

/** The outcome that hands a delivery back as it was. */
export function unchanged({ id, token, step, attempts, history }: Claimed): Outcome {
  return { id, token, status: 'pending', category: null, delayMs: null, step, attempts, history, response: null };
}

/** Reads one claimed delivery, hands it to the pipeline, and says what becomes of it. Rejects if it cannot be read yet. */
export async function takeTurn(context: Context, turn: Turn): Promise<Outcome> {
  const { store, cipher, courier, clock } = context;
  const { claimed, signal } = turn;
  if (signal.aborted) return unchanged(claimed);
  let envelope: Envelope;
  try {
    const first = openFirstPart(cipher, claimed.id, claimed.firstPart);
    const { bodyBytes: _, ...head } = first.head;
    envelope = { ...head, body: await readBody(store, cipher, claimed.id, first) };
  } catch (error) {
    if (!(error instanceof Damaged)) throw error;
    const message = `nothing was sent, because the stored request cannot be read: ${error.message}`;
    const note = { at: clock.wall(), durationMs: 0, status: null, error: 'proxy_internal_error', message };
    const history = extendHistory(claimed.history, claimed.attempts, [note]);
    return { ...unchanged(claimed), status: 'dead', category: 'permanent', attempts: claimed.attempts + 1, history };
  }
  const report = await courier.send(envelope, claimed.attempts, signal);
  if (report.kind !== 'held') return afterAttempt(context, turn, envelope, report);
  return signal.aborted ? unchanged(claimed) : afterHold(context, turn, envelope, report.retryInMs);
}

function afterHold(context: Context, { claimed, lane, lanes }: Turn, envelope: Envelope, retryInMs: number): Outcome {
  const now = context.clock.now();
  lane.stuckSince ??= now;
  const leftMs = holdLeft(context.courier.scheduleFor(envelope), {
    ageMs: claimed.ageMs,
    attempts: claimed.attempts,
    stuckMs: now - lane.stuckSince,
    answering: lane.last === 'answered',
  });
  // No pause after a death: the deliveries behind this one are likely to have expired too.
  if (leftMs <= 0) return { ...unchanged(claimed), status: 'dead', category: 'exhausted' };
  const delayMs = Math.min(retryInMs, leftMs);
  lanes.pause(lane, delayMs);
  return { ...unchanged(claimed), delayMs };
}

function afterAttempt(
  { cipher, courier, clock, random }: Context,
  { claimed, lane, signal }: Turn,
  envelope: Envelope,
  { kind, attempts, responseStart, hintMs }: Exclude<Report, { kind: 'held' }>,
): Outcome {
  const tried: Outcome = {
    ...unchanged(claimed),
    attempts: claimed.attempts + attempts.length,
    history: extendHistory(claimed.history, claimed.attempts, attempts),
    response: responseStart && cipher.seal(claimed.id, 'response', responseStart.subarray(0, RESPONSE_BYTES)),
  };
  // An attempt that a shutdown cut short says nothing about the receiver, so it spends no step and kills nothing.
  if (signal.aborted && kind !== 'delivered' && attempts.at(-1)?.status == null) return tried;
  if (kind !== 'transient') {
    lane.answered();
    return kind === 'delivered' ? { ...tried, status: 'delivered' } : { ...tried, status: 'dead', category: kind };
  }
  lane.failed(clock.now());
  const delayMs = nextWait(courier.scheduleFor(envelope), claimed.step, hintMs, random);
  if (delayMs === undefined) return { ...tried, status: 'dead', category: 'exhausted' };
  return { ...tried, step: claimed.step + 1, delayMs };
}
