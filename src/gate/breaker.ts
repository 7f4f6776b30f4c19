/**
 * Decides whether a receiver refuses every call, and when to probe it. It has no clock or timer.
 *
 *   closed ──a run of different calls fails──▶ open ──a call sent since then succeeds──▶ closed
 *
 * A run is evidence only if it is much longer than those that the receiver has been coming out of by itself. In a
 * fleet, a process opens on the others' word too, but only a success of its own closes it.
 */
import type { Random } from '../base/clock.ts';
import { type BreakerReport, SAME_TIME_MS } from './report.ts';
import { HEARD_BY_ALL_MS, SharedRun } from './shared-run.ts';

/** A wait that the receiver asked for, and the probes sent since. */
interface Hint {
  readonly from: number;
  readonly ms: number;
  /** When the latest hint runs out, which for a long one is after `from + ms`. */
  until: number;
  probes: number;
}

interface Open {
  readonly kind: 'open';
  readonly since: number;
  probeAt: number;
  hint: Hint | undefined;
  /** Under `breaker.hints: always`, no probe goes before this. */
  silentUntil: number;
  /** It opened on another process's word. That one's fault may be its own, so the first call from here goes at once. */
  untried: boolean;
}

type State = { readonly kind: 'closed' } | Open;

export interface Strike {
  /** As given to `Circuit.sent`. */
  readonly attempt: object;
  readonly sentAt: number;
  /** When the same call, or for a wider circuit the same part, last failed. */
  readonly previousAt: number;
  /** Of a stored call, which does not know when it last failed. */
  readonly storedId?: string | undefined;
  /** The run of such failures that opens the breaker. */
  readonly threshold: number;
  readonly hintMs: number | undefined;
  /** Whether it can't be a failure that another process has counted too, as that of a retry or of a part can. */
  readonly distinct: boolean;
}

const CLOSED: State = { kind: 'closed' };
/** Two calls that are both told to wait confirm the hint. */
const HINT_THRESHOLD = 2;
/** A run must pass its threshold by this many times what the longest recent one had after its first call. */
const MARGIN = 12;
/** But by no more than this, or an outage that was taken for a run would keep the next one from being seen. */
const MOST_MARGIN = 300;
/** It must pass it by this much more for each attempt in its midst that has no answer yet, since successes may be slower. */
const PER_UNANSWERED = 4;
/** What each success leaves of the longest recent run. */
const FADE = 0.95;
/** The time between probes is this share of the hold so far, within these bounds, and jittered by this much. */
const PROBE_GAP = { share: 0.25, leastMs: 50, mostMs: 500, jitter: 0.25 };
/** With many calls waiting, as many probes are sent as would try each of them once in this time. */
const BACKLOG_PROBED_MS = 100_000;
/** After a short time up, it is this share of that time, so as not to miss the next. It still grows with the hold. */
const FLAPPING_GAP = { upShare: 0.125, heldShare: 0.025 };
/** With the calls that confirmed the hint, no more than eight requests. */
const PROBES_PER_HINT = 6;
/** Hints are rounded up, so one counts as true if calls were refused for this share of it. */
const TRUE_SHARE = 0.9;
/** It was false if one was taken within this share of it. */
const FALSE_SHARE = 0.5;
/** It was no mere figure of speech if they were taken again within this many times as long. */
const EXACT_SHARE = 1.25;
/** Not every credential can be recognised, so one hint holds other calls for no longer. */
export const MAX_HINT_MS = 60_000;
/** For how long after its last success a receiver is taken to be flapping. */
const FLAPPING_MS = 15_000;
/** A time up that is shorter than this is over before a gentle start has caught up. */
const BRIEFLY_UP_MS = 3000;
/** A hold that comes this soon after another has ended may be missing short times up, or a few successes among many failures. */
const RELAPSE_MS = 30_000;
/** A hold was an outage, and no usual run, if it lasted this long, and so many successes follow it, one of them a retry. */
export const LEAST_OUTAGE_MS = 200;
const RECOVERY_SUCCESSES = 2;

function hintFrom(now: number, hintMs: number): Hint {
  const ms = Math.min(hintMs, MAX_HINT_MS);
  return { from: now, ms, until: now + ms, probes: 0 };
}

