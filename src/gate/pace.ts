/**
 * Finds out by trial whether a receiver is full, and how fast it takes calls if so. It has no clock or timer.
 *
 *   free ──more fail than usual──▶ cut ──a success──▶ measuring ──few fail──▶ raising ──no call waits──▶ free
 *                                   ▲                     │                      │
 *                                   ├──────many fail──────┘                      │
 *                                   └──────────────────more fail─────────────────┘
 *
 * A trial sends no more than the receiver has been taking. If it is only full, the failures stop. The trial then sends
 * more and more, until they start again. Each trial that finds the same limit is a proof, and makes the next one longer.
 * If the failures don't stop, they are not down to load, and the pace gives up and rests.
 *
 * Where some attempts fail even at the proven rate, sending more would get more through. So calls that run short of time
 * go out of turn. That is the state `overflowing`, in which failures say nothing, and the rate follows the successes.
 */
import { Baseline } from './baseline.ts';
import { Evidence } from './evidence.ts';
import { isLong, patientRate, storedRate, urgentRate } from './overflow.ts';
import { type PaceReport, SAME_TIME_MS } from './report.ts';
import { Throughput } from './throughput.ts';
import {
  allowedMs,
  attemptsToMeasure,
  firstRate,
  growthByAttempt,
  growthByTime,
  type Pushback,
  type Trial,
} from './trial.ts';

type State =
  | { readonly kind: 'free'; readonly restUntil: number }
  | { readonly kind: 'cut'; trial: Trial }
  | { readonly kind: 'measuring'; readonly trial: Trial }
  | { readonly kind: 'raising'; readonly trial: Trial; readonly measured: number; steps: number; growth: number }
  | { readonly kind: 'overflowing'; readonly trial: Trial; readonly until: number };

/** The evidence that starts a first trial, and that ends a trial's raising, which needs more where failure is usual. */
const EVIDENCE_TO_START = 16;
const EVIDENCE_TO_CUT = 4;
const EVIDENCE_PER_SHARE = 12;
/** Fewer successes a second than this make an outage, which is the breaker's business. */
const LEAST_TAKING = 0.5;
/** Attempts that come together in a shorter time than this are not taken for a rate. */
const LEAST_SECONDS = 0.5;
/** After a hold, the receiver is taken to manage this many a second, and the raising skips its gentle first steps. */
const RESUME = { taking: 20, steps: 8 };
/** A proven pace outlasts a hold shorter than this, which is how a quota for each second shows. */
const BRIEF_HOLD_MS = 1200;
/** Failures have stopped if no more than this share fail. A trial allows this many more before it says that they haven't. */
const CLEAN_SHARE = 0.35;
const SPARE_FAILURES = 2;
/** Trials in which they don't stop are repeated, lower, for this share of a trial's time, and once if under this share failed. */
const DOUBT_SHARE = 0.67;
const HOPEFUL_SHARE = 0.55;
/** A proof needs this many attempts measured, and a limit within this factor of the last one. */
const PROOF_ATTEMPTS = 5;
const SAME_LIMIT = 2;
const MOST_PROOFS = 3;
/** For this long a proof lasts. */
const PROVEN_MS = 20_000;
/** While so many in a row last, the pace does not give up on a long backlog, which would then spend its attempts at once. */
const SURE_PROOFS = 2;
/** A trial at the least rate measures so few attempts that it can look clean by luck. After this many with no proof, the pace gives up. */
const MOST_UNPROVEN = 2;
/** A receiver that has given one of these within this time took in the attempts that it fails in a lower way. */
const RANK: Record<Pushback, number> = { failed: 0, unavailable: 1, throttled: 2, hinted: 2 };
const PLAINEST_MS = 10_000;
/** An attempt that failed more slowly was taken in too. A trial would be over before it heard of such failures. */
export const SLOWEST_REFUSAL_MS = 1000;
/** A limit is soft if more than this share of attempts fail at its proven rate. */
const SOFT_SHARE = 0.08;
/** Of each result, in the share of those that were taken in and then failed. */
const RESULT_WEIGHT = 1 / 32;
/** Stored calls go out of turn if more than this share of the attempts that trials measure keep failing. */
const LASTING_SHARE = 0.2;
/** It overflows until so long after the last call went out of turn. */
const OVERFLOW_MS = 2000;
/** A receiver that was steadily taking some rate is not taken, without a proof, to manage under this share of it. */
const STEADY_SHARE = 0.6;
/** Each rest is twice as long as the one before. */
const REST = { firstMs: 60_000, longestMs: 240_000 };

