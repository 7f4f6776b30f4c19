import type { Random } from '../base/clock.ts';

export interface Waiting {
  /** After this, a guess is no reason to keep it, since it needs the rest of its time for retries. */
  readonly sendBy: number;
  /** 0 for an untried call to somewhere that has not failed. Whichever has the least is likeliest to succeed. */
  readonly suspicion: number;
}

const MAX_CANDIDATES = 256;
/** How often the likeliest is looked for from the newest call on, while new calls keep coming. */
const NEWEST_SHARE = 0.75;

/** The attempts that wait at one circuit, oldest call first. It knows nothing of when they may go. */
export class WaitQueue<T extends Waiting> {
  readonly #items: T[] = [];
  /** Whether an untried call has come since the likeliest was last asked for. */
  #newcomer = false;

  get size(): number {
    return this.#items.length;
  }

  get oldest(): T | undefined {
    return this.#items[0];
  }

  /** A copy, since those that are visited may leave. */
  all(): T[] {
    return this.#items.slice();
  }

  add(item: T): void {
    this.#items.splice(this.#after(item.sendBy), 0, item);
    this.#newcomer ||= item.suspicion === 0;
  }

  delete(item: T): boolean {
    const index = this.#items[0] === item ? 0 : this.#items.lastIndexOf(item, this.#after(item.sendBy) - 1);
    if (index >= 0) this.#items.splice(index, 1);
    return index >= 0;
  }

  /** Any call that has failed at most once, so that the same few don't use up their attempts. */
  draw(random: Random): T {
    const item = this.#items[Math.floor(random() * this.size)] as T;
    return item.suspicion <= 1 ? item : this.likeliest(random);
  }

  /** The newest call has the best chance after a run of bad payloads. But the run may still go on, so others are tried too. */
  likeliest(random: Random): T {
    const { size } = this;
    const skip = this.#newcomer && random() < NEWEST_SHARE ? 0 : Math.floor(random() * size);
    this.#newcomer = false;
    let best = { item: this.#items[0] as T, suspicion: Number.POSITIVE_INFINITY };
    for (let step = 0; step < Math.min(MAX_CANDIDATES, size) && best.suspicion > 0; step++) {
      const item = this.#items.at(-1 - ((skip + step) % size)) as T;
      const { suspicion } = item;
      if (suspicion < best.suspicion) best = { item, suspicion };
    }
    return best.item;
  }

  /** The index of the first item that may be sent later. */
  #after(sendBy: number): number {
    let [low, high] = [0, this.#items.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#items[middle] as T).sendBy <= sendBy) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
