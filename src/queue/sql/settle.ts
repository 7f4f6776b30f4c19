import { endsAtReceiver, extendHistory, readHistory } from '../store/history.ts';
import type { LaneHead, Settlement, Status, Store } from '../store/store.ts';
import { tally } from './counts.ts';
import type { Transaction } from './database.ts';
import { releaseScopes } from './dedupe-scopes.ts';
import { type Departure, noteDepartures, youngIds } from './departures.ts';
import { weigh } from './disabling.ts';
import { type NewEvent, raiseEvents } from './events.ts';
import { IS_HELD, type LeaseColumns, mayBeInFlight } from './lease-text.ts';
import { beginOutages } from './outages.ts';
import { park } from './parking.ts';
import { BEHIND, leaveSequences } from './sequences.ts';
import { noteWaits } from './waits.ts';

interface Before extends Departure {
  readonly id: string;
  readonly attempts: number;
}

interface Found extends Before, LeaseColumns {
  readonly history: string;
  readonly replayed_at: number | null;
}

export async function settle(
  tx: Transaction,
  queue: string,
  settlements: readonly Settlement[],
): ReturnType<Store['settle']> {
  const before = await readBefore(tx, settlements);
  const held = await write(tx, settlements);
  const others = settlements.filter(({ id }) => !held.has(id));
  const rows = await tx.query<Found>(
    `SELECT id, status, status_at, host, attempts, history, replayed_at, lease, leased_until FROM postern_deliveries
     WHERE id = batch.id FOR UPDATE`,
    {},
    others.map(({ id }) => ({ id })),
  );
  const found = new Map(rows.map((row) => [row.id, row]));
  const written = others.filter((each) => isWritten(each, found.get(each.id)));
  const late = others.flatMap((each) => (written.includes(each) ? [] : lateArrival(each, found.get(each.id))));
  await tx.query(
    'UPDATE postern_deliveries AS d SET lease = batch.token FROM batch WHERE d.id = batch.id',
    {},
    late.map(({ id, token }) => ({ id, token })),
  );
  await write(tx, late);
  const settled = [...settlements.filter(({ id }) => held.has(id)), ...late];
  await tellCensus(tx, queue, settled, new Map([...before, ...rows].map((row) => [row.id, row])));
  const disabled = await weigh(tx, queue, settled);
  const heads = await followUp(tx, queue, settled, (id) => found.get(id)?.status ?? 'pending');
  return { ids: [...settled, ...written].map(({ id }) => id), heads, ...(disabled && { disabled }) };
}

/** Only of those that the census must hear of, which a delivery that went at once is not. Its lease keeps each row as read. */
function readBefore(tx: Transaction, settlements: readonly Settlement[]): Promise<Before[]> {
  const young = youngIds(tx);
  return tx.query(
    'SELECT id, host, status, status_at, attempts FROM postern_deliveries WHERE id = batch.id LIMIT 1',
    {},
    settlements
      .filter(({ id, status, wait }) => wait || status === 'dead' || (status === 'delivered' && id < young))
      .map(({ id }) => ({ id })),
  );
}

async function tellCensus(
  tx: Transaction,
  queue: string,
  settled: readonly Settlement[],
  before: ReadonlyMap<string, Before>,
): Promise<void> {
  const departed: Before[] = [];
  const failed: Before[] = [];
  for (const { id, status, attempts, history } of settled) {
    const row = before.get(id);
    if (!row) continue;
    if (status !== row.status) departed.push(row);
    if (status !== 'delivered' && attempts > row.attempts && endsAtReceiver(history)) failed.push(row);
  }
  await noteDepartures(tx, queue, departed);
  await beginOutages(tx, queue, failed);
}

/** By an earlier try, whose reply was lost. The delivery may have moved on since. */
function isWritten({ status, history, replayedAt }: Settlement, row: Found | undefined): boolean {
  if (!row || (status !== 'pending' && row.status !== status && row.replayed_at === replayedAt)) return false;
  return history.length === 0 ? row.status === status : row.history.includes(JSON.stringify(history.at(-1)));
}

