import { readHistory } from '../store/history.ts';
import { RECORDED } from '../store/search-terms.ts';
import { type Awaited, type Delivery, type Filter, STATUSES, type Status, type Store } from '../store/store.ts';
import type { Transaction, Values } from './database.ts';
import { EXPIRY, hasPassed } from './expiries.ts';
import { type LeaseColumns, mayBeInFlight } from './lease-text.ts';
import { TAGS } from './leases.ts';
import { hasMarker } from './search-terms.ts';
import { BEHIND } from './sequences.ts';

const COLUMNS = `id, retry_id AS "retryId", lane, status, category, destination, host, method, attempts, history,
  created_at AS "createdAt", status_at AS "statusAt", nullif(due_at, ${BEHIND}) AS "dueAt",
  replayed_at AS "replayedAt", ${TAGS}, ${hasMarker(RECORDED)} AS recorded, ${EXPIRY}, lease, leased_until,
  (SELECT 1 FROM postern_parked k WHERE k.id = d.id AND k.parked_until = d.due_at) AS parked`;

type Row = Omit<Delivery, 'history' | 'recorded'> & {
  history: string;
  recorded: number;
  expiry: string | null;
  parked: number | null;
} & LeaseColumns;

function awaitedBy(dueAt: number | null, lease: LeaseColumns, now: number): Awaited {
  if (lease.lease !== null && (lease.leased_until ?? 0) > now) return mayBeInFlight(lease) ? 'response' : 'turn';
  return dueAt === null ? 'earlier' : dueAt > now ? 'schedule' : 'turn';
}

const deliveryOf = <More>(tx: Transaction, { expiry, lease, leased_until, parked, ...row }: Row & More) => ({
  ...row,
  ...(row.status === 'pending' && {
    awaited: parked ? ('pause' as const) : awaitedBy(row.dueAt, { lease, leased_until }, tx.now),
  }),
  ...(hasPassed(expiry, tx.now) && { expired: true as const }),
  history: readHistory(row.history),
  recorded: row.recorded === 1,
});

/** All of a filter but its status and its match. The `+ 0` keeps the planner from sorting `postern_aged`. */
function conditionsOf({ category, destination, host }: Filter): string {
  return `queue = :queue AND id < :before AND id >= :least AND status_at + 0 >= :since AND status_at + 0 < :until
    ${category === undefined ? '' : 'AND category = :category'}
    ${destination === undefined ? '' : 'AND destination = :destination'}
    ${host === undefined ? '' : `AND ${host.endsWith(':') ? 'substr(host, 1, length(:host))' : 'host'} = :host`}`;
}

/** A span of time with fewer deliveries than this is sorted anew for each page. A fuller one is quicker to come upon by id. */
const SORTED_UP_TO = 10_000;

/** The LIMIT keeps the planner to `postern_aged`, by keeping the other conditions and the final order from it. */
const spanOf = (status: Status, columns: string, limit: number): string =>
  `(SELECT ${columns} FROM postern_deliveries
    WHERE queue = :queue AND status = '${status}' AND status_at >= :since AND status_at < :until
    ORDER BY status_at LIMIT ${limit}) AS span`;

async function sourceOf(tx: Transaction, status: Status, { since, until }: Filter, values: Values): Promise<string> {
  if (since !== undefined || until !== undefined) {
    const [row] = await tx.query<{ n: number }>(
      `SELECT count(*) AS n FROM ${spanOf(status, '1', SORTED_UP_TO)}`,
      values,
    );
    // The limit is out of reach, since more may have come in by now.
    if (row && row.n < SORTED_UP_TO)
      return spanOf(status, 'id, queue, status, status_at, category, destination, host', 2 ** 31);
  }
  return 'postern_deliveries';
}

/** For each status, one walk down `postern_listed`, or a sort of what `postern_aged` has between the filter's times. */
async function browse(tx: Transaction, filter: Filter, values: Values): Promise<Row[]> {
  const walks: string[] = [];
  for (const name of STATUSES.filter((each) => each === (filter.status ?? (filter.category ? 'dead' : each)))) {
    walks.push(`SELECT id FROM (
       SELECT id FROM ${await sourceOf(tx, name, filter, values)} WHERE status = '${name}' AND ${conditionsOf(filter)}
       ORDER BY id DESC LIMIT :limit
     ) AS ${name}`);
  }
  return tx.query(
    `SELECT ${COLUMNS} FROM (${walks.join(' UNION ALL ')} ORDER BY id DESC LIMIT :limit) AS page
     JOIN postern_deliveries d USING (id)`,
    values,
  );
}

/**
 * One walk down `postern_searched` for each term. A planner is left no choice, whatever its statistics say: no other index
 * gives this order, and the filter is inside a CASE.
 */
async function search(tx: Transaction, filter: Filter, values: Values, limit: number): Promise<Row[]> {
  const { terms = [], id } = filter.match ?? {};
  const fits = `CASE WHEN status = coalesce(:status, status) AND ${conditionsOf(filter)} THEN 1 ELSE 0 END`;
  const found = await tx.query<{ id: string }>(
    `SELECT t.id FROM postern_terms t WHERE t.term >= batch.term AND (t.term, t.id) < (batch.term, :before)
       AND (SELECT ${fits} FROM postern_deliveries d WHERE d.id = t.id) = 1
     ORDER BY t.term DESC, t.id DESC LIMIT :limit`,
    values,
    terms.map((term) => ({ term })),
  );
  const newest = [...new Set(found.map((row) => row.id))].sort().slice(-limit);
  return tx.query(
    `SELECT ${COLUMNS} FROM postern_deliveries d WHERE id = batch.id AND ${fits} = 1 LIMIT 1`,
    values,
    [...new Set(id ? [id, ...newest] : newest)].map((each) => ({ id: each })),
  );
}

export async function list(
  tx: Transaction,
  queue: string,
  filter: Filter,
  before: string | undefined,
  limit: number,
): Promise<Delivery[]> {
  const { status = null, category = null, destination = null, host = null, least = '' } = filter;
  const { since = 0, until = Number.MAX_SAFE_INTEGER } = filter;
  const values = { queue, before: before ?? '~', status, category, destination, host, since, until, least, limit };
  const rows = await (filter.match ? search(tx, filter, values, limit) : browse(tx, filter, values));
  return rows
    .sort((a, b) => (a.id < b.id ? 1 : -1))
    .slice(0, limit)
    .map((row) => deliveryOf(tx, row));
}

export async function find(tx: Transaction, queue: string, id: string): ReturnType<Store['find']> {
  const [row] = await tx.query<Row & { response: Uint8Array | null }>(
    `SELECT ${COLUMNS}, response FROM postern_deliveries d WHERE id = :id AND queue = :queue`,
    { id, queue },
  );
  return row && deliveryOf(tx, row);
}

/** By id. */
export async function findAll(tx: Transaction, ids: readonly string[]): Promise<Map<string, Delivery>> {
  const rows = await tx.query<Row>(
    `SELECT ${COLUMNS} FROM postern_deliveries d WHERE id = batch.id LIMIT 1`,
    {},
    ids.map((id) => ({ id })),
  );
  return new Map(rows.map((row) => [row.id, deliveryOf(tx, row)]));
}

export async function part(tx: Transaction, id: string, index: number): Promise<Uint8Array | undefined> {
  const sql = 'SELECT data FROM postern_parts WHERE id = :id AND part = :index';
  return (await tx.query<{ data: Uint8Array }>(sql, { id, index }))[0]?.data;
}
