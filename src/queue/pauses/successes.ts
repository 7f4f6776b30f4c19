import { BoundedMap } from '../../base/bounded-map.ts';
import { TARGETS } from '../../pipeline/pauses/targets.ts';
import type { PauseStore } from '../store/pauses.ts';

const PAGE = 1000;

/** For `failingFor`: where sync calls have just succeeded, until the store has been told. No call waits for that. */
export class Successes {
  readonly #store: PauseStore;
  readonly #targets = new BoundedMap<string, true>(50 * PAGE);

  constructor(store: PauseStore) {
    this.#store = store;
  }

  hear(host: string, path: string): void {
    this.#targets.set(TARGETS.disabled(host, path), true);
  }

  /** Tells of one page, and says whether there are more. */
  async tell(): Promise<boolean> {
    const targets = [...this.#targets.keys()].slice(0, PAGE);
    if (targets.length === 0) return false;
    await this.#store.forgetFailures(targets);
    for (const target of targets) this.#targets.delete(target);
    return targets.length === PAGE;
  }
}
