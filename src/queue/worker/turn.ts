import { release } from '../../base/buffers.ts';
import { endpointKey } from '../../gate/keys.ts';
import type { Envelope } from '../../pipeline/call/envelope.ts';
import { pauseBehind } from '../../pipeline/pauses/pauses.ts';
import { findHeader } from '../../wire/headers.ts';
import { parseTraceparent } from '../../wire/trace-context.ts';
import type { Context } from '../context.ts';
import type { Signals, StoredPermit } from '../contract.ts';
import { evidenceOf } from '../pauses/evidence.ts';
import { hasArrived } from '../store/arrival.ts';
import { Damaged } from '../store/cipher.ts';
import { extendHistory, withNote } from '../store/history.ts';
import { placeOfLane } from '../store/lane-name.ts';
import { RESPONSE_BYTES, readEnvelope } from '../store/parts.ts';
import type { Claimed, Settlement } from '../store/store.ts';
import type { Grant, Lanes } from './lanes.ts';
import { boundHint, isHeldTooLong, nextWait, waitAfter, waitForRoom } from './schedule.ts';

export interface Turn {
  readonly claimed: Claimed;
  readonly permit: StoredPermit;
  readonly grant: Grant;
  readonly lanes: Lanes;
  readonly signals: Signals;
}

/** The outcome that hands a delivery back as it was. */
export function unchanged({ id, token, sequence, replayedAt, step, attempts, history }: Claimed): Settlement {
  return {
    id,
    token,
    sequence,
    replayedAt,
    status: 'pending',
    category: null,
    delayMs: null,
    step,
    attempts,
    history,
    response: null,
  };
}

const UNSENT = {
  expired: ['destination_unavailable', 'delivery.expireAfter had passed'],
  exhausted: ['destination_unavailable', 'it was held for longer than its schedule'],
  disabled: ['endpoint_disabled', 'its endpoint is disabled'],
} as const;

/** Ends a pending delivery with no further attempt. The replay of one that has arrived must not read as a new arrival. */
export function givenUp(
  { parkedBy: _, wait: _wait, ...soFar }: Settlement,
  category: keyof typeof UNSENT,
  now: number,
): Settlement {
  const [error, why] = UNSENT[category];
  const ended = hasArrived(soFar) ? withNote(soFar, now, error, `it was not sent again, because ${why}`, false) : soFar;
  return { ...ended, status: 'dead', category };
}

/** The store has the last word: the endpoint may have been enabled a moment ago, and this delivery replayed for that. */
async function unlessDisabled(context: Context, host: string, path: string, outcome: Settlement): Promise<Settlement> {
  const { pauses, clock } = context;
  const id = pauseBehind(pauses.ifDisabled(host, path)) ?? outcome.parkedBy;
  if (id === undefined || !pauses.isDisabled(id)) return outcome;
  const confirmed = await context.rereadPauses().then(
    () => pauses.isDisabled(id),
    () => false,
  );
  return confirmed ? givenUp(outcome, 'disabled', clock.wall()) : outcome;
}

/** Reads one claimed delivery, hands it to the pipeline, and says what becomes of it. Rejects if it cannot be read yet. */
export async function takeTurn(context: Context, turn: Turn): Promise<Settlement> {
  const { store, cipher, clock } = context;
  const { claimed, signals } = turn;
  if (signals.closing.aborted) return unchanged(claimed);
  if (turn.permit.expired) return givenUp(unchanged(claimed), 'expired', clock.wall());
  try {
    const envelope = await readEnvelope(store, cipher, claimed);
    // A large body takes several reads, and a stop can come between them.
    if (signals.closing.aborted || turn.permit.withdrawn) return unchanged(claimed);
    let outcome = await send(context, turn, envelope);
    if (outcome.status === 'pending') outcome = await unlessDisabled(context, claimed.host, envelope.path, outcome);
    context.sender.settled?.(turn.permit, outcome.status === 'pending');
    const trace = parseTraceparent(findHeader(envelope.headers, 'traceparent'));
    return trace ? { ...outcome, traceId: trace.traceId } : outcome;
  } catch (error) {
    if (!(error instanceof Damaged)) throw error;
    const message = `nothing was sent, because the stored request cannot be read: ${error.message}`;
    const noted = withNote(claimed, clock.wall(), 'proxy_internal_error', message, false);
    return { ...unchanged(noted), status: 'dead', category: 'permanent' };
  }
}

