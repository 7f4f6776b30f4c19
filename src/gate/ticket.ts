import type { Timer } from '../base/clock.ts';
import type { Failure } from '../wire/failure.ts';
import type { Circuit, Waiter } from './circuit.ts';
import { type Blame, type FailedAttempt, type Reporter, SCOPES } from './circuits.ts';
import type { Gate } from './gate.ts';
import { accountKey, endpointKey, type Request } from './keys.ts';
import type { Latency } from './latency.ts';
import type { Limiter, Queued } from './limiter.ts';
import { heldBack, overLimit, tooBusy } from './refusals.ts';
import type { SendWindow } from './send-window.ts';

/** How long calls are held once an outage has outlasted `timeouts.total`, unless `breaker.maxWait` says. */
const LONG_OUTAGE_WAIT_MS = 10_000;
/** A stored call waits out a hold in the store, where it takes no slot, and only the next probes stay at the gate. */
const STORED_WAIT_MS = 1000;
/** A call that has waited is not sent with less than this share of `timeouts.total` left. */
const LEAST_SHARE = 0.03;
/** A guess leaves a call this share of `timeouts.total` for the default backoff, and more if failures are slow or hint. */
const RETRY_SHARE = { least: 0.33, most: 0.9 };

export interface TicketRequest extends Request {
  readonly stored: boolean;
  /** Made before it was stored, or from the store earlier. */
  readonly earlierAttempts: number;
}

export interface TicketHolder {
  /** Those that this run of the attempt loop has made. */
  readonly attempts: number;
  admitted(): void;
  turnedAway(failure: Failure): void;
}

type State = 'new' | 'waiting' | 'admitted' | 'released';

/** One attempt's way through the gate: the circuits of its account, endpoint and host, then its host's limiter. */
export class Ticket implements Reporter, Waiter, Queued {
  readonly host: string;
  readonly deadline: number;
  readonly retry: boolean;
  link: Queued['link'];
  turnBy = 0;
  /** Set once it is admitted under a fleet's limit. */
  window: SendWindow | undefined;
  /** Set before `enter`, for a call that could not use its last turn. It has queued once, and now goes to the front. */
  late = false;
  /** 0 unless it has waited at a circuit. */
  sendBy = 0;
  readonly #gate: Gate;
  readonly #request: TicketRequest;
  readonly #holder: TicketHolder;
  #state: State = 'new';
  #endpoint: string | undefined;
  #account: string | undefined;
  /** For each scope that it has passed, the generation of the circuit that gave it its turn, if there was one. */
  #turns: (number | undefined)[] | undefined;
  /** The circuits that have counted it as sent, each with the serial that it gave. */
  #serials: Map<Circuit, number> | undefined;
  /** The one that it waits at. */
  #circuit: Circuit | undefined;
  #limiter: Limiter | undefined;
  #heldUntil: number | undefined;
  #timer: Timer | undefined;
  #reviewAt = Number.POSITIVE_INFINITY;

  constructor(gate: Gate, request: TicketRequest, deadline: number, holder: TicketHolder) {
    this.host = request.route.origin;
    this.deadline = deadline;
    this.retry = request.earlierAttempts + holder.attempts > 0;
    this.#gate = gate;
    this.#request = request;
    this.#holder = holder;
  }

  get endpoint(): string {
    this.#endpoint ??= endpointKey(this.host, this.#request.path);
    return this.#endpoint;
  }

  get account(): string {
    this.#account ??= accountKey(this.#request, this.endpoint);
    return this.#account;
  }

  get waiting(): boolean {
    return this.#state === 'waiting';
  }

  get stored(): boolean {
    return this.#request.stored;
  }

  get lastChance(): boolean {
    return this.#holder.attempts + 1 >= this.#request.route.policy.retry.maxAttempts;
  }

