/**
 * Limits the attempts under way at a receiver that queues what it can't do yet, until they time out. Its failures come too
 * late to steer a rate by, but its answers slow down first. It has no clock or timer.
 *
 *   unlimited ──answers slow down, until all time out─────▶ testing ──answers speed up──▶ limited
 *       ▲                                                       │                            │
 *       └─────────────they don't, or still time out─────────────┴───────no call waits────────┘
 */
import type { Latency } from './latency.ts';

type State =
  | { readonly kind: 'unlimited' }
  | { readonly kind: 'testing'; readonly since: number; readonly failureMs: number; first?: { at: number; ms: number } }
  | { readonly kind: 'limited'; readonly failureMs: number; size: number };

/** A failure that took this long may have stood in the receiver's own queue. */
const SLOW_FAILURE_MS = 1000;
/** As shares of the time that such a failure took: an answer that hardly queued, and one that was at risk. */
const QUICK = 0.25;
const LATE = 0.5;
/** An attempt that fails after so many times as long has hung. */
const HUNG = 2;
/** The most that answers' times may deviate, as a share of their mean. */
const STEADY = 0.4;
const LEAST_SIZE = 4;
/** With so few under way for a whole answer's time, a queue would have shrunk to this share. */
const SHRUNK = 0.75;

export class Concurrency {
  #state: State = { kind: 'unlimited' };
  /** Answers this slow have turned out not to come from load. */
  #usualMs = 0;
  /** When the first attempt was sent that has succeeded under the limit. */
  #drainedAt = Number.POSITIVE_INFINITY;

  get limit(): number {
    const state = this.#state;
    return state.kind === 'limited' ? state.size : state.kind === 'testing' ? LEAST_SIZE : Number.POSITIVE_INFINITY;
  }

  /** Every attempt now fails, after `ms`. `host` is how long the host's answers have been taking. */
  collapsed(now: number, ms: number, host: Latency): void {
    const slowed = host.meanMs >= LATE * ms && Math.max(host.lowestMs, this.#usualMs) <= QUICK * ms;
    // In a queue, each answer takes about as long as the one before.
    if (ms >= SLOW_FAILURE_MS && slowed && host.deviationMs <= STEADY * host.meanMs)
      this.#state = { kind: 'testing', since: now, failureMs: ms };
  }

  succeeded(now: number, ms: number): void {
    const state = this.#state;
    if (state.kind === 'unlimited') return;
    const { failureMs } = state;
    if (state.kind === 'testing' && now - ms >= state.since) this.#drainedAt = Math.min(this.#drainedAt, now - ms);
    if (state.kind === 'limited') {
      if (ms <= QUICK * failureMs) state.size++;
      else if (ms > LATE * failureMs) state.size -= 0.5;
      if (state.size < LEAST_SIZE) this.#state = { kind: 'testing', since: now, failureMs };
    } else if (now - ms < state.since) return;
    else if (ms <= LATE * failureMs) this.#state = { kind: 'limited', failureMs, size: LEAST_SIZE };
    else if (!state.first || ms <= SHRUNK * state.first.ms) state.first = { at: now, ms };
    else if (now - ms >= state.first.at) {
      this.#usualMs = ms;
      this.end();
    }
  }

  /** A queue that is kept short lets no attempt time out, and none lets one hang. Such a failure has another cause. */
  failed(now: number, ms: number): void {
    const state = this.#state;
    if (state.kind === 'unlimited') return;
    if (ms > HUNG * state.failureMs || (ms >= SLOW_FAILURE_MS && now - ms >= this.#drainedAt)) this.end();
  }

  end(): void {
    this.#drainedAt = Number.POSITIVE_INFINITY;
    this.#state = { kind: 'unlimited' };
  }
}
