import type { Runtime } from '../rig/postern.ts';
import type { Peer } from './peers.ts';
import type { Results } from './results.ts';

export interface Run {
  readonly peers: Peer[];
  readonly results: Results;
  readonly runtime: Runtime;
  /** For each start. */
  readonly rounds: number;
  /** The least calls to each proxy before its rounds of full load. */
  readonly warmup: number;
}

export interface Row {
  /** How often it is measured, on new processes. */
  readonly starts: number;
  /** Whether the floor takes part. */
  readonly withFloor?: boolean;
  readonly captured?: boolean;
  measure(run: Run): Promise<void>;
}

/** `map`, one at a time. */
export async function inTurn<T, U>(items: readonly T[], work: (item: T) => Promise<U>): Promise<U[]> {
  const done: U[] = [];
  for (const item of items) done.push(await work(item));
  return done;
}
