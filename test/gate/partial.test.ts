import { describe, expect, test } from 'vitest';
import { extent } from '../support/extent.ts';
import { PARTIAL_FAULTS } from './partial.ts';
import { bucket, burst, failing, fixedWindow, flaky, healthy, outage, stream, workers } from './receivers.ts';
import { DEFAULTS, PLAIN, simulate } from './simulation.ts';
import { simulateStored } from './simulation-stored.ts';

const at = (share, values) => values.sort((a, b) => a - b)[Math.floor(share * (values.length - 1))];
const TOKEN = () => ['Authorization', 'Bearer token'];

describe.each([
  ['no credentials', () => []],
  ['a token', TOKEN],
])('with %s', (_, headers) => {
  test.each(Object.values(PARTIAL_FAULTS))('$title: as many arrive as with plain retries, as soon', async (fault) => {
    const { receiver, isBad = () => false, stored } = fault;
    const starts = stream(20, 30);
    const good = starts.filter((_, call) => !isBad(call)).length;
    for (const seed of stored ? [1] : extent([1], [1, 2, 3])) {
      async function run(policy) {
        const { calls } = await (stored ? simulateStored : simulate)(receiver(), starts, { seed, policy, headers });
        const waits = calls.filter(({ delivered }) => delivered).map(({ from, at }) => at - from);
        return { percent: (100 * waits.length) / good, median: at(0.5, waits), slowest: at(1, waits) };
      }
      const [ours, plain] = [await run({}), await run(PLAIN)];
      expect(ours.percent).toBeGreaterThan(plain.percent - 3);
      expect(ours.median).toBeLessThan(plain.median + 1000);
      if (fault.isBad) expect(ours.slowest).toBeLessThan(plain.slowest + (stored ? 5000 : 3000));
    }
  });
});

describe('a hint that is true', () => {
  const counting =
    (status) =>
    ({ now }) =>
      now >= 5000 && now < 65_000 ? { status, retryAfter: Math.ceil((65_000 - now) / 1000) } : { status: 200 };
  const receivers = [
    ['a 429 that counts down', () => counting(429)],
    ['a 503 that counts down', () => counting(503)],
    ['a 429 that always says 60', () => outage(5000, 65_000, { status: 429, retryAfter: 60 })],
    ['a 429 that says an hour', () => outage(5000, 65_000, { status: 429, retryAfter: 3600 })],
    ['a 429 among slow successes', () => outage(5000, 65_000, { status: 429, retryAfter: 60 }, healthy(1200))],
  ];
  const during = (requests, from, to) => requests.filter((time) => time >= from && time < to).length;

  describe.each(['sync', 'stored'])('%s', (mode) => {
    test.each(receivers)('from %s lets at most 8 further requests through in its minute', async (_, receiver) => {
      const run = mode === 'sync' ? simulate : simulateStored;
      const { requests, calls } = await run(receiver(), stream(20, 70), { headers: TOKEN });
      expect(during(requests, 5000, 65_000) - 1).toBeLessThanOrEqual(8);
      expect(calls.filter(({ from, delivered }) => from > 45_000 && !delivered).length).toBeLessThanOrEqual(2);
    });
  });

  test('is believed as readily in each minute of a quota', () => {
    const { requests } = simulate(fixedWindow(10, 60_000, { hint: true }), stream(2, 300));
    for (const minute of [0, 1, 2, 3, 4])
      expect(during(requests, minute * 60_000 + 6000, (minute + 1) * 60_000)).toBeLessThanOrEqual(8);
  });

  test.each(receivers)('from %s lets none through under breaker.hints: always', (_, receiver) => {
    for (const breaker of [{ failures: 10 }, { failures: 0 }]) {
      const policy = { breaker: { ...breaker, hints: 'always' } };
      expect(during(simulate(receiver(), stream(20, 70), { policy }).requests, 5000, 65_000)).toBe(1);
    }
  });
});