export class Breaker {
  #state = CLOSED;
  /** The different calls that have failed since the last success, and when the first was sent. */
  #run = 0;
  #runSentAt = 0;
  #lastStoredId: string | undefined;
  #longestRun = 0;
  #closedAt: number | undefined;
  #heldMs = 0;
  /** Whether the last hold ended when its hint said that it would. */
  #keptItsWord = false;
  /** The successes since a hold ended, until one fails. */
  #recovery: { successes: number; retried: boolean } | undefined;
  /** When the latest attempt that has succeeded was sent. */
  #successSentAt = 0;
  succeededAt = Number.NEGATIVE_INFINITY;
  readonly #shared = new SharedRun();
  /** The run that would have opened it at the last failure, and that failure's hint. */
  #last: { readonly needed: number; readonly hint: Hint | undefined } = { needed: 0, hint: undefined };
  /** When a call last succeeded in another process. */
  heardSuccessAt = Number.NEGATIVE_INFINITY;
  /** The processes that share the probes, this one included. */
  #probers = 1;
  readonly #random: Random;

  constructor(random: Random) {
    this.#random = random;
  }

  get openSince(): number | undefined {
    return this.#state.kind === 'open' ? this.#state.since : undefined;
  }

  /** Whether nothing has succeeded since the last failure. */
  get failing(): boolean {
    return this.#run > 0;
  }

  /** Whether all the failures since then are one call's. */
  get lone(): boolean {
    return this.#run === 1 && this.#shared.others === 0;
  }

  get silentUntil(): number {
    return this.#state.kind === 'open' ? this.#state.silentUntil : 0;
  }

  /** When the hint that it is open for runs out, or 0. */
  get hintedUntil(): number {
    return this.#state.kind === 'open' ? Math.max(this.#state.hint?.until ?? 0, this.#state.silentUntil) : 0;
  }

  /** Whether it has been going up and down quickly, and not as a quota does that says when it resets. */
  wasUpBrieflyAt(now: number): boolean {
    return this.#upMs < BRIEFLY_UP_MS && !this.#hintEndsAt(now);
  }

