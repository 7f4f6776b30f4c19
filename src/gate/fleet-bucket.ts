import type { Clock } from '../base/clock.ts';
import type { Book, Booked, Booking, Want } from './booking.ts';
import { type Allowance, FIRST_ALLOWANCE, nextAllowance, type SendWindow } from './send-window.ts';
import type { Bucket, Rate } from './token-bucket.ts';

/** Allowed for a late timer, on top of the database's latency. It grows while bookings lapse unused. */
const SPARE_MS = { least: 10, most: 2000 };
/** A busy process books for the calls that it expects in this time, so that not every call waits for the database. */
const AHEAD_MS = 250;
/** What it expects follows its attempts of about this long. */
const PACE_MS = 1000;
/** Before anything is known of a host, up to this much of its burst is kept for a dial. */
const DIAL_MS = 250;
/** A margin is at least this share of an interval, since a miss can cost a whole one. */
const CHEAP_SHARE = 0.015;
const RETRY_MS = 500;
const MAX_BATCH = 200;
const MAX_NAMES = 16;
/** Unix milliseconds in a double are exact to about this. */
const ROUNDING_MS = 0.001;

/** The calls that wait for a bucket. */
export interface Demand {
  /** How many could start now, and the last moment at which any would still take its turn. */
  measure(): { readonly calls: number; readonly turnBy: number };
  /** The database has answered. */
  answered(): void;
}

/** Takes the buckets' wants to the database, one transaction at a time. */
export class Bookings {
  /** Whether the last transaction failed. */
  failing = false;
  /** From reading the database's clock to hearing of the commit, last time. */
  latencyMs = 0;
  /** How closely the two clocks have been matched, at worst, of late. */
  doubtMs = 2;
  readonly #clock: Clock;
  readonly #book: Book;
  readonly #asking = new Set<FleetBucket>();
  #busy = false;

  constructor(clock: Clock, book: Book) {
    this.#clock = clock;
    this.#book = book;
  }

  ask(bucket: FleetBucket): void {
    this.#asking.add(bucket);
    if (this.#busy) return;
    this.#busy = true;
    this.#clock.soon(() => this.#send());
  }

  forget(bucket: FleetBucket): void {
    this.#asking.delete(bucket);
  }

  #send(): void {
    const batch = new Map<FleetBucket, Want>();
    for (const bucket of this.#asking) {
      if (batch.size === MAX_BATCH) break;
      const want = bucket.want();
      if (want) batch.set(bucket, want);
      else this.#asking.delete(bucket);
    }
    this.#busy = batch.size > 0;
    if (!this.#busy) return;
    this.#book([...batch.values()]).then(
      ({ bookings, reading }) => {
        this.failing = false;
        this.latencyMs = this.#clock.now() - reading.askedAt;
        const doubtMs = Math.min(reading.answeredAt - reading.askedAt, 2 * this.doubtMs + SPARE_MS.least);
        this.doubtMs = Math.max(0.97 * this.doubtMs, doubtMs);
        for (const [index, bucket] of [...batch.keys()].entries()) {
          this.#asking.delete(bucket);
          bucket.receive(bookings[index] as Booking, reading);
        }
        this.#send();
      },
      // It may have been committed all the same. That time then goes unused.
      () => {
        this.failing = true;
        this.#clock.after(RETRY_MS, () => this.#send());
      },
    );
  }
}

/** A `rateLimit` with `scope: fleet`. It has only the time that it has booked; booking.ts says why that is enough. */
export class FleetBucket implements Bucket {
  readonly bookings: Bookings;
  readonly #clock: Clock;
  readonly #origin: string;
  readonly #intervalMs: number;
  readonly #burstMs: number;
  readonly #demand: Demand;
  readonly #names: Set<string>;
  /** What is left of its booking, on this process's clock. */
  #from = Number.NEGATIVE_INFINITY;
  #until = Number.NEGATIVE_INFINITY;
  /** The database's word for `#until`. */
  #bookedUntil = 0;
  /** What the burst allows, less the doubt about the clocks. */
  #earlyMs = 0;
  #learned = FIRST_ALLOWANCE;
  /** What its booking was asked for with. */
  #terms = { ...FIRST_ALLOWANCE, padMs: 0, spareMs: 0 };
  #unused = false;
  #spareMs = SPARE_MS.least;
  /** Its attempts in `PACE_MS`, as of `#takenAt`. */
  #pace = 0;
  #takenAt = Number.NEGATIVE_INFINITY;
  /** When it last learned something that a new bucket would not know. */
  #keptFrom = Number.NEGATIVE_INFINITY;

  constructor(origin: string, { perSecond, burst }: Rate, clock: Clock, bookings: Bookings, demand: Demand) {
    this.bookings = bookings;
    this.#clock = clock;
    this.#origin = origin;
    this.#intervalMs = 1000 / perSecond;
    this.#burstMs = (burst - 1) * this.#intervalMs;
    this.#demand = demand;
    this.#names = new Set([`${origin} rate ${perSecond} ${burst}`]);
  }

