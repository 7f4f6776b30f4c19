import { describe, expect, test } from 'vitest';
import { extent } from '../support/extent.ts';
import { bucket, burst, failing, fixedWindow, flaky, outage, slowsDown, stream, workers } from './receivers.ts';
import { PLAIN, simulate } from './simulation.ts';

const SEEDS = extent([1], [1, 2, 3]);
const waits = ({ calls }) => calls.map(({ from, at }) => at - from).sort((a, b) => a - b);

describe('nothing is lost', () => {
  test.each([
    ['a burst at a bucket', () => bucket(20, 20), burst(400), 2.2],
    ['a burst at a bucket that hints', () => bucket(20, 20, { retryAfter: 1 }), burst(400), 2.2],
    ['a burst at four workers', () => workers(4, 200), burst(400), 2.2],
    ['a burst at a fixed window', () => fixedWindow(20, 1000), burst(400), 2.2],
    ['a large burst at a fast bucket', () => bucket(200, 50), burst(2000), 1.8],
    ['a burst at a bucket with no depth', () => bucket(20, 1, { status: 503 }), burst(300), 2.2],
    ['a burst at a deep bucket', () => bucket(20, 100), burst(400), 2.2],
    ['a burst at two slow workers', () => workers(2, 500), burst(80), 2.4],
    ['30 a second where 20 fit', () => bucket(20, 20), stream(30, 15), 1.2],
    ['an outage of 20 s', () => outage(2000, 22_000), stream(20, 24), 1.15],
  ])('to %s', (_, receiver, starts, mostLoad) => {
    for (const seed of SEEDS) {
      const { share, load } = simulate(receiver(), starts, { seed });
      expect(share).toBe(1);
      expect(load).toBeLessThan(mostLoad);
    }
  });

  // Its trials measure too few attempts for a proof, so now and then a call meets five refusals.
  test('or next to nothing, to a small burst at a slow bucket', () => {
    const runs = Array.from({ length: 20 }, (_, seed) => simulate(bucket(2, 2), burst(40), { seed: seed + 1 }));
    expect(runs.reduce((sum, { share }) => sum + share, 0) / runs.length).toBeGreaterThan(0.99);
    expect(Math.max(...runs.map(({ load }) => load))).toBeLessThan(3.3);
  });

  test.each([2, 60, 150])('at a round trip of %i ms', (roundTripMs) => {
    for (const receiver of [bucket(20, 20), bucket(20, 20, { retryAfter: 1 }), workers(4, 200)])
      expect(simulate(receiver, burst(400), { roundTripMs }).share).toBe(1);
    expect(simulate(bucket(20, 20), stream(30, 15), { roundTripMs }).share).toBe(1);
  });

  const shared = { bucket: () => bucket(20, 20), workers: () => workers(4, 200) };
  const spreads = [2, 20, 400].map((count) => [`${count} paths`, (i) => `/${i % count}`]);
  describe.each([...spreads, ['400 queries', (i) => `/hook?id=${i}`]])('when %s share', (_, path) => {
    test.each(Object.keys(shared))('one %s limit', (kind) => {
      const { share, load } = simulate(shared[kind](), burst(400), { path });
      expect(share).toBe(1);
      expect(load).toBeLessThan(2.4);
    });
  });
});

/** Each takes about `rate` a second, with the least share of that which Postern must deliver. */
const KINDS = {
  bucket: [(rate) => bucket(rate, Math.max(rate, 2)), 0.9],
  'bucket that answers 503': [(rate) => bucket(rate, Math.max(rate, 2), { status: 503 }), 0.9],
  'bucket that hints': [(rate) => bucket(rate, Math.max(rate, 2), { retryAfter: 1 }), 0.9],
  'fixed window': [(rate) => fixedWindow(rate, 1000), 0.9],
  // Retry-After is rounded up to a second, which can use up most of the next window. To fill each one takes more requests.
  'fixed window that hints': [(rate) => fixedWindow(rate, 1000, { hint: true }), 0.9, 0.45, 3],
  // A worker stands idle for the round trip, which is a tenth of its time. Two hundred free up in waves, and are used less.
  'worker pool': [(rate) => (rate < 5 ? workers(rate, 1000) : workers(rate / 5, 200)), 0.85, 0.7],
};

