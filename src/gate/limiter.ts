import type { Clock, Timer } from '../base/clock.ts';
import { type Link, LinkedList } from '../base/linked-list.ts';
import type { Policy } from '../config/policy/policy.ts';
import { type Bookings, FleetBucket } from './fleet-bucket.ts';
import { Latency } from './latency.ts';
import type { SendWindow } from './send-window.ts';
import { type Bucket, TokenBucket } from './token-bucket.ts';

const MAX_TIMER_MS = 3_600_000;

export type Limits = Pick<Policy, 'name' | 'maxConnections' | 'rateLimit'>;

export interface Queued {
  readonly deadline: number;
  /** When it stops waiting for its turn. */
  readonly turnBy: number;
  /** For the limiter's own use. */
  link: Link<Queued> | undefined;
  /** Its turn has come. It takes it with `Limiter.take`, or goes elsewhere. */
  turn(): void;
  /** Its turn will not come by `turnBy`. It withdraws. */
  missed(): void;
}

/** The limiters of one host. There are several only if its destinations differ in their limits. */
export interface HostLimiters {
  readonly origin: string;
  /** Undefined if this process has no fleet, and so has every limit to itself. */
  readonly bookings: Bookings | undefined;
  readonly all: Limiter[];
  serving: boolean;
}

const sameRate = ({ rateLimit: one }: Limits, { rateLimit: other }: Limits): boolean =>
  one?.perSecond === other?.perSecond && one?.burst === other?.burst && one?.scope === other?.scope;

/**
 * A `maxConnections` and a `rateLimit` for one host. Calls wait in order. Destinations on a host that agree on either
 * limit share it, so a destination that changes one of them does not get a second allowance of the other.
 */
export class Limiter {
  readonly latency = new Latency();
  readonly #limits: Limits;
  readonly #clock: Clock;
  readonly #host: HostLimiters;
  readonly #forget: () => void;
  readonly #connections: { active: number };
  readonly #bucket: Bucket | undefined;
  #waiting: LinkedList<Queued> | undefined;
  /** Its own part of `#connections`. */
  #active = 0;
  #timer: Timer | undefined;