  get keepMs(): number {
    return Math.max(0, Math.max(this.#from, this.#until, this.#keptFrom + PACE_MS) - this.#clock.now());
  }

  /** Booking under the destination's name too keeps old and new pods in one line while a rollout changes its rate. */
  serves(destination: string): void {
    if (this.#names.size < MAX_NAMES) this.#names.add(`${this.#origin} destination ${destination}`);
  }

  untilMs(count: number): number {
    const now = this.#clock.now();
    const { leadMs, padMs, spareMs } = this.#terms;
    // With a small burst, a call has its turn before its window opens, and gets ready meanwhile.
    const aheadMs = Math.max(this.#earlyMs, leadMs + spareMs);
    const wait = this.#nextStretch(now) + (count - 1) * (this.#intervalMs + padMs) - aheadMs - now;
    if (!this.#hasTime(now)) return Math.max(wait, 1);
    return wait > 1e-6 ? wait : 0;
  }

  take(): SendWindow {
    const clock = this.#clock;
    const now = clock.now();
    const [terms, before, stretch] = [this.#terms, this.#from, this.#nextStretch(now)];
    const [opensAt, closesAt] = [stretch - this.#earlyMs, stretch + terms.padMs];
    const end = closesAt + this.#intervalMs;
    this.#from = end;
    this.#pace = this.#paceAt(now) + 1;
    this.#takenAt = now;
    this.#keptFrom = now;
    this.#unused = false;
    let readyAt: number | undefined;
    let spent = false;
    const check = (using: boolean): boolean => {
      const at = clock.now();
      const open = at <= closesAt;
      if (spent || (open && !using)) return open;
      spent = true;
      this.#keptFrom = at;
      readyAt ??= at;
      const taken: Allowance = { leadMs: readyAt - now, widthMs: at - Math.max(readyAt, opensAt) };
      this.#learned = nextAllowance(this.#learned, terms, taken);
      // If it has no successor, its time can be had again. A slow rate would otherwise lose a whole interval to a dial.
      if (!open && this.#terms === terms && this.#from === end) this.#from = before;
      return open;
    };
    const ready = (): void => {
      readyAt ??= clock.now();
    };
    return { opensAt, ready, isOpen: () => check(false), use: () => check(true) };
  }

  /** True if it has no time left, and has asked for more. */
  refill(): boolean {
    if (this.#hasTime(this.#clock.now())) return false;
    this.bookings.ask(this);
    return true;
  }

  want(): Want | undefined {
    const now = this.#clock.now();
    const { calls, turnBy } = this.#demand.measure();
    if (calls === 0) return undefined;
    // Time that is held in hand comes out of the fleet's burst.
    const aheadMs = Math.min(AHEAD_MS, this.#burstMs / 4);
    const expected = Math.floor((this.#paceAt(now) * aheadMs) / PACE_MS);
    const spareMs = Math.min(this.#spareMs + 2 * this.bookings.latencyMs, SPARE_MS.most);
    const cheapMs = Math.min(CHEAP_SHARE * this.#intervalMs, DIAL_MS);
    const widthMs = Math.max(this.#learned.widthMs, cheapMs);
    const padMs = Math.max(0, widthMs - this.#burstMs);
    const leadMs = Math.max(this.#learned.leadMs, widthMs - padMs, Math.min(DIAL_MS, this.#burstMs / 4));
    const leftMs = this.#until - this.#from;
    this.#terms = { leadMs, widthMs, padMs, spareMs };
    this.#until = Number.NEGATIVE_INFINITY;
    return {
      names: [...this.#names],
      attempts: calls + expected,
      intervalMs: this.#intervalMs + padMs,
      leadMs,
      earlyMs: Math.max(this.#burstMs - leadMs, spareMs),
      spareMs: Math.max(spareMs, expected > 0 ? aheadMs : 0),
      doubtMs: Math.max(0, Math.max(1.5 * this.bookings.doubtMs, cheapMs) - this.#spareBurstMs),
      unused: leftMs > 0 ? { from: this.#bookedUntil - leftMs, until: this.#bookedUntil } : undefined,
      withinMs: turnBy - now,
    };
  }

  receive({ from, until }: Booking, { at, askedAt, answeredAt }: Booked['reading']): void {
    // The two clocks are matched only to within the round trip. The burst pays for that, or else the booking does.
    const paid = until > from ? Math.min(answeredAt - askedAt, this.#spareBurstMs) : 0;
    this.#from = from - at + answeredAt - paid;
    this.#until = until > from ? until - at + askedAt : Number.NEGATIVE_INFINITY;
    this.#bookedUntil = until;
    this.#earlyMs = this.#burstMs - paid;
    this.#spareMs = Math.max(SPARE_MS.least, Math.min(this.#spareMs * (this.#unused ? 2 : 0.8), SPARE_MS.most));
    this.#unused = until > from;
    this.#demand.answered();
  }

  get #spareBurstMs(): number {
    return Math.max(0, this.#burstMs - this.#terms.widthMs);
  }

  #nextStretch(now: number): number {
    return Math.max(this.#from, now + this.#terms.leadMs);
  }

  #hasTime(now: number): boolean {
    const slack = Math.min(ROUNDING_MS, this.#intervalMs / 2);
    return this.#nextStretch(now) + this.#intervalMs + this.#terms.padMs <= this.#until + slack;
  }

  #paceAt(now: number): number {
    return this.#pace * Math.exp((this.#takenAt - now) / PACE_MS);
  }
}
