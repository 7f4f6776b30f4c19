/** What a search costs on stores of several sizes, through the admin API. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Runtime } from '../rig/postern.ts';
import { median } from '../rig/report.ts';
import { fillRecords } from './backlog.ts';
import { type Queueing, startQueueing } from './rates.ts';
import { execute } from './stores.ts';

const SEARCHES = 100;
const PAGE = 100;
const KINDS: Record<string, [text: (n: number) => string, found: number]> = {
  key: [(n) => `order-${n}`, 1],
  retryId: [(n) => `retry-${n}`, 1],
  common: [(n) => `shop-${n % 10}`, PAGE],
  nothing: [(n) => `absent-${n}`, 0],
};

async function startOn(runtime: Runtime, url: string, size: number): Promise<Queueing> {
  await fillRecords(runtime, url, size);
  // A server keeps up with the rows as they come. Here it has to look them all over first.
  const proxy = await startQueueing(runtime, url);
  const behind = "SELECT id FROM postern_deliveries WHERE id > coalesce((SELECT value FROM postern_marks), '') LIMIT 1";
  while ((await execute(url, behind)).length > 0) await Promise.all([proxy.search('nothing'), sleep(500)]);
  return proxy;
}

/** For each size, median milliseconds by kind of search. The stores take turns, to share any noise. A wrong result fails the run. */
export async function searchCosts(
  runtime: Runtime,
  createUrl: () => Promise<string>,
  sizes: readonly number[],
): Promise<Record<string, number>[]> {
  const stores: Array<{ size: number; proxy: Queueing; times: Record<string, number[]> }> = [];
  for (const size of sizes) {
    console.error(`search: filling a store with ${size} rows`);
    stores.push({ size, proxy: await startOn(runtime, await createUrl(), size), times: {} });
  }
  for (let round = 0; round < SEARCHES; round++) {
    for (const [kind, [textOf, expected]] of Object.entries(KINDS)) {
      for (const { size, proxy, times } of stores) {
        const text = textOf(Math.floor(Math.random() * size));
        const startedAt = performance.now();
        const { data, incomplete } = await proxy.search(text);
        times[kind] = [...(times[kind] ?? []), performance.now() - startedAt];
        if (incomplete || data.length !== expected) throw new Error(`a search for ${text} found ${data.length}`);
      }
    }
  }
  return stores.map(({ times }) => Object.fromEntries(Object.entries(times).map(([kind, all]) => [kind, median(all)])));
}
