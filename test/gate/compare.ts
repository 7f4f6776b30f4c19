/** Runs a generated receiver on the defaults and with plain retries, and says how far the defaults fell behind. */
import { generate } from './generate.ts';
import { PLAIN, simulate } from './simulation.ts';
import { simulateStored } from './simulation-stored.ts';

export type Mode = 'sync' | 'stored';

export interface Comparison {
  readonly seed: number;
  readonly parts: string[];
  readonly limited: boolean;
  /** The percentage of good calls delivered. */
  readonly delivered: number;
  readonly plainDelivered: number;
  /** How much longer the median wait is, among the good calls that both delivered. */
  readonly laterMs: number;
  /** Requests at the receiver, as a share of those that plain retries send. */
  readonly load: number;
}

/**
 * With few calls, the luck of the jitter alone puts one run of plain retries more than 3 points behind another. So a
 * receiver is run again with other jitter, up to so many times, until so many good calls have been counted.
 */
const ENOUGH = { calls: 400, runs: 6 };

const median = (values: number[]) => values.sort((a, b) => a - b)[values.length >> 1] ?? 0;

/** With `options.fleet`, the place of plain retries is taken by the same `options.sidecars` apart. */
export async function compare(seed: number, mode: Mode, options = {}): Promise<Comparison> {
  const { parts, limited, roundTripMs, starts, path, headers, isGood, receiver } = generate(seed);
  const good = [...starts.keys()].filter(isGood);
  const runs = Math.min(ENOUGH.runs, Math.ceil(ENOUGH.calls / good.length));

  /** Each good call's wait, or NaN if it was not delivered. */
  async function measure(variant) {
    const total = { waits: [], requests: 0 };
    for (let luck = 0; luck < runs; luck++) {
      const settings = { ...options, seed, luck, roundTripMs, path, headers, ...variant };
      const { calls, requests } = await (mode === 'sync' ? simulate : simulateStored)(receiver(), starts, settings);
      const waits = new Map(
        calls.filter(({ delivered }) => delivered).map(({ index, from, at }) => [index, at - from]),
      );
      total.waits.push(...good.map((call) => waits.get(call) ?? Number.NaN));
      total.requests += requests.length;
    }
    return total;
  }
  const [ours, plain] = [await measure({}), await measure(options.fleet ? { fleet: false } : { policy: PLAIN })];
  const percent = ({ waits }) => (waits.length > 0 ? (100 * waits.filter(Number.isFinite).length) / waits.length : 100);
  const shared = ({ waits }) => waits.filter((_, call) => Number.isFinite(ours.waits[call] + plain.waits[call]));
  return {
    seed,
    parts,
    limited,
    delivered: percent(ours),
    plainDelivered: percent(plain),
    laterMs: median(shared(ours)) - median(shared(plain)),
    load: ours.requests / plain.requests,
  };
}

export const pointsBehind = ({ delivered, plainDelivered }: Comparison): number => plainDelivered - delivered;

export function describe({ seed, parts, delivered, plainDelivered, laterMs }: Comparison): string {
  const figures = `${delivered.toFixed(1)}% against ${plainDelivered.toFixed(1)}%, ${Math.round(laterMs)} ms later`;
  return `seed ${seed}: ${figures}: ${parts.join('; ')}`;
}
