/** The last minute of a host's calls. It is kept here, so that no reader has to work it out from totals that can restart. */
import { BOUNDS_MS, bucketOf, type Percentiles, percentiles } from './latency.ts';

export const STEP_MS = 2000;
/** The last is still under way. */
export const STEPS = 30;

export interface Counts {
  calls: number;
  succeeded: number;
  retries: number;
  /** By `BOUNDS_MS`. */
  readonly latencies: number[];
}

export interface Step extends Counts {
  /** Counted from the start of the process. */
  readonly number: number;
}

export interface Figures extends Percentiles {
  readonly calls: number;
  readonly succeeded: number;
  readonly retries: number;
}

export const noCounts = (): Counts => ({
  calls: 0,
  succeeded: 0,
  retries: 0,
  latencies: new Array(BOUNDS_MS.length + 1).fill(0),
});

export function addResult(counts: Counts, succeeded: boolean, ms: number | undefined): void {
  counts.calls++;
  if (succeeded) counts.succeeded++;
  if (ms !== undefined) (counts.latencies[bucketOf(ms)] as number)++;
}

export function figuresOf(all: readonly Counts[]): Figures {
  const { latencies, ...sum } = noCounts();
  for (const each of all) {
    sum.calls += each.calls;
    sum.succeeded += each.succeeded;
    sum.retries += each.retries;
    for (let i = 0; i < latencies.length; i++) (latencies[i] as number) += each.latencies[i] as number;
  }
  return { ...sum, ...percentiles({ bounds_ms: BOUNDS_MS, counts: latencies }) };
}

/** The number of the first step in the minute, `upMs` after the start of the process. */
export const firstStep = (upMs: number): number => Math.floor(upMs / STEP_MS) - STEPS + 1;

/** It has only the steps in which something happened, so a quiet host costs little. */
export class Minute {
  readonly #steps: Step[] = [];

  current(upMs: number): Step {
    const number = Math.floor(upMs / STEP_MS);
    const last = this.#steps.at(-1);
    if (last?.number === number) return last;
    const step = { number, ...noCounts() };
    this.steps(upMs).push(step);
    return step;
  }

  /** Oldest first. */
  steps(upMs: number): Step[] {
    const first = firstStep(upMs);
    while ((this.#steps[0]?.number ?? first) < first) this.#steps.shift();
    return this.#steps;
  }
}
