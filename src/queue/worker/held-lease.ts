import type { Clock } from '../../base/clock.ts';
import type { StoredPermit } from '../contract.ts';
import type { Lease } from '../store/store.ts';

const ASK_AGAIN_MS = 100;
/** What must be left of a window when a request is handed to its connection, which writes it a moment later. */
const MARGIN_MS = 250;
/** To give up after a redirect or a part of a split would get those sent again, so it waits out a stalled statement. */
const MIDWAY_PATIENCE_MS = 15_000;

/** When the right to send ends, on both clocks: the monotonic one stands still while a machine is suspended. */
export interface StartWindow {
  readonly until: number;
  readonly untilWall: number;
}

export interface Keeper {
  /** How long a window is at present. */
  readonly startMs: number;
  /** Writes the lease's `wish` to the store, and tells it what came of that. Never rejects. */
  tell(lease: HeldLease): Promise<void>;
}

/** One lease, and the right to send that goes with it. A request starts only in a window that the store knows of. */
export class HeldLease implements StoredPermit {
  readonly lease: Lease;
  readonly #clock: Clock;
  readonly #keeper: Keeper;
  #wish: 'start' | 'wait' | undefined;
  #window: StartWindow | undefined;
  #expiry: StartWindow | undefined;
  #prepared = false;
  #used = false;
  #withdrawn = false;
  #onWithdrawn: (() => void) | undefined;

  constructor(lease: Lease, clock: Clock, keeper: Keeper) {
    this.lease = lease;
    this.#clock = clock;
    this.#keeper = keeper;
  }

  /** What the store should be told next, if anything. */
  get wish(): 'start' | 'wait' | undefined {
    return this.#withdrawn ? undefined : this.#wish;
  }

  get withdrawn(): boolean {
    return this.#withdrawn;
  }

  get expired(): boolean {
    const expiry = this.#expiry;
    return expiry !== undefined && (this.#clock.now() >= expiry.until || this.#clock.wall() >= expiry.untilWall);
  }

  expireIn(ms: number): void {
    this.#expiry = { until: this.#clock.now() + ms, untilWall: this.#clock.wall() + ms };
  }

  onWithdrawn(action: (() => void) | undefined): void {
    this.#onWithdrawn = action;
  }

  prepare(): Promise<boolean> | undefined {
    this.#prepared = true;
    return this.#isOpenFor(MARGIN_MS) ? undefined : this.#ask();
  }

  use(): boolean {
    if (this.#isOpenFor(0) && !this.expired) this.#used = true;
    else this.#withdrawn = true;
    return !this.#withdrawn;
  }

  allow(window: StartWindow | undefined): void {
    this.#window = window;
  }

  /** Gives up the window, so that a discard can say for certain that nothing has left. */
  waitIfUnused(): void {
    if (this.#prepared) return;
    this.#window = undefined;
    this.#wish = 'wait';
    void this.#keeper.tell(this);
  }

  /** Nothing more is sent under it. */
  lose(): void {
    this.#withdrawn = true;
    this.#onWithdrawn?.();
  }

  async #ask(): Promise<boolean> {
    const clock = this.#clock;
    // It has a connection and a turn at the gate meanwhile, which sync calls may need.
    const patienceMs = Math.max(2 * this.#keeper.startMs, this.#used ? MIDWAY_PATIENCE_MS : 0);
    this.#wish = 'start';
    await new Promise<void>((resolve) => {
      const timer = clock.after(patienceMs, () => {
        this.lose();
        resolve();
      });
      const ask = async (): Promise<void> => {
        await this.#keeper.tell(this);
        if (this.#isOpenFor(MARGIN_MS) || this.#withdrawn) {
          clock.cancel(timer);
          resolve();
        } else clock.after(ASK_AGAIN_MS, () => void ask());
      };
      void ask();
    });
    this.#wish = undefined;
    return !this.#withdrawn;
  }

  #isOpenFor(ms: number): boolean {
    const window = this.#window;
    if (!window || this.#withdrawn) return false;
    return this.#clock.now() + ms < window.until && this.#clock.wall() + ms < window.untilWall;
  }
}