  /** The length of the last hold, for as long as calls that it kept may still wait. */
  recentHoldMs(now: number): number {
    return now < (this.#closedAt ?? 0) + RELAPSE_MS ? this.#heldMs : 0;
  }

  /** Whether its hold is a guess, which must not cost a call its attempts. */
  isTentativeAt(now: number): boolean {
    const { hint } = this.#state as Open;
    if (hint && (this.#keptItsWord || hint.ms >= RELAPSE_MS)) return false;
    return this.#closedAt !== undefined && now < this.#closedAt + RELAPSE_MS;
  }

  /** Only while it is open. */
  get probeAt(): number {
    const { probeAt, hint, silentUntil, untried } = this.#state as Open;
    if (untried) return silentUntil;
    return Math.max(probeAt, silentUntil, hint ? Math.min(hint.until, this.#probeDuring(hint)) : 0);
  }

  probed(now: number, backlog: number): void {
    const state = this.#state as Open;
    state.untried = false;
    state.probeAt = now;
    // Each probe is this process's by lot, so that the fleet sends as many as one process would.
    do {
      state.probeAt += this.#gap(state.probeAt - state.since, backlog);
      if (state.hint) state.hint.probes++;
    } while (this.#probers > 1 && !this.#flaps(now) && this.#random() * this.#probers >= 1);
  }

  /** The length of the hint that it is open for, if the success of an attempt that was sent at `sentAt` shows that to be false. */
  hintBeliedBy(sentAt: number): number | undefined {
    const hint = this.#state.kind === 'open' ? this.#state.hint : undefined;
    return hint && sentAt >= this.#runSentAt && sentAt < hint.from + FALSE_SHARE * hint.ms ? hint.ms : undefined;
  }

  /** `unanswered` counts the attempts under way that were sent before this one, from a given time on. */
  failed(now: number, strike: Strike, unanswered: (since: number) => number): void {
    const { sentAt, previousAt, storedId, threshold, hintMs, distinct } = strike;
    // A slow failure is old news if a later attempt has succeeded meanwhile.
    if (sentAt < this.#successSentAt) return;
    if (this.#run === 0) this.#runSentAt = sentAt;
    const again = previousAt > this.succeededAt || (storedId !== undefined && storedId === this.#lastStoredId);
    if (this.#run === 0 || !again) this.#run++;
    this.#lastStoredId = storedId;
    const needed = hintMs === undefined ? threshold : Math.min(threshold, HINT_THRESHOLD);
    if (distinct && sentAt >= this.heardSuccessAt) this.#shared.add(sentAt);
    this.#last = { needed, hint: hintMs === undefined ? undefined : hintFrom(now, hintMs) };
    // Where no run opens it, only a hint keeps it open.
    if (threshold === 0 && now >= this.silentUntil) this.#state = CLOSED;
    if (this.#state.kind === 'closed') {
      const excess = this.#run - needed - this.#doubt;
      const isLong = excess >= 0 && excess >= PER_UNANSWERED * unanswered(this.#runSentAt);
      if (threshold === 0 || !(isLong || this.#fleetFails(now))) return;
    }
    const state = this.#open(now);
    state.untried = false;
    if (hintMs === undefined) state.hint = undefined;
    else if (state.hint && now < state.hint.until) state.hint.until = now + Math.min(hintMs, MAX_HINT_MS);
    else state.hint = this.#last.hint;
  }

  /** Takes a hint at its word. */
  silence(now: number, hintMs: number): void {
    const state = this.#open(now);
    state.silentUntil = Math.max(state.silentUntil, now + Math.min(hintMs, MAX_HINT_MS));
  }

  succeeded(now: number, sentAt: number, retry: boolean): void {
    const state = this.#state;
    this.#successSentAt = Math.max(this.#successSentAt, sentAt);
    // A slow answer to an earlier call says nothing about what has happened since.
    if ((this.#run > 0 && sentAt < this.#runSentAt) || sentAt < this.silentUntil) return;
    const hint = state.kind === 'open' ? state.hint : undefined;
    const wasTrue =
      this.#hasRecovered(sentAt, retry) || (hint !== undefined && sentAt >= hint.from + TRUE_SHARE * hint.ms);
    this.#longestRun = wasTrue ? 0 : Math.max(FADE * this.#longestRun, this.#run - 1);
    this.#run = 0;
    this.succeededAt = now;
    this.#shared.end(wasTrue ? 0 : FADE);
    if (state.kind === 'open') {
      this.#closedAt = now;
      this.#heldMs = now - state.since;
      this.#keptItsWord = wasTrue && this.#hintEndsAt(now);
    }
    this.#state = CLOSED;
  }

  report(): BreakerReport {
    const state = this.#state;
    const { own: run, since: runAt } = this.#shared;
    const { since: heldAt, hint, silentUntil } = state.kind === 'open' && this.failing ? state : ({} as Partial<Open>);
    const hinted = hint && { hintAt: hint.from, hintMs: hint.ms, hintEndsAt: hint.until, probes: hint.probes };
    return { succeededAt: this.succeededAt, run, runAt, heldAt, silenceEndsAt: silentUntil || undefined, ...hinted };
  }

  /** `successes` are those since the last reports, and `probers` the other processes that have calls waiting. */
  hear(now: number, reports: readonly BreakerReport[], successes: number, probers: number): void {
    const successAt = Math.max(...reports.map(({ succeededAt }) => succeededAt ?? Number.NEGATIVE_INFINITY));
    if (successAt > this.heardSuccessAt + SAME_TIME_MS) this.#hearSuccess(successAt);
    this.#shared.longest *= FADE ** Math.max(0, successes - 1);
    const lastSuccessAt = Math.max(this.succeededAt, this.heardSuccessAt);
    this.#shared.hear(reports, lastSuccessAt);
    if (this.#state.kind === 'closed' && this.#fleetFails(now)) this.#open(now).hint = this.#last.hint;
    for (const report of reports) this.#hearHold(now, report, lastSuccessAt);
    const state = this.#state;
    const before = this.#probers;
    this.#probers = state.kind === 'open' && state.since > lastSuccessAt ? probers + 1 : 1;
    if (state.kind === 'open' && 2 * this.#probers <= before) this.#probeSoon(now, state);
  }

  #hearSuccess(at: number): void {
    const state = this.#state;
    const isNews = state.kind === 'open' && at > state.since && this.heardSuccessAt <= state.since;
    this.heardSuccessAt = at;
    if (at > this.#shared.since) this.#shared.end(FADE);
    if (isNews) state.untried = true;
  }

  #hearHold(now: number, report: BreakerReport, lastSuccessAt: number): void {
    const { heldAt, hintAt, hintMs = 0, hintEndsAt = 0, probes = 0, silenceEndsAt = 0 } = report;
    const closed = this.#state.kind === 'closed';
    if (silenceEndsAt > Math.max(now, this.silentUntil) + SAME_TIME_MS) this.silence(now, silenceEndsAt - now);
    else if (heldAt === undefined || heldAt <= lastSuccessAt || now < heldAt + HEARD_BY_ALL_MS || !closed) return;
    const state = this.#open(Math.min(now, heldAt ?? now));
    if (!closed) return;
    state.untried = !this.failing;
    if (hintAt !== undefined && hintEndsAt > now)
      state.hint = { ...hintFrom(hintAt, hintMs), until: Math.min(hintEndsAt, now + MAX_HINT_MS), probes };
  }

  /** Those that it shared the probes with have gone. */
  #probeSoon(now: number, state: Open): void {
    state.probeAt = Math.min(state.probeAt, now + this.#gap(now - state.since));
    if (state.hint) state.hint.probes = Math.min(state.hint.probes, PROBES_PER_HINT - 1);
  }

  #fleetFails(now: number): boolean {
    const { needed } = this.#last;
    return needed > 0 && this.#shared.lengthAt(now) >= needed + Math.floor(MARGIN * this.#shared.longest);
  }

  /** News of a short time up would come too late, so each process then probes for itself. */
  #flaps(now: number): boolean {
    return FLAPPING_GAP.upShare * this.#upMs < PROBE_GAP.mostMs && now - this.succeededAt < FLAPPING_MS;
  }

  /** From the end of the last hold to the last success. */
  get #upMs(): number {
    return this.#closedAt === undefined ? Number.POSITIVE_INFINITY : this.succeededAt - this.#closedAt;
  }

  #hintEndsAt(now: number): boolean {
    const hint = this.#state.kind === 'open' ? this.#state.hint : undefined;
    return hint !== undefined && now <= hint.from + EXACT_SHARE * hint.ms;
  }

  /** Bad payloads fail again when they are retried, and where most calls fail, two seldom succeed in a row. */
  #hasRecovered(sentAt: number, retry: boolean): boolean {
    const state = this.#state;
    const wasOutage = state.kind === 'open' && sentAt - state.since > LEAST_OUTAGE_MS;
    if (state.kind === 'open' || this.#run > 0)
      this.#recovery = wasOutage ? { successes: 0, retried: false } : undefined;
    const recovery = this.#recovery;
    if (!recovery) return false;
    recovery.retried ||= retry;
    return ++recovery.successes >= RECOVERY_SUCCESSES && recovery.retried;
  }

  get #doubt(): number {
    return Math.min(Math.floor(MARGIN * this.#longestRun), MOST_MARGIN);
  }

  #open(now: number): Open {
    if (this.#state.kind === 'closed')
      this.#state = {
        kind: 'open',
        since: now,
        probeAt: now + this.#gap(0),
        hint: undefined,
        silentUntil: 0,
        untried: false,
      };
    return this.#state;
  }

  #gap(heldMs: number, backlog = 0): number {
    const { share, leastMs, mostMs, jitter } = PROBE_GAP;
    const flappingMs = Math.max(FLAPPING_GAP.upShare * this.#upMs, FLAPPING_GAP.heldShare * heldMs);
    const gapMs = Math.min(share * heldMs, mostMs, flappingMs, BACKLOG_PROBED_MS / backlog);
    return Math.max(gapMs, leastMs) * (1 + jitter * (2 * this.#random() - 1));
  }

  /** Close together at first, when a false hint is cheapest to find out, and evenly spread once the first has run out. */
  #probeDuring({ from, ms, probes }: Hint): number {
    const progress = (probes + 1) / (PROBES_PER_HINT + this.#doubt + 1);
    return from + ms * (progress < 1 ? progress ** 3 : progress);
  }
}
