/** Each host's running totals and state, as `postern stat` and the page show them. */

import type { Health } from '../../gate/circuit.ts';
import { worse } from '../../gate/circuits.ts';
import type { Trouble } from '../../gate/gate.ts';
import type { Waits } from '../../pipeline/dependencies.ts';
import { BOUNDS_MS, type Latency, type Percentiles, percentiles } from './latency.ts';
import { type Figures, figuresOf, firstStep, STEP_MS } from './minute.ts';
import { isFailing } from './setbacks.ts';
import type { Stats } from './stats.ts';

export interface HostView extends Percentiles {
  readonly host: string;
  readonly destination: string;
  /** Calls that have their result, and tries of stored deliveries. A 202 from the store is neither. */
  readonly calls: number;
  readonly succeeded: number;
  readonly retries: number;
  readonly queued: number;
  readonly tunnels: number;
  readonly latency: Latency;
  /** The gate's. */
  readonly state: Health;
  /** Whether its destination is paused, or the host on any port. */
  readonly paused: boolean;
  /** Whether its calls are not getting through, whatever the gate does about that. */
  readonly failing: boolean;
  /** The status or error code of its latest failure. */
  readonly last_error: string | null;
  readonly waiting: Readonly<Waits>;
  /** Over `Hosts.recent_ms`. */
  readonly recent: Figures;
}

export interface Hosts {
  readonly at: string;
  readonly started_at: string;
  /** The last minute, to within a step, or as much of it as the process has run for. */
  readonly recent_ms: number;
  readonly hosts: readonly HostView[];
}

export function hostsOf(
  stats: Stats,
  troubles: readonly Trouble[],
  wall: number,
  isPaused: (host: string, destination: string) => boolean,
): Hosts {
  const { upMs } = stats;
  const states = new Map<string, Health>();
  for (const { host, destination, health } of troubles) {
    const key = `${destination} ${stats.hasLabel(host) ? host : 'other'}`;
    states.set(key, worse(health, states.get(key)));
  }
  const hosts = [...stats.destinations].flatMap(([destination, { hosts: its }]) =>
    [...its].map(([host, each]): HostView => {
      const { lastSetback: setback } = each;
      const recent = figuresOf(each.minute.steps(upMs));
      return {
        host,
        destination,
        ...figuresOf([each.results]),
        queued: each.calls.get('queued') ?? 0,
        tunnels: each.tunnels,
        latency: { bounds_ms: BOUNDS_MS, counts: [...each.results.latencies] },
        state: states.get(`${destination} ${host}`) ?? 'healthy',
        paused: isPaused(host, destination),
        failing: isFailing(each.run, recent),
        last_error: setback?.error ?? setback?.status?.toString() ?? null,
        waiting: { ...each.waits },
        recent,
      };
    }),
  );
  return {
    at: new Date(wall).toISOString(),
    started_at: new Date(stats.startedAt).toISOString(),
    recent_ms: Math.round(upMs - Math.max(0, firstStep(upMs)) * STEP_MS),
    hosts,
  };
}

const TOTALS = ['calls', 'succeeded', 'retries', 'queued', 'tunnels'] as const;

/** What has happened from one reading to the next. Totals begin again after a restart, and some after a reload. */
export function between(earlier: Hosts, later: Hosts): Hosts {
  if (earlier.started_at !== later.started_at) return later;
  const keyOf = ({ host, destination }: HostView): string => `${host} ${destination}`;
  const before = new Map(earlier.hosts.map((row) => [keyOf(row), row]));
  const hosts = later.hosts.map((row): HostView => {
    const old = before.get(keyOf(row));
    if (!old) return row;
    const totals = TOTALS.map((key) => [key, row[key] - old[key]] as const);
    const counts = row.latency.counts.map((count, i) => count - (old.latency.counts[i] ?? 0));
    if (totals.some(([, change]) => change < 0) || counts.some((change) => change < 0)) return row;
    const latency = { ...row.latency, counts };
    return { ...row, ...Object.fromEntries(totals), latency, ...percentiles(latency) };
  });
  return { ...later, hosts };
}
