import { randomUUID } from 'node:crypto';
import { readHistory, withNote } from '../store/history.ts';
import {
  type Claimed,
  type LaneHead,
  PROBE_CANDIDATES,
  type Renewal,
  type RenewalResult,
  type Store,
  type Want,
} from '../store/store.ts';
import type { Transaction, Values } from './database.ts';
import { EXPIRY, expiresInMs, passedExpiries } from './expiries.ts';
import { IS_HELD, IS_WAITING, renewed, STANDBY } from './lease-text.ts';

const CUT = 'the process that was sending it ended or lost the store, so it may have arrived';

/** A process that is back needs up to `leastMs` to give up on a dead connection, and renew over a new one. */
const REPRIEVE = { leastMs: 12_000, ms: 18_000, times: 3 };

/** Exactly the rows of the index `postern_waiting`. */
export const WAITING = 'FROM postern_deliveries d WHERE d.queue = :queue AND d.due_at IS NOT NULL AND d.lease IS NULL';

/** Hops through the index from one lane to the next, so the cost does not depend on how long the lanes are. */
export function lanes(tx: Transaction, queue: string, after: string, limit: number): Promise<LaneHead[]> {
  return tx.query(
    `WITH RECURSIVE hops (lane, n) AS (
       SELECT (SELECT d.lane ${WAITING} AND d.lane > :after ORDER BY d.lane LIMIT 1), 1
       UNION ALL
       SELECT (SELECT d.lane ${WAITING} AND d.lane > hops.lane ORDER BY d.lane LIMIT 1), n + 1
       FROM hops WHERE lane IS NOT NULL AND n < :limit
     )
     SELECT lane, (SELECT d.due_at ${WAITING} AND d.lane = hops.lane ORDER BY d.due_at LIMIT 1) - :now AS "dueInMs"
     FROM hops WHERE lane IS NOT NULL ORDER BY n`,
    { queue, after, limit },
  );
}

export const firstPart = (wanted: boolean): string =>
  `${wanted ? '(SELECT p.data FROM postern_parts p WHERE p.id = d.id AND p.part = 0)' : 'NULL'} AS "firstPart"`;

export const TAGS = '(SELECT g.data FROM postern_tags g WHERE g.id = d.id) AS tags';

/** A note for another step is one that a process of format 1 has left behind. */
const ofWait = (value: string): string =>
  `coalesce(CASE WHEN d.step > 0 THEN (SELECT ${value} FROM postern_waits w WHERE w.id = d.id AND w.step = d.step) END, 0)`;

type ClaimedRow = Omit<Claimed, 'token' | 'history'> & { history: string; cut: number; expiry: string | null };

const selectClaimed = (withParts: boolean): string =>
  `SELECT d.id, d.retry_id AS "retryId", d.lane, d.destination, d.host, d.body_bytes AS "bodyBytes", d.step,
     d.attempts, d.history, :now - d.status_at AS "ageMs", d.replayed_at AS "replayedAt",
     CASE WHEN d.leased_until IS NULL THEN 0 ELSE 1 END AS cut,
     ${ofWait('w.planned_at - :now')} AS "plannedInMs", ${ofWait('w.early')} AS early,
     (SELECT o.line FROM postern_places o WHERE o.id = d.id) AS sequence,
     ${firstPart(withParts)}, ${withParts ? TAGS : 'NULL AS tags'}, ${EXPIRY}`;

const DUE_IN_LANE = `${WAITING} AND d.lane = batch.lane AND d.due_at <= :now`;

/** The CASE keeps the planner from going through the lane's index a second time. */
async function likeliest(tx: Transaction, queue: string, wants: Values[], withParts: boolean): Promise<ClaimedRow[]> {
  const chosen = await tx.query<{ id: string }>(
    `SELECT id FROM (SELECT d.id, d.attempts ${DUE_IN_LANE} ORDER BY d.due_at DESC LIMIT ${PROBE_CANDIDATES}) latest
     ORDER BY attempts, id DESC LIMIT batch.count`,
    { queue },
    wants,
  );
  return tx.query(
    `${selectClaimed(withParts)} FROM postern_deliveries d WHERE d.id = batch.id
       AND CASE WHEN d.due_at <= :now AND d.lease IS NULL THEN 1 END = 1 FOR UPDATE SKIP LOCKED`,
    {},
    chosen.map(({ id }) => ({ id })),
  );
}

export async function claim(
  tx: Transaction,
  queue: string,
  wants: readonly Want[],
  leaseMs: number,
  withParts: boolean,
  { token, startMs }: Omit<Renewal, 'id'> = { token: randomUUID() },
): Promise<{ claimed: Claimed[]; heads: LaneHead[] }> {
  const those = (probes: boolean): Values[] =>
    wants.filter(({ probe }) => Boolean(probe) === probes).map(({ lane, count }) => ({ lane, count }));
  const rows = await tx.query<ClaimedRow>(
    `${selectClaimed(withParts)} ${DUE_IN_LANE} ORDER BY d.due_at LIMIT batch.count FOR UPDATE SKIP LOCKED`,
    { queue },
    those(false),
  );
  if (wants.some(({ probe }) => probe)) rows.push(...(await likeliest(tx, queue, those(true), withParts)));
  const claimed = await lease(tx, rows, leaseMs, { token, startMs });
  const heads = await tx.query<LaneHead>(
    `SELECT d.lane, d.due_at - :now AS "dueInMs" ${WAITING} AND d.lane = batch.lane ORDER BY d.due_at LIMIT 1`,
    { queue },
    wants.map(({ lane }) => ({ lane })),
  );
  return { claimed, heads };
}

