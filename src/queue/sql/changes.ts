import { forDestination } from '../../config/policy/notify.ts';
import { hasArrived, historyForReplay, isStale, mayHaveArrived, whySkipped } from '../store/arrival.ts';
import type { Subscriptions } from '../store/events.ts';
import { readHistory } from '../store/history.ts';
import { RECORDED } from '../store/search-terms.ts';
import type { Category, Discarded, HistoryEntry, Status } from '../store/store.ts';
import { pendingCount, tally } from './counts.ts';
import type { Transaction } from './database.ts';
import { pruneScopes, releaseScopes } from './dedupe-scopes.ts';
import { type Departure, noteDepartures } from './departures.ts';
import { raiseEvents } from './events.ts';
import { EXPIRY, hasPassed, liftExpiries } from './expiries.ts';
import { type LeaseColumns, mayBeInFlight, startsWithinMs } from './lease-text.ts';
import { forgetParking } from './parking.ts';
import { BEHIND, joinSequences, leaveSequences } from './sequences.ts';
import { forgetWaits, keepPlans } from './waits.ts';

interface ChangedRow extends Departure {
  readonly id: string;
}

interface Locked extends ChangedRow, LeaseColumns {
  readonly scope: string | null;
  readonly destination: string;
  readonly category: Category | null;
  readonly history: readonly HistoryEntry[];
  readonly sequence: string | null;
  readonly place: number;
  readonly expired?: true;
}

/** Deletes the requests of these deliveries. */
export type PartRemover = (tx: Transaction, ids: readonly string[]) => Promise<void>;

export const removeParts: PartRemover = async (tx, ids) => {
  const batch = ids.map((id) => ({ id }));
  await tx.query('DELETE FROM postern_parts AS p USING batch WHERE p.id = batch.id', {}, batch);
};

/** Deleting a body walks all its pages, and must not hold up the calls that wait to be stored. */
const PRUNE_BYTES = 64 * 2 ** 20;

async function lock(tx: Transaction, queue: string, ids: readonly string[], only?: Status): Promise<Locked[]> {
  const rows = await tx.query<Omit<Locked, 'history'> & { queue: string; history: string; expiry: string | null }>(
    `SELECT id, queue, destination, host, status, status_at, category, scope, history, lease, leased_until, ${EXPIRY},
       (SELECT o.line FROM postern_places o WHERE o.id = d.id) AS sequence,
       (SELECT o.place FROM postern_places o WHERE o.id = d.id) AS place
     FROM postern_deliveries d WHERE id = batch.id FOR UPDATE`,
    {},
    [...new Set(ids)].sort().map((id) => ({ id })),
  );
  return rows
    .filter((row) => row.queue === queue && row.status === (only ?? row.status))
    .map((row) => ({
      ...row,
      history: readHistory(row.history),
      ...(hasPassed(row.expiry, tx.now) && { expired: true }),
    }));
}

/** A finished delivery starts its schedule again. A pending one only becomes due, and keeps any lease, and its place in a sequence. */
export async function replay(
  tx: Transaction,
  queue: string,
  ids: readonly string[],
  only?: Status,
  sparing = false,
): Promise<string[]> {
  const targets = (await lock(tx, queue, ids, only)).filter((row) => !(sparing && whySkipped(row)));
  const finished = targets.filter(({ status }) => status !== 'pending');
  await noteDepartures(tx, queue, finished);
  await forgetWaits(tx, finished);
  await liftExpiries(tx, finished.filter(isStale));
  await keepPlans(tx, queue, targets);
  await tx.query(
    `UPDATE postern_deliveries AS d
     SET status = 'pending', category = NULL, replayed_at = :now, history = coalesce(batch.history::text, d.history),
       due_at = CASE WHEN d.due_at < :now OR d.due_at = ${BEHIND} THEN d.due_at ELSE :now END,
       step = CASE WHEN d.status = 'pending' THEN d.step ELSE 0 END,
       status_at = CASE WHEN d.status = 'pending' THEN d.status_at ELSE :now END
     FROM batch WHERE d.id = batch.id`,
    {},
    targets.map((row) => {
      const history = historyForReplay(row);
      return { id: row.id, history: history === row.history ? null : JSON.stringify(history) };
    }),
  );
  await joinSequences(
    tx,
    queue,
    finished
      .flatMap(({ id, sequence, place }) => (sequence ? [{ id, sequence, place, dueAt: tx.now }] : []))
      .sort((a, b) => a.place - b.place),
  );
  await tally(
    tx,
    queue,
    targets.map(({ status }) => [status, 'pending']),
  );
  return targets.map(({ id }) => id);
}

