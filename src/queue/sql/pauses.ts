/**
 * The table of pauses and disabled endpoints. Each change takes the next serial under one lock, so changes commit in the
 * order of their serials, and a process that asks for those after the last that it saw misses none.
 */
import type { PauseKind } from '../../pipeline/pauses/pauses.ts';
import { pauseId } from '../../pipeline/pauses/targets.ts';
import { MAX_PAUSED, type NewPause, type PauseChanges, type StoredPause } from '../store/pauses.ts';
import type { Transaction } from './database.ts';

const MARK = "queue = :queue AND name = 'pauses'";
const SELECT = `SELECT id, kind, serial, target, scope, host, destination, details, delivery_id AS "deliveryId",
  started_at AS "startedAt", ends_at AS "endsAt", earlier_ms AS "earlierMs" FROM postern_pauses p WHERE queue = :queue`;
export const IN_FORCE = '(p.ends_at IS NULL OR p.ends_at > :now)';
const LAST_SERIAL = Number.MAX_SAFE_INTEGER;

export const inForce = ({ endsAt }: StoredPause, now: number): boolean => endsAt === null || endsAt > now;

/** Takes the lock, and gives the latest serial. Read what is to be changed only after this. */
export async function lockPauses(tx: Transaction, queue: string): Promise<number> {
  const [mark] = await tx.query<{ value: string }>(
    `INSERT INTO postern_marks AS m (queue, name, value) VALUES (:queue, 'pauses', '0')
     ON CONFLICT (queue, name) DO UPDATE SET value = m.value RETURNING value`,
    { queue },
  );
  return Number(mark?.value);
}

export function findPauses(tx: Transaction, queue: string, ids: readonly string[]): Promise<StoredPause[]> {
  return tx.query(
    `${SELECT} AND id = batch.wanted LIMIT 1`,
    { queue },
    [...new Set(ids)].map((wanted) => ({ wanted })),
  );
}

/** `latest` is what `lockPauses` gave. */
export async function writePauses(
  tx: Transaction,
  queue: string,
  latest: number,
  pauses: ReadonlyArray<Omit<StoredPause, 'serial'>>,
): Promise<StoredPause[]> {
  // From the clock, so that a database that was restored from a backup gives no serial a second time.
  const first = Math.max(latest + 1, tx.now * 1000);
  const written = pauses.map((pause, index) => ({ ...pause, serial: first + index }));
  if (written.length === 0) return written;
  await tx.query(
    'DELETE FROM postern_pauses AS p USING batch WHERE p.queue = :queue AND p.id = batch.id',
    { queue },
    written.map(({ id }) => ({ id })),
  );
  await tx.query(
    `INSERT INTO postern_pauses (queue, id, kind, serial, target, scope, host, destination, details, delivery_id,
       started_at, ends_at, earlier_ms, walk_at, walked_to)
     SELECT :queue, batch.id, batch.kind, batch.serial, batch.target, batch.scope, batch.host::text,
       batch.destination::text, batch.details, batch.delivery::text, batch.began, batch.ends::bigint, batch.earlier,
       batch.walk::bigint, ''
     FROM batch`,
    { queue },
    written.map(({ deliveryId, startedAt, endsAt, earlierMs, ...rest }) => ({
      ...rest,
      delivery: deliveryId,
      began: startedAt,
      ends: endsAt,
      earlier: earlierMs,
      walk: rest.kind === 'disabled' && endsAt === null ? startedAt : null,
    })),
  );
  await tx.query(`UPDATE postern_marks SET value = :serial WHERE ${MARK}`, {
    queue,
    serial: String(first + written.length - 1),
  });
  return written;
}

export async function pause(
  tx: Transaction,
  queue: string,
  { forMs, ...place }: NewPause,
): Promise<StoredPause | undefined> {
  const latest = await lockPauses(tx, queue);
  const id = pauseId(place.target);
  const [old] = await findPauses(tx, queue, [id]);
  const goesOn = old && inForce(old, tx.now);
  if (!goesOn && (await listPauses(tx, queue, 'paused', undefined, MAX_PAUSED)).length >= MAX_PAUSED) return undefined;
  const times = goesOn
    ? { startedAt: old.startedAt, earlierMs: old.earlierMs }
    : { startedAt: tx.now, earlierMs: old ? old.earlierMs + (old.endsAt as number) - old.startedAt : 0 };
  const endsAt = forMs === null ? null : tx.now + Math.ceil(forMs);
  const [written] = await writePauses(tx, queue, latest, [
    { ...place, ...times, id, kind: 'paused', deliveryId: null, endsAt },
  ]);
  await tx.query(
    `DELETE FROM postern_pauses WHERE queue = :queue AND id IN (
       SELECT id FROM postern_pauses p WHERE queue = :queue AND kind = 'paused' AND NOT ${IN_FORCE}
       ORDER BY serial DESC LIMIT ${MAX_PAUSED} OFFSET ${MAX_PAUSED})`,
    { queue },
  );
  return written;
}

/** The rows stay, so that the other processes hear of it. */
export async function resume(tx: Transaction, queue: string, ids: readonly string[]): Promise<StoredPause[]> {
  const latest = await lockPauses(tx, queue);
  const found = (await findPauses(tx, queue, ids)).filter((each) => inForce(each, tx.now));
  return writePauses(
    tx,
    queue,
    latest,
    found.map((each) => ({ ...each, endsAt: tx.now })),
  );
}

export function listPauses(
  tx: Transaction,
  queue: string,
  kind: PauseKind,
  before = LAST_SERIAL,
  limit: number,
): Promise<StoredPause[]> {
  return tx.query(`${SELECT} AND kind = :kind AND serial < :before AND ${IN_FORCE} ORDER BY serial DESC LIMIT :limit`, {
    queue,
    kind,
    before,
    limit,
  });
}

/** While nothing changes this is one statement, whose cost does not depend on how many there are. */
export async function pauseChanges(
  tx: Transaction,
  queue: string,
  after: number,
  limit: number,
): Promise<PauseChanges> {
  const [state] = await tx.query<{ serial: string | null; chores: number | null }>(
    `SELECT (SELECT value FROM postern_marks WHERE ${MARK}) AS serial,
       coalesce(
         (SELECT 1 FROM postern_parked WHERE queue = :queue LIMIT 1),
         (SELECT 1 FROM postern_failing WHERE queue = :queue LIMIT 1),
         (SELECT 1 FROM postern_pauses WHERE queue = :queue AND walk_at IS NOT NULL ORDER BY walk_at LIMIT 1)
       ) AS chores`,
    { queue },
  );
  const serial = Number(state?.serial ?? 0);
  const changed =
    serial > after
      ? await tx.query<StoredPause>(`${SELECT} AND serial > :after ORDER BY serial LIMIT :limit`, {
          queue,
          after,
          limit,
        })
      : [];
  return { now: tx.now, serial, changed, chores: Boolean(state?.chores) };
}
