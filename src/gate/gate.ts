import type { Clock, Random } from '../base/clock.ts';
import type { Route } from '../config/policy/router.ts';
import type { Circuit, Health } from './circuit.ts';
import { Circuits, SCOPES, worse } from './circuits.ts';
import type { FleetExchange } from './fleet.ts';
import type { Bookings } from './fleet-bucket.ts';
import { accountKey, endpointKey, type Request } from './keys.ts';
import { type HostLimiters, Limiter } from './limiter.ts';
import { SharedCircuits } from './shared-circuits.ts';

const MAX_LIMITED_HOSTS = 20_000;

export interface Trouble {
  /** As `Route.host` names it. */
  readonly host: string;
  readonly destination: string;
  readonly health: Health;
}

/** The one place that knows how each receiver is doing, and who may send to it. It outlives reloads, as outages do. */
export class Gate {
  readonly clock: Clock;
  readonly circuits: Circuits;
  readonly fleet: FleetExchange;
  readonly limiters = new Map<string, HostLimiters>();
  /** Set before the first call, if the store is one that other processes can share. */
  bookings: Bookings | undefined;
  /** By endpoint, and only while above zero. */
  readonly #waiting = new Map<string, number>();
  readonly #affected = new WeakMap<object, Set<string>>();

  constructor(clock: Clock, random: Random) {
    this.clock = clock;
    this.circuits = new Circuits(clock, random);
    this.fleet = new SharedCircuits(this.circuits, clock);
  }

  /** `endpoint` is from `endpointKey`. */
  healthOf(origin: string, endpoint: string): Health {
    return worse(this.circuits.at('endpoint', endpoint)?.health, this.circuits.at('host', origin)?.health);
  }

  /** How many accounts, endpoints and hosts are in this state. */
  count(state: Exclude<Health, 'healthy'>): number {
    return this.circuits.troubles().filter(({ health }) => health === state).length;
  }

  /** Calls of this destination have failed at the circuit, or been kept by it. */
  noteAffected(circuit: Circuit | undefined, destination: string): void {
    if (circuit) this.#affected.set(circuit, (this.#affected.get(circuit) ?? new Set<string>()).add(destination));
  }

  /** One for each circuit that is not healthy, and each destination that it has affected. */
  troubledHosts(): Trouble[] {
    return this.circuits.troubles().flatMap((circuit) => {
      const host = circuit.host.replace(/^\[|\]?:\d+$/g, '');
      return [...(this.#affected.get(circuit) ?? [])].map((destination) => ({
        host,
        destination,
        health: circuit.health,
      }));
    });
  }

  /** For how long calls like this one have been held, with none getting through. 0 if they are not held now. */
  heldFor(request: Request): number {
    const host = request.route.origin;
    if (!this.circuits.knows(host)) return 0;
    const endpoint = endpointKey(host, request.path);
    const keys = { host, endpoint, account: accountKey(request, endpoint) };
    const now = this.clock.now();
    return now - Math.min(...SCOPES.map((scope) => this.circuits.of(keys, scope)?.breaker.openSince ?? now));
  }

  /** How many calls to an endpoint wait at the gate. */
  waitingAt(endpoint: string): number {
    return this.#waiting.get(endpoint) ?? 0;
  }

  countWaiting(endpoint: string, change: number): void {
    const total = this.waitingAt(endpoint) + change;
    if (total > 0) this.#waiting.set(endpoint, total);
    else this.#waiting.delete(endpoint);
  }

  limiterOf({ origin, policy }: Route): Limiter {
    let host = this.limiters.get(origin);
    if (!host) {
      if (this.limiters.size >= MAX_LIMITED_HOSTS) this.#dropIdleLimiters();
      host = { origin, bookings: this.bookings, all: [], serving: false };
      this.limiters.set(origin, host);
    }
    for (const limiter of host.all) if (limiter.enforces(policy)) return limiter;
    return new Limiter(policy, this.clock, host, () => this.limiters.delete(origin));
  }

  /** Those of one host, which loses only the level of its bucket. */
  #dropIdleLimiters(): void {
    for (const { all } of this.limiters.values()) {
      if (!all.every(({ idle }) => idle)) continue;
      for (const limiter of [...all]) limiter.dispose();
      return;
    }
  }
}
