import type { Timer } from '../base/clock.ts';
import type { Link } from '../base/linked-list.ts';
import type { Blame } from '../gate/circuits.ts';
import { Ticket, type TicketHolder } from '../gate/ticket.ts';
import { Answer, type Result } from '../outbound/answer.ts';
import { Attempt, type AttemptListener } from '../outbound/attempt.ts';
import { WITHHELD } from '../outbound/permit.ts';
import type { Rule } from '../retry/policy.ts';
import { hasAttemptsLeft, isWorthReading, mayRepeat } from '../retry/verdict.ts';
import { Failure } from '../wire/failure.ts';
import { hasSingleUseProof, mayRefuseProof } from '../wire/proofs.ts';
import { isSuccess } from '../wire/redirect.ts';
import { requestIdIn } from '../wire/request-id.ts';
import { newSpanId, withTraceparent } from '../wire/trace-context.ts';
import { type AttemptRecord, withBodiesDropped } from './call/attempt-record.ts';
import type { Call } from './call/call.ts';
import { HUNG_UP } from './call/stopper.ts';
import { attemptHeaders } from './credentials/attempt-headers.ts';
import { Credentials } from './credentials/credentials.ts';
import { decide, type Setback } from './decide.ts';
import type { Dependencies, Waits } from './dependencies.ts';
import type { Loop } from './handover.ts';
import { judge } from './judge.ts';
import { type PauseWaiter, pauseBehind } from './pauses/pauses.ts';
import { kept, MAX_PEEK_BYTES, peek } from './peek.ts';
import { type Caller, NO_HISTORY, type Outcome } from './stage.ts';
import { WindowPermit } from './window-permit.ts';

/** The attempt loop of one call: credentials, gate, attempt, decide, wait. */
export class Retries implements TicketHolder, AttemptListener, Loop, PauseWaiter {
  readonly #call: Call;
  /** On the monotonic clock. */
  readonly #deadline: number;
  readonly #caller: Caller;
  readonly #dependencies: Dependencies;
  #history: AttemptRecord[] | undefined;
  #attempts = 0;
  #hintMs: number | undefined;
  #ruleDelayMs: number | undefined;
  #transient = false;
  #full = false;
  readonly #credentials: Credentials | undefined;
  #ticket: Ticket | undefined;
  #attempt: Attempt | undefined;
  #timer: Timer | undefined;
  #startedAt = 0;
  #tookMs = 0;
  #spanId: string | undefined;
  #requestId: string | undefined;
  #waiting = false;
  #link: Link<PauseWaiter> | undefined;
  /** The version of the pauses that last let it through. */
  #passed = 0;
  #awaitedPauses = false;
  #awaited: keyof Waits | undefined;
  readonly #waits: Waits | undefined;
  #settled = false;
  /** The last response, kept in case the gate never lets another attempt out. */
  #kept: Answer | undefined;
  /** What came of the first attempt that may have used up a single-use proof. */
  #spentOn: Result | undefined;
  /** How many attempts had been made by then. */
  #spentAfter = 0;
  #ruleMatches: Map<Rule, number> | undefined;
  #retryReason: number | string | undefined;
  /** When the last attempt failed, if another connection might not have. */
  #failedAt: number | undefined;
  /** When the gate last heard of a failure of this call. */
  #blamedAt = Number.NEGATIVE_INFINITY;
  #redialled = false;
  #lostToken = false;
  /** Those of an attempt that missed its turn. Counted afresh, they would never add up to a failure. */
  #declines = 0;
  /** Whether an earlier attempt may still be running at the receiver. */
  #overlapped: boolean;

  constructor(call: Call, deadline: number, caller: Caller, dependencies: Dependencies) {
    this.#call = call;
    this.#deadline = deadline;
    this.#caller = caller;
    this.#overlapped = call.overlapped;
    this.#failedAt = call.earlierAttempts > 0 ? Number.NEGATIVE_INFINITY : undefined;
    const mayBeKept = call.stored || call.mode === 'fallback' || call.route.policy.delivery.record !== 'none';
    this.#history = mayBeKept ? [] : undefined;
    this.#dependencies = dependencies;
    this.#waits = dependencies.observer.waitsOf?.(call.route);
    this.#credentials = Credentials.of(call, dependencies.tokens, dependencies.clock);
  }

