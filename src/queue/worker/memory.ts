const TOTAL_BYTES = 48 * 2 ** 20;
const HOST_BYTES = 16 * 2 ** 20;

interface Waiter {
  readonly host: string;
  readonly bytes: number;
  readonly admit: () => void;
}

/** Bounds the large bodies that the worker holds at once. A body over a limit goes alone, rather than never. */
export class Memory {
  readonly #waiters = new Set<Waiter>();
  readonly #byHost = new Map<string, number>();
  #total = 0;

  /** Runs `use` when there is room, in order of arrival. */
  async hold<Result>(host: string, bytes: number, use: () => Promise<Result>): Promise<Result> {
    await new Promise<void>((admit) => {
      this.#waiters.add({ host, bytes, admit });
      this.#admit();
    });
    try {
      return await use();
    } finally {
      this.#count(host, -bytes);
      this.#admit();
    }
  }

  #admit(): void {
    const atLimit = new Set<string>();
    for (const waiter of this.#waiters) {
      const own = this.#byHost.get(waiter.host) ?? 0;
      // A host that waits only for itself does not hold up the others.
      if (own > 0 && own + waiter.bytes > HOST_BYTES) atLimit.add(waiter.host);
      if (atLimit.has(waiter.host)) continue;
      if (this.#total > 0 && this.#total + waiter.bytes > TOTAL_BYTES) return;
      this.#waiters.delete(waiter);
      this.#count(waiter.host, waiter.bytes);
      waiter.admit();
    }
  }

  #count(host: string, bytes: number): void {
    const own = (this.#byHost.get(host) ?? 0) + bytes;
    if (own > 0) this.#byHost.set(host, own);
    else this.#byHost.delete(host);
    this.#total += bytes;
  }
}
