import { performance } from 'node:perf_hooks';

/** What `Clock.after` hands back; only the same clock's `cancel` understands it. */
export type Timer = object;

/** Time, passed in so that tests of waiting need no sleeping. */
export interface Clock {
  /** Monotonic milliseconds, for durations and deadlines. */
  now(): number;
  /** Unix milliseconds, for anything that is stored or sent. */
  wall(): number;
  after(ms: number, action: () => void): Timer;
  cancel(timer: Timer | undefined): void;
  /** Runs `action` once the current callback has returned. */
  soon(action: () => void): void;
}

/** A uniform number in [0, 1). */
export type Random = () => number;

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: Date.now,
  // Node keeps one list per distinct duration and rounds fractions down, which would end a wait early.
  after: (ms, action) => setTimeout(action, Math.ceil(ms)),
  cancel: (timer) => clearTimeout(timer as NodeJS.Timeout | undefined),
  soon: (action) => process.nextTick(action),
};

/** Resolves once `work` has settled, either way, or after `ms`. */
export function within(clock: Clock, ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = clock.after(ms, resolve);
    const done = (): void => {
      clock.cancel(timer);
      resolve();
    };
    work.then(done, done);
  });
}
