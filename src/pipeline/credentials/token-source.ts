import type { Clock, Timer } from '../../base/clock.ts';
import type { TokenRequest } from '../../config/policy/oauth2.ts';
import { Failure } from '../../wire/failure.ts';
import type { CallHead } from '../call/call.ts';
import { fetchToken, type Granted } from './fetch-token.ts';

/** The config and the connections that a fetch uses are those of the call that needed it. */
type Needer = Pick<CallHead, 'route' | 'pools'>;

interface Token {
  readonly value: string;
  readonly renewAt: number;
  readonly endsAt: number;
}

/** The least time after a fetch that failed, or that a 401 caused, so that no fault floods the token endpoint. */
const PAUSE_MS = 1000;
/** Renewal starts this long before a token ends, or halfway through a short life. */
const RENEW_MS = 60_000;
/** A token must outlast the way to its receiver. One with a short life gives up a tenth of it. */
const MARGIN_MS = 5000;
/** A token with no stated life is renewed this often, and serves until it is refused. */
const UNSTATED_MS = 3_600_000;

function tokenOf({ value, lifeMs }: Granted, askedAt: number, now: number): Token {
  if (lifeMs === undefined) return { value, renewAt: now + UNSTATED_MS, endsAt: Number.POSITIVE_INFINITY };
  // However short its life or slow the answer, those who waited for it get to use it.
  return {
    value,
    renewAt: Math.max(askedAt + lifeMs - Math.min(RENEW_MS, lifeMs / 2), now + PAUSE_MS / 2),
    endsAt: Math.max(askedAt + lifeMs - Math.min(MARGIN_MS, lifeMs / 10), now + PAUSE_MS / 2),
  };
}

/** One client's token. There is one fetch at a time, whose result goes to all who wait. */
export class TokenSource {
  readonly #request: TokenRequest;
  readonly #clock: Clock;
  readonly #waiting = new Set<(failure?: Failure) => void>();
  #token: Token | undefined;
  /** Of the last fetch. */
  #failure: Failure | undefined;
  #fetching = false;
  #wasRefused = false;
  #pausedUntil = Number.NEGATIVE_INFINITY;
  #timer: Timer | undefined;

  constructor(request: TokenRequest, clock: Clock) {
    this.#request = request;
    this.#clock = clock;
  }

  /** The token, if it is still good. One that is near its end is renewed meanwhile. */
  current(needer: Needer): string | undefined {
    const token = this.#token;
    const now = this.#clock.now();
    if (!token || now >= token.endsAt) return undefined;
    if (now >= token.renewAt && now >= this.#pausedUntil) void this.#fetch(needer);
    return token.value;
  }

  /** Renews the token for a call that waits at the gate, so that it has one when its turn comes. Returns what ends that. */
  keepFresh(needer: Needer): () => void {
    const clock = this.#clock;
    let timer: Timer | undefined;
    const watch = (): void => {
      const dueAt = (): number => Math.max(this.#token?.renewAt ?? 0, this.#pausedUntil);
      timer = clock.after(Math.min(Math.max(dueAt() - clock.now(), PAUSE_MS / 2), UNSTATED_MS), () => {
        if (clock.now() >= dueAt()) void this.#fetch(needer);
        watch();
      });
    };
    watch();
    return () => clock.cancel(timer);
  }

  /** A 401 for a token that has been replaced already changes nothing. */
  refused(value: string): void {
    if (this.#token?.value !== value) return;
    this.#token = undefined;
    this.#wasRefused = true;
  }

  /** Waits for the next fetch. Returns what cancels the wait. */
  wait(needer: Needer, deadline: number, done: (failure?: Failure) => void): () => void {
    const clock = this.#clock;
    const cancel = (): void => {
      clock.cancel(timer);
      this.#waiting.delete(end);
      if (this.#waiting.size === 0) this.#cancelTimer();
    };
    const end = (failure?: Failure): void => {
      cancel();
      done(failure);
    };
    const tooLate = this.#pausedUntil >= deadline;
    const timer = clock.after(tooLate ? 0 : Math.max(0, deadline - clock.now()), () => end(this.#lateFailure()));
    if (tooLate) return cancel;
    this.#waiting.add(end);
    const pauseMs = this.#pausedUntil - clock.now();
    if (pauseMs <= 0) void this.#fetch(needer);
    else this.#timer ??= clock.after(pauseMs, () => void this.#fetch(needer));
    return cancel;
  }

  #lateFailure(): Failure {
    const message = `timeouts.total ran out while waiting for a token from ${this.#request.url.host}; check auth.oauth2.tokenUrl`;
    return this.#failure ?? new Failure('token_unavailable', message);
  }

  #cancelTimer(): void {
    this.#clock.cancel(this.#timer);
    this.#timer = undefined;
  }

  async #fetch({ route, pools }: Needer): Promise<void> {
    this.#cancelTimer();
    if (this.#fetching) return;
    this.#fetching = true;
    const clock = this.#clock;
    const askedAt = clock.now();
    const result = await fetchToken(this.#request, route.router, pools, clock);
    const now = clock.now();
    this.#fetching = false;
    this.#failure = result instanceof Failure ? result : undefined;
    if (!(result instanceof Failure)) this.#token = tokenOf(result, askedAt, now);
    if (this.#failure || this.#wasRefused)
      this.#pausedUntil = now + Math.max(PAUSE_MS, this.#failure?.retryAfterMs ?? 0);
    this.#wasRefused = false;
    for (const end of [...this.#waiting]) if (this.#waiting.has(end)) end(this.#failure);
  }
}
