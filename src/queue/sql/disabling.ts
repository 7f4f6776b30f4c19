/** `delivery.disable`: disabling an endpoint as a delivery is settled, and finding the deliveries that still wait for it. */
import { pauseId } from '../../pipeline/pauses/targets.ts';
import { sealDetails } from '../pauses/views.ts';
import { Cipher } from '../store/cipher.ts';
import { disableTerm, MAX_DISABLED } from '../store/pauses.ts';
import type { Settlement, Store } from '../store/store.ts';
import type { Transaction } from './database.ts';
import { raiseEvents } from './events.ts';
import { countFailures, forgetFailures } from './failing.ts';
import { claimIdle } from './leases.ts';
import { findPauses, inForce, lockPauses, resume, writePauses } from './pauses.ts';

/** Postern wrote the reason, and it holds no secret. */
const UNSEALED = new Cipher(undefined);
/** By then every process knows. Until then one may still store a call, or put a delivery back to wait. */
const KNOWN_MS = 5000;
/** Far longer than any process goes without reading all the pauses afresh. */
const LIFTED_KEPT_MS = 3_600_000;

/** Says whether it has disabled any endpoint. */
export async function weigh(tx: Transaction, queue: string, settled: readonly Settlement[]): Promise<boolean> {
  const all = settled.flatMap(({ id, evidence, events }) => (evidence ? [{ ...evidence, delivery: id, events }] : []));
  if (all.length === 0) return false;
  const working = new Set(all.flatMap(({ kind, target }) => (kind === 'success' ? [target] : [])));
  const failures = all.filter((each) => each.kind === 'failure').filter(({ target }) => !working.has(target));
  const ripe = new Set<object>(await countFailures(tx, queue, failures));
  const doomed = all
    .filter((each) => each.kind !== 'success')
    .filter((each) => each.kind === 'status' || ripe.has(each));
  await forgetFailures(tx, queue, [...working, ...doomed.map(({ target }) => target)]);
  if (doomed.length === 0) return false;

  const latest = await lockPauses(tx, queue);
  const fresh = new Map(doomed.map((each) => [pauseId(each.target), each]));
  for (const old of await findPauses(tx, queue, [...fresh.keys()])) if (inForce(old, tx.now)) fresh.delete(old.id);
  if (fresh.size === 0) return false;
  await writePauses(
    tx,
    queue,
    latest,
    [...fresh].map(([id, { target, host, destination, delivery, reason }]) => ({
      ...({ id, kind: 'disabled', scope: 'url', target, host, destination, deliveryId: delivery } as const),
      ...{ details: sealDetails(UNSEALED, id, { by: null, reason }), startedAt: tx.now, endsAt: null, earlierMs: 0 },
    })),
  );
  const type = 'endpoint.disabled';
  await raiseEvents(
    tx,
    queue,
    [...fresh]
      .filter(([, { events }]) => events?.includes(type))
      .map(([id, { host, destination, delivery, reason }]) => ({
        type,
        id: delivery,
        data: { id, host, destination, delivery_id: delivery, reason },
      })),
  );
  await keepWithinBounds(tx, queue);
  return true;
}

/** The oldest give way. If one is still dead, its next delivery disables it again. */
async function keepWithinBounds(tx: Transaction, queue: string): Promise<void> {
  const DISABLED = "FROM postern_pauses WHERE queue = :queue AND kind = 'disabled'";
  const excess = await tx.query<{ id: string }>(
    `SELECT id ${DISABLED} AND ends_at IS NULL ORDER BY serial DESC LIMIT 1000 OFFSET ${MAX_DISABLED}`,
    { queue },
  );
  if (excess.length > 0)
    await resume(
      tx,
      queue,
      excess.map(({ id }) => id),
    );
  await tx.query(`DELETE ${DISABLED} AND ends_at < :now - ${LIFTED_KEPT_MS}`, { queue });
}

/** Walks a disabled endpoint's deliveries twice: at once, and when every process knows. A leased one is left to its holder. */
export async function claimDisabled(
  tx: Transaction,
  queue: string,
  token: string,
  leaseMs: number,
  limit: number,
  withParts: boolean,
): ReturnType<Store['claimDisabled']> {
  const [walk] = await tx.query<{ id: string; target: string; started_at: number; walk_at: number; walked_to: string }>(
    `SELECT id, target, started_at, walk_at, walked_to FROM postern_pauses
     WHERE queue = :queue AND walk_at IS NOT NULL AND walk_at <= :now ORDER BY walk_at LIMIT 1 FOR UPDATE SKIP LOCKED`,
    { queue },
  );
  if (!walk) return { claimed: [], more: false };
  const page = await tx.query<{ id: string }>(
    'SELECT id FROM postern_terms WHERE term = :term AND id > :after ORDER BY id LIMIT :limit',
    { term: disableTerm(walk.target), after: walk.walked_to, limit },
  );
  const after = page[limit - 1]?.id;
  const knownAt = walk.started_at + KNOWN_MS;
  await tx.query(
    'UPDATE postern_pauses SET walk_at = :at::bigint, walked_to = :after WHERE queue = :queue AND id = :id',
    {
      queue,
      id: walk.id,
      after: after ?? '',
      at: after ? walk.walk_at : walk.walk_at < knownAt ? knownAt : null,
    },
  );
  return { claimed: await claimIdle(tx, queue, page, token, leaseMs, withParts), more: true };
}