/**
 * That a delivery arrived is true even if its lease has passed, and saves a repeat. It is too late once another process
 * may be sending it: the next in its sequence would overtake that request.
 */
function lateArrival(settlement: Settlement, row: Found | undefined): Settlement[] {
  const arrived = settlement.status === 'delivered' && !settlement.history.at(-1)?.resendFailed;
  if (!row || !arrived || row.status === 'delivered') return [];
  if (row.replayed_at !== settlement.replayedAt || (row.lease !== null && mayBeInFlight(row))) return [];
  if (row.attempts < settlement.attempts) return [settlement];
  const history = extendHistory(readHistory(row.history), row.attempts, settlement.history.slice(-1));
  return [{ ...settlement, attempts: row.attempts + 1, history }];
}

/** Returns the ids of those whose leases held. */
async function write(tx: Transaction, settlements: readonly Settlement[]): Promise<Set<string>> {
  const settled = await tx.query<{ id: string }>(
    `UPDATE postern_deliveries AS d
     SET status = batch.to_status, category = batch.category::text, step = batch.step, attempts = batch.attempts,
       history = batch.history, response = coalesce(batch.response::bytea, d.response), lease = NULL, leased_until = NULL,
       status_at = CASE WHEN batch.to_status = 'pending' THEN d.status_at ELSE :now END,
       due_at = CASE WHEN batch.to_status <> 'pending' THEN NULL WHEN d.due_at = ${BEHIND} THEN d.due_at
         ELSE coalesce(:now + batch.delay::bigint, d.due_at) END
     FROM batch WHERE d.id = batch.delivery AND ${IS_HELD}
     RETURNING batch.delivery AS id`,
    {},
    settlements.map((settlement) => ({
      delivery: settlement.id,
      token: settlement.token,
      to_status: settlement.status,
      category: settlement.category,
      delay: settlement.delayMs === null ? null : Math.ceil(settlement.delayMs),
      step: settlement.step,
      attempts: settlement.attempts,
      history: JSON.stringify(settlement.history),
      response: settlement.response,
    })),
  );
  return new Set(settled.map(({ id }) => id));
}

/** The failed resend of a delivered call is neither an arrival nor a death. */
function eventOf({ id, status, history, events }: Settlement): NewEvent[] {
  if (!events || status === 'pending' || history.at(-1)?.resendFailed) return [];
  const type = `delivery.${status}` as const;
  return events.includes(type) ? [{ type, id }] : [];
}

async function followUp(
  tx: Transaction,
  queue: string,
  settled: readonly Settlement[],
  statusBefore: (id: string) => Status,
): Promise<LaneHead[]> {
  const dead = await tx.query<{ id: string; scope: string | null }>(
    'SELECT id, scope FROM postern_deliveries WHERE id = batch.id LIMIT 1',
    {},
    settled.filter(({ status }) => status === 'dead').map(({ id }) => ({ id })),
  );
  await releaseScopes(tx, queue, dead);
  await noteWaits(
    tx,
    queue,
    settled.flatMap(({ id, step, delayMs, wait }) =>
      wait ? [{ id, step, dueAt: tx.now + (delayMs ?? 0), wait }] : [],
    ),
  );
  await park(
    tx,
    queue,
    settled.flatMap(({ id, parkedBy }) => (parkedBy ? [{ id, pause: parkedBy }] : [])),
  );
  const heads = await leaveSequences(
    tx,
    queue,
    settled.filter(({ status }) => status !== 'pending'),
  );
  await raiseEvents(tx, queue, settled.flatMap(eventOf));
  await tally(
    tx,
    queue,
    settled.map(({ id, status }) => [statusBefore(id), status]),
  );
  return heads;
}