async function remove(
  tx: Transaction,
  queue: string,
  targets: readonly ChangedRow[],
  parts: PartRemover,
): Promise<void> {
  const batch = targets.map(({ id }) => ({ id }));
  await parts(
    tx,
    targets.map(({ id }) => id),
  );
  await tx.query('DELETE FROM postern_deliveries AS d USING batch WHERE d.id = batch.id', {}, batch);
  // Their pause may never end. One that was delivered has got past it.
  await forgetParking(
    tx,
    targets.filter(({ status }) => status !== 'delivered'),
  );
  await noteDepartures(tx, queue, targets);
  await tally(
    tx,
    queue,
    targets.map(({ status }) => [status, null]),
  );
}

export async function discard(
  tx: Transaction,
  queue: string,
  ids: readonly string[],
  only: Status | undefined,
  parts: PartRemover,
  subscriptions?: Subscriptions,
): Promise<Discarded[]> {
  const targets = await lock(tx, queue, ids, only);
  await releaseScopes(
    tx,
    queue,
    targets.filter((row) => !hasArrived(row)),
  );
  await leaveSequences(
    tx,
    queue,
    targets.filter(({ status }) => status === 'pending'),
    // The next must not start before a request that the holder of this one may yet start.
    tx.now + targets.reduce((most, row) => Math.max(most, row.sequence ? startsWithinMs(row, tx.now) : 0), 0),
  );
  const inDoubt = (row: Locked): boolean => mayHaveArrived(row) || mayBeInFlight(row);
  const type = 'delivery.discarded';
  await raiseEvents(
    tx,
    queue,
    targets
      .filter(({ destination }) => subscriptions && forDestination(subscriptions, destination)?.includes(type))
      .map((row) => ({ type, id: row.id, more: { may_have_arrived: inDoubt(row) } })),
  );
  await remove(tx, queue, targets, parts);
  return targets.map((row) => ({
    id: row.id,
    mayHaveArrived: inDoubt(row),
    ...(hasArrived(row) && { arrived: true as const }),
    startsWithinMs: startsWithinMs(row, tx.now),
  }));
}

/** A record that has been replayed is a delivery like any other, and stays. */
export async function evict(tx: Transaction, queue: string, limit: number, parts: PartRemover): Promise<boolean> {
  const found = await tx.query<{ id: string }>(
    `SELECT t.id FROM postern_terms t WHERE t.term = '${RECORDED}' AND (
       SELECT CASE WHEN queue = :queue AND status = 'dead' AND replayed_at IS NULL THEN 1 END
       FROM postern_deliveries d WHERE d.id = t.id
     ) = 1 ORDER BY t.id LIMIT :limit`,
    { queue, limit },
  );
  await discard(
    tx,
    queue,
    found.map(({ id }) => id),
    'dead',
    parts,
  );
  return found.length === limit;
}

export async function shed(
  tx: Transaction,
  queue: string,
  keep: number,
  limit: number,
  parts: PartRemover,
): Promise<number> {
  const excess = Math.min(limit, (await pendingCount(tx, queue)) - keep);
  if (excess <= 0) return 0;
  const oldest = await tx.query<ChangedRow>(
    `SELECT id, host, status, status_at FROM postern_deliveries WHERE queue = :queue AND status = 'pending'
     ORDER BY status_at LIMIT :excess FOR UPDATE SKIP LOCKED`,
    { queue, excess },
  );
  await remove(tx, queue, oldest, parts);
  return oldest.length;
}

/** Scopes go by their own ttl, so a repeat is still known after its delivery's row has gone. */
export async function prune(
  tx: Transaction,
  queue: string,
  keep: { readonly delivered: number; readonly dead: number },
  limit: number,
  parts: PartRemover,
): Promise<boolean> {
  const expired = await tx.query<ChangedRow & { body_bytes: number }>(
    `SELECT id, host, status, status_at, body_bytes FROM postern_deliveries
     WHERE queue = :queue AND status = batch.status AND status_at <= :now - batch.keep
     ORDER BY status_at LIMIT :limit FOR UPDATE SKIP LOCKED`,
    { queue, limit },
    Object.entries(keep).map(([status, ms]) => ({ status, keep: Math.ceil(ms) })),
  );
  const targets: ChangedRow[] = [];
  let bytes = 0;
  for (const row of expired) {
    if (bytes >= PRUNE_BYTES) break;
    bytes += row.body_bytes;
    targets.push(row);
  }
  const scopes = await pruneScopes(tx, queue, limit);
  await remove(tx, queue, targets, parts);
  return bytes >= PRUNE_BYTES || expired.length >= limit || scopes >= limit;
}
