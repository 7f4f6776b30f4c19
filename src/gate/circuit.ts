import type { Clock, Random, Timer } from '../base/clock.ts';
import { Breaker, LEAST_OUTAGE_MS, type Strike } from './breaker.ts';
import { Concurrency } from './concurrency.ts';
import { Latency } from './latency.ts';
import { Pace, SLOWEST_REFUSAL_MS } from './pace.ts';
import { NO_PEERS, Peers } from './peers.ts';
import type { CircuitReport } from './report.ts';
import { Throughput } from './throughput.ts';
import type { Pushback } from './trial.ts';
import { type Waiting, WaitQueue } from './wait-queue.ts';

export type Health = 'healthy' | 'paced' | 'held';

/** An attempt at the gate, as a circuit sees it. */
export interface Waiter extends Waiting {
  /** Whether a failure would be the end of its call. */
  readonly lastChance: boolean;
  /** The worker has chosen the order of these. */
  readonly stored: boolean;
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
const SETBACK_WEIGHT = 0.125;
/** A receiver that was up only briefly last time is sent its backlog in about this long. */
const BRIEF_RELEASE_SECONDS = 0.2;
/** Stored calls wait out a hold in the store, where the gate can't count them. */
const STORED_BACKLOG = 64;
const PLACES = 1e6;
const NEVER = Number.POSITIVE_INFINITY;

/** Lets the calls to one place go when its breaker, pace and concurrency allow, and keeps those that must wait. */
export class Circuit {
  readonly breaker: Breaker;
  readonly pace: Pace;
  readonly latency = new Latency();
  failedAt = -NEVER;
  /** What a failure here has been costing a call, in its own time and the wait that it asks for. */
  setbackMs = 0;
  /** Changes when the circuit opens or slows, which cancels the turns that it gave before. */
  generation = 0;
  readonly #concurrency = new Concurrency();
  readonly #waiting = new WaitQueue<Waiter>();
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #forget: () => void;
  /** When each attempt that is under way was sent, earliest first. */
  readonly #active = new Map<object, number>();
  #goodRetries = 0;
  #turnAt = -NEVER;
  #pressedAt = -NEVER;
  #reviewDue = false;
  #gone = false;
  #timer: Timer | undefined;
  #timerAt = NEVER;
  /** The attempts that this process has been sending. */
  readonly #sending: Throughput;
  #peers = NO_PEERS;
  #place = 0;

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
    return (1000 * this.#backlog) / (BACKLOG_MARGIN * (this.pace.capacityAt(this.#clock.now()) ?? NEVER));
  }

  /** Whether it is taking some calls and refusing the rest. Where no pace can tell, that takes its word. */
  isFull(throttled: boolean): boolean {
    const now = this.#clock.now();
    const taking = now - Math.max(this.breaker.succeededAt, this.breaker.heardSuccessAt) < FORGET_MS;
    return taking && (this.health === 'paced' || (throttled && (this.open || this.pace.restsAt(now))));
  }

  /** Gives a turn to a call that has just come, if one is free. */
  admits(retry: boolean, deadline: number): boolean {
    const now = this.#clock.now();
    // A guess is no reason to keep a new call for a turn that would come too late.
    const isLate = 1000 * this.#backlog > (deadline - now) * this.pace.bestGuessAt(now);
    if (isLate && !retry && !this.open && this.pace.tentative) return true;
    // A call that has failed alone has waited its own backoff, and is due all its attempts.
    const turnAt = retry && this.open && this.breaker.lone ? this.breaker.silentUntil : this.#nextTurnAt(now);
    if (this.waiting > 0 || now < turnAt) return false;
    this.#spendTurn(now);
    return true;
  }

  hold(waiter: Waiter): void {
    this.#waiting.add(waiter);
    this.#schedule();
  }

