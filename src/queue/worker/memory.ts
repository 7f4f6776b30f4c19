const TOTAL_BYTES = 48 * 2 ** 20;
const LANE_BYTES = 16 * 2 ** 20;

interface Waiter {
  readonly lane: string;
  readonly bytes: number;
  readonly admit: () => void;
}

/** Bounds the large bodies that the worker holds at once. A body over a limit goes alone, rather than never. */
export class Memory {
  readonly #waiters = new Set<Waiter>();
  readonly #byLane = new Map<string, number>();
  #total = 0;

  /** Runs `use` when there is room, in order of arrival. */
  async hold<Result>(lane: string, bytes: number, use: () => Promise<Result>): Promise<Result> {
    await new Promise<void>((admit) => {
      this.#waiters.add({ lane, bytes, admit });
      this.#admit();
    });
    try {
      return await use();
    } finally {
      this.#count(lane, -bytes);
      this.#admit();
    }
  }

  #admit(): void {
    const atLimit = new Set<string>();
    for (const waiter of this.#waiters) {
      const own = this.#byLane.get(waiter.lane) ?? 0;
      // A lane that waits only for itself does not hold up the others.
      if (own > 0 && own + waiter.bytes > LANE_BYTES) atLimit.add(waiter.lane);
      if (atLimit.has(waiter.lane)) continue;
      if (this.#total > 0 && this.#total + waiter.bytes > TOTAL_BYTES) return;
      this.#waiters.delete(waiter);
      this.#count(waiter.lane, waiter.bytes);
      waiter.admit();
    }
  }

  #count(lane: string, bytes: number): void {
    const own = (this.#byLane.get(lane) ?? 0) + bytes;
    if (own > 0) this.#byLane.set(lane, own);
    else this.#byLane.delete(lane);
    this.#total += bytes;
  }
}
