/** Successes count for less as they age by this much, */
const MEMORY_MS = 2000;
/** or by as long as this many take, at a slow receiver. */
const MEMORY_SUCCESSES = 4;
/** A few successes that come together are not taken for a rate. */
const LEAST_SPAN_MS = 500;

/** How many calls a receiver has been taking a second. */
export class Throughput {
  #successes = 0;
  #spanMs = 0;
  #memoryMs = MEMORY_MS;
  #seenAt: number;

  constructor(now: number) {
    this.#seenAt = now;
  }

  add(now: number): void {
    this.#age(now);
    this.#successes++;
  }

  perSecond(now: number): number {
    this.#age(now);
    return (1000 * this.#successes) / Math.max(this.#spanMs, LEAST_SPAN_MS);
  }

  /** 0 if the successes have all come at once, as a bucket's first burst does. */
  steadyPerSecond(now: number): number {
    const perSecond = this.perSecond(now);
    return this.#spanMs > LEAST_SPAN_MS ? perSecond : 0;
  }

  /** Keeps `perSecond` as a first guess, and drops the rest of the past, in which the receiver may have been down. */
  restart(now: number, perSecond: number): void {
    this.#age(now);
    this.#memoryMs = Math.max(MEMORY_MS, (1000 * MEMORY_SUCCESSES) / perSecond);
    this.#spanMs = Math.min(this.#spanMs, LEAST_SPAN_MS / 2);
    this.#successes = (perSecond * this.#spanMs) / 1000;
  }

  #age(now: number): void {
    const kept = Math.exp((this.#seenAt - now) / this.#memoryMs);
    this.#seenAt = now;
    this.#spanMs = this.#spanMs * kept + this.#memoryMs * (1 - kept);
    this.#successes *= kept;
  }
}