test('with breaker.failures: 0, a hint under hints: always holds calls for no longer than it says', () => {
  const receiver = ({ call }) => (call === 0 ? { status: 429, retryAfter: 1 } : { status: 500 });
  const policy = {
    pacing: false,
    breaker: { failures: 0, hints: 'always' },
    retry: { ...DEFAULTS.retry, maxAttempts: 1 },
  };
  const { calls } = simulate(receiver, [0, ...stream(20, 5).map((time) => time + 2000)], { policy });
  expect(
    at(
      1,
      calls.map(({ from, at }) => at - from),
    ),
  ).toBeLessThan(30);
});

test.each([2, 5, 10])('a receiver that fails each first attempt and no retry is not slowed, at %i a second', (rate) => {
  for (const seed of [1, 2, 3]) {
    const { calls } = simulate(({ attempt }) => ({ status: attempt === 1 ? 503 : 200 }), stream(rate, 20), { seed });
    expect(
      at(
        1,
        calls.map(({ from, at }) => at - from),
      ),
    ).toBeLessThan(1000);
  }
});

test('quick failures that hint hold nothing while the successes between them are still under way', () => {
  const receiver = flaky(0.1, { status: 429, retryAfter: 2 }, healthy(2500));
  const { calls } = simulate(receiver, stream(50, 10));
  expect(calls.filter(({ attempts, from, at }) => attempts === 1 && at - from > 3000).length).toBeLessThan(25);
});

test("one call's failures hold no other call, however many they are", () => {
  const policy = { retry: { ...DEFAULTS.retry, maxAttempts: 50 } };
  const receiver = failing(({ call }) => call === 0, { status: 503, retryAfter: 0.1 });
  const { calls } = simulate(receiver, [0, 5000], { policy });
  expect(calls.find(({ index }) => index === 1).at).toBeLessThan(5030);
});

describe('stored calls', () => {
  test('count once towards a hold, however often one fails', async () => {
    const policy = { delivery: { record: 'none', schedule: Array(20).fill(1000) } };
    const { calls, gate } = await simulateStored(() => ({ status: 503, retryAfter: 1 }), [0], { policy });
    expect([calls[0].attempts, gate.count('held')]).toEqual([21, 0]);
  });

  test.each([
    ['a bucket', () => bucket(20, 20)],
    ['a bucket that hints', () => bucket(20, 20, { retryAfter: 1 })],
    ['a window', () => fixedWindow(20, 1000)],
    ['a window that hints', () => fixedWindow(100, 5000, { hint: true })],
    ['four workers', () => workers(4, 200)],
  ])('in a burst of 400 all reach %s as soon as it has room', async (_, receiver) => {
    const { calls, requests } = await simulateStored(receiver(), burst(400));
    expect(
      at(
        1,
        calls.map(({ at }) => at ?? Number.POSITIVE_INFINITY),
      ),
    ).toBeLessThan(27_000);
    expect(requests.length / 400).toBeLessThan(1.6);
  });

  test('behind a long run of bad payloads, and their retries, are found by the probes', async () => {
    const isBad = (call) => call >= 110 && call < 220;
    const receiver = failing(({ call }) => isBad(call), { status: 'reset' }, flaky(0.33, { status: 504 }));
    const { calls } = await simulateStored(receiver, burst(470));
    const soon = calls.filter(({ delivered, at }) => delivered && at < 20_000);
    expect(soon.length / 360).toBeGreaterThan(0.9);
  });

  test('are not let go all at once at a limit, however long an outage has kept them', async () => {
    const { share, requests } = await simulateStored(outage(0, 20_000, undefined, bucket(20, 20)), stream(20, 24));
    expect([share, requests.length / 480 < 1.5]).toEqual([1, true]);
  });

  test('with a bad payload still go down their schedule at a receiver that is always full', async () => {
    const receiver = failing(({ call }) => call === 100, { status: 429 }, bucket(20, 20));
    const { calls } = await simulateStored(receiver, stream(30, 60));
    expect(calls[100].attempts).toBeGreaterThan(3);
    expect(calls[100].attempts).toBeLessThanOrEqual(15);
  });
});
