/**
 * Each host's pending and dead, at a cost that does not grow with the store, and at none to a delivery that goes at once.
 *
 * `status_at` is only ever set to the present, so a span of the past can only lose deliveries. The census counts each span
 * once, up to a mark that trails the clock. A writer that takes an older delivery out of its status leaves a note, and
 * the census subtracts it. What lies after the mark is counted when it is asked for.
 *
 * Earlier releases leave no notes. But they keep `postern_counts`, so the census sees when it is off, and starts again.
 */
import type { Census, CensusOptions, HostCount } from '../store/store.ts';
import type { Transaction } from './database.ts';
import { type Departures, hasCensus, YOUNG_MS } from './departures.ts';
import { endOutages } from './outages.ts';

/** With the time that a transaction may take, so that none is still to commit a row from before the mark. */
const TRAIL_MS = YOUNG_MS + 12_000;
const PAGE = 5000;
const NOTES = 200;
/** Between two fresh starts. While old pods run, the census is soon off again, and must not take up the store. */
const REST_MS_PER_ROW = 0.5;
const LEAST_REST_MS = 1000;
const COUNTED = ['pending', 'dead'] as const;
const NOTHING = -1;

type Counted = (typeof COUNTED)[number];
interface Mark {
  /** Deliveries with a `status_at` up to this are in the tables. */
  readonly upTo: number;
  readonly beganAt: number;
}

const after = (status: Counted, time: string): string =>
  `FROM postern_deliveries WHERE queue = :queue AND status = '${status}' AND status_at > ${time}`;

/** The order keeps the planner to `postern_aged`, and the limit, which is out of reach, keeps the order. */
const rowsOf = (status: Counted, time: string, more = ''): string =>
  `(SELECT host, status_at ${after(status, time)} ${more} ORDER BY status_at LIMIT ${2 ** 31}) AS ${status}_rows`;

async function readMark(tx: Transaction, queue: string): Promise<Mark> {
  const sql = "SELECT value FROM postern_marks WHERE queue = :queue AND name = 'census'";
  const [row] = await tx.query<{ value: string }>(sql, { queue });
  return row ? JSON.parse(row.value) : { upTo: NOTHING, beganAt: 0 };
}

async function writeMark(tx: Transaction, queue: string, mark: Mark): Promise<void> {
  await tx.query(
    `INSERT INTO postern_marks (queue, name, value) VALUES (:queue, 'census', :value)
     ON CONFLICT (queue, name) DO UPDATE SET value = excluded.value`,
    { queue, value: JSON.stringify(mark) },
  );
}

/** Deletes a page of an earlier count, and says whether there was any. */
async function clear(tx: Transaction, queue: string): Promise<boolean> {
  const values = { queue };
  const ages = await tx.query<{ host: string; at: number }>(
    `SELECT host, at FROM postern_ages WHERE queue = :queue LIMIT ${PAGE}`,
    values,
  );
  await tx.query(
    'DELETE FROM postern_ages AS a USING batch WHERE a.queue = :queue AND a.host = batch.host AND a.at = batch.at',
    values,
    ages,
  );
  const hosts = await tx.query<{ host: string }>(
    `SELECT host FROM postern_hosts WHERE queue = :queue LIMIT ${PAGE}`,
    values,
  );
  await tx.query(
    'DELETE FROM postern_hosts AS h USING batch WHERE h.queue = :queue AND h.host = batch.host',
    values,
    hosts,
  );
  return ages.length + hosts.length > 0;
}

/** Where a page of deliveries after `from` ends, if more than that are old enough to count. */
async function endOfPage(tx: Transaction, queue: string, from: number): Promise<number | undefined> {
  const ends = await tx.query<{ status_at: number }>(
    `SELECT status_at FROM postern_deliveries WHERE queue = :queue AND status = batch.name
       AND status_at > :from AND status_at <= :now - ${TRAIL_MS} ORDER BY status_at LIMIT 1 OFFSET ${PAGE}`,
    { queue, from },
    COUNTED.map((name) => ({ name })),
  );
  return ends.length > 0 ? Math.min(...ends.map((end) => end.status_at)) : undefined;
}

interface Survey {
  readonly arrivals: Departures;
  readonly notes: ReadonlyArray<{ readonly id: string; readonly departures: Departures }>;
  /** What `postern_counts` makes of each status, up to `to`. */
  readonly expected: Partial<Record<Counted, number>>;
}

