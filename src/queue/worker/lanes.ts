import type { Clock, Timer } from '../../base/clock.ts';
import type { Sender } from '../contract.ts';
import { endpointOfLane } from '../store/lane-name.ts';
import { Turns, type Window } from './turns.ts';

/**
 * Each has slots of its own, so endpoints that hang can take none from those that answer. `express` is a second chance
 * for a new call to an idle endpoint, which would otherwise wait a whole round behind other endpoints' backlogs.
 */
const SLOTS = { held: 64, answering: 192, other: 128, express: 64 };
type SlotPool = keyof typeof SLOTS;
const POOLS = Object.keys(SLOTS) as SlotPool[];
/** Attempts at once: for an endpoint, and for a host in each pool. `attempted` moves them between these bounds. */
const LANE_WINDOW = { least: 1, first: 4, most: 64 };
const HOST_WINDOW = { least: 4, first: 16, most: 96 };
/** A queue at the gate that is longer than it needs to be. It does need one, to learn that it may go faster. */
const QUEUE = { calls: 2, ms: 250, hostMs: 1000 };
/** Under a rate limit, no more is claimed than can go in this time. The rest stay free for any process, or for a discard. */
const AHEAD_SECONDS = 2;
/** In memory. The rest wait in the store, until the survey finds them a place. */
const MAX_LANES = 20_000;
const IDLE_MS = 10 * 60_000;

/** A host's destinations have limits of their own, and so take turns like hosts. */
type Host = Record<SlotPool, Window> & { readonly key: string; lanes: number };

export interface Lane extends Window {
  readonly name: string;
  readonly host: Host;
  readonly at: ReturnType<typeof endpointOfLane>;
  /** Whether its last attempt got a final answer. */
  answered?: boolean;
  /** The claims that it has had since the gate began to hold its calls, or some of them. */
  heldClaims?: number | undefined;
  /** Its `rateLimit`, as its last delivery found it. */
  perSecond?: number | undefined;
  /** Where it stands, if it has something due. */
  pool?: SlotPool | undefined;
  alarm?: { readonly at: number; readonly timer: Timer } | undefined;
  restsUntil: number;
  usedAt: number;
}

export interface Grant {
  readonly lane: Lane;
  readonly pool: SlotPool;
  readonly probe: boolean;
  count: number;
}

const byPool = <T>(make: (pool: SlotPool) => T): Record<SlotPool, T> =>
  Object.fromEntries(POOLS.map((pool) => [pool, make(pool)])) as Record<SlotPool, T>;

function resize(window: Window, change: number, { least, most }: typeof HOST_WINDOW): void {
  window.size = Math.max(least, Math.min(window.size + change, most));
}

/** Decides whose turn it is. All of this is a cache: the survey of the store finds again whatever is dropped here. */
export class Lanes {
  readonly #clock: Clock;
  readonly #gate: Pick<Sender, 'isHeld' | 'waitingAt'>;
  readonly #onDue: () => void;
  readonly #isPaused: (lane: string) => boolean;
  readonly #lanes = new Map<string, Lane>();
  readonly #hosts = new Map<string, Host>();
  readonly #turns = byPool((pool) => new Turns<Lane>(SLOTS[pool]));

  constructor(clock: Clock, gate: Sender, onDue: () => void, isPaused: (lane: string) => boolean = () => false) {
    this.#clock = clock;
    this.#gate = gate;
    this.#onDue = onDue;
    this.#isPaused = isPaused;
  }

