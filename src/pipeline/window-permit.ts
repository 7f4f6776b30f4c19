import type { Clock } from '../base/clock.ts';
import type { SendWindow } from '../gate/send-window.ts';
import type { Permit } from '../outbound/permit.ts';

/** The store's permit is good for longer than this once it has been prepared. */
const STEP_MS = 200;

/** Lets a request leave only within its window under a fleet's limit, and with the store's permit if it needs one. */
export class WindowPermit implements Permit {
  /** Whether it was refused for being too late. */
  missed = false;
  readonly #window: SendWindow;
  readonly #stored: Permit | undefined;
  readonly #clock: Clock;

  constructor(window: SendWindow, stored: Permit | undefined, clock: Clock) {
    this.#window = window;
    this.#stored = stored;
    this.#clock = clock;
  }

  prepare(): Promise<boolean> | undefined {
    const asking = this.#stored?.prepare();
    if (asking || this.#clock.now() < this.#window.opensAt) return this.#wait(asking);
    this.#window.ready();
    return this.#isInTime() ? undefined : Promise.resolve(false);
  }

  use(): boolean {
    this.missed = !this.#window.use();
    return !this.missed && (this.#stored?.use() ?? true);
  }

  async #wait(asking: Promise<boolean> | undefined): Promise<boolean> {
    const leftMs = (): number => this.#window.opensAt - this.#clock.now();
    const sleep = (ms: number): Promise<void> => new Promise((resolve) => this.#clock.after(ms, resolve));
    if ((await asking) === false) return false;
    this.#window.ready();
    while (leftMs() > STEP_MS) {
      await sleep(STEP_MS);
      if ((await this.#stored?.prepare()) === false) return false;
    }
    // A timer can fire a little early.
    while (leftMs() > 0) await sleep(Math.ceil(leftMs()));
    return this.#isInTime();
  }

  #isInTime(): boolean {
    this.missed = !this.#window.isOpen();
    return !this.missed;
  }
}
