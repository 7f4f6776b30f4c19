/** Each host's running totals and state, as `postern stat` and the page show them. */
import { worse } from '../gate/breakers.ts';
import type { Health } from '../gate/circuit.ts';
import { BOUNDS_MS, type Latency, type Percentiles, percentiles } from './latency.ts';
import type { Tally } from './tally.ts';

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
  readonly state: Health;
}

export interface Hosts {
  readonly at: string;
  readonly hosts: readonly HostView[];
}

/** `troubles` has the state of each host that is not healthy. */
export function hostsOf(tally: Tally, troubles: ReadonlyMap<string, Health>, wall: number): Hosts {
  const states = new Map<string, Health>();
  for (const [host, health] of troubles) {
    const label = tally.hasLabel(host) ? host : 'other';
    states.set(label, worse(health, states.get(label)));
  }
  const hosts = [...tally.destinations].flatMap(([destination, { hosts: its }]) =>
    [...its].map(([host, each]): HostView => {
      const latency = { bounds_ms: BOUNDS_MS, counts: [...each.latencies] };
      return {
        host,
        destination,
        calls: each.results,
        succeeded: each.succeeded,
        retries: [...each.retries.values()].reduce((sum, count) => sum + count, 0),
        queued: each.calls.get('queued') ?? 0,
        tunnels: each.tunnels,
        latency,
        ...percentiles(latency),
        state: states.get(host) ?? 'healthy',
      };
    }),
  );
  return { at: new Date(wall).toISOString(), hosts };
}
