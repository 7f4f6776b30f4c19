/**
 * Calls that were answered synchronously. Of the records of a call and its resends, only the latest has their shared term, and
 * only that one can be left for a bulk replay to send. A stored delivery has the term too.
 */

import { whySpared } from '../store/arrival.ts';
import { endsAtReceiver, readHistory } from '../store/history.ts';
import type { Arrival, Category, NewRecord, Sighting, Status } from '../store/store.ts';
import { tally } from './counts.ts';
import type { Transaction } from './database.ts';
import { writeContents } from './insert.ts';
import { beginOutages } from './outages.ts';

interface Earlier {
  readonly id: string;
  readonly retry_id: string;
  readonly term: string;
  readonly status: Status;
  category: Category | null;
  /** What its history adds to that. */
  arrival?: Arrival | null;
}

const statusOf = (category: Category | null): Status => (category ? 'dead' : 'delivered');

/** A send that failed is in as much doubt as the sends before it. */
function categoryAfter(earlier: readonly Earlier[], own: Category | null): Category | null {
  if (own === null || earlier.length === 0) return own;
  const known = earlier.map(({ status, category, arrival }) =>
    status === 'dead' ? (arrival ?? category) : 'delivered',
  );
  if (known.includes('delivered') || known.includes('superseded')) return 'superseded';
  const doubtful = known.includes('unconfirmed') || known.includes('partial');
  return doubtful && (own === 'permanent' || own === 'exhausted') ? 'unconfirmed' : own;
}

async function findEarlier(tx: Transaction, queue: string, terms: readonly string[]): Promise<Map<string, Earlier[]>> {
  const found = await tx.query<{ id: string; term: string }>(
    'SELECT id, term FROM postern_terms WHERE term = batch.term ORDER BY id DESC LIMIT 100',
    {},
    [...new Set(terms)].map((term) => ({ term })),
  );
  const rows = await tx.query<Earlier & { queue: string; history: string }>(
    `SELECT id, retry_id, queue, status, category, history, batch.term AS term
     FROM postern_deliveries WHERE id = batch.id FOR UPDATE`,
    {},
    found.sort((a, b) => (a.id < b.id ? -1 : 1)),
  );
  const byTerm = new Map<string, Earlier[]>();
  for (const row of rows) {
    if (row.queue !== queue) continue;
    const arrival = whySpared({ ...row, history: readHistory(row.history) });
    byTerm.set(row.term, [...(byTerm.get(row.term) ?? []), { ...row, arrival }]);
  }
  return byTerm;
}

export async function record(tx: Transaction, queue: string, sightings: readonly Sighting[]): Promise<boolean> {
  const latest = await findEarlier(
    tx,
    queue,
    sightings.flatMap(({ same }) => same),
  );
  const records: NewRecord[] = [];
  const superseded: Array<{ id: string }> = [];
  const displaced: Array<{ id: string; term: string }> = [];
  for (const { same, record: own, storedAs } of sightings) {
    const known = same.flatMap((term) => latest.get(term) ?? []);
    const itself = known.findLast((each) => each.retry_id === storedAs);
    const earlier = itself ? known.filter(({ id }) => id < itself.id) : known;
    const category = categoryAfter(earlier, own?.category ?? null);
    for (const each of earlier) {
      if (each.status !== 'dead' || each.category === 'superseded') continue;
      each.category = 'superseded';
      each.arrival = null;
      superseded.push({ id: each.id });
    }
    if (!own) continue;
    const [term] = same;
    records.push({ ...own, category, terms: term ? [...own.terms, term] : own.terms });
    // One that is pending may yet die, and must then be found.
    for (const { id, term, status } of earlier) if (status !== 'pending') displaced.push({ id, term });
    for (const each of same) latest.delete(each);
    if (term) latest.set(term, [{ id: own.id, retry_id: own.retryId, term, status: statusOf(category), category }]);
  }
  await writeRows(tx, queue, records);
  await writeContents(tx, queue, records);
  await tx.query(
    "UPDATE postern_deliveries AS d SET category = 'superseded' FROM batch WHERE d.id = batch.id",
    {},
    superseded,
  );
  await tx.query(
    'DELETE FROM postern_terms AS t USING batch WHERE t.id = batch.id AND t.term = batch.term',
    {},
    displaced,
  );
  await beginOutages(
    tx,
    queue,
    records.filter(({ category, history }) => category && category !== 'superseded' && endsAtReceiver(history)),
  );
  await tally(
    tx,
    queue,
    records.map(({ category }) => [null, statusOf(category)]),
  );
  return true;
}

async function writeRows(tx: Transaction, queue: string, records: readonly NewRecord[]): Promise<void> {
  await tx.query(
    `INSERT INTO postern_deliveries (id, queue, lane, status, category, destination, host, method, retry_id, body_bytes,
       created_at, status_at, step, attempts, history, response)
     SELECT batch.id, :queue, batch.lane, batch.status, batch.category::text, batch.destination, batch.host, batch.method,
       batch.retry_id, batch.body_bytes, :now - batch.age, :now, 0, batch.attempts, batch.history, batch.response::bytea
     FROM batch`,
    { queue },
    records.map(({ history, ...each }) => {
      const [first, last] = [history[0], history.at(-1)];
      return {
        id: each.id,
        lane: each.lane,
        status: statusOf(each.category),
        category: each.category,
        destination: each.destination,
        host: each.host,
        method: each.method,
        retry_id: each.retryId,
        body_bytes: each.bodyBytes,
        age: first && last ? Math.max(0, Math.round(last.at + last.durationMs - first.at)) : 0,
        attempts: each.attempts,
        history: JSON.stringify(history),
        response: each.response,
      };
    }),
  );
}