  /** Notes that a lane has a delivery due. `fresh` means a call that has just been accepted. */
  wake(name: string, inMs: number, fresh = false): void {
    if (this.#setAsideIfPaused(name)) return;
    const lane = this.#lanes.get(name) ?? this.#add(name, fresh);
    if (!lane) return;
    const now = this.#clock.now();
    const at = Math.max(now + inMs, lane.restsUntil);
    if (at <= now) {
      const idle = !lane.pool && lane.active === 0;
      this.#move(lane, this.#poolOf(lane));
      if (fresh && idle && lane.pool !== 'held' && lane.answered !== false)
        this.#turns.express.add(lane.host.express, lane);
      this.#onDue();
    } else if (!lane.alarm || at < lane.alarm.at) {
      this.#clock.cancel(lane.alarm?.timer);
      const ring = (): void => {
        lane.alarm = undefined;
        this.wake(name, 0);
      };
      lane.alarm = { at, timer: this.#clock.after(at - now, ring) };
    }
  }

  /** Gives out the free slots. Each must come back through `release`, and the claim says when a lane is next due. */
  plan(): Grant[] {
    const grants: Grant[] = [];
    for (const pool of POOLS) {
      this.#turns[pool].offer((lane, slots) => {
        if (this.#setAsideIfPaused(lane.name)) return false;
        this.#move(lane, this.#poolOf(lane));
        if (pool !== 'express' && pool !== lane.pool) return false;
        const room = (pool === 'express' ? 1 : lane.size) - lane.active;
        // One call at the gate is enough for its next probe.
        const count = Math.min(slots, room, pool === 'held' ? 1 - this.#waitingAt(lane) : this.#roomUnderLimit(lane));
        if (count <= 0) return false;
        this.#move(lane, undefined);
        // A run of bad payloads at the front looks like an outage, so every other claim looks elsewhere.
        if (pool === 'held' || lane.heldClaims !== undefined) lane.heldClaims = (lane.heldClaims ?? 0) + 1;
        const grant = { lane, pool, count, probe: (lane.heldClaims ?? 0) % 2 === 1 };
        this.#count(grant, count);
        grants.push(grant);
        return true;
      });
    }
    return grants;
  }

  release(grant: Grant, count: number): void {
    const { lane } = grant;
    this.#count(grant, -count);
    lane.usedAt = this.#clock.now();
    if (lane.pool) this.#move(lane, this.#poolOf(lane));
    // With more lanes than room, each gives up its place after a turn, so that the rest get theirs.
    const flowing = lane.answered && lane.pool && lane.host.lanes < HOST_WINDOW.first;
    if (this.#lanes.size >= MAX_LANES && lane.active === 0 && !flowing) this.#drop(lane);
  }

  /** Windows grow with answers. They shrink while calls queue at the gate, where they only keep slots from others. */
  attempted({ lane, pool }: Grant, answered: boolean, waitedMs: number): void {
    const host = lane.host[pool];
    lane.answered = answered;
    if (answered) lane.heldClaims = undefined;
    resize(lane, waitedMs > QUEUE.ms && this.#waitingAt(lane) > QUEUE.calls ? -1 : Number(answered), LANE_WINDOW);
    resize(host, waitedMs > QUEUE.hostMs ? -1 : Number(answered), HOST_WINDOW);
  }

  /** Leaves a backlog alone, but for a look after `lookMs`, or later if that would come to over 50 lanes a second. */
  rest(lane: Lane, retryInMs: number, lookMs: number): void {
    lane.restsUntil = this.#clock.now() + Math.min(Math.max(retryInMs, 10), Math.max(lookMs, 20 * this.#lanes.size));
    lane.heldClaims ??= 0;
    this.#move(lane, undefined);
    this.wake(lane.name, 0);
  }

  forgetIdle(): void {
    const cutoff = this.#clock.now() - (this.#lanes.size > MAX_LANES / 2 ? 0 : IDLE_MS);
    for (const lane of this.#lanes.values())
      if (!lane.active && !lane.pool && !lane.alarm && lane.usedAt <= cutoff) this.#drop(lane);
  }

  forgetAll(): void {
    for (const lane of this.#lanes.values()) this.#drop(lane);
  }

  /** The survey finds it again after the pause, when it has to earn its slots anew. */
  #setAsideIfPaused(name: string): boolean {
    if (!this.#isPaused(name)) return false;
    const lane = this.#lanes.get(name);
    if (lane) {
      this.#move(lane, undefined);
      lane.size = Math.min(lane.size, LANE_WINDOW.first);
      lane.heldClaims = undefined;
    }
    return true;
  }

  #waitingAt({ at }: Lane): number {
    return at ? this.#gate.waitingAt(at.endpoint) : 0;
  }

  /** Sync calls wait at the gate too, and must not keep the lane from ever taking a place there. */
  #roomUnderLimit(lane: Lane): number {
    const ahead = Math.ceil((lane.perSecond ?? Number.POSITIVE_INFINITY) * AHEAD_SECONDS);
    return Math.max(ahead - this.#waitingAt(lane), 1 - lane.active);
  }

  #poolOf({ at, answered }: Lane): SlotPool {
    return at && this.#gate.isHeld(at.host, at.endpoint) ? 'held' : answered ? 'answering' : 'other';
  }

  #count({ lane, pool }: Grant, change: number): void {
    for (const window of [lane, lane.host[pool], this.#turns[pool].pool]) window.active += change;
  }

  #move(lane: Lane, pool: SlotPool | undefined): void {
    if (lane.pool === pool) return;
    if (lane.pool) for (const old of [lane.pool, 'express'] as const) this.#turns[old].delete(lane.host[old], lane);
    lane.pool = pool;
    if (pool) this.#turns[pool].add(lane.host[pool], lane);
  }

  /** Past the limit there is still room for new calls, and past that for hosts with few lanes. */
  #add(name: string, fresh: boolean): Lane | undefined {
    const key = name.replace(/#[^#]*$/, '');
    const host = this.#hosts.get(key) ?? { key, lanes: 0, ...byPool(() => ({ active: 0, size: HOST_WINDOW.first })) };
    if (this.#lanes.size >= MAX_LANES * (host.lanes < HOST_WINDOW.first ? 1.5 : fresh ? 1.25 : 1)) return undefined;
    const [at, usedAt] = [endpointOfLane(name), this.#clock.now()];
    const lane = { name, host, at, active: 0, size: LANE_WINDOW.first, restsUntil: 0, usedAt };
    host.lanes++;
    this.#hosts.set(key, host);
    this.#lanes.set(name, lane);
    return lane;
  }

  #drop(lane: Lane): void {
    this.#move(lane, undefined);
    this.#clock.cancel(lane.alarm?.timer);
    if (this.#lanes.delete(lane.name) && --lane.host.lanes === 0) this.#hosts.delete(lane.host.key);
  }
}