  withdraw(waiter: Waiter): void {
    if (this.#waiting.delete(waiter) && this.waiting === 0) this.#schedule();
  }

  /** An attempt is through the whole gate. Returns its serial. It must be followed by `ended`. */
  sent(attempt: object): number {
    this.#active.set(attempt, this.#clock.now());
    this.#sending.add(this.#clock.now());
    return this.open ? 0 : this.pace.sent(this.#clock.now());
  }

  ended(attempt: object): void {
    this.#active.delete(attempt);
    if (this.#active.size + 1 >= this.#concurrency.limit) this.#schedule();
  }

  /** `load` is unset if the failure can say nothing about it. */
  failed(strike: Strike, load: LoadReport | undefined, setbackMs = 0): void {
    const now = this.#clock.now();
    const wasOpen = this.open;
    this.setbackMs += SETBACK_WEIGHT * (setbackMs - this.setbackMs);
    if (load?.retry) this.#goodRetries = 0;
    const retriesWork = this.pace.free && this.#goodRetries >= GOOD_RETRIES;
    if (
      load &&
      !wasOpen &&
      !retriesWork &&
      this.pace.failed(now, load.serial, now - strike.sentAt, load.pushback, this.#backlog)
    )
      this.#change(now);
    this.#concurrency.failed(now, now - strike.sentAt);
    this.breaker.failed(now, strike, (since) => this.#sentBefore(strike.attempt, since));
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
    const wasUpBriefly = this.breaker.wasUpBrieflyAt(now);
    this.latency.add(ms);
    this.breaker.succeeded(now, now - ms, retry);
    if (serial !== undefined) {
      this.pace.succeeded(now, serial);
      this.#concurrency.succeeded(now, ms);
    }
    const ended = openSince !== undefined && !this.open;
    // The receiver was never down. If its failures are quick it may be full, so the gentle start still has a use.
    const mistaken = ended && now - ms < openSince;
    if (mistaken) this.#concurrency.end();
    if (ended && (failing || this.waiting > 0) && !(mistaken && this.setbackMs > SLOWEST_REFUSAL_MS)) {
      const backlog = Math.max(this.#backlog, this.#waiting.oldest?.stored ? STORED_BACKLOG : 0);
      const hurry = wasUpBriefly && now - openSince > LEAST_OUTAGE_MS ? backlog / BRIEF_RELEASE_SECONDS : 0;
      // Otherwise the process that had the first success has set the pace.
      if (this.breaker.heardSuccessAt <= openSince) this.pace.resume(now, now - openSince, hurry);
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
    const earlier = this.#peers.reports;
    this.#peers = new Peers(heard, this.#peers);
    if (this.#peers.waiting > 0) this.#pressedAt = now;
    this.pace.heardAfterMs = this.#peers.lagMs;
    let cut = false;
    for (const report of reports) cut = this.pace.follow(now, report) || cut;
    let successes = 0;
    for (const [member, report] of heard) {
      const before = earlier.get(member);
      successes += report.succeeded - (before?.succeeded ?? 0);
      cut = this.pace.hear(now, report, before, this.#backlog) || cut;
    }
    this.breaker.hear(now, reports, successes, this.#peers.pressed);
    if (cut || this.open !== wasOpen) this.#change(now);
    if (!this.pace.free && !this.open) this.#stagger(now);
    this.#reviewDue ||= this.open && (!wasOpen || this.breaker.silentUntil > now);
    this.#schedule();
  }

  /** Only when no call waits. */
  dispose(): void {
    this.#gone = true;
    this.#clock.cancel(this.#timer);
    this.#forget();
  }

  /** The calls that wait in the whole fleet. */
  get #backlog(): number {
    return this.waiting + this.#peers.waiting;
  }

  #sentBefore(attempt: object, since: number): number {
    let count = 0;
    for (const [other, sentAt] of this.#active) {
      if (other === attempt) return count;
      if (sentAt >= since) count++;
    }
    return 0;
  }

  #turnMsAt(now: number): number {
    return 1000 / this.#peers.shareOf(this.pace.rateAt(now));
  }

  #stagger(now: number): void {
    const turnMs = this.#turnMsAt(now);
    this.#turnAt = this.#peers.turnNear(Math.max(this.#turnAt, now - turnMs), this.#place, turnMs) ?? this.#turnAt;
  }

  #change(now: number): void {
    this.generation++;
    this.#pressedAt = now;
  }

  #nextTurnAt(now: number): number {
    const { sendBy = NEVER, stored = false } = this.#waiting.oldest ?? {};
    const { breaker, pace } = this;
    if (this.open) {
      const isQuota = !pace.tentative && pace.outlasts(now - (breaker.openSince as number));
      const tentative = breaker.isTentativeAt(now) && !isQuota && this.#concurrency.limit === NEVER;
      return Math.min(breaker.probeAt, tentative ? Math.max(breaker.silentUntil, sendBy) : NEVER);
    }
    if (this.#active.size >= this.#concurrency.limit) return NEVER;
    const rate = stored ? pace.storedRateAt(now) : pace.urgentRateAt(now, this.#backlog, breaker.recentHoldMs(now));
    const urgentAt = rate > 0 ? this.#turnAt + 1000 / this.#peers.shareOf(rate) : NEVER;
    return Math.min(this.#ownTurnAt(now), stored ? urgentAt : Math.max(sendBy, urgentAt));
  }

  /** When the next call would go if none were short of time. */
  #ownTurnAt(now: number): number {
    return this.open ? this.breaker.probeAt : this.#turnAt + this.#turnMsAt(now);
  }

  #spendTurn(now: number): void {
    if (this.open) this.breaker.probed(now, this.#concurrency.limit === NEVER ? this.#backlog : 0);
    const dueAt = this.open ? now : this.#ownTurnAt(now);
    this.#turnAt = Math.min(now, Math.max(dueAt, now - SLACK_MS));
  }

  #dueAt(now: number): number {
    if (this.waiting > 0) {
      const turnAt = this.#reviewDue ? now : this.#nextTurnAt(now);
      return this.open || turnAt === NEVER ? turnAt : Math.min(turnAt, now + RECHECK_MS);
    }
    if (this.health === 'paced') return this.#pressedAt + QUIET_MS * (1 + this.pace.proofs);
    return Math.max(this.failedAt, this.#peers.failedAt, this.breaker.hintedUntil) + FORGET_MS;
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
      const outOfTurn = now + EPSILON_MS < this.#ownTurnAt(now);
      if (outOfTurn && !this.open) this.pace.overflow(now, (this.#waiting.oldest as Waiter).stored);
      const waiter = this.#next(now, outOfTurn);
      this.#waiting.delete(waiter);
      if (waiter.proceed() && !(outOfTurn && this.open)) this.#spendTurn(now);
    }
  }

  /**
   * A probe is there to learn about the receiver, and a bad payload would mislead it.
   * A trial with no proof yet draws lots, or a run of bad payloads that came up as its rate rose would pass for a limit.
   * A trial that is looking for the limit expects a failure, and must not spend a call's last attempt on that.
   */
  #next(now: number, outOfTurn: boolean): Waiter {
    const oldest = this.#waiting.oldest as Waiter;
    const { proofs, tentative, free, risky } = this.pace;
    if (this.open) return outOfTurn ? oldest : this.#waiting.likeliest(this.#random);
    if (free || oldest.stored || now + EPSILON_MS >= oldest.sendBy) return oldest;
    if (proofs === 0 && tentative) return this.#waiting.draw(this.#random);
    return risky && oldest.lastChance ? this.#waiting.likeliest(this.#random) : oldest;
  }

  #relax(): void {
    if (this.health !== 'paced') this.dispose();
    else if (!this.pace.free) this.pace.end();
    this.#concurrency.end();
  }
}
