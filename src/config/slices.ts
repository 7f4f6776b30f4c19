import { performance } from 'node:perf_hooks';

const SLICE_MS = 5;

/** Cuts long work into slices, between which calls are served. It goes by real time, whatever clock the rest has. */
export class Slices {
  #since = performance.now();

  async pause(): Promise<void> {
    if (performance.now() - this.#since < SLICE_MS) return;
    await new Promise(setImmediate);
    this.#since = performance.now();
  }
}
