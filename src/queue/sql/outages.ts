/** Since when each host has failed: its first failed attempt with no success there after it. */
import type { Success } from '../store/store.ts';
import type { Transaction } from './database.ts';
import { hasCensus } from './departures.ts';

/** In order, so that two writers can't wait for each other. A host that is failing already costs no write. */
export async function beginOutages(
  tx: Transaction,
  queue: string,
  failed: ReadonlyArray<{ readonly id: string; readonly host: string }>,
): Promise<void> {
  if (!hasCensus(queue)) return;
  const byHost = new Map(failed.map(({ host, id }) => [host, id]));
  await tx.query(
    `INSERT INTO postern_outages (queue, host, since, delivery) SELECT :queue, batch.host, :now, batch.id FROM batch
     WHERE true ON CONFLICT DO NOTHING`,
    { queue },
    [...byHost.keys()].sort().map((host) => ({ host, id: byHost.get(host) as string })),
  );
}

export async function endOutages(
  tx: Transaction,
  queue: string,
  successes: ReadonlyArray<Omit<Success, 'endpoint'>>,
): Promise<void> {
  const latest = new Map<string, number>();
  for (const { host, agoMs } of successes) latest.set(host, Math.floor(Math.min(agoMs, latest.get(host) ?? agoMs)));
  const ended = await tx.query<{ host: string }>(
    `SELECT host FROM postern_outages WHERE queue = :queue AND host = batch.name AND since <= :now - batch.ago
     FOR UPDATE SKIP LOCKED`,
    { queue },
    [...latest].map(([name, ago]) => ({ name, ago })),
  );
  await tx.query(
    'DELETE FROM postern_outages AS o USING batch WHERE o.queue = :queue AND o.host = batch.host',
    { queue },
    ended,
  );
}
