/** Plain numbers that calls add to. They become series only when scraped, which keeps label handling off a call's path. */
import { BoundedMap } from '../../base/bounded-map.ts';
import { type Clock, systemClock } from '../../base/clock.ts';
import type { Route } from '../../config/policy/router.ts';
import { UNRECORDED_REASONS, type UnrecordedReason, type Waits } from '../../pipeline/dependencies.ts';
import { OUTCOMES, type Outcome } from '../../pipeline/stage.ts';
import { addResult, Minute, noCounts } from './minute.ts';
import type { Setback } from './setbacks.ts';

const MAX_OTHER_SETBACKS = 200;

export const BUCKETS: readonly number[] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];

class DurationHistogram {
  /** Not cumulative; the last is everything above the top bucket. */
  readonly counts: number[] = new Array(BUCKETS.length + 1).fill(0);
  sum = 0;

  add(ms: number): void {
    const seconds = ms / 1000;
    let i = 0;
    while (i < BUCKETS.length && seconds > (BUCKETS[i] as number)) i++;
    (this.counts[i] as number)++;
    this.sum += seconds;
  }
}

class CountMap<K> extends Map<K, number> {
  add(key: K): void {
    this.set(key, (this.get(key) ?? 0) + 1);
  }
}

export class HostStats {
  /** Every outcome starts at zero, so that `rate()` sees a host's first failure. */
  readonly calls = new CountMap<Outcome>(OUTCOMES.map((outcome) => [outcome, 0]));
  readonly attempts = new CountMap<string>();
  readonly retries = new CountMap<string>();
  tunnels = 0;
  interceptRefusals = 0;
  /** How many times a call has arrived or failed to, synchronously or from the store. */
  readonly results = noCounts();
  readonly minute = new Minute();
  /** As `isFailing` takes it. */
  run = 0;
  lastSetback: Setback<number> | undefined;
  readonly waits: Waits = { response: 0, retry: 0, turn: 0, token: 0 };
  readonly destination: DestinationStats;

  constructor(destination: DestinationStats) {
    this.destination = destination;
  }
}

export interface DestinationStats {
  readonly hosts: Map<string, HostStats>;
  readonly calls: DurationHistogram;
  readonly attempts: DurationHistogram;
}

export class Stats {
  readonly destinations = new Map<string, DestinationStats>();
  readonly reloads = new CountMap<'success' | 'failure'>([
    ['success', 0],
    ['failure', 0],
  ]);
  readonly unrecorded = new CountMap<UnrecordedReason>(UNRECORDED_REASONS.map((reason) => [reason, 0]));
  lastReloadSucceeded = true;
  waiting = 0;
  maxHosts = 0;
  maxStoreBytes: number | undefined;
  /** By destination and host, for the hosts that have no label of their own. A success there ends one. */
  readonly otherSetbacks = new BoundedMap<string, Setback<number>>(MAX_OTHER_SETBACKS);
  /** Unix milliseconds. */
  readonly startedAt: number;
  readonly #hosts = new Set<string>();
  readonly #clock: Clock;
  readonly #origin: number;

  constructor(clock: Clock = systemClock) {
    this.#clock = clock;
    this.#origin = clock.now();
    this.startedAt = clock.wall();
  }

  get upMs(): number {
    return this.#clock.now() - this.#origin;
  }

  /** A call has arrived, or has met `setback`. */
  addResult(route: Route | undefined, ms: number | undefined, setback: Setback<number> | undefined): void {
    const host = this.of(route);
    addResult(host.results, !setback, ms);
    addResult(host.minute.current(this.upMs), !setback, ms);
    if (setback) this.addSetback(route, setback);
    else {
      host.run = Math.max(host.run, 0) + 1;
      if (route && this.otherSetbacks.size > 0) this.otherSetbacks.delete(`${route.policy.name} ${route.host}`);
    }
  }

  addSetback(route: Route | undefined, setback: Setback<number>): void {
    const host = this.of(route);
    host.run = Math.min(host.run, 0) - 1;
    host.lastSetback = setback;
    if (!route || this.hasLabel(route.host)) return;
    const key = `${route.policy.name} ${route.host}`;
    this.otherSetbacks.delete(key);
    this.otherSetbacks.set(key, setback);
  }

  addRetry(route: Route, reason: string): void {
    const host = this.of(route);
    host.retries.add(reason);
    host.results.retries++;
    host.minute.current(this.upMs).retries++;
  }

  /** The first `maxHosts` hosts get a label value of their own. */
  hostLabel(host: string): string {
    if (this.#hosts.has(host)) return host;
    if (this.#hosts.size >= this.maxHosts) return 'other';
    this.#hosts.add(host);
    return host;
  }

  hasLabel(host: string): boolean {
    return this.#hosts.has(host);
  }

  /** A request that was refused before it had a route counts under `default` and `other`. */
  of(route: Route | undefined): HostStats {
    const name = route?.policy.name ?? 'default';
    let destination = this.destinations.get(name);
    if (!destination) {
      destination = { hosts: new Map(), calls: new DurationHistogram(), attempts: new DurationHistogram() };
      this.destinations.set(name, destination);
    }
    const label = route ? this.hostLabel(route.host) : 'other';
    let host = destination.hosts.get(label);
    if (!host) {
      host = new HostStats(destination);
      destination.hosts.set(label, host);
    }
    return host;
  }

  reloaded(succeeded: boolean): void {
    this.reloads.add(succeeded ? 'success' : 'failure');
    this.lastReloadSucceeded = succeeded;
  }

  /** Forgets the destinations that a reload has removed. */
  keepOnly(names: ReadonlySet<string>): void {
    for (const name of this.destinations.keys()) if (!names.has(name)) this.destinations.delete(name);
    for (const [key, { destination }] of this.otherSetbacks)
      if (!names.has(destination)) this.otherSetbacks.delete(key);
  }
}
