/** `delivery.disable.failingFor`: for how long each endpoint has failed with no success, in time that counts. */
import { pauseId } from '../../pipeline/pauses/targets.ts';
import type { Evidence } from '../store/pauses.ts';
import type { Transaction } from './database.ts';

/** So many different deliveries must have failed. One bad payload says nothing about its endpoint. */
const DELIVERIES = 3;
/** The most that the time between two failures counts for. Nobody knows how an endpoint was while nothing called it. */
const GAP_SHARE = 1 / 4;
/** A run of failures is forgotten after `failingFor` without another, or after this if that is longer. */
const LEAST_KEPT_MS = 2 * 86_400_000;
/** A longer silence means that no Postern was running, or that none could reach the store. */
const STOPPED_MS = 5000;
const TICK_MS = 500;
const CLOCK = "queue = :queue AND name = 'running'";

export type Failed = Extract<Evidence, { kind: 'failure' }> & { readonly delivery: string };

interface Run {
  readonly id: string;
  counted_ms: number;
  /** The running clock at its last failure. */
  clock_ms: number;
  /** The ids of the first few, with spaces between. */
  deliveries: string;
}

async function readClock(
  tx: Transaction,
  queue: string,
  locking = '',
): Promise<{ at: number; ms: number } | undefined> {
  const [mark] = await tx.query<{ value: string }>(`SELECT value FROM postern_marks WHERE ${CLOCK} ${locking}`, {
    queue,
  });
  return mark && JSON.parse(mark.value);
}

/** Moves on the running clock, which stands still while no process calls this, and forgets runs that have gone quiet. */
export async function tick(tx: Transaction, queue: string, limit: number): Promise<void> {
  const clock = await readClock(tx, queue, 'FOR UPDATE SKIP LOCKED');
  const passed = tx.now - (clock?.at ?? tx.now);
  if (!clock || Math.abs(passed) < TICK_MS) return;
  const value = JSON.stringify({ at: tx.now, ms: clock.ms + (passed > 0 && passed <= STOPPED_MS ? passed : 0) });
  await tx.query(`UPDATE postern_marks SET value = :value WHERE ${CLOCK}`, { queue, value });
  await tx.query(
    `DELETE FROM postern_failing WHERE queue = :queue AND id IN (
       SELECT id FROM postern_failing WHERE queue = :queue AND ends_at <= :now LIMIT :limit FOR UPDATE SKIP LOCKED)`,
    { queue, limit },
  );
}

const idsOf = (targets: readonly string[]): Array<{ id: string }> =>
  [...new Set(targets.map(pauseId))].sort().map((id) => ({ id }));

export async function forgetFailures(tx: Transaction, queue: string, targets: readonly string[]): Promise<void> {
  await tx.query(
    'DELETE FROM postern_failing AS f USING batch WHERE f.queue = :queue AND f.id = batch.id',
    { queue },
    idsOf(targets),
  );
}

/** Returns those whose endpoints have now failed for long enough. */
export async function countFailures(tx: Transaction, queue: string, failures: readonly Failed[]): Promise<Failed[]> {
  if (failures.length === 0) return [];
  const clock = await readClock(tx, queue);
  if (!clock)
    await tx.query(
      "INSERT INTO postern_marks (queue, name, value) VALUES (:queue, 'running', :value) ON CONFLICT DO NOTHING",
      { queue, value: JSON.stringify({ at: tx.now, ms: 0 }) },
    );
  const running = clock?.ms ?? 0;
  // In order, so that two writers can't wait for each other.
  const rows = await tx.query<Run>(
    `INSERT INTO postern_failing AS f (queue, id, counted_ms, clock_ms, deliveries, ends_at)
     SELECT :queue, batch.id, 0, :running, '', :now FROM batch WHERE true
     ON CONFLICT (queue, id) DO UPDATE SET ends_at = f.ends_at RETURNING id, counted_ms, clock_ms, deliveries`,
    { queue, running },
    idsOf(failures.map(({ target }) => target)),
  );
  const runs = new Map(rows.map((run) => [run.id, { ...run, kept: LEAST_KEPT_MS }]));
  const ripe = failures.filter(({ target, delivery, forMs, resumedForMs }) => {
    const run = runs.get(pauseId(target)) as Run & { kept: number };
    const deliveries = [...new Set(`${run.deliveries} ${delivery}`.trim().split(' '))].slice(0, DELIVERIES);
    run.counted_ms += Math.floor(Math.max(0, Math.min(running - run.clock_ms, resumedForMs, forMs * GAP_SHARE)));
    run.clock_ms = Math.max(running, run.clock_ms);
    run.deliveries = deliveries.join(' ');
    run.kept = Math.max(run.kept, Math.ceil(forMs));
    return run.counted_ms >= forMs && deliveries.length >= DELIVERIES;
  });
  await tx.query(
    `UPDATE postern_failing AS f SET counted_ms = batch.counted_ms, clock_ms = batch.clock_ms,
       deliveries = batch.deliveries, ends_at = :now + batch.kept
     FROM batch WHERE f.queue = :queue AND f.id = batch.id`,
    { queue },
    [...runs.values()],
  );
  return ripe;
}
