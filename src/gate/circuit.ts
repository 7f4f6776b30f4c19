import type { Clock, Random, Timer } from '../base/clock.ts';
import { Breaker, type Strike } from './breaker.ts';
import { Concurrency } from './concurrency.ts';
import { Latency } from './latency.ts';
import { Pace } from './pace.ts';
import type { CircuitReport } from './report.ts';
import { Throughput } from './throughput.ts';
import type { Pushback } from './trial.ts';
import { WaitQueue } from './wait-queue.ts';

export type Health = 'healthy' | 'paced' | 'held';

/** An attempt at the gate, as a circuit sees it. */
export interface Waiter {
  /** After this, a tentative pace must let it go, since it needs the rest of its time for retries. */
  readonly sendBy: number;
  /** 0 for an untried call to somewhere that has not failed. Whichever has the least makes the best probe. */
  readonly suspicion: number;
  /** Called when the circuit lets it go. False means that it has not used its turn. */
  proceed(): boolean;
  /** Called while it waits, when the circuit has begun a hold or made it longer. */
  review(): void;
}

/** What a failure tells the circuit of the receiver's load. */
export interface LoadReport {
  /** From `Circuit.sent`, or 0. */
  readonly serial: number;
  readonly pushback: Pushback;
  readonly retry: boolean;
  readonly hostLatency: Latency;
}

const MAX_PROBE_CANDIDATES = 256;
/** The share of probes that go to the newest call, while new calls keep coming. */
const NEWEST_SHARE = 0.75;
/** Timers are not exact, so a pace may catch up on this much. */
const SLACK_MS = 10;
/** A pace can rise with time, so a longer wait is worked out again. */
const RECHECK_MS = 100;
/** A pace ends when no call has waited for this long, and as long again for each of its proofs. */
const QUIET_MS = 2000;
/** What is known of a receiver is dropped this long after its last failure. */
const FORGET_MS = 60_000;
/** A call is refused for the length of the queue only if it would be late even at this much more than the known pace. */
const BACKLOG_MARGIN = 1.1;
/** Rounding can leave a timer a hair short of its time. */
const EPSILON_MS = 1e-6;
/** A full receiver refuses retries too. After this many have succeeded in a row, failures start no trial. */
const GOOD_RETRIES = 2;
/** News waits for the sender's next heartbeat, and then for the hearer's. */
const HEARD_AFTER_MS = 300;
const PLACES = 1e6;
const NEVER = Number.POSITIVE_INFINITY;

/** Lets the calls to one place go when its breaker, pace and concurrency allow, and keeps those that must wait. */
export class Circuit {
  readonly breaker: Breaker;
  readonly pace: Pace;
  readonly latency = new Latency();
  failedAt = -NEVER;
  /** Changes when the circuit opens or slows, which cancels the turns that it gave before. */
  generation = 0;
  readonly #concurrency = new Concurrency();
  readonly #waiting = new WaitQueue<Waiter>();
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #forget: () => void;
  #active = 0;
  #goodRetries = 0;
  #turnAt = -NEVER;
  #pressedAt = -NEVER;
  /** Whether an untried call has come since the last probe. */
  #newcomer = false;
  #reviewDue = false;
  #gone = false;
  #timer: Timer | undefined;
  #timerAt = NEVER;
  /** The attempts that this process has been sending. */
  readonly #sending: Throughput;
  /** The other processes' last reports, by member, and what they add up to. */
  #heard = new Map<string, CircuitReport>();
  #place = 0;
  #others = { waiting: 0, pressed: 0, unpressed: 0, using: 0, failedAt: -NEVER };

  constructor(clock: Clock, random: Random, forget: () => void) {
    this.#clock = clock;
    this.#random = random;
    this.#forget = forget;
    this.breaker = new Breaker(random);
    this.pace = new Pace(clock.now());
    this.#sending = new Throughput(clock.now());
  }

  get open(): boolean {
    return this.breaker.openSince !== undefined;
  }

  get health(): Health {
    return this.open ? 'held' : this.pace.free && this.#concurrency.limit === NEVER ? 'healthy' : 'paced';
  }