describe.each(Object.entries(KINDS))(
  'a %s, under overload,',
  (_, [receiver, least, leastIfFast = least, mostLoad = 1.2]) => {
    test.each([[1, 120, 3, 30_000], [20, 60, 3, 30_000], ...extent([], [[1000, 10, 1.3, 4000]])])(
      'delivers near %i a second',
      (rate, seconds, times, total) => {
        const policy = { timeouts: { attempt: total / 2, total } };
        const run = simulate(receiver(rate), stream(times * rate, seconds), { policy });
        expect(run.rate(Math.max(5, seconds / 10), seconds) / rate).toBeGreaterThanOrEqual(
          rate === 1000 ? leastIfFast : least,
        );
        // One a second is below what a trial will slow down to, so there it does as plain retries do.
        expect(run.load).toBeLessThan({ 1: 4.5, 20: mostLoad, 1000: 2.1 }[rate]);
        expect(run.calls.filter(({ status }) => status === 504).length).toBe(0);
      },
    );

    test('is kept busy by ten sidecars, and none is shut out', () => {
      const run = simulate(receiver(20), stream(60, 60), { sidecars: 10 });
      expect(run.rate(10, 60) / 20).toBeGreaterThan(0.85);
      expect(run.load).toBeLessThan(4.3);
      expect(run.fairness).toBeGreaterThan(0.6);
    });
  },
);

test.each([5, 20, 100])(
  'a receiver that slows down in place of refusing still completes near its %i a second',
  (rate) => {
    const run = simulate(slowsDown(rate, 5000), stream(3 * rate, 70));
    expect(run.rate(40, 70) / rate).toBeGreaterThan(0.9);
    expect(run.load).toBeLessThan(1.3);
  },
);

test.each([
  ['two workers whose times vary', () => workers(2, 210, { spread: true, status: 429, retryAfter: 1 }), stream(16, 60)],
  [
    'a bucket of 1, and bad payloads',
    () => failing(({ call }) => call % 5 === 0, { status: 503 }, bucket(2.3, 1)),
    stream(4.7, 60),
  ],
  [
    'a receiver that is up for 320 ms in 1.7 s',
    () => failing(({ now }) => now % 1720 < 1400, { status: 503 }),
    stream(17, 28),
  ],
  ['a receiver that fails 93 requests in 100', () => flaky(0.93, { status: 'reset' }), stream(60, 25)],
])('%s gets as much through as with plain retries', (_, receiver, starts) => {
  const [ours, plain] = [{}, PLAIN].map((policy) => simulate(receiver(), starts, { policy }).share);
  expect(ours).toBeGreaterThan(plain - 0.03);
});

test('under long overload the excess is refused at once, and unsent', () => {
  const { calls } = simulate(bucket(20, 20), stream(60, 120));
  const refused = calls.filter(({ delivered, from }) => !delivered && from > 40_000);
  const atOnce = refused.filter(({ status, attempts, from, at }) => status === 503 && attempts === 0 && at === from);
  expect(atOnce.length / refused.length).toBeGreaterThan(0.75);
});

test.each([
  ['bucket', () => bucket((now) => (now < 30_000 ? 20 : 200)), 190],
  ['worker pool', () => workers((now) => (now < 30_000 ? 4 : 40), 200), 160],
])("when a %s's limit rises tenfold, the pace follows within 10 s", (_, receiver, least) => {
  expect(simulate(receiver(), stream(220, 42)).rate(39, 41)).toBeGreaterThan(least);
});

