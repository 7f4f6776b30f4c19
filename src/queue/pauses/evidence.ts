/** What an attempt says for or against its endpoint, under `delivery.disable`. */
import type { Policy } from '../../config/policy/policy.ts';
import { TARGETS } from '../../pipeline/pauses/targets.ts';
import type { Context } from '../context.ts';
import type { Report } from '../contract.ts';
import { endsAtReceiver } from '../store/history.ts';
import type { Evidence } from '../store/pauses.ts';
import type { Claimed } from '../store/store.ts';

export function evidenceOf(
  { pauses }: Pick<Context, 'pauses'>,
  { statuses, failingFor }: NonNullable<Policy['delivery']['disable']>,
  { host, destination }: Pick<Claimed, 'host' | 'destination'>,
  path: string,
  { kind, attempts, full }: Exclude<Report, { kind: 'held' }>,
): Evidence | undefined {
  const target = TARGETS.disabled(host, path);
  if (kind === 'delivered' || attempts.some(({ arrival }) => arrival === 'partial'))
    return failingFor === undefined ? undefined : { kind: 'success', target };
  const { status = null, error = null } = attempts.at(-1) ?? {};
  const place = { target, host, destination };
  if (status !== null && statuses?.flat().includes(status))
    return { ...place, kind: 'status', reason: `it answered ${status}` };
  const counts = endsAtReceiver(attempts) && (status === null || (status !== 429 && !full));
  if (failingFor === undefined || !counts) return undefined;
  return {
    ...place,
    kind: 'failure',
    reason: `it failed for all of delivery.disable.failingFor, last with ${status ?? error}`,
    forMs: failingFor,
    resumedForMs: pauses.resumedFor(host, destination, path),
  };
}
