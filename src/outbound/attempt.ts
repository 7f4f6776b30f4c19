import type { Clock, Timer } from '../base/clock.ts';
import type { Route } from '../config/policy/router.ts';
import { Failure } from '../wire/failure.ts';
import type { HeaderList } from '../wire/headers.ts';
import { isSuccess } from '../wire/redirect.ts';
import { Answer, type BodySource } from './answer.ts';
import { toFailure } from './errors.ts';
import { type Permit, WITHHELD } from './permit.ts';
import type { Connection } from './pool/connection.ts';
import type { Borrower, Pools } from './pool/pools.ts';
import type { AppConnection, PrivatePool } from './pool/sign-ins.ts';
import type { Exchange, ExchangeListener, Request } from './transport/transport.ts';

export interface AttemptListener {
  /** Asked as the request is about to be written. A failure ends the attempt with nothing sent. */
  lastWord?(): Failure | undefined;
  /** The response's head has arrived. */
  answered(answer: Answer): void;
  /** There will be no response. `stale` means that a kept-alive connection was closed under the request. */
  failed(failure: Failure, stale: boolean): void;
}

/** An app that stops reading gets this long, or `timeouts.attempt` if that is more. */
export const STALLED_READER_MS = 60_000;
/** A receiver may stop reading until it is read itself, so this much more than an echo of the request is taken in. */
const MAX_EARLY_BYTES = 64 * 1024;
/** How many connections may decline a request before that counts as a failed attempt. */
const MAX_DECLINES = 4;

/** One request that reaches the receiver at most once, with its time limits, in whichever version of HTTP. */
export class Attempt implements Borrower, ExchangeListener, BodySource {
  readonly route: Route;
  poolKey: string;
  bytes = 0;
  failedAt: number | undefined;
  link: Borrower['link'];
  /** Set before `start`, for a call that needs one. */
  permit: Permit | undefined;
  /** Set before `start`, for a call that an app is making now. */
  app: AppConnection | undefined;
  /** How many connections have declined the request. Set before `start`, if it carries on from one that missed its turn. */
  declines = 0;
  readonly #pools: Pools;
  readonly #clock: Clock;
  readonly #listener: AttemptListener;
  readonly #slot: { release(): void };
  #request: Request | undefined;
  #private: PrivatePool | undefined;
  /** It is waiting for the pools to give it a connection. */
  #queued = false;
  /** Its connection is open, and it has written nothing there. */
  #spare = false;
  #exchange: Exchange | undefined;
  /** Unset once the attempt is over. */
  #connection: Connection | undefined;
  #used: Connection | undefined;
  #timer: Timer | undefined;
  #limit = 0;
  /** Kept only with a permit. */
  #endsAt = 0;
  #answer: Answer | undefined;
  #announced = false;
  /** Set once the response has ended. */
  #trailers: HeaderList | undefined;
  #paused = false;
  #progressAt = 0;

  /** `slot` is released when the connection is free again, which can be long after the listener has its result. */
  constructor(route: Route, pools: Pools, clock: Clock, listener: AttemptListener, slot: { release(): void }) {
    this.route = route;
    this.poolKey = route.poolKey;
    this.#pools = pools;
    this.#clock = clock;
    this.#listener = listener;
    this.#slot = slot;
  }