  /** Whether this process has had a result here, and has not only heard of the others'. */
  get used(): boolean {
    return Math.max(this.failedAt, this.breaker.succeededAt) > -NEVER;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  /** About how long a new call would wait. 0 until the pace has settled, since a guess would refuse calls that fit. */
  get backlogMs(): number {
    const waiting = this.waiting + this.#others.waiting;
    return (1000 * waiting) / (BACKLOG_MARGIN * (this.pace.capacityAt(this.#clock.now()) ?? NEVER));
  }

  /** Whether it is taking some calls and refusing the rest. In a hold that takes its word, as after a quota is spent. */
  isFull(throttled: boolean): boolean {
    const taking = this.#clock.now() - Math.max(this.breaker.succeededAt, this.breaker.heardSuccessAt) < FORGET_MS;
    return taking && (this.open ? throttled : this.health === 'paced');
  }

  /** Gives a turn to a call that has just come, if one is free. */
  admits(retry: boolean): boolean {
    const now = this.#clock.now();
    // A call that has failed alone has waited its own backoff, and is due all its attempts.
    const turnAt = retry && this.open && this.breaker.lone ? this.breaker.silentUntil : this.#nextTurnAt(now);
    if (this.waiting > 0 || now < turnAt) return false;
    this.#spendTurn(now);
    return true;
  }

  hold(waiter: Waiter): void {
    this.#waiting.add(waiter);
    this.#newcomer ||= waiter.suspicion === 0;
    this.#schedule();
  }

  withdraw(waiter: Waiter): void {
    if (this.#waiting.delete(waiter) && this.waiting === 0) this.#schedule();
  }

  /** An attempt is through the whole gate. Returns its serial. It must be followed by `ended`. */
  sent(): number {
    this.#active++;
    this.#sending.add(this.#clock.now());
    return this.open ? 0 : this.pace.sent(this.#clock.now());
  }

  ended(): void {
    if (this.#active-- >= this.#concurrency.limit) this.#schedule();
  }

  /** `load` is unset if the failure can say nothing about it. */
  failed(strike: Strike, load: LoadReport | undefined): void {
    const now = this.#clock.now();
    const wasOpen = this.open;
    if (load?.retry) this.#goodRetries = 0;
    const retriesWork = this.pace.free && this.#goodRetries >= GOOD_RETRIES;
    if (
      load &&
      !wasOpen &&
      !retriesWork &&
      this.pace.failed(now, load.serial, now - strike.sentAt, load.pushback, this.#pressed)
    )
      this.#change(now);
    this.breaker.failed(now, strike);
    if (this.open && !wasOpen) {
      this.#change(now);
      if (load) this.#concurrency.collapsed(now, now - strike.sentAt, load.hostLatency);
    }
    this.failedAt = now;
    this.#reviewDue ||= this.open && (!wasOpen || strike.hintMs !== undefined);
    this.#schedule();
  }

  /** Lets nothing out for the hinted time. */
  silence(hintMs: number): void {
    const now = this.#clock.now();
    this.breaker.silence(now, hintMs);
    this.#change(now);
    this.#reviewDue = true;
    this.#schedule();
  }

  /** `serial` is unset for a call that was spared the pace. */
  succeeded(ms: number, serial: number | undefined, retry = false): void {
    const now = this.#clock.now();
    if (retry) this.#goodRetries++;
    const { openSince, failing } = this.breaker;
    this.latency.add(ms);
    this.breaker.succeeded(now, now - ms);
    if (serial !== undefined) {
      this.pace.succeeded(now, serial);
      this.#concurrency.succeeded(now, ms);
    }
    if (openSince !== undefined && !this.open && (failing || this.waiting > 0)) {
      // Otherwise the process that had the first success has set the pace.
      if (this.breaker.heardSuccessAt <= openSince) this.pace.resume(now, now - openSince);
      this.#pressedAt = now;
    }
    this.#schedule();
  }

  report(): CircuitReport {
    this.#place ||= Math.ceil(PLACES * this.#random());
    const { waiting, failedAt } = this;
    return {
      waiting,
      place: this.#place,
      turnAt: this.#turnAt,
      sending: this.#sending.perSecond(this.#clock.now()),
      failedAt,
      ...this.breaker.report(),
      ...this.pace.report(),
    };
  }

  /** What the other processes know of the same place, by member. With no reports, it goes on alone. */
  hear(heard: Map<string, CircuitReport>): void {
    const now = this.#clock.now();
    const reports = [...heard.values()];
    const wasOpen = this.open;
    const sum = (of: (report: CircuitReport) => number): number => reports.reduce((all, each) => all + of(each), 0);
    this.#others = {
      waiting: sum(({ waiting }) => waiting),
      pressed: sum(({ waiting }) => Number(waiting > 0)),
      unpressed: sum(({ waiting, sending }) => Number(waiting === 0 && sending > 0)),
      using: sum(({ waiting, sending }) => (waiting > 0 ? 0 : sending)),
      failedAt: Math.max(this.#others.failedAt, ...reports.map(({ failedAt }) => failedAt ?? -NEVER)),
    };
    if (this.#others.waiting > 0) this.#pressedAt = now;
    this.pace.heardAfterMs = this.#others.pressed + this.#others.unpressed > 0 ? HEARD_AFTER_MS : 0;
    let cut = false;
    for (const report of reports) cut = this.pace.follow(now, report) || cut;
    let successes = 0;
    for (const [member, report] of heard) {
      const before = this.#heard.get(member);
      successes += report.succeeded - (before?.succeeded ?? 0);
      cut = this.pace.hear(now, report, before, this.#pressed) || cut;
    }
    this.#heard = heard;
    this.breaker.hear(now, reports, successes, this.#others.pressed);
    if (cut || this.open !== wasOpen) this.#change(now);
    if (!this.pace.free && !this.open) this.#stagger(now, reports);
    this.#reviewDue ||= this.open && (!wasOpen || this.breaker.silentUntil > now);
    this.#schedule();
  }

  /** Only when no call waits. */
  dispose(): void {
    this.#gone = true;
    this.#clock.cancel(this.#timer);
    this.#forget();
  }

  get #pressed(): boolean {
    return this.waiting + this.#others.waiting > 0;
  }

  /** The pace is the fleet's. Processes with calls waiting share equally whatever the others leave of it. */
  #turnMsAt(now: number): number {
    const { pressed, unpressed, using } = this.#others;
    const rate = this.pace.rateAt(now);
    return 1000 / Math.max((rate - using) / (pressed + 1), rate / (pressed + unpressed + 1));
  }

  /** Spreads the turns of the processes with calls waiting evenly, since a receiver refuses calls that come in bunches. */
  #stagger(now: number, reports: readonly CircuitReport[]): void {
    const before = reports.filter(({ waiting, place }) => waiting > 0 && place < this.#place);
    const first = before.reduce((one, other) => (other.place < one.place ? other : one), before[0] as CircuitReport);
    if (first?.turnAt === undefined) return;
    const turnMs = this.#turnMsAt(now);
    const slotAt = first.turnAt + (turnMs * before.length) / (this.#others.pressed + 1);
    const from = Math.max(this.#turnAt, now - turnMs);
    if (turnMs > 0) this.#turnAt = slotAt + turnMs * Math.round((from - slotAt) / turnMs);
  }

  #change(now: number): void {
    this.generation++;
    this.#pressedAt = now;
  }

  #nextTurnAt(now: number): number {
    if (this.open) return this.breaker.probeAt;
    if (this.#active >= this.#concurrency.limit) return NEVER;
    const sendBy = this.pace.tentative ? (this.#waiting.oldest?.sendBy ?? NEVER) : NEVER;
    return Math.min(this.#turnAt + this.#turnMsAt(now), sendBy);
  }

  #spendTurn(now: number): void {
    if (this.open) this.breaker.probed(now);
    const dueAt = this.open ? now : this.#turnAt + this.#turnMsAt(now);
    this.#turnAt = Math.min(now, Math.max(dueAt, now - SLACK_MS));
  }

  /** The newest call has the best chance after a run of bad payloads. But the run may still go on, so others are tried too. */
  #nextProbe(): Waiter {
    const skip = this.#newcomer && this.#random() < NEWEST_SHARE ? 0 : this.#random();
    let best: Waiter | undefined;
    for (const waiter of this.#waiting.newest(MAX_PROBE_CANDIDATES, skip)) {
      if (!best || waiter.suspicion < best.suspicion) best = waiter;
      if (best.suspicion === 0) break;
    }
    this.#newcomer = false;
    return best as Waiter;
  }

  #dueAt(now: number): number {
    if (this.waiting > 0) {
      const turnAt = this.#reviewDue ? now : this.#nextTurnAt(now);
      return this.open || turnAt === NEVER ? turnAt : Math.min(turnAt, now + RECHECK_MS);
    }
    if (this.health === 'paced') return this.#pressedAt + QUIET_MS * (1 + this.pace.proofs);
    return Math.max(this.failedAt, this.#others.failedAt, this.breaker.hintedUntil) + FORGET_MS;
  }

  /** Brings the one timer forward to whatever comes next. Calls are only let go from it, never inside another call. */
  #schedule(): void {
    const clock = this.#clock;
    const now = clock.now();
    const dueAt = Math.max(now, this.#dueAt(now));
    if (dueAt >= this.#timerAt || this.#gone) return;
    clock.cancel(this.#timer);
    this.#timerAt = dueAt;
    this.#timer = clock.after(dueAt - now, () => this.#tick());
  }

  #tick(): void {
    const now = this.#clock.now();
    if (this.waiting > 0) this.#release(now);
    else if (now + EPSILON_MS >= this.#dueAt(now)) this.#relax();
    this.#reviewDue = false;
    this.#timerAt = NEVER;
    this.#schedule();
  }

  #release(now: number): void {
    this.#pressedAt = now;
    if (this.#reviewDue) for (const waiter of this.#waiting.all()) waiter.review();
    while (this.waiting > 0 && now + EPSILON_MS >= this.#nextTurnAt(now)) {
      const waiter = this.open ? this.#nextProbe() : (this.#waiting.oldest as Waiter);
      this.#waiting.delete(waiter);
      if (waiter.proceed()) this.#spendTurn(now);
    }
  }

  #relax(): void {
    if (this.health !== 'paced') this.dispose();
    else if (!this.pace.free) this.pace.end();
    this.#concurrency.end();
  }
}
