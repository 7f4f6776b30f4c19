import type { Clock } from '../../src/base/clock.ts';
import { TimerHeap } from './timer-heap.ts';

export class FakeClock implements Clock {
  time = 0;
  epoch = Date.UTC(2030, 0, 1);
  readonly #waiting = new TimerHeap();

  /** Those that have neither fired nor been cancelled. */
  get timers() {
    return new Set(this.#waiting.timers);
  }

  now() {
    return this.time;
  }

  wall() {
    return this.epoch + this.time;
  }

  after(ms: number, action: () => void) {
    return this.#waiting.add(this.time + Math.max(0, ms), action);
  }

  soon(action: () => void) {
    this.after(0, action);
  }

  cancel(timer) {
    this.#waiting.delete(timer);
  }

  /** Fires the earliest timer that is due by `limit`, and says whether there was one. */
  step(limit = Number.POSITIVE_INFINITY) {
    const first = this.#waiting.timers[0];
    if (!first || first.at > limit) return false;
    this.#waiting.delete(first);
    this.time = Math.max(this.time, first.at);
    first.action();
    return true;
  }

  advance(ms: number) {
    const end = this.time + ms;
    while (this.step(end));
    this.time = end;
  }
}

/** A seeded stand-in for `Math.random` (a 32-bit linear congruential generator). */
export function seededRandom(seed: number) {
  let state = seed >>> 0;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}
