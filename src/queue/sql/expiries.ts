/** `delivery.expireAfter`. An expiry is a term, which sorts by queue and then by time. docs/reference/store-format.md fixes its form. */
import { hash } from 'node:crypto';
import type { Transaction } from './database.ts';

const TIME_CHARS = 12;
/** In place of the queue's digest, once there is nothing left to do about it. */
const SPENT = 'x~';

const prefixOf = (queue: string): string => `x${hash('sha256', queue).slice(0, 16)}`;

export const expiryTerm = (queue: string, at: number): string =>
  prefixOf(queue) + Math.ceil(at).toString(16).padStart(TIME_CHARS, '0');

/** The column `expiry` of the delivery `d`. Only a fenced one can have any, so others cost no look-up. */
export const EXPIRY = `CASE WHEN substr(d.lane, 1, 2) = '3:'
  THEN (SELECT x.term FROM postern_terms x WHERE x.id = d.id AND x.term > 'x' LIMIT 1) END AS expiry`;

/** Negative once it has passed. */
export function expiresInMs(expiry: string | null, now: number): number | undefined {
  return expiry === null ? undefined : Number.parseInt(expiry.slice(-TIME_CHARS), 16) - now;
}

export const hasPassed = (expiry: string | null, now: number): boolean => (expiresInMs(expiry, now) ?? 1) <= 0;

export async function liftExpiries(tx: Transaction, deliveries: ReadonlyArray<{ readonly id: string }>): Promise<void> {
  const batch = deliveries.map(({ id }) => ({ id }));
  await tx.query("DELETE FROM postern_terms AS t USING batch WHERE t.id = batch.id AND t.term > 'x'", {}, batch);
}

/** Looks at the `limit` oldest expiries that have passed. Those of finished deliveries are put aside, and the rest are given. */
export async function passedExpiries(
  tx: Transaction,
  queue: string,
  limit: number,
): Promise<{ unfinished: Array<{ id: string }>; spent: number }> {
  const passed = await tx.query<{ id: string; term: string }>(
    'SELECT id, term FROM postern_terms WHERE term > :low AND term <= :high ORDER BY term LIMIT :limit',
    { low: prefixOf(queue), high: expiryTerm(queue, tx.now), limit },
  );
  const finished = await tx.query<{ id: string; term: string }>(
    `SELECT id, batch.term AS term FROM postern_deliveries WHERE id = batch.id AND status <> 'pending' FOR UPDATE SKIP LOCKED`,
    {},
    passed,
  );
  await tx.query(
    'UPDATE postern_terms AS t SET term = batch.spent FROM batch WHERE t.id = batch.id AND t.term = batch.term',
    {},
    finished.map(({ id, term }) => ({ id, term, spent: SPENT + term.slice(-TIME_CHARS) })),
  );
  const done = new Set(finished.map(({ id }) => id));
  return { unfinished: passed.flatMap(({ id }) => (done.has(id) ? [] : [{ id }])), spent: done.size };
}