/** Measuring and raising are one stage, since each process can tell by the count when to go from one to the other. */
const STAGE_OF = { cut: 0, measuring: 1, raising: 1, overflowing: 1, free: 2 };
const STAGES = 3;
/** Of each count in one report. */
const MOST_HEARD = 1000;

export class Pace {
  #state: State = { kind: 'free', restUntil: 0 };
  /** Attempts are numbered from 1 as they are sent. One that was sent before there was a pace to count it is 0. */
  #serial = 0;
  /** The attempts since the trial began, or since the last one ended: the first one's serial, and how many have failed. */
  #first = 0;
  #failed = 0;
  readonly #baseline = new Baseline();
  #evidence = new Evidence(0);
  readonly #throughput: Throughput;
  /** The trials in a row that have not stopped the failures, and when the first of them began. */
  #doubts = { count: 0, since: 0 };
  /** The pushback of late that speaks most plainly of load. */
  #plainest = { rank: 0, at: 0 };
  #pushback: Pushback = 'failed';
  /** The failure that came last. */
  #latest = { serial: 0, ms: 0 };
  /** The share of the attempts taken in that failed all the same. They count as successes, but may not use up the limit. */
  #spoiltShare = 0;
  /** The trials at the least rate since the last proof. */
  #unproven = 0;
  #provenAt = Number.NEGATIVE_INFINITY;
  #sureAt = Number.NEGATIVE_INFINITY;
  /** Noise lowers what each trial takes, and so the next one's rate. This is where that stops. */
  #leastTaking = LEAST_TAKING;
  #restMs = REST.firstMs;
  /** Counts the trials, so that the fleet can tell whose is the latest. */
  #trials = 0;
  /** How long the results of other processes take to be known here. */
  heardAfterMs = 0;
  /** What this process has added to `#sent` and `#failed`, and all its successes. */
  #own = { sent: 0, failed: 0, succeeded: 0 };

  constructor(now: number) {
    this.#throughput = new Throughput(now);
  }

  get free(): boolean {
    return this.#state.kind === 'free';
  }

  get proofs(): number {
    return this.#state.kind === 'free' ? 0 : this.#state.trial.proofs;
  }

  /** Whether it is a guess that may be too slow. After a hold it rises so fast that it can't be for long. */
  get tentative(): boolean {
    const state = this.#state;
    if (this.proofs > 0) return this.#baseline.share + this.#spoiltShare > SOFT_SHARE;
    return !(state.kind === 'raising' && state.measured === 0);
  }

