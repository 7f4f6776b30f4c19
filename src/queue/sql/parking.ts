/**
 * A pause that holds a whole lane changes no delivery: the worker leaves the lane alone. One that holds only some of a
 * lane, by their query or by where they are redirected, parks each as it comes due, so that the rest can go.
 */
import type { Transaction } from './database.ts';
import { IN_FORCE } from './pauses.ts';
import { BEHIND } from './sequences.ts';

/** It is looked at again after this long, so that it is not lost to a release that knows nothing of parking. */
const PARKED_MS = 86_400_000;

/** For pending deliveries that this transaction has locked. One that is parked again keeps its first due time. */
export async function park(
  tx: Transaction,
  queue: string,
  deliveries: ReadonlyArray<{ readonly id: string; readonly pause: string }>,
): Promise<void> {
  const rows = await tx.query<{ id: string; pause: string; due: number }>(
    `SELECT d.id, batch.pause AS pause, d.due_at AS due FROM postern_deliveries d
     WHERE d.id = batch.id AND d.due_at <> ${BEHIND} LIMIT 1`,
    {},
    deliveries,
  );
  await tx.query(
    `INSERT INTO postern_parked (id, queue, pause, due_at, parked_until)
     SELECT batch.id, :queue, batch.pause, batch.due, :now + ${PARKED_MS} FROM batch WHERE true
     ON CONFLICT (id) DO UPDATE SET pause = excluded.pause, parked_until = excluded.parked_until`,
    { queue },
    rows,
  );
  await tx.query(
    `UPDATE postern_deliveries AS d SET due_at = :now + ${PARKED_MS} FROM batch WHERE d.id = batch.id`,
    {},
    rows.map(({ id }) => ({ id })),
  );
}

/** Oldest first. A delivery that something else has moved, finished or deleted since only loses its note. */
export async function unpark(tx: Transaction, queue: string, limit: number): Promise<boolean> {
  const next = (after: string): string =>
    `(SELECT k.pause FROM postern_parked k WHERE k.queue = :queue AND k.pause > ${after} ORDER BY k.pause LIMIT 1)`;
  const ended = await tx.query<{ pause: string }>(
    `WITH RECURSIVE hops (pause) AS (
       SELECT ${next("''")} UNION ALL SELECT ${next('hops.pause')} FROM hops WHERE pause IS NOT NULL
     )
     SELECT pause FROM hops WHERE pause IS NOT NULL
       AND (SELECT 1 FROM postern_pauses p WHERE p.queue = :queue AND p.id = hops.pause AND ${IN_FORCE}) IS NULL`,
    { queue },
  );
  const notes = await tx.query<{ id: string; due: number; was: number }>(
    `SELECT id, due_at AS due, parked_until AS was FROM postern_parked k WHERE queue = :queue AND k.pause = batch.pause
     ORDER BY due_at LIMIT :each FOR UPDATE SKIP LOCKED`,
    { queue, each: Math.ceil(limit / Math.max(1, ended.length)) },
    ended,
  );
  await tx.query(
    'UPDATE postern_deliveries AS d SET due_at = batch.due FROM batch WHERE d.id = batch.id AND d.due_at + 0 = batch.was',
    {},
    notes,
  );
  await forgetParking(tx, notes);
  return notes.length > 0;
}

export async function forgetParking(
  tx: Transaction,
  deliveries: ReadonlyArray<{ readonly id: string }>,
): Promise<void> {
  const batch = deliveries.map(({ id }) => ({ id }));
  await tx.query('DELETE FROM postern_parked AS k USING batch WHERE k.id = batch.id', {}, batch);
}