  /** `forget` is called when the host's last limiter is dropped. */
  constructor(limits: Limits, clock: Clock, host: HostLimiters, forget: () => void) {
    let connections: { active: number } | undefined;
    for (const other of host.all) {
      if (other.#limits.maxConnections === limits.maxConnections) connections = other.#connections;
      if (sameRate(other.#limits, limits)) this.#bucket = other.#bucket;
    }
    this.#connections = connections ?? { active: 0 };
    this.#limits = limits;
    this.#clock = clock;
    this.#host = host;
    this.#forget = forget;
    this.#bucket ??= this.#newBucket();
    this.#fleetBucket?.serves(limits.name);
    host.all.push(this);
  }

  /** Whether a newcomer may go at once. */
  get free(): boolean {
    return this.#queued === 0 && this.#hasRoom;
  }

  /** Whether it is kept only for its bucket's level. */
  get idle(): boolean {
    return this.#active === 0 && this.#queued === 0;
  }

  /** Whether it is the rate that a newcomer would wait longest for. */
  get byRate(): boolean {
    return this.#untilTokens(this.#queued + 1) > this.#untilConnection();
  }

  /** Whether its rate is the fleet's, and the store that divides it is failing. */
  get cutOff(): boolean {
    return this.#fleetBucket?.bookings.failing ?? false;
  }

  /** About the least that a newcomer would wait. */
  get backlogMs(): number {
    return Math.max(this.#untilTokens(this.#queued + 1), this.#untilConnection());
  }

  enforces(limits: Limits): boolean {
    if (this.#fleetBucket && limits.name !== this.#limits.name) return false;
    return limits.maxConnections === this.#limits.maxConnections && sameRate(limits, this.#limits);
  }

  take(): SendWindow | undefined {
    this.#active++;
    this.#connections.active++;
    return this.#bucket?.take();
  }

  release(): void {
    this.#active--;
    this.#connections.active--;
    this.#serveHost();
  }

  hold(queued: Queued, first: boolean): void {
    this.#waiting ??= new LinkedList();
    queued.link = this.#waiting.add(queued, first ? this.#waiting.first : undefined);
    if (this.#queued === 1) this.#serveHost();
  }

  withdraw(queued: Queued): void {
    this.#waiting?.remove(queued.link);
    if (this.#queued === 0) this.#serveHost();
  }

  dispose(): void {
    const { all } = this.#host;
    this.#clock.cancel(this.#timer);
    const index = all.indexOf(this);
    if (index >= 0) all.splice(index, 1);
    if (index >= 0 && all.length === 0) this.#forget();
    const bucket = this.#fleetBucket;
    if (bucket && this.#sharers.length === 0) bucket.bookings.forget(bucket);
  }

  get #fleetBucket(): FleetBucket | undefined {
    return this.#bucket instanceof FleetBucket ? this.#bucket : undefined;
  }

  /** The host's limiters that have this one's bucket, which can outlive it. */
  get #sharers(): Limiter[] {
    return this.#host.all.filter((other) => other.#bucket === this.#bucket);
  }

  #newBucket(): Bucket | undefined {
    const { rateLimit } = this.#limits;
    const { origin, bookings } = this.#host;
    if (rateLimit?.scope !== 'fleet' || !bookings) return rateLimit && new TokenBucket(rateLimit, this.#clock);
    const demand = { measure: () => this.#demand(), answered: () => this.#booked() };
    return new FleetBucket(origin, rateLimit, this.#clock, bookings, demand);
  }

  #demand(): { calls: number; turnBy: number } {
    let [calls, turnBy] = [0, Number.NEGATIVE_INFINITY];
    for (const limiter of this.#sharers) {
      calls += Math.min(limiter.#queued, limiter.#limits.maxConnections - limiter.#connections.active);
      for (const queued of limiter.#waiting?.values() ?? []) turnBy = Math.max(turnBy, queued.turnBy);
    }
    return { calls, turnBy };
  }

  /** Only now is it known how much the other processes have booked, and so who would wait in vain. */
  #booked(): void {
    const firstTurn = this.#clock.now() + this.#untilTokens(1);
    const waiting = this.#sharers.flatMap((limiter) => limiter.#waiting?.values() ?? []);
    // Nobody is served meanwhile, so each of them is still waiting when it is told.
    this.#host.serving = true;
    for (const queued of waiting) if (queued.turnBy < firstTurn) queued.missed();
    this.#host.serving = false;
    this.#serveHost();
  }

  get #queued(): number {
    return this.#waiting?.size ?? 0;
  }

  get #hasConnection(): boolean {
    return this.#connections.active < this.#limits.maxConnections;
  }

  get #hasRoom(): boolean {
    return this.#hasConnection && this.#untilTokens(1) === 0;
  }

  #untilConnection(): number {
    const { maxConnections } = this.#limits;
    const ahead = this.#queued + this.#connections.active - maxConnections;
    return this.latency.settled ? (0.9 * this.latency.meanMs * Math.max(ahead, 0)) / maxConnections : 0;
  }

  #untilTokens(count: number): number {
    return this.#bucket?.untilMs(count) ?? 0;
  }

  /** Of the host's calls that have room, the oldest goes first, so that no destination can keep a shared limit to itself. */
  #serveHost(): void {
    const host = this.#host;
    if (host.serving) return;
    host.serving = true;
    for (let next = this.#nextInHost(); next; next = this.#nextInHost()) next.remove(next.first)?.turn();
    host.serving = false;
    for (let index = host.all.length - 1; index >= 0; index--) (host.all[index] as Limiter).#setTimer();
  }

  #nextInHost(): LinkedList<Queued> | undefined {
    let next: LinkedList<Queued> | undefined;
    let earliest = Number.POSITIVE_INFINITY;
    for (const limiter of this.#host.all) {
      const first = limiter.#waiting?.first?.value;
      if (!first || first.deadline >= earliest || !limiter.#hasRoom) continue;
      [next, earliest] = [limiter.#waiting, first.deadline];
    }
    return next;
  }

  #setTimer(): void {
    this.#clock.cancel(this.#timer);
    this.#timer = undefined;
    const waiting = this.#queued > 0;
    if (waiting ? !this.#hasConnection : this.#active > 0) return;
    if (waiting && this.#fleetBucket?.refill()) return;
    const wait = waiting ? this.#untilTokens(1) : (this.#bucket?.keepMs ?? 0);
    if (waiting || wait > 0) this.#timer = this.#clock.after(Math.min(wait, MAX_TIMER_MS), () => this.#serveHost());
    else this.dispose();
  }
}