describe('random failure builds no backlog', () => {
  test.each([
    [0.3, 503, 200, 20],
    [0.3, 503, 20, 60],
    [0.3, 503, 2, 120],
    [0.3, 429, 20, 60],
    [0.1, 503, 5, 120],
    [0.5, 503, 200, 20],
    [0.5, 503, 5, 120],
  ])('%f of answers %i, at %i a second', (share, status, rate, seconds) => {
    for (const seed of SEEDS) {
      const run = simulate(flaky(share, { status }), stream(rate, seconds), { seed });
      // Five attempts can do no better than this.
      expect(run.share).toBeGreaterThan(1 - share ** 5 - 0.015);
      expect(waits(run)[run.calls.length >> 1]).toBeLessThan(share < 0.5 ? 250 : 2000);
    }
  });
});

test('random timeouts do not keep a slow receiver at a few calls at once', () => {
  const receiver = ({ draw }) => (draw(0) < 0.3 ? { status: 504, ms: 3000 } : { status: 200, ms: 900 });
  for (const seed of SEEDS) expect(simulate(receiver, stream(20, 120), { seed }).share).toBeGreaterThan(0.99);
});

test('a healthy endpoint pays nothing', () => {
  let mostKept = 0;
  const watch = (_, [gate]) => {
    mostKept = Math.max(mostKept, gate.circuits.size);
  };
  const run = simulate(() => ({ status: 200 }), [...burst(200), ...stream(500, 2)], { watch });
  expect([mostKept, run.share, run.load]).toEqual([0, 1, 1]);
  expect(waits(run).at(-1)).toBeLessThanOrEqual(24);
});

test("one tenant's limit does not slow the host's other paths", () => {
  const limited = bucket(5, 5);
  const receiver = (arrival) => (arrival.path === '/busy' ? limited(arrival) : { status: 200 });
  const { calls } = simulate(receiver, stream(60, 30), { path: (i) => (i % 4 ? '/busy' : `/${i % 20}`) });
  expect(waits({ calls: calls.filter(({ index }) => index % 4 === 0) }).at(-1)).toBeLessThanOrEqual(24);
});

test('the pace is forgotten when the pressure ends', () => {
  const later = burst(200).map(() => 60_000);
  const run = simulate(
    bucket((now) => (now < 30_000 ? 20 : 1000)),
    [...burst(200), ...later],
  );
  expect(waits({ calls: run.calls.filter(({ from }) => from > 0) }).at(-1)).toBeLessThanOrEqual(24);
  expect(run.gates[0].circuits.size).toBe(0);
});

test('maxAttempts still binds, and without pacing a burst loses calls', () => {
  const { calls, share } = simulate(bucket(20, 20), stream(30, 30), { policy: { pacing: false } });
  expect(share).toBeLessThan(0.95);
  expect(Math.max(...calls.map(({ attempts }) => attempts))).toBe(5);
});

test.each([
  ['maxConnections', { maxConnections: 2 }, 9],
  ['rateLimit', { rateLimit: { perSecond: 10, burst: 1 } }, 9.9],
])('past its %s, a healthy receiver is kept busy and the excess is refused unsent', (_, limit, least) => {
  const policy = { ...limit, timeouts: { attempt: 15_000, total: 1000 } };
  const run = simulate(() => ({ status: 200, ms: 200 }), stream(25, 20), { policy });
  expect(run.rate(2, 20)).toBeGreaterThan(least);
  const fates = run.calls.filter(({ delivered }) => !delivered).map(({ status, attempts }) => `${status} ${attempts}`);
  expect(new Set(fates)).toEqual(new Set(['503 0']));
});

test.each([
  [undefined, 29_100, 10_000],
  [5000, 5000, 5000],
])('with breaker.maxWait %s, a call is held %i ms early in an outage, and %i ms late in it', (maxWait, early, late) => {
  const { calls } = simulate(() => ({ status: 503 }), stream(20, 60), {
    policy: { breaker: { failures: 10, maxWait } },
  });
  const heldFor = (from, to) =>
    waits({ calls: calls.filter((call) => call.attempts === 0 && call.from > from && call.from < to) }).at(-1);
  expect(heldFor(2000, 20_000)).toBeCloseTo(early, 0);
  expect(heldFor(35_000, 50_000)).toBeCloseTo(late, 0);
});