  start(method: string, path: string, headers: string[], body: Buffer, limitMs: number, failedAt?: number): void {
    this.failedAt = failedAt;
    this.#limit = limitMs;
    this.bytes = body.length;
    this.#timer = this.#clock.after(limitMs, () => this.#timeOut());
    if (this.permit) this.#endsAt = this.#clock.now() + limitMs;
    this.#request = { method, path, headers, body };
    this.#private = this.#pools.signIns.poolFor(this.route, headers, this.app);
    if (this.#private) this.poolKey = this.#private.key;
    this.#take();
  }

  use(connection: Connection): void {
    this.#queued = false;
    this.#connection = connection;
    this.#used = connection;
    const wait = connection.ready();
    if (!wait) this.#prepare(connection);
    else {
      wait.then(
        () => this.#connection === connection && this.#prepare(connection),
        (error) => this.#connection === connection && this.onFailure(error),
      );
    }
  }

  /** Whether any of the request may have reached the receiver. */
  get sent(): boolean {
    return this.#exchange?.sent ?? false;
  }

  /** Ends the attempt with `failure`, wherever it has got to. Only the attempt knows how far that is, so it sets `sent`. */
  abort(failure: Failure): void {
    if (this.#queued) this.#withdraw(failure);
    const connection = this.#connection;
    if (!connection) return;
    const silent = connection.reused && !this.#exchange?.heard;
    if (!this.#answer) this.#exchange?.salvage();
    // Whoever was just told of the response may have ended the attempt.
    if (!this.#connection) return;
    this.#leave(connection);
    this.#clock.cancel(this.#timer);
    if (silent && failure.code === 'http_response_timeout') this.#pools.dropIdle(connection.poolKey);
    if (this.#announced) this.#answer?.fail(failure);
    else this.#listener.failed(failure.withSent(this.sent), silent && failure.code === 'connection_terminated');
    this.#slot.release();
  }

  /** For an attempt that got no answer, where another connection or address might have. */
  shun(): void {
    if (this.#used) this.#pools.shun(this.#used);
  }

  /** For an answer that says that the receiver failed. True if the host has no other address to try. */
  noteFailedAnswer(): boolean {
    const connection = this.#used as Connection;
    this.#pools.noteFailedAnswer(connection);
    return !connection.reached?.hasOthers;
  }

  cancel(): void {
    this.abort(new Failure('connection_terminated', 'the response was no longer wanted', { sent: true }));
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#progressAt = this.#clock.now();
    this.#exchange?.resume();
  }

  mayLeave(): boolean {
    const refusal = this.#listener.lastWord?.() ?? (this.permit?.use() === false ? WITHHELD : undefined);
    if (refusal) this.abort(refusal);
    return !refusal;
  }

  onHead(status: number, statusText: string, headers: HeaderList): void {
    const exchange = this.#exchange as Exchange;
    this.#request = undefined;
    if (status === 403) this.#pools.dialer.noteForbidden(this.route);
    if (status < 500) (this.#used as Connection).failures = 0;
    this.#progressAt = this.#clock.now();
    this.#answer = new Answer(status, statusText, headers, this);
    if (exchange.uploading && this.#mayBeSuccess(status)) this.#awaitUpload(exchange, this.#answer);
    else this.#announce();
  }

  onData(chunk: Buffer): boolean {
    this.#progressAt = this.#clock.now();
    this.#paused = !(this.#answer as Answer).push(chunk);
    return !this.#paused;
  }

  onEnd(trailers: HeaderList): void {
    this.#trailers = trailers;
    if (this.#announced) this.#finish();
  }

  onFailure(error: unknown): void {
    const { origin } = this.route;
    if (!this.#answer || this.#announced) this.abort(toFailure(error, origin, this.sent));
    else {
      const message = `${origin} answered ${this.#answer.status}, but closed the connection before it had the whole request`;
      this.abort(new Failure('connection_terminated', message));
    }
  }

  onDeclined(): void {
    if (++this.declines >= MAX_DECLINES) {
      const message = `${this.route.origin} would not take the request on ${MAX_DECLINES} connections, so it was not sent`;
      this.abort(new Failure('connection_terminated', message));
      return;
    }
    this.#leave(this.#connection as Connection);
    this.#exchange = undefined;
    this.#take();
  }

  #take(): void {
    this.#queued = true;
    this.#pools.take(this);
  }

  /** A wait for the permit takes none of the receiver's time. */
  #prepare(connection: Connection): void {
    const asking = this.permit?.prepare();
    if (!asking) {
      this.#send(connection);
      return;
    }
    const leftMs = this.#endsAt - this.#clock.now();
    this.#clock.cancel(this.#timer);
    void asking.then((allowed) => {
      this.#endsAt = this.#clock.now() + leftMs;
      this.#spare = !allowed;
      if (!allowed) this.abort(WITHHELD);
      if (!this.#connection) return;
      this.#timer = this.#clock.after(leftMs, () => this.#timeOut());
      this.#send(connection);
    });
  }

  #send({ expired, transport }: Connection): void {
    this.#exchange = expired ? undefined : transport?.exchange(this);
    if (this.#exchange) this.#exchange.send(this.#request as Request);
    else this.onDeclined();
  }

  #leave(connection: Connection): void {
    this.#connection = undefined;
    this.#exchange?.close();
    const hasCaller = !this.#private || this.#private.app?.destroyed === false;
    this.#pools.release(connection, this, hasCaller && (this.#spare || this.#exchange !== undefined));
    if (this.#spare) connection.expireIfLeft();
  }

  #withdraw(failure: Failure): void {
    this.#queued = false;
    this.#pools.withdraw(this);
    this.#clock.cancel(this.#timer);
    this.#listener.failed(failure.withSent(false), false);
    this.#slot.release();
  }

  #mayBeSuccess(status: number): boolean {
    return (
      isSuccess(status) || this.route.policy.retry.rules.some(({ accept, statuses }) => accept && statuses.has(status))
    );
  }

  #announce(): void {
    this.#announced = true;
    const { attempt, idle } = this.route.policy.timeouts;
    if (idle !== undefined && idle < attempt) {
      this.#clock.cancel(this.#timer);
      this.#timer = this.#clock.after(idle, () => this.#timeOut());
    }
    this.#listener.answered(this.#answer as Answer);
  }

  /** Some receivers accept first and read later. Nobody hears of that success until the whole body has left. */
  #awaitUpload(exchange: Exchange, answer: Answer): void {
    answer.collect(this.bytes + MAX_EARLY_BYTES, () => {});
    exchange.flush((error) => {
      if (!this.#connection || this.#announced) return;
      if (error) this.onFailure(error);
      else {
        this.#progressAt = this.#clock.now();
        this.#announce();
        if (this.#trailers) this.#finish();
      }
    });
  }

  /** Nothing of the body is read after this, so its memory may be freed. */
  #finish(): void {
    const connection = this.#connection;
    if (!connection) return;
    this.#leave(connection);
    this.#clock.cancel(this.#timer);
    (this.#answer as Answer).finish(this.#trailers as HeaderList);
    this.#slot.release();
  }

  #timeOut(): void {
    const { origin, policy } = this.route;
    const { attempt, total, idle = attempt } = policy.timeouts;
    if (this.#announced) {
      const allowed = this.#paused ? Math.max(attempt, STALLED_READER_MS) : idle;
      const left = this.#progressAt + allowed - this.#clock.now();
      const message = this.#paused
        ? 'the app stopped reading the response'
        : `the response from ${origin} went silent for ${idle}ms; raise timeouts.idle`;
      if (left > 0) this.#timer = this.#clock.after(Math.min(left, idle), () => this.#timeOut());
      else this.abort(new Failure('http_response_timeout', message, { sent: true }));
      return;
    }
    // The last attempt is often cut short by the total, and raising that alone would only buy more copies.
    const within = `within ${Math.round(this.#limit)}ms; to wait longer, raise timeouts.attempt (${attempt}ms) and timeouts.total (${total}ms)`;
    const fault = this.#answer
      ? `answered ${this.#answer.status}, but did not read the whole request`
      : 'did not respond';
    this.abort(
      this.sent
        ? new Failure('http_response_timeout', `${origin} ${fault} ${within}`, { sent: true })
        : new Failure('connection_timeout', `could not connect to ${origin} ${within}`),
    );
  }
}