/** One statement, so that each delivery is either seen or has a note that is seen. */
async function survey(tx: Transaction, queue: string, from: number, to: number, checking: boolean): Promise<Survey> {
  const parts = COUNTED.flatMap((status) => [
    `SELECT 'arrivals' AS kind, '${status}' AS name, host AS data, min(status_at) AS at, count(*) AS n
     FROM ${rowsOf(status, ':from', 'AND status_at <= :to')} GROUP BY host, status_at - status_at % 1000`,
    ...(checking
      ? [
          `SELECT 'expected', '${status}', '', 0, (SELECT coalesce(sum(${status}), 0)::bigint FROM postern_counts WHERE queue = :queue)
             - (SELECT count(*) FROM ${rowsOf(status, ':to')})`,
        ]
      : []),
  ]);
  const rows = await tx.query<{ kind: string; name: Counted; data: string; at: number; n: number }>(
    `${parts.join(' UNION ALL ')} UNION ALL
     SELECT 'note', id, data, 0, 0 FROM (SELECT id, data FROM postern_departures WHERE queue = :queue LIMIT ${NOTES}) AS notes`,
    { queue, from, to },
  );
  const ofKind = (wanted: string): typeof rows => rows.filter(({ kind }) => kind === wanted);
  return {
    arrivals: ofKind('arrivals').map(({ name, data, at, n }) => [data, name, at, n]),
    notes: ofKind('note').map(({ name, data }) => ({ id: name, departures: JSON.parse(data) })),
    expected: Object.fromEntries(ofKind('expected').map(({ name, n }) => [name, n])),
  };
}

async function add(tx: Transaction, queue: string, changes: Departures): Promise<void> {
  const hosts = new Map<string, { host: string } & Record<Counted, number>>();
  const ages = new Map<string, { host: string; at: number; pending: number }>();
  for (const [host, status, time, count] of changes) {
    const total = hosts.get(host) ?? { host, pending: 0, dead: 0 };
    total[status] += count;
    hosts.set(host, total);
    if (status !== 'pending') continue;
    const at = time - (time % 1000);
    ages.set(`${at} ${host}`, { host, at, pending: count + (ages.get(`${at} ${host}`)?.pending ?? 0) });
  }
  const values = { queue };
  await tx.query(
    `INSERT INTO postern_hosts AS h (queue, host, pending, dead) SELECT :queue, batch.host, batch.pending, batch.dead FROM batch
     WHERE true ON CONFLICT (queue, host) DO UPDATE SET pending = h.pending + excluded.pending, dead = h.dead + excluded.dead`,
    values,
    [...hosts.values()],
  );
  await tx.query(
    `INSERT INTO postern_ages AS a (queue, host, at, pending) SELECT :queue, batch.host, batch.at, batch.pending FROM batch
     WHERE true ON CONFLICT (queue, host, at) DO UPDATE SET pending = a.pending + excluded.pending`,
    values,
    [...ages.values()],
  );
  await tx.query(
    `DELETE FROM postern_hosts AS h USING batch
     WHERE h.queue = :queue AND h.host = batch.host AND h.pending <= 0 AND h.dead <= 0`,
    values,
    [...hosts.values()].filter(({ pending, dead }) => pending <= 0 && dead <= 0),
  );
  await tx.query(
    `DELETE FROM postern_ages AS a USING batch
     WHERE a.queue = :queue AND a.host = batch.host AND a.at = batch.at AND a.pending <= 0`,
    values,
    [...ages.values()].filter(({ pending }) => pending <= 0),
  );
}

/** Those with the most pending first, and then the most dead. */
function listHosts(tx: Transaction, queue: string, upTo: number, limit: number): Promise<HostCount[]> {
  return tx.query(
    `SELECT host, pending, dead, oldest AS "oldestPendingAt",
       (SELECT o.since FROM postern_outages o WHERE o.queue = :queue AND o.host = sums.host) AS "failingSince",
       (SELECT (SELECT d.id FROM postern_deliveries d WHERE d.id = o.delivery) FROM postern_outages o
        WHERE o.queue = :queue AND o.host = sums.host) AS "failedId"
     FROM (
       SELECT host, sum(pending)::bigint AS pending, sum(dead)::bigint AS dead, min(oldest) AS oldest FROM (
         SELECT host, pending, dead,
           (SELECT a.at FROM postern_ages a WHERE a.queue = :queue AND a.host = h.host ORDER BY a.at LIMIT 1) AS oldest
         FROM postern_hosts h WHERE queue = :queue
         UNION ALL SELECT host, 1, 0, status_at - status_at % 1000 FROM ${rowsOf('pending', ':mark')}
         UNION ALL SELECT host, 0, 1, NULL FROM ${rowsOf('dead', ':mark')}
       ) AS parts GROUP BY host
     ) AS sums ORDER BY pending DESC, dead DESC, host LIMIT :limit`,
    { queue, mark: upTo, limit },
  );
}

