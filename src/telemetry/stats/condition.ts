/** One word for how a host is doing, the same in `postern stat` and on the page. */
import type { HostView } from './hosts.ts';

/** The worst first. A pace explains failures, so it is named in their place. Whoever paused a host knows of it. */
export const CONDITIONS = ['held', 'failing', 'paced', 'waiting', 'paused', 'healthy'] as const;
export type Condition = (typeof CONDITIONS)[number];

export const waitingAt = ({ waiting }: HostView): number => Object.values(waiting ?? {}).reduce((sum, n) => sum + n, 0);

export function conditionOf(host: HostView): Condition {
  if (host.paused) return 'paused';
  if (host.state !== 'healthy') return host.state;
  if (host.failing) return 'failing';
  return waitingAt(host) > 0 && host.recent.calls === 0 ? 'waiting' : 'healthy';
}