  get attempts(): number {
    return this.#attempts;
  }

  get history(): readonly AttemptRecord[] {
    return this.#history ?? NO_HISTORY;
  }

  stopWaiting(): void {
    if (this.#settled || this.#attempt) return;
    this.#dependencies.clock.cancel(this.#timer);
    this.#settle(
      'exhausted',
      this.#kept ?? new Failure('destination_unavailable', 'the store has taken the call over'),
    );
  }

  start(): void {
    const { stopper, handover } = this.#call;
    handover?.follow(this);
    stopper.onStop((reason) => this.#stop(reason));
    if (stopper.reason) this.#stop(stopper.reason);
    else this.#enter();
  }

  pausesChanged(): void {
    const refusal = !this.#settled && !this.#attempt && this.#pausedNow();
    if (refusal) this.#holdBack(refusal);
  }

  lastWord(): Failure | undefined {
    const { stored, handover } = this.#call;
    // The process was frozen on the way here. A stored call that has sent nothing yet loses nothing by going back.
    if (stored && this.#dependencies.pauses?.catchUp?.() && handover?.attempts === 1) return WITHHELD;
    return this.#pausedNow();
  }

  admitted(): void {
    // After a wait, this is inside whichever attempt freed the slot, and undici can't be entered from its own callback.
    if (this.#waiting) this.#dependencies.clock.soon(() => this.#send());
    else this.#send();
  }

  turnedAway(failure: Failure): void {
    this.#settle('exhausted', this.#kept ?? failure);
  }

  answered(answer: Answer): void {
    const { policy } = this.#call.route;
    this.#record(answer);
    if (isWorthReading(policy.retry, answer, this.#overlapped)) {
      const { clock } = this.#dependencies;
      peek(answer, MAX_PEEK_BYTES, this.#deadline - clock.now(), clock, () => this.#judge(answer));
    } else {
      this.#final(answer);
    }
  }

  failed(failure: Failure, stale: boolean): void {
    if (failure === WITHHELD || pauseBehind(failure)) {
      this.#attempts--;
      const permit = this.#attempt?.permit;
      const late = failure === WITHHELD && permit instanceof WindowPermit && permit.missed;
      const goesAgain = late && !this.#call.handover?.stored;
      if (!goesAgain) this.#forgetLast();
      if (goesAgain) this.#queueAgain();
      else if (failure !== WITHHELD) this.#holdBack(failure);
      else this.turnedAway(failure);
      return;
    }
    this.#record(failure);
    this.#overlapped ||= failure.sent;
    if (this.#call.stopper.reason) return;
    // Closing an idle connection is routine, and says nothing about the receiver's health.
    const redial = stale && !this.#redialled;
    this.#redialled ||= stale;
    if (failure.transient) {
      this.#failedAt = this.#dependencies.clock.now();
      if (!stale) this.#attempt?.shun();
      if (this.#wasRushed(failure)) this.#ticket?.ranOut(this.#tookMs);
      else if (!redial) this.#blame(failure.sent ? 'endpoint-failure' : 'host-failure');
    }
    this.#follow(failure, { kind: 'failure', failure, redial });
  }

  /** A call that spent its time waiting can run out on a healthy receiver, and must not shut it for the others. */
  #wasRushed({ status }: Failure): boolean {
    const { attempt, total } = this.#call.route.policy.timeouts;
    return status === 504 && this.#deadline - this.#startedAt < Math.min(attempt, total) / 2;
  }

  #blame(blame: Blame, status?: number): void {
    const ticket = this.#ticket as Ticket;
    const storedId = this.#call.stored ? this.#call.retryId : undefined;
    ticket.failed({ blame, status, ms: this.#tookMs, hintMs: this.#hintMs, previousAt: this.#blamedAt, storedId });
    this.#blamedAt = this.#dependencies.clock.now();
    this.#full = this.#call.stored && ticket.foundFull(blame);
  }

  /** It was too late for its turn under the fleet's limit. That was no attempt, and nothing was sent. */
  #queueAgain(): void {
    this.#declines = (this.#attempt as Attempt).declines;
    this.#attempt = undefined;
    this.#retryReason = undefined;
    this.#wait('turn');
    this.#dependencies.clock.soon(() => this.#settled || this.#enter(true));
  }

  #enter(late = false): void {
    const call = this.#call;
    const attempts = this.#attempts;
    this.#attempt = undefined;
    if (this.#meetsPause()) return;
    if (this.#credentials?.prepare() === false) {
      this.#awaitToken(this.#credentials, () => this.#enter(late));
      return;
    }
    const ticket = new Ticket(this.#dependencies.gate, call, this.#deadline, this);
    this.#ticket = ticket;
    ticket.late = late;
    ticket.enter();
    if (this.#attempts === attempts && !this.#settled) this.#wait('turn');
    if (ticket.waiting) this.#credentials?.keepFresh();
  }

  #pausedNow(): Failure | undefined {
    const { pauses } = this.#dependencies;
    const { route, path, part } = this.#call;
    if (!pauses || this.#passed === pauses.version || part) return undefined;
    const refusal = pauses.refusal(route, path);
    if (!refusal) this.#passed = pauses.version;
    return refusal;
  }

  /** True if that has ended the call, or if it has to wait until the pauses are known. It holds no ticket meanwhile. */
  #meetsPause(admitted = false): boolean {
    const { pauses, clock } = this.#dependencies;
    const reading = this.#awaitedPauses ? undefined : pauses?.catchUp?.();
    if (reading) {
      this.#awaitedPauses = true;
      // One that it was admitted with. The last attempt's is that attempt's to release.
      if (admitted) this.#ticket?.release();
      // In a pod that starts while the database is silent, the call must still have time to be sent.
      const halfTime = new Promise<void>((resolve) => {
        this.#timer = clock.after(Math.max(0, this.#deadline - clock.now()) / 2, resolve);
      });
      void Promise.race([reading, halfTime]).then(() => {
        clock.cancel(this.#timer);
        if (!this.#settled) this.#enter();
      });
      return true;
    }
    const refusal = this.#pausedNow();
    if (refusal) this.#holdBack(refusal);
    return refusal !== undefined;
  }

  #holdBack(refusal: Failure): void {
    this.#dependencies.clock.cancel(this.#timer);
    this.#settle(refusal.transient ? 'exhausted' : 'denied', refusal);
  }

  /** A failure counts as an attempt that sent nothing, and the gate never hears of it. */
  #awaitToken(credentials: Credentials, then: () => void): void {
    const startedAt = this.#dependencies.clock.now();
    this.#wait('token');
    credentials.wait(this.#deadline, (failure) => {
      if (!failure) {
        then();
        return;
      }
      this.#ticket?.release();
      this.#startedAt = startedAt;
      this.#begin();
      this.#record(failure);
      this.#follow(failure, { kind: 'failure', failure, redial: false });
    });
  }

  #begin(): void {
    const call = this.#call;
    this.#wait('response');
    // An attempt that misses its window is never made, and the last result then stands.
    if (!this.#ticket?.window) this.#forgetLast();
    if (this.#retryReason !== undefined) this.#dependencies.observer.retried(call.route, this.#retryReason);
    this.#attempts++;
    if (call.trace) this.#spanId = newSpanId();
  }

  #forgetLast(): void {
    this.#keep(undefined);
    this.#hintMs = undefined;
    this.#ruleDelayMs = undefined;
    this.#transient = false;
    this.#full = false;
  }

  #send(): void {
    if (this.#settled) return;
    this.#credentials?.cancel();
    const call = this.#call;
    const { clock } = this.#dependencies;
    this.#startedAt = clock.now();
    const window = this.#ticket?.window;
    const left = this.#deadline - Math.max(this.#startedAt, window?.opensAt ?? this.#startedAt);
    if (left <= 0) {
      const message = `timeouts.total ran out before the call could be sent to ${call.route.origin}; raise it`;
      this.turnedAway(new Failure('destination_unavailable', message));
      return;
    }
    if (this.#waiting && this.#meetsPause(true)) return;
    if (this.#credentials?.prepare() === false) {
      // Its token ended, or was refused, while it waited at the gate. The second time it keeps its turn, or it might never go.
      const keepsTurn = this.#lostToken;
      this.#lostToken = true;
      if (!keepsTurn) this.#ticket?.release();
      this.#awaitToken(this.#credentials, () => (keepsTurn ? this.#send() : this.#enter(true)));
      return;
    }
    this.#begin();
    let headers = attemptHeaders(call, this.#attempts, this.#credentials);
    if (call.trace) headers = withTraceparent(headers, call.trace.traceId, this.#spanId as string);
    // No app is waiting for a stored call. Cutting its attempt short after a wait at the gate would only get it sent twice.
    const { attempt, total } = call.route.policy.timeouts;
    const limit = Math.min(attempt, call.stored ? total : left);
    this.#attempt = new Attempt(call.route, call.pools, clock, this, this.#ticket as Ticket);
    this.#attempt.permit = window ? new WindowPermit(window, call.permit, clock) : call.permit;
    this.#attempt.app = call.app;
    this.#attempt.declines = this.#declines;
    this.#declines = 0;
    this.#attempt.start(call.method, call.path, headers, call.body, limit, this.#failedAt);
  }

  /** `accepted` is a rule's word, which overrules the status either way. */
  #final(answer: Answer, accepted?: boolean): void {
    this.#ticket?.succeeded(this.#tookMs);
    if (answer.status === 401 && !accepted && this.#credentials?.renew()) {
      answer.discard();
      this.#retry(answer, 0);
    } else if (this.#spentOn && !accepted && mayRefuseProof(answer.status)) {
      // The retry itself may have caused this refusal. It is not `exhausted`, since the store would fare no better.
      answer.discard();
      this.#transient = true;
      this.#history &&= withBodiesDropped(this.#history, this.#spentAfter);
      this.#settle(this.#spentOn instanceof Answer ? 'rejected' : 'failed', this.#spentOn);
    } else this.#settle((accepted ?? isSuccess(answer.status)) ? 'delivered' : 'rejected', answer);
  }

  #judge(answer: Answer): void {
    const call = this.#call;
    if (call.stopper.reason) return;
    const { retry } = call.route.policy;
    const { kind, rule, hintMs, mayHaveActed } = judge(
      retry,
      answer,
      this.#overlapped,
      this.#dependencies.clock.wall(),
    );
    if (kind !== 'transient') {
      this.#final(answer, rule?.accept);
      return;
    }
    if (answer.status === 401) this.#credentials?.renew();
    this.#transient = true;
    // Throttling is about the caller. Another connection would get the same, and cost a busy receiver a handshake.
    // One failure is not worth a handshake either, unless there is another address, or only one more attempt.
    const mayStay =
      !mayHaveActed ||
      (this.#attempt?.noteFailedAnswer() && this.#attempts === 1 && hasAttemptsLeft(retry, 2, rule, 2));
    this.#failedAt = mayStay ? undefined : this.#dependencies.clock.now();
    this.#hintMs = hintMs;
    // A 502 or 504 is often a gateway's own timeout, with the request still running behind it.
    this.#overlapped ||= answer.status >= 500;
    this.#blame(mayHaveActed ? 'endpoint-failure' : 'throttled', answer.status);
    const matches = (rule && this.#ruleMatches?.get(rule)) ?? 0;
    if (rule) this.#ruleMatches = (this.#ruleMatches ?? new Map<Rule, number>()).set(rule, matches + 1);
    this.#ruleDelayMs = rule?.initialDelay;
    this.#follow(answer, { kind: 'response', rule, matches: matches + 1, hintMs, mayHaveActed });
  }

  /** Does what `decide` says. */
  #follow(result: Result, setback: Setback): void {
    const call = this.#call;
    const { clock, random } = this.#dependencies;
    const leftMs = this.#deadline - clock.now();
    const progress = { attempts: this.#attempts, leftMs, handedOver: call.handover?.stored ?? false };
    const decision = decide(call.route.policy.retry, call, setback, progress, random);
    if (decision.kind === 'retry') this.#noteProof(result);
    if (decision.kind === 'end') this.#settle(decision.outcome, result);
    else if (result instanceof Answer) {
      if (result.complete) this.#keep(result);
      else result.discard();
      this.#retry(result, decision.waitMs);
    } else this.#retry(result, decision.waitMs);
  }

  #noteProof(result: Result): void {
    const call = this.#call;
    if (this.#spentOn || (result instanceof Failure && !result.sent) || !hasSingleUseProof(call)) return;
    this.#spentAfter = this.#attempts;
    this.#spentOn = kept(result instanceof Answer && !result.complete ? result.headOnly() : result, call.share);
  }

  #retry(result: Result, waitMs: number): void {
    const { clock, observer } = this.#dependencies;
    const reason = result instanceof Failure ? result.code : result.status;
    observer.setBack?.(this.#call, result);
    this.#retryReason = reason;
    this.#attempt = undefined;
    observer.retrying(this.#call, this.#attempts, reason, waitMs, this.#requestId);
    this.#wait('retry');
    this.#timer = clock.after(waitMs, () => this.#enter());
  }

  /** A kept response counts against `limits.maxBuffered`, and is let go if there is no room. */
  #keep(answer: Answer | undefined): void {
    const { share } = this.#call;
    if (this.#kept) share?.giveBack(this.#kept);
    this.#kept = answer && share?.keep(answer) === false ? undefined : answer;
  }

  #record(result: Result): void {
    const call = this.#call;
    const { clock, observer } = this.#dependencies;
    const durationMs = clock.now() - this.#startedAt;
    this.#tookMs = durationMs;
    this.#forgetLast();
    const failure = result instanceof Failure ? result : undefined;
    const requestId = result instanceof Answer ? requestIdIn(result.headers) : undefined;
    this.#requestId = requestId;
    observer.attempted(call, {
      number: call.earlierAttempts + this.#attempts,
      result: call.stopper.reason ? 'cancelled' : (failure?.code ?? result.status),
      failure,
      ms: durationMs,
      spanId: this.#spanId,
    });
    this.#history?.push({
      at: Math.round(clock.wall() - durationMs),
      durationMs: Math.round(durationMs),
      status: failure ? null : result.status,
      error: failure?.code ?? null,
      message: failure?.message ?? null,
      sent: failure?.sent ?? true,
      ...(requestId && { requestId }),
    });
  }

  #wait(awaited: keyof Waits | undefined): void {
    if (this.#waits && this.#awaited) this.#waits[this.#awaited]--;
    if (this.#waits && awaited) this.#waits[awaited]++;
    this.#awaited = awaited;
    const waiting = awaited !== undefined && awaited !== 'response';
    if (waiting === this.#waiting) return;
    const { observer, pauses } = this.#dependencies;
    observer.waiting(waiting ? 1 : -1);
    this.#waiting = waiting;
    if (waiting) this.#link = pauses?.waiters.add(this);
    else pauses?.waiters.remove(this.#link);
  }

  #stop(reason: Failure): void {
    const call = this.#call;
    const attempt = this.#attempt;
    const repeatable = !attempt?.sent || mayRepeat(call.route.policy.retry, call.method, call.keyFromApp, true);
    this.#dependencies.clock.cancel(this.#timer);
    attempt?.abort(reason);
    if (!this.#settled) this.#settle(reason === HUNG_UP ? 'cancelled' : repeatable ? 'exhausted' : 'failed', reason);
  }

  #settle(outcome: Outcome, result: Result): void {
    this.#settled = true;
    this.#credentials?.cancel();
    this.#wait(undefined);
    // An attempt releases its own ticket, once its response has ended.
    if (!this.#attempt) this.#ticket?.release();
    this.#caller.settle(result, {
      outcome,
      retryId: this.#call.retryId,
      attempts: this.#attempts,
      history: this.history,
      hintMs: this.#hintMs ?? this.#ruleDelayMs,
      transient: this.#transient,
      full: this.#full,
      overlapped: this.#overlapped,
      requestId: this.#requestId,
      injected: this.#credentials?.sent,
      deliveredItems: undefined,
    });
  }
}