/** Of hosts that have nothing pending or dead any more. */
async function forgetOutages(tx: Transaction, queue: string, upTo: number): Promise<void> {
  const uncounted = await tx.query<{ host: string }>(
    `SELECT host FROM postern_outages o WHERE queue = :queue AND since <= :now - ${TRAIL_MS}
       AND (SELECT 1 FROM postern_hosts h WHERE h.queue = :queue AND h.host = o.host) IS NULL LIMIT ${PAGE}`,
    { queue },
  );
  if (uncounted.length === 0) return;
  const recent = await tx.query<{ host: string }>(
    COUNTED.map((status) => `SELECT host FROM ${rowsOf(status, ':mark')}`).join(' UNION '),
    { queue, mark: upTo },
  );
  const kept = new Set(recent.map(({ host }) => host));
  await endOutages(
    tx,
    queue,
    uncounted.flatMap(({ host }) => (kept.has(host) ? [] : { host, agoMs: 0 })),
  );
}

/** Writers never take this lock. It writes nothing, and ends with the transaction, so it holds behind a pooler. */
async function isAlone(tx: Transaction, queue: string): Promise<boolean> {
  if (!tx.shared) return true;
  const sql = "SELECT pg_try_advisory_xact_lock(hashtextextended('postern census ' || :queue, 0)) AS alone";
  return (await tx.query<{ alone: boolean }>(sql, { queue }))[0]?.alone === true;
}

export async function census(tx: Transaction, queue: string, { hosts = 0, tight }: CensusOptions): Promise<Census> {
  if (!hasCensus(queue)) return { state: 'exact', hosts: [] };
  if (!(await isAlone(tx, queue))) return { state: 'locked' };
  const mark = await readMark(tx, queue);
  if (mark.upTo === NOTHING && (await clear(tx, queue))) return { state: 'counting' };
  const end = tight ? undefined : await endOfPage(tx, queue, mark.upTo);
  const to = tight ? mark.upTo : Math.max(mark.upTo, end ?? tx.now - TRAIL_MS);
  const { arrivals, notes, expected } = await survey(tx, queue, mark.upTo, to, end === undefined);

  // The mark must not pass a delivery whose note is still unread, or that would be subtracted without having been added.
  const unread = notes.length === NOTES;
  const upTo = unread || arrivals.length === 0 ? mark.upTo : to;
  const departed = notes.flatMap(({ departures }) => departures).filter(([, , at]) => at <= mark.upTo);
  await add(tx, queue, [
    ...(unread ? [] : arrivals),
    ...departed.map(([host, status, at, count]): Departures[number] => [host, status, at, -count]),
  ]);
  await tx.query(
    'DELETE FROM postern_departures AS n USING batch WHERE n.queue = :queue AND n.id = batch.id',
    { queue },
    notes.map(({ id }) => ({ id })),
  );
  if (upTo !== mark.upTo) await writeMark(tx, queue, { ...mark, upTo });
  if (unread || end !== undefined) return { state: 'counting' };

  const [sums] = await tx.query<Record<Counted, number | null>>(
    'SELECT sum(pending)::bigint AS pending, sum(dead)::bigint AS dead FROM postern_hosts WHERE queue = :queue',
    { queue },
  );
  const off = COUNTED.some((status) => (sums?.[status] ?? 0) !== expected[status]);
  const rows = (expected.pending ?? 0) + (expected.dead ?? 0);
  if (off && upTo !== NOTHING && tx.now - mark.beganAt > Math.max(LEAST_REST_MS, rows * REST_MS_PER_ROW)) {
    await writeMark(tx, queue, { upTo: NOTHING, beganAt: tx.now });
    return { state: 'counting' };
  }
  await forgetOutages(tx, queue, upTo);
  // With nothing in the tables, every delivery is counted afresh, and it is `postern_counts` that is off.
  const state = off && upTo !== NOTHING ? 'approximate' : 'exact';
  return { state, hosts: hosts > 0 ? await listHosts(tx, queue, upTo, hosts) : [] };
}
