import type { Clock } from '../base/clock.ts';
import type { SendWindow } from './send-window.ts';

export interface Rate {
  readonly perSecond: number;
  readonly burst: number;
}

export interface Bucket {
  /** For how long a new one would not be the same. */
  readonly keepMs: number;
  /** About the least time until there have been `count` tokens. 0 only if one may be taken now. */
  untilMs(count: number): number;
  /** A fleet's gives the window in which the request must then be written. */
  take(): SendWindow | undefined;
}

/** A `rateLimit` of this process's own. It starts full. */
export class TokenBucket implements Bucket {
  readonly rate: Rate;
  readonly #clock: Clock;
  #tokens: number;
  #filledAt: number;

  constructor(rate: Rate, clock: Clock) {
    this.rate = rate;
    this.#clock = clock;
    this.#tokens = rate.burst;
    this.#filledAt = clock.now();
  }

  get keepMs(): number {
    return this.untilMs(this.rate.burst);
  }

  untilMs(count: number): number {
    const { perSecond, burst } = this.rate;
    const now = this.#clock.now();
    this.#tokens = Math.min(burst, this.#tokens + ((now - this.#filledAt) * perSecond) / 1000);
    this.#filledAt = now;
    const lacking = count - this.#tokens;
    // Rounding can leave the bucket a hair short, and a wait too small to move the clock.
    return lacking > 1e-6 ? (lacking * 1000) / perSecond : 0;
  }

  take(): undefined {
    this.#tokens--;
  }
}
