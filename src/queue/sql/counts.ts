import type { Counts, Status } from '../store/store.ts';
import type { Transaction } from './database.ts';

/** A count is the sum of several rows, so that pods seldom wait for each other's commits. */
const SHARDS = 16;

/** Records deliveries that changed status, null being absence. Call it last: the row stays locked until the commit. */
export async function tally(
  tx: Transaction,
  queue: string,
  moves: ReadonlyArray<readonly [from: Status | null, to: Status | null]>,
): Promise<void> {
  const change = { pending: 0, delivered: 0, dead: 0 };
  for (const [from, to] of moves) {
    if (from) change[from]--;
    if (to) change[to]++;
  }
  if (!change.pending && !change.delivered && !change.dead) return;
  await tx.query(
    `INSERT INTO postern_counts AS c (queue, shard, pending, delivered, dead)
     VALUES (:queue, :shard, :pending, :delivered, :dead)
     ON CONFLICT (queue, shard) DO UPDATE
     SET pending = c.pending + :pending, delivered = c.delivered + :delivered, dead = c.dead + :dead`,
    { queue, shard: tx.now % SHARDS, ...change },
  );
}

export async function counts(tx: Transaction, queue: string): Promise<Counts> {
  const [row] = await tx.query<Record<Status | 'oldest', number | null>>(
    `SELECT sum(pending)::bigint AS pending, sum(delivered)::bigint AS delivered, sum(dead)::bigint AS dead,
       (SELECT status_at FROM postern_deliveries WHERE queue = :queue AND status = 'pending'
        ORDER BY status_at LIMIT 1) AS oldest
     FROM postern_counts WHERE queue = :queue`,
    { queue },
  );
  return {
    pending: row?.pending ?? 0,
    delivered: row?.delivered ?? 0,
    dead: row?.dead ?? 0,
    oldestPendingAgeMs: Math.max(0, tx.now - (row?.oldest ?? tx.now)),
  };
}
