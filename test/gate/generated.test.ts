/** A slice of what `npm run bench:faults` runs on a thousand generated receivers. */

import { expect, test } from 'vitest';
import { sqlitePath } from '../../src/config/schema/store-settings.ts';
import { sqlStore } from '../../src/queue/sql/sql-store.ts';
import { SqliteDatabase } from '../../src/queue/sqlite/database.ts';
import { load } from '../config/load.ts';
import { sqliteUrl } from '../queue/samples.ts';
import { extent } from '../support/extent.ts';
import { compare, describe, pointsBehind } from './compare.ts';
import { generate } from './generate.ts';
import { failing, flaky, outage, stream } from './receivers.ts';
import { DEFAULTS } from './simulation.ts';
import { simulateStored } from './simulation-stored.ts';

const seeds = (count: number) => Array.from({ length: count }, (_, index) => 9001 + index);

// The allowance is how many fall short today, so that a change can't add to them unseen. docs/performance.md has the shares.
test.each([extent(['sync', 12, 1], ['sync', 40, 3]), ['stored', extent(1, 4), 0]])(
  '%s calls to %i made-up receivers fare as with plain retries, or better',
  async (mode, count, allowed) => {
    const results = [];
    for (const seed of seeds(count)) results.push(await compare(seed, mode));
    const those = (fail) => results.filter(fail).map(describe);
    expect(those((result) => pointsBehind(result) >= 15)).toEqual([]);
    expect(those((result) => pointsBehind(result) > 3).slice(allowed)).toEqual([]);
    expect(those(({ limited, laterMs }) => !limited && laterMs > 1000).slice(allowed)).toEqual([]);
    expect(those((result) => pointsBehind(result) < -3).length).toBeGreaterThan(count / 8);
  },
  120_000,
);

test.each([
  ['long hints on bad payloads, at many paths', 300_094],
  ['slow bad payloads that look like a collapsed queue', 300_129],
  ['slow random failures that look like one', 300_343],
  ['runs of bad payloads that look like a limit', 300_242],
  ['hangs, which say nothing of how long answers take', 302_302],
  ['hangs that look like a collapsed queue', 401_713, 8000],
  ['a shallow bucket, whose backlog must not be let go at once', 301_162],
  ['a limit whose pace has sunk far below its backlog', 400_984],
  ['workers that hint, with a backlog that is short of time', 301_148],
])('%s cost no calls, and little waiting', async (_, seed, mostLaterMs = 1000) => {
  const result = await compare(seed, 'sync');
  expect(pointsBehind(result), describe(result)).toBeLessThan(3);
  expect(result.limited || result.laterMs < mostLaterMs, describe(result)).toBe(true);
});

test.each([
  ['random failures', 300_151],
  ['a limit and backends that fail', 400_022],
])('stored calls are not kept at a slow pace by %s', async (_, seed) => {
  const result = await compare(seed, 'stored');
  expect(pointsBehind(result), describe(result)).toBeLessThan(3);
});

test('the generator uses each of its parts, and gives the same receiver for the same seed', () => {
  const words = seeds(300).flatMap((seed) => generate(seed).parts);
  const parts = ['bucket', 'window', 'workers', 'queue', 'of requests', 'of payloads', 'in a row', 'backends'];
  const more = ['hinting', 'reset', 'refused', 'a hang', 'over and over', 'ms from', 'path', 'query', '(burst)'];
  expect([...parts, ...more].filter((part) => !words.some((each) => each.includes(part)))).toEqual([]);
  expect(generate(7).starts).toEqual(generate(7).starts);
});

test("the simulation's defaults are the real ones", async () => {
  const { pacing, breaker, timeouts, maxConnections, delivery, retry } = (await load('{}')).defaults;
  const { statuses, except, ...backoff } = DEFAULTS.retry;
  expect({ pacing, breaker, timeouts, maxConnections, delivery, retry }).toMatchObject({
    pacing: DEFAULTS.pacing,
    breaker: DEFAULTS.breaker,
    timeouts: DEFAULTS.timeouts,
    maxConnections: DEFAULTS.maxConnections,
    delivery: DEFAULTS.delivery,
    retry: backoff,
  });
  expect([...statuses].filter((status) => !retry.statuses.has(status))).toEqual([]);
});

test("the simulation's store delivers what SQLite does, as soon", async () => {
  const onSqlite = (clock) =>
    sqlStore(new SqliteDatabase(sqlitePath(sqliteUrl()), 'default', () => Math.floor(clock.wall())), 'default');
  const bad = failing(({ call }) => call >= 100 && call < 130, { status: 500 }, flaky(0.3));
  async function run(options) {
    const { calls, share } = await simulateStored(outage(1000, 4000, undefined, bad), stream(20, 8), options);
    const waits = calls.filter(({ delivered }) => delivered).map(({ from, at }) => at - from);
    return { share, seconds: waits.sort((a, b) => a - b)[waits.length >> 1] / 1000 };
  }
  const [memory, sqlite] = [await run({}), await run({ store: onSqlite })];
  expect(memory.share).toBeCloseTo(sqlite.share, 1);
  expect(memory.seconds).toBeCloseTo(sqlite.seconds, 0);
});
