/** What a search costs on a store of some size, through the admin API. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Runtime } from '../rig/postern.ts';
import { median } from '../rig/report.ts';
import { fillRecords } from './backlog.ts';
import { startQueueing } from './rates.ts';
import { execute } from './stores.ts';

const SEARCHES = 300;
const PAGE = 100;

/** Median milliseconds, by kind of search. A wrong result fails the run. */
export async function searchCosts(runtime: Runtime, url: string, size: number): Promise<Record<string, number>> {
  await fillRecords(runtime, url, size);
  // A server keeps up with the rows as they come. Here it has to look them all over first.
  const proxy = await startQueueing(runtime, url);
  const behind = "SELECT id FROM postern_deliveries WHERE id > coalesce((SELECT value FROM postern_marks), '') LIMIT 1";
  while ((await execute(url, behind)).length > 0) await Promise.all([proxy.search('nothing'), sleep(500)]);

  const kinds: Record<string, [text: (n: number) => string, found: number]> = {
    key: [(n) => `order-${n}`, 1],
    retryId: [(n) => `retry-${n}`, 1],
    common: [(n) => `shop-${n % 10}`, Math.min(PAGE, size / 10)],
    nothing: [(n) => `absent-${n}`, 0],
  };
  const costs: Record<string, number> = {};
  for (const [kind, [textOf, expected]] of Object.entries(kinds)) {
    const times: number[] = [];
    while (times.length < SEARCHES) {
      const text = textOf(Math.floor(Math.random() * size));
      const startedAt = performance.now();
      const { data, incomplete } = await proxy.search(text);
      times.push(performance.now() - startedAt);
      if (incomplete || data.length !== expected) throw new Error(`a search for ${text} found ${data.length}`);
    }
    costs[kind] = median(times);
  }
  return costs;
}