/** It keeps its place in a lane that is paused whole. Otherwise it would be claimed again at once, so it is parked. */
function waitingOut({ pauses }: Context, { lane }: Claimed, soFar: Settlement, pause: string): Settlement {
  return pauses.holdsAll(() => placeOfLane(lane)) ? soFar : { ...soFar, parkedBy: pause };
}

async function send(context: Context, turn: Turn, envelope: Envelope): Promise<Settlement> {
  const { sender, cipher, clock, random, pauses } = context;
  const { claimed, permit, grant, lanes, signals } = turn;
  const { id, host, step, early, plannedInMs } = claimed;
  const endpoint = grant.lane.at?.endpoint ?? endpointKey(host, envelope.path);
  const schedule = sender.scheduleFor(envelope);
  // Most of a backlog is held in the store, behind the one at the gate. It would take months to die at that one's pace.
  const ageMs = claimed.ageMs - pauses.pausedDuring(host, claimed.destination, envelope.path, claimed.ageMs);
  if (isHeldTooLong(schedule, { ageMs, attempts: claimed.attempts }, sender.heldFor(envelope)))
    return givenUp(unchanged(claimed), 'exhausted', clock.wall());

  grant.lane.perSecond = sender.rateFor(envelope);
  const handedAt = clock.wall();
  const report = await sender.send(envelope, claimed, signals, permit);
  release([envelope.body]);
  if (report.kind === 'held') {
    if (signals.closing.aborted || permit.withdrawn) return unchanged(claimed);
    if (report.pause) return waitingOut(context, claimed, unchanged(claimed), report.pause);
    // Where only one query or credential is held, the next delivery may well be free to go.
    const alone = sender.heldFor(envelope) > 0 && !sender.isHeld(host, endpoint);
    lanes.rest(grant.lane, report.retryInMs, alone ? 0 : 1000);
    return { ...unchanged(claimed), delayMs: report.retryInMs };
  }

  const { kind, attempts, responseStart, hintMs } = report;
  const last = attempts.at(-1);
  let tried: Settlement = {
    ...unchanged(claimed),
    attempts: claimed.attempts + attempts.length,
    history: extendHistory(claimed.history, claimed.attempts, attempts),
    response: responseStart && cipher.seal(id, 'response', responseStart.subarray(0, RESPONSE_BYTES)),
  };
  // An attempt that a shutdown cut short says nothing about the receiver, so it spends no step and kills nothing.
  if (signals.cut.aborted && kind !== 'delivered' && last?.status == null) return tried;
  // Nor does a redirect or a split that the store stopped halfway.
  if (permit.withdrawn && kind === 'transient') return tried;
  if (report.pause) return waitingOut(context, claimed, tried, report.pause);
  const disable = sender.disableFor(envelope);
  if (disable) tried = { ...tried, evidence: evidenceOf(context, disable, claimed, envelope.path, report) };
  lanes.attempted(grant, kind !== 'transient', (attempts[0]?.at ?? 0) - handedAt);
  if (kind === 'delivered') return { ...tried, status: 'delivered' };
  if (kind === 'permanent') return { ...tried, status: 'dead', category: kind };

  const again = report.full ? waitForRoom(schedule, claimed.attempts, tried.attempts, hintMs, random) : undefined;
  if (again !== undefined) return { ...tried, delayMs: again, full: true };

  const held = sender.heldFor(envelope) > 0;
  const wait = waitAfter(schedule, { host, endpoint, last, early, hintMs, held, hostHeld: sender.isHeld(host, '') });
  // An attempt ahead of its time spends no step.
  if (plannedInMs > 0)
    return {
      ...tried,
      wait,
      delayMs: Math.max(handedAt + plannedInMs - clock.wall(), boundHint(schedule, hintMs ?? 0)),
    };
  const delayMs = nextWait(schedule, step, hintMs, random);
  if (delayMs === undefined) return { ...tried, status: 'dead', category: 'exhausted' };
  return { ...tried, wait, step: step + 1, delayMs };
}