  get hostLatency(): Latency {
    return (this.#limiter as Limiter).latency;
  }

  get suspicion(): number {
    const narrower = SCOPES.slice(0, this.#turns?.length);
    const failing = narrower.some((scope) => this.#gate.circuits.of(this, scope)?.breaker.failing);
    return this.#request.earlierAttempts + this.#holder.attempts + Number(failing);
  }

  serialAt(circuit: Circuit): number {
    return this.#serials?.get(circuit) ?? 0;
  }

  /** Tells the holder exactly once, now or later, unless it is released first. */
  enter(): void {
    if (!this.#usesCircuits || this.#passCircuits()) this.#queue();
  }

  proceed(): boolean {
    const circuit = this.#circuit as Circuit;
    this.#circuit = undefined;
    if (this.#isTooLate(this.#needed(circuit))) {
      this.#turnAway(this.#refusalAt(circuit));
      return false;
    }
    const lost = this.#hasLostTurn(this.#turns?.length ?? 0);
    if (lost) this.#turns = undefined;
    else this.#turns?.push(circuit.generation);
    this.enter();
    return !lost;
  }

  review(): void {
    const circuit = this.#circuit;
    if (!circuit) return;
    const now = this.#gate.clock.now();
    const { breaker } = circuit;
    this.#heldUntil = circuit.open ? (this.#heldUntil ?? now + this.#patienceMs(circuit, now)) : undefined;
    const until = Math.min(this.deadline - this.#needed(circuit), this.#heldUntil ?? Number.POSITIVE_INFINITY);
    // A probe that is already on its way may yet end the hold, so only a stored call counts on waiting for the next.
    const earliest = circuit.open && this.#request.stored ? breaker.probeAt : breaker.silentUntil;
    if (until <= Math.max(now, earliest)) this.#turnAway(this.#refusalAt(circuit));
    else this.#reviewBy(until);
  }

  turn(): void {
    const limiter = this.#limiter as Limiter;
    if (this.#isTooLate(this.#needed(limiter))) this.#turnAway(overLimit(this.#request.route, limiter));
    else this.#admit();
  }

  missed(): void {
    const limiter = this.#limiter as Limiter;
    limiter.withdraw(this);
    this.#turnAway(overLimit(this.#request.route, limiter));
  }

  /** The receiver gave a final answer, after `ms`. */
  succeeded(ms: number): void {
    this.#limiter?.latency.add(ms);
    if (this.#usesCircuits) this.#gate.circuits.succeeded(this, ms);
  }

  /** It timed out with only `ms` left. A circuit is to blame only if it kept the call waiting. */
  ranOut(ms: number): void {
    this.#limiter?.latency.ranOut(ms);
    if (this.sendBy > 0) for (const scope of SCOPES) this.#gate.circuits.of(this, scope)?.latency.ranOut(ms);
  }

  failed(attempt: FailedAttempt): void {
    if (!this.#learns) return;
    const { policy } = this.#request.route;
    this.#gate.circuits.failed(this, attempt, policy);
    for (const scope of SCOPES) this.#gate.noteAffected(this.#gate.circuits.of(this, scope), policy.name);
  }

  /** After `failed`: whether the receiver is pushing back while it takes other calls, as one that is only full does. */
  foundFull(blame: Blame): boolean {
    if (!this.#usesCircuits || blame === 'host-failure') return false;
    return SCOPES.some((scope) => this.#gate.circuits.of(this, scope)?.isFull(blame === 'throttled'));
  }

  /** Gives up its place in a queue, or its connection slot. */
  release(): void {
    const state = this.#state;
    if (state === 'released') return;
    this.#enterState('released');
    this.#circuit?.withdraw(this);
    this.#circuit = undefined;
    if (this.#serials) for (const circuit of this.#serials.keys()) circuit.ended(this);
    if (state === 'admitted') this.#limiter?.release();
    else this.#limiter?.withdraw(this);
  }

  get #learns(): boolean {
    const { pacing, breaker } = this.#request.route.policy;
    return pacing || breaker.failures > 0 || breaker.hints === 'always';
  }

  get #usesCircuits(): boolean {
    return this.#gate.circuits.knows(this.host) && this.#learns;
  }

  /** False if one of them has kept it, or turned it away. */
  #passCircuits(): boolean {
    const { circuits } = this.#gate;
    const retry = this.#holder.attempts > 0;
    this.#turns ??= [];
    for (const scope of SCOPES.slice(this.#turns.length)) {
      const circuit = circuits.of(this, scope);
      // It would probably arrive, and yet be reported as timed out.
      if (circuit && retry && this.#isTooLate(circuit.latency.meanMs)) {
        this.#turnAway(this.#refusalAt(circuit));
        return false;
      }
      if (!circuit || circuits.spares(this, scope) || circuit.admits(retry, this.deadline)) {
        this.#turns.push(circuit?.generation);
        continue;
      }
      this.#gate.noteAffected(circuit, this.#request.route.policy.name);
      const isNew = this.#state === 'new' && !retry;
      if (isNew && !circuit.open && this.#isTooLate(circuit.backlogMs + this.#needed(circuit))) {
        this.#turnAway(this.#refusalAt(circuit));
        return false;
      }
      this.#enterState('waiting');
      this.#circuit = circuit;
      this.sendBy = this.deadline - this.#retriesMs(circuit);
      circuit.hold(this);
      circuits.onNews();
      this.review();
      return false;
    }
    return true;
  }

  #queue(): void {
    const { route } = this.#request;
    const limiter = this.#gate.limiterOf(route);
    this.#limiter = limiter;
    if (limiter.free) {
      this.#admit();
      return;
    }
    const neededMs = this.#needed(limiter);
    if (this.#isTooLate((this.late ? 0 : limiter.backlogMs) + neededMs)) {
      this.#turnAway(overLimit(route, limiter));
      return;
    }
    this.#enterState('waiting');
    this.turnBy = this.deadline - neededMs;
    this.#at(this.turnBy, () => this.#turnAway(overLimit(route, limiter)));
    limiter.hold(this, this.late);
  }

  #admit(): void {
    const limiter = this.#limiter as Limiter;
    if (this.#state === 'waiting' && this.#usesCircuits && this.#hasLostTurn(SCOPES.length)) {
      this.#limiter = undefined;
      this.#turns = undefined;
      limiter.withdraw(this);
      this.enter();
      return;
    }
    this.#enterState('admitted');
    this.window = limiter.take();
    if (this.#usesCircuits) this.#countAsSent();
    this.#holder.admitted();
  }

  #countAsSent(): void {
    const { circuits } = this.#gate;
    this.#serials = new Map();
    for (const scope of SCOPES) {
      const circuit = circuits.of(this, scope);
      if (circuit && !circuits.spares(this, scope)) this.#serials.set(circuit, circuit.sent(this));
    }
  }

  /** The receiver may have gone down, or begun to push back, while this call waited further on. */
  #hasLostTurn(scopes: number): boolean {
    return SCOPES.slice(0, scopes).some((scope, index) => {
      const circuit = this.#gate.circuits.of(this, scope);
      return circuit !== undefined && circuit.health !== 'healthy' && circuit.generation !== this.#turns?.[index];
    });
  }

  #enterState(state: State): void {
    const change = Number(state === 'waiting') - Number(this.#state === 'waiting');
    this.#state = state;
    if (change !== 0) this.#gate.countWaiting(this.endpoint, change);
    if (change < 0) this.#gate.clock.cancel(this.#timer);
  }

  /** The time that the call would need to use all its retries there. */
  #retriesMs({ setbackMs }: Circuit): number {
    if (this.#request.stored) return 0;
    const { retry, timeouts } = this.#request.route.policy;
    const retries = Math.max(0, retry.maxAttempts - this.#holder.attempts - 1);
    return Math.min(RETRY_SHARE.least * timeouts.total + retries * setbackMs, RETRY_SHARE.most * timeouts.total);
  }

  /** For how long the call stays in a hold. */
  #patienceMs({ breaker }: Circuit, now: number): number {
    const { breaker: settings, timeouts } = this.#request.route.policy;
    if (this.#request.stored) return STORED_WAIT_MS;
    const young = now - (breaker.openSince as number) < timeouts.total;
    return settings.maxWait ?? (young || breaker.hintedUntil > now ? timeouts.total : LONG_OUTAGE_WAIT_MS);
  }

  #refusalAt({ open, breaker, backlogMs }: Circuit): Failure {
    const { route, stored } = this.#request;
    if (!open) return tooBusy(route, this.#holder.attempts > 0, backlogMs);
    const now = this.#gate.clock.now();
    return heldBack(route, breaker.hintedUntil > now, (stored ? breaker.probeAt : breaker.hintedUntil) - now);
  }

  /** The time that an attempt must have left. A host that has never answered gets the least. */
  #needed({ latency }: { latency: Latency }): number {
    return Math.max(latency.neededMs, LEAST_SHARE * this.#request.route.policy.timeouts.total);
  }

  #isTooLate(neededMs: number): boolean {
    return this.#gate.clock.now() + neededMs >= this.deadline;
  }

  /** An earlier review will do, which spares a long queue new timers at every hint. */
  #reviewBy(time: number): void {
    if (time >= this.#reviewAt && this.#reviewAt > this.#gate.clock.now()) return;
    this.#at(time, () => {
      this.#reviewAt = Number.POSITIVE_INFINITY;
      this.review();
    });
    this.#reviewAt = time;
  }

  #at(time: number, action: () => void): void {
    const { clock } = this.#gate;
    this.#reviewAt = Number.POSITIVE_INFINITY;
    clock.cancel(this.#timer);
    this.#timer = clock.after(Math.max(time - clock.now(), 1e-6), action);
  }

  #turnAway(failure: Failure): void {
    this.release();
    this.#holder.turnedAway(failure);
  }
}
