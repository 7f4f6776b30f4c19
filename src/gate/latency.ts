/** The first answers include handshakes. */
const MIN_SAMPLES = 8;
/** An attempt that had this many times what answers need, and got none, has hung. */
const HUNG = 4;

/** How long a receiver takes to answer, kept as TCP keeps its round trip (RFC 6298). */
export class Latency {
  meanMs = 0;
  /** The least that the mean has been since it settled. */
  lowestMs = Number.POSITIVE_INFINITY;
  #samples = 0;
  deviationMs = 0;

  get settled(): boolean {
    return this.#samples >= MIN_SAMPLES;
  }

  /** With less time than this left, an attempt would probably arrive and yet be reported as timed out. */
  get neededMs(): number {
    return 1.25 * this.meanMs + 2 * this.deviationMs;
  }

  /** An attempt timed out after only `ms`. If an answer could well have taken longer, the next ones are given more. */
  ranOut(ms: number): void {
    if (this.#samples === 0 || ms < HUNG * this.neededMs) this.add(2 * ms);
  }

  add(ms: number): void {
    if (this.#samples++ === 0) this.meanMs = ms;
    this.deviationMs += (Math.abs(ms - this.meanMs) - this.deviationMs) / 4;
    this.meanMs += (ms - this.meanMs) / 8;
    if (this.settled) this.lowestMs = Math.min(this.lowestMs, this.meanMs);
  }
}