  /**
   * Attempts a second that may go out of turn, for calls that are short of time. 0 if they would do better to wait.
   * A recent hold of `heldMs` explains that much backlog.
   */
  urgentRateAt(now: number, backlog: number, heldMs: number): number {
    if (!this.tentative) return 0;
    if (this.free || !this.#isProvenAt(now)) return Number.POSITIVE_INFINITY;
    const taking = this.bestGuessAt(now);
    return isLong(backlog, taking, heldMs) ? urgentRate(backlog, taking) : 0;
  }

  /** The same for stored calls. They are never short of time, so they go once the trials have not stopped the failures. */
  storedRateAt(now: number): number {
    const failing = this.#baseline.lasting + this.#spoiltShare > LASTING_SHARE;
    return failing && this.tentative && !this.free ? storedRate(this.bestGuessAt(now), this.#isProvenAt(now)) : 0;
  }

  /** Attempts a second that the receiver seems to take. */
  bestGuessAt(now: number): number {
    const state = this.#state;
    if (state.kind === 'free') return Number.POSITIVE_INFINITY;
    return Math.max(state.trial.taking, this.#throughput.perSecond(now));
  }

  /** Whether it has given up of late, on failures that its trials did not stop. */
  restsAt(now: number): boolean {
    return this.#state.kind === 'free' && now < this.#state.restUntil;
  }

  /** Whether it goes on as it was after a hold of `heldMs`. */
  outlasts(heldMs: number): boolean {
    return this.proofs > 0 && heldMs < BRIEF_HOLD_MS;
  }

  /** Whether it may be sending more than the receiver takes. */
  get risky(): boolean {
    return this.#state.kind !== 'measuring';
  }

  /** Attempts a second that the receiver takes, once that is beyond doubt. */
  capacityAt(now: number): number | undefined {
    return this.proofs < MOST_PROOFS || this.tentative ? undefined : this.bestGuessAt(now);
  }

  /** Attempts a second that may go. */
  rateAt(now: number): number {
    const state = this.#state;
    if (state.kind === 'free') return Number.POSITIVE_INFINITY;
    if (state.kind === 'overflowing') return patientRate(this.#throughput.perSecond(now), this.#isProvenAt(now));
    const succeeding = state.kind === 'raising' ? 1 - Math.min(this.#baseline.share, HOPEFUL_SHARE) : 1;
    return (firstRate(state.trial) * this.#growthAt(now)) / succeeding;
  }

  /** A call has gone out of turn. */
  overflow(now: number, stored: boolean): void {
    const state = this.#state;
    if (state.kind === 'free') return;
    this.#baseline.unmeasured();
    if (stored || state.kind === 'overflowing' || this.proofs > 0 || this.#isProvenAt(now))
      this.#state = { kind: 'overflowing', trial: state.trial, until: now + OVERFLOW_MS };
  }

  /** Returns the attempt's serial. */
  sent(now: number): number {
    this.#own.sent++;
    return this.#count(now);
  }

  #count(now: number): number {
    const state = this.#state;
    if (state.kind === 'raising') state.growth *= growthByAttempt(state.trial, ++state.steps, this.rateAt(now));
    else if (state.kind === 'overflowing' && now >= state.until) this.#cut(now, state.trial.pushback, 0, false);
    else if (state.kind === 'measuring') {
      const { trial } = state;
      if (this.#sent < attemptsToMeasure(trial) && now <= trial.since + allowedMs(trial) / 2) this.#baseline.sent();
      else this.#raise(trial, 0);
    }
    return ++this.#serial;
  }

  succeeded(now: number, serial: number): void {
    this.#own.succeeded++;
    this.#spoiltShare *= 1 - RESULT_WEIGHT;
    if (serial === 0) this.#evidence.succeeded();
    if (serial === 0 && this.#first === 0) this.#own.sent++;
    this.#taken(now, serial);
  }

  #taken(now: number, serial: number): void {
    const state = this.#state;
    this.#throughput.add(now);
    if (state.kind !== 'cut') return;
    // Slow successes come in after the quick failures that brought the cut.
    state.trial = { ...state.trial, taking: Math.max(state.trial.taking, this.#throughput.perSecond(now)) };
    // Until a newer attempt gets through, the failures may be those of a quota that has yet to reset.
    if (serial < this.#first) return;
    this.#enter({ kind: 'measuring', trial: { ...state.trial, since: now } });
    this.#throughput.restart(now, state.trial.taking);
  }

  /** `backlog` counts the calls that wait for the pace. Returns whether it has cut the rate. */
  failed(now: number, serial: number, ms: number, pushback: Pushback, backlog: number): boolean {
    if (ms > SLOWEST_REFUSAL_MS || (RANK[pushback] < this.#plainest.rank && now < this.#plainest.at + PLAINEST_MS)) {
      this.succeeded(now, serial);
      this.#spoiltShare += RESULT_WEIGHT;
      return false;
    }
    this.#latest = { serial, ms };
    this.#plainest = { rank: RANK[pushback], at: now };
    this.#pushback = pushback;
    if (serial < this.#first) return false;
    if (serial === 0) this.#own.sent++;
    this.#own.failed++;
    return this.#weigh(now, serial, pushback, backlog);
  }

  /** Orders the states that processes can be in. Within a trial, each state follows from the one before. */
  get stage(): number {
    return STAGES * this.#trials + STAGE_OF[this.#state.kind];
  }

  report(): PaceReport {
    const state = this.#state;
    const counts = { stage: this.stage, ...this.#own, refusalMs: this.#latest.ms, refusal: this.#pushback };
    const { count: doubts, since: doubtsAt } = this.#doubts;
    const memory = { ...this.#baseline.report(), doubts, doubtsAt, unproven: this.#unproven, restMs: this.#restMs };
    if (state.kind === 'free') return { ...counts, ...memory, restEndsAt: state.restUntil || undefined };
    const { since: trialAt, ...trial } = state.trial;
    return {
      ...counts,
      ...memory,
      ...trial,
      trialAt,
      resumed: Number(state.kind === 'raising' && state.measured === 0),
    };
  }

  /** Takes up another process's trial, if that is further on than its own. Returns whether it has cut the rate. */
  follow(now: number, report: PaceReport): boolean {
    const state = this.#state;
    const { stage, trialAt: since = now, taking = 0, proofs = 0, pushback = 'failed', lagMs = 0 } = report;
    // Of processes that began the same trial apart, all go by the first.
    if (stage === this.stage && state.kind !== 'free') {
      const { trial } = state;
      if (since < trial.since - SAME_TIME_MS) this.#state = { ...state, trial: { ...trial, since, taking } };
    }
    if (stage <= this.stage) return false;
    const isNew = Math.floor(stage / STAGES) > this.#trials;
    this.#trials = Math.floor(stage / STAGES);
    this.#baseline.follow(report);
    this.#doubts = { count: report.doubts, since: report.doubtsAt };
    [this.#unproven, this.#restMs] = [report.unproven, report.restMs];
    if (proofs > 0) this.#provenAt = since;
    if (proofs >= SURE_PROOFS) this.#sureAt = since;
    const trial: Trial = { since, taking: Math.max(taking, LEAST_TAKING), proofs, pushback, lagMs };
    if (stage % STAGES === STAGE_OF.free) this.#enter({ kind: 'free', restUntil: report.restEndsAt ?? 0 });
    else this.#enter({ kind: stage % STAGES === STAGE_OF.cut ? 'cut' : 'measuring', trial });
    if (report.resumed) this.#raise(trial, RESUME.steps);
    else if (this.#state.kind === 'measuring') this.#throughput.restart(now, trial.taking);
    return isNew && !this.free;
  }

  /** Counts what another process has sent since its report `before`, as if this one had. Returns whether it has cut the rate. */
  hear(now: number, report: PaceReport, before: PaceReport | undefined, backlog: number): boolean {
    const since = (name: 'sent' | 'failed' | 'succeeded', known: boolean): number =>
      Math.min(report[name] - (known ? (before?.[name] ?? 0) : 0), MOST_HEARD);
    for (let left = since('succeeded', true); left > 0; left--) this.#taken(now, -1);
    const same = before?.stage === report.stage;
    const [sent, failed] = [since('sent', same), since('failed', same)];
    const steps = Math.max(sent, failed);
    for (let step = 1; step <= steps && report.stage === this.stage; step++) {
      if (step <= sent) this.#count(now);
      if (Math.floor((step * failed) / steps) === Math.floor(((step - 1) * failed) / steps)) continue;
      this.#latest = { serial: this.#serial, ms: report.refusalMs };
      if (this.#weigh(now, Math.max(this.#serial, this.#first), report.refusal, backlog)) return true;
    }
    return false;
  }

  #weigh(now: number, serial: number, pushback: Pushback, backlog: number): boolean {
    const state = this.#state;
    if (state.kind === 'cut' || state.kind === 'overflowing' || this.restsAt(now)) return false;
    this.#failed++;
    if (state.kind === 'free') {
      this.#evidence.failed(serial, this.#baseline.share);
      if (this.#evidence.weight < EVIDENCE_TO_START || this.#throughput.perSecond(now) < LEAST_TAKING) return false;
      this.#doubts = { count: 0, since: now };
      this.#leastTaking = Math.max(LEAST_TAKING, STEADY_SHARE * this.#throughput.steadyPerSecond(now));
      return this.#cut(now, pushback, 0, false);
    }
    const { trial } = state;
    const measured = state.kind === 'raising' ? state.measured : this.#sent;
    if (serial < this.#first + measured) {
      this.#baseline.failed();
      return this.#failed > SPARE_FAILURES + CLEAN_SHARE * measured && this.#doubt(now, pushback, trial, backlog);
    }
    this.#evidence.failed(serial, this.#baseline.share, 1 - 1 / this.#growthAt(now));
    if (this.#evidence.weight < EVIDENCE_TO_CUT + EVIDENCE_PER_SHARE * this.#baseline.share) return false;
    if (measured > 0 && this.#baseline.share > CLEAN_SHARE) return this.#doubt(now, pushback, trial, backlog);
    const change = this.#takingAt(now) / trial.taking;
    if (measured === 0 || trial.proofs > 0) this.#doubts = { count: 0, since: now };
    if (measured === 0) return this.#cut(now, pushback, 0, false);
    const proven =
      backlog > 0 && this.#baseline.measured.sent >= PROOF_ATTEMPTS && Math.max(change, 1 / change) < SAME_LIMIT;
    if (!proven && trial.taking < firstRate(trial) && ++this.#unproven >= MOST_UNPROVEN) return this.#giveUp(now);
    return this.#cut(now, pushback, proven ? Math.min(trial.proofs + 1, MOST_PROOFS) : 0, true);
  }

  /** A hold has ended. What the receiver takes now is not known, so the rate starts low, or at `leastRate`, and rises at once. */
  resume(now: number, heldMs: number, leastRate: number): void {
    const state = this.#state;
    if (this.restsAt(now) || this.outlasts(heldMs)) return;
    const taking = Math.max(RESUME.taking, leastRate, state.kind === 'free' ? 0 : state.trial.taking);
    const trial: Trial = {
      since: now,
      taking,
      proofs: 0,
      pushback: 'failed',
      lagMs: this.#latest.ms,
    };
    this.#trials++;
    this.#enter({ kind: 'measuring', trial });
    this.#raise(trial, RESUME.steps);
  }

  /** The trial has found no limit, so its failures were the usual ones. */
  end(restUntil = 0): void {
    this.#unproven = 0;
    this.#baseline.noLimitIn(this.#sent, this.#failed);
    this.#enter({ kind: 'free', restUntil });
  }

  #isProvenAt(now: number): boolean {
    return now < this.#provenAt + PROVEN_MS;
  }

  get #sent(): number {
    return this.#serial + 1 - this.#first;
  }

  /** An attempt that was sent before the latest to fail, and is slow to succeed or hangs, has been taken in all the same. */
  #takingAt(now: number): number {
    const state = this.#state;
    const succeeding = Math.max(this.proofs > 0 ? LEAST_TAKING : this.#leastTaking, this.#throughput.perSecond(now));
    if (state.kind === 'free') return succeeding;
    const { serial, ms } = this.#latest;
    const seconds = Math.max((now - ms - state.trial.since) / 1000, LEAST_SECONDS);
    return Math.max(succeeding, (serial + 1 - this.#first - this.#failed) / seconds);
  }

  #growthAt(now: number): number {
    const state = this.#state;
    if (state.kind === 'free') return 1;
    return (state.kind === 'raising' ? state.growth : 1) * growthByTime(state.trial, now);
  }

  /** The failures did not stop. Either the rate was still too high, or they are not down to load. */
  #doubt(now: number, pushback: Pushback, trial: Trial, backlog: number): boolean {
    if (trial.proofs > 0) this.#doubts = { count: 0, since: now };
    const hopeful = this.#doubts.count++ === 0 && this.#baseline.share < HOPEFUL_SHARE;
    const committed = now < this.#sureAt + PROVEN_MS && isLong(backlog, trial.taking);
    if (hopeful || committed || now < this.#doubts.since + DOUBT_SHARE * allowedMs(trial))
      return this.#cut(now, pushback, 0, false);
    return this.#giveUp(now);
  }

  #giveUp(now: number): false {
    this.end(now + this.#restMs);
    this.#restMs = Math.min(2 * this.#restMs, REST.longestMs);
    return false;
  }

  #cut(now: number, pushback: Pushback, proofs: number, trusted: boolean): true {
    this.#trials++;
    this.#baseline.nextTrial(trusted);
    if (proofs > 0) [this.#restMs, this.#unproven, this.#provenAt] = [REST.firstMs, 0, now];
    if (proofs >= SURE_PROOFS) this.#sureAt = now;
    this.#enter({
      kind: 'cut',
      trial: { since: now, taking: this.#takingAt(now), proofs, pushback, lagMs: this.#latest.ms + this.heardAfterMs },
    });
    return true;
  }

  #raise(trial: Trial, steps: number): void {
    this.#state = { kind: 'raising', trial, measured: this.#sent, steps, growth: 1 };
    this.#evidence = new Evidence(this.#serial);
  }

  #enter(state: State): void {
    this.#state = state;
    this.#first = this.#serial + 1;
    this.#failed = 0;
    this.#own.sent = 0;
    this.#own.failed = 0;
    this.#evidence = new Evidence(this.#serial);
  }
}