export async function claimExpired(
  tx: Transaction,
  queue: string,
  token: string,
  leaseMs: number,
  limit: number,
  withParts: boolean,
): ReturnType<Store['claimExpired']> {
  const { unfinished, spent } = await passedExpiries(tx, queue, limit);
  const claimed = await claimIdle(tx, queue, unfinished, token, leaseMs, withParts);
  return { claimed, more: unfinished.length + spent === limit && claimed.length + spent > 0 };
}

/** Leases those that are pending and that nobody holds, whether or not they are due, with no right to send. */
export async function claimIdle(
  tx: Transaction,
  queue: string,
  deliveries: ReadonlyArray<{ readonly id: string }>,
  token: string,
  leaseMs: number,
  withParts: boolean,
): Promise<Claimed[]> {
  const rows = await tx.query<ClaimedRow>(
    `${selectClaimed(withParts)} FROM postern_deliveries d WHERE d.id = batch.id
       AND CASE WHEN d.queue = :queue AND d.status = 'pending' AND d.lease IS NULL THEN 1 END = 1 FOR UPDATE SKIP LOCKED`,
    { queue },
    deliveries,
  );
  return lease(tx, rows, leaseMs, { token, startMs: 0 });
}

async function lease(
  tx: Transaction,
  rows: readonly ClaimedRow[],
  leaseMs: number,
  { token, startMs }: { token: string; startMs: number | undefined },
): Promise<Claimed[]> {
  await tx.query(
    'UPDATE postern_deliveries AS d SET lease = :lease, leased_until = :now + :leaseMs FROM batch WHERE d.id = batch.id',
    { lease: renewed(token, tx.now, startMs), leaseMs },
    rows.map(({ id }) => ({ id })),
  );
  const claimed = rows.map(({ cut, expiry, ...row }) => {
    const delivery = { token, expiresInMs: expiresInMs(expiry, tx.now), ...row, history: readHistory(row.history) };
    return cut ? withNote(delivery, tx.now, 'connection_terminated', CUT, true) : delivery;
  });
  // The new lease has overwritten the sign, and may itself end without a word.
  await tx.query(
    'UPDATE postern_deliveries AS d SET attempts = batch.attempts, history = batch.history FROM batch WHERE d.id = batch.id',
    {},
    claimed.flatMap(({ id, attempts, history }, index) =>
      rows[index]?.cut ? [{ id, attempts, history: JSON.stringify(history) }] : [],
    ),
  );
  return claimed;
}

export async function unclaim(tx: Transaction, queue: string, token: string): Promise<void> {
  await tx.query(
    `UPDATE postern_deliveries SET lease = NULL, leased_until = NULL
     WHERE queue = :queue AND lease IS NOT NULL AND lease LIKE :token || '%'`,
    { queue, token },
  );
}

export async function renew(tx: Transaction, leases: readonly Renewal[], leaseMs: number): Promise<RenewalResult[]> {
  const find = async (batch: readonly Renewal[], locking: string): Promise<Map<string, string>> => {
    const rows = await tx.query<{ name: string; lease: string }>(
      `SELECT batch.id || batch.token AS name, d.lease FROM postern_deliveries d WHERE d.id = batch.id AND ${IS_HELD} ${locking}`,
      {},
      batch.map(({ id, token }) => ({ id, token })),
    );
    return new Map(rows.map(({ name, lease }) => [name, lease]));
  };
  // A locked row may be being settled or discarded. Waiting for it could deadlock.
  const held = await find(leases, 'FOR UPDATE SKIP LOCKED');
  const locked = await find(
    leases.filter(({ id, token }) => !held.has(id + token)),
    'LIMIT 1',
  );
  await tx.query(
    'UPDATE postern_deliveries AS d SET lease = batch.lease, leased_until = :now + :leaseMs FROM batch WHERE d.id = batch.id',
    { leaseMs },
    leases.flatMap(({ id, token, startMs }) => {
      const lease = held.get(id + token);
      return lease ? [{ id, lease: renewed(lease, tx.now, startMs) }] : [];
    }),
  );
  return leases.map(({ id, token }) => (held.has(id + token) ? 'held' : locked.has(id + token) ? 'locked' : 'lost'));
}

/**
 * A lapsed lease means that its holder is dead only if the holder could have renewed it, so after an outage each gets
 * more time. The count is kept with the lease, so that it ends even if the store keeps failing, or no process lives long.
 * A lease with no promise is an earlier release's, whose holder would not know it again with a count.
 */
export async function reprieve(tx: Transaction, queue: string): Promise<void> {
  await tx.query(
    `UPDATE postern_deliveries SET lease = lease || '+', leased_until = :now + ${REPRIEVE.ms} WHERE id IN (
       SELECT id FROM postern_deliveries WHERE queue = :queue AND lease IS NOT NULL
         AND leased_until < :now + ${REPRIEVE.leastMs} AND lease LIKE '% %' AND lease NOT LIKE '%${'+'.repeat(REPRIEVE.times)}'
       FOR UPDATE SKIP LOCKED
     )`,
    { queue },
  );
}

/**
 * A freed delivery keeps its due time, and so goes to the front of its lane. `leased_until` stays, as a sign that a
 * request may have left.
 */
export async function freeLeases(tx: Transaction, queue: string, endingBy: number): Promise<void> {
  await tx.query(
    `UPDATE postern_deliveries SET lease = NULL, leased_until = CASE WHEN ${IS_WAITING} THEN NULL ELSE leased_until END
     WHERE id IN (
       SELECT id FROM postern_deliveries WHERE queue = :queue AND lease IS NOT NULL AND leased_until <= :endingBy
         AND (leased_until <= :now OR lease NOT LIKE '${STANDBY}%')
       FOR UPDATE SKIP LOCKED
     )`,
    { queue, endingBy },
  );
}
