/** Each host's backlog, as `postern hosts` and the admin API show it. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../store/store.ts';

const MAX_HOSTS = 10_000;
const LOCKED_MS = 50;

export interface HostBacklog {
  readonly host: string;
  readonly pending: number;
  readonly dead: number;
  /** When its oldest pending delivery was accepted or replayed, to the second. */
  readonly oldest_pending_at: string | null;
  /** Its first failed attempt with no success there after it. */
  readonly failing_since: string | null;
  /** The delivery that failed then, if it is still kept. */
  readonly failed_id: string | null;
}

export interface HostBacklogs {
  /** Those with the most pending first, and then the most dead. */
  readonly data: readonly HostBacklog[];
  /** There are more hosts than were listed. */
  readonly truncated?: true;
  /** An earlier release, or someone's SQL, has changed deliveries since they were counted. */
  readonly approximate?: true;
}

const time = (ms: number | null): string | null => (ms === null ? null : new Date(ms).toISOString());

/** A server keeps the census up, and then this is one step. Otherwise it catches up first, for up to `withinMs`. */
export async function hostBacklogs(store: Store, withinMs: number): Promise<HostBacklogs> {
  const deadline = performance.now() + withinMs;
  do {
    const startedAt = performance.now();
    const census = await store.census({ hosts: MAX_HOSTS + 1 });
    if ('hosts' in census) {
      const data = census.hosts.slice(0, MAX_HOSTS).map(({ oldestPendingAt, failingSince, failedId, ...counts }) => ({
        ...counts,
        oldest_pending_at: time(oldestPendingAt),
        failing_since: time(failingSince),
        failed_id: failedId,
      }));
      return {
        data,
        ...(census.hosts.length > MAX_HOSTS && { truncated: true }),
        ...(census.state === 'approximate' && { approximate: true }),
      };
    }
    // Resting half the time lets calls that wait to be stored get in.
    await sleep(census.state === 'locked' ? LOCKED_MS : Math.min(performance.now() - startedAt, 1000));
  } while (performance.now() < deadline);
  throw new Error('the deliveries are still being counted by host; ask again, and it goes on from where it is');
}
