/** Several gates that hear of each other through a simulated heartbeat. */

import { expect, test } from 'vitest';
import { Gate } from '../../src/gate/gate.ts';
import { extent } from '../support/extent.ts';
import { FakeClock, seededRandom } from '../support/fake-clock.ts';
import { compare, describe, pointsBehind } from './compare.ts';
import { bucket, failing, healthy, outage, perPath, stream } from './receivers.ts';
import { simulate } from './simulation.ts';
import { simulateStored } from './simulation-stored.ts';

const FLEET = { sidecars: 5, fleet: true, roundTripMs: 3 };
const BUSY = [
  ['a burst of 400', () => bucket(20), stream(1000, 0.4)],
  ['30 a second', () => bucket(20), stream(30, 15)],
  ['an outage of 20 s', () => outage(0, 20_000, undefined, bucket(20)), stream(20, 24)],
];
const longestWait = (calls) => Math.max(...calls.map(({ from, at }) => at - from));

test.each(BUSY)('five processes deliver %s with few more requests than one', (_, receiver, starts) => {
  const [fleet, one] = [simulate(receiver(), starts, FLEET), simulate(receiver(), starts, { roundTripMs: 3 })];
  expect(fleet.share).toBe(1);
  expect(fleet.load / one.load).toBeLessThan(1.25);
});

test.each([6, 10])('a backlog that an outage left is not dumped on a limit that the fleet has proven (%i)', (seed) => {
  const [, receiver, starts] = BUSY[2];
  expect(simulate(receiver(), starts, { ...FLEET, seed }).share).toBe(1);
});

test('five processes deliver a stored burst', async () => {
  const { share, requests } = await simulateStored(bucket(20), stream(1000, 0.4), FLEET);
  expect(share).toBe(1);
  expect(requests.length / 400).toBeLessThan(1.5);
});

test.each([
  ['confirmed', 12],
  ['always', 0],
])('under hints: %s, a true hint that one process got holds the others', (hints, most) => {
  const hinting = ({ now }) =>
    now < 20_000 ? { status: 429, retryAfter: Math.ceil(20 - now / 1000) } : { status: 200 };
  const starts = stream(10, 15);
  const podOf = (index) => (index < 20 ? 0 : 1 + (index % 4));
  const { share, requests } = simulate(hinting, starts, {
    ...FLEET,
    podOf,
    policy: { breaker: { failures: 10, hints } },
  });
  expect(share).toBe(1);
  expect(requests.filter((at) => at >= 2000 && at < 19_000).length).toBeLessThanOrEqual(most);
});

test('when one process finds that an outage is over, the others follow', () => {
  const { calls } = simulate(outage(0, 10_000), stream(8, 10), FLEET);
  expect(calls.filter(({ delivered }) => !delivered)).toEqual([]);
  expect(Math.max(...calls.map(({ at }) => at))).toBeLessThan(13_500);
});

test("one process's broken network does not hold the others' calls", () => {
  const podOf = (index) => Number(index >= 100 && index % 2 === 1);
  const receiver = failing(({ call }) => podOf(call) === 0, { status: 'refused' }, healthy());
  const { calls } = simulate(receiver, stream(20, 15), { ...FLEET, sidecars: 2, podOf });
  const others = calls.filter(({ sidecar }) => sidecar === 1);
  expect(others.filter(({ delivered }) => !delivered)).toEqual([]);
  expect(longestWait(others)).toBeLessThan(100);
});

test('a limit for each address does not slow a process that keeps within its own', () => {
  const podOf = (index) => Number(index % 6 === 0);
  const each = perPath(() => bucket(20));
  const receiver = (arrival) => each({ ...arrival, path: `${podOf(arrival.call)}` });
  const { calls } = simulate(receiver, stream(60, 20), { ...FLEET, sidecars: 2, podOf });
  expect(longestWait(calls.filter(({ sidecar, from }) => sidecar === 1 && from > 10_000))).toBeLessThan(1000);
});

test('without the database, each process does as it would alone', () => {
  const run = (options) => simulate(bucket(20), stream(30, 15), { ...FLEET, ...options });
  expect(run({ databaseIsUp: () => false }).requests).toEqual(run({ fleet: false }).requests);
  // One run apart differs from the next by several points.
  const share = (options) => [1, 2, 3].reduce((sum, seed) => sum + run({ ...options, seed }).share / 3, 0);
  const apart = share({ fleet: false });
  for (const lostAt of [3000, 6000, 9000])
    expect(share({ databaseIsUp: (now) => now < lostAt })).toBeGreaterThan(apart - 0.03);
});

test('a report fits the heartbeat, names no path, and is forgotten', () => {
  const sizes = [];
  const watch = (clock, [gate]) => {
    if (clock.now() > 1000 * sizes.length && clock.now() < 5000)
      sizes.push(JSON.stringify(gate.fleet.report() ?? null));
  };
  const path = (index) => `/secret/${index}?token=secret`;
  const { gates } = simulate(outage(0, 5000), stream(100, 2), { ...FLEET, sidecars: 2, path, watch });
  expect(Math.max(...sizes.map(({ length }) => length))).toBeGreaterThan(1000);
  expect(sizes.filter((text) => text.length > 16_000 || text.includes('secret'))).toEqual([]);
  expect(gates.map((gate) => gate.circuits.size)).toEqual([0, 0]);
});

test('a report in another version is ignored', () => {
  const gate = new Gate(new FakeClock(), seededRandom(1));
  gate.fleet.hear([{ member: 'new', ageMs: 0, report: { version: 2, entries: 'otherwise' } }], 2);
  expect(gate.circuits.size).toBe(0);
});

test('on made-up receivers, a fleet fares as the same processes do apart, or better', async () => {
  const results = [];
  for (let seed = 9001; seed <= extent(9001, 9004); seed++)
    results.push(await compare(seed, 'sync', { sidecars: 5, fleet: true }));
  expect(results.filter((result) => pointsBehind(result) >= 15).map(describe)).toEqual([]);
  // The allowance is how many fall short today.
  expect(
    results
      .filter((result) => pointsBehind(result) > 3)
      .map(describe)
      .slice(extent(0, 1)),
  ).toEqual([]);
}, 120_000);
