import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Gate } from '../../src/gate/gate.ts';
import { HUNG_UP, Stopper } from '../../src/pipeline/call/stopper.ts';
import { Retries } from '../../src/pipeline/retries.ts';
import { Failure } from '../../src/wire/failure.ts';
import { FakeClock, seededRandom } from '../support/fake-clock.ts';
import { playedPools } from './played.ts';

const policies = fc.record({
  maxAttempts: fc.integer({ min: 1, max: 6 }),
  total: fc.constantFrom(300, 3000, 30_000),
  breaker: fc.record({
    failures: fc.integer({ min: 0, max: 4 }),
    hints: fc.constantFrom('confirmed', 'always'),
    maxWait: fc.constantFrom(0, 500, 10_000, undefined),
  }),
  pacing: fc.boolean(),
  maxConnections: fc.constantFrom(1, 3, 256),
  rateLimit: fc.option(fc.record({ perSecond: fc.constantFrom(0.5, 7, 100), burst: fc.integer({ min: 1, max: 5 }) }), {
    nil: undefined,
  }),
});
const FAULTS = ['ok', 'ok', '404', '503', '503', 'hint', 'refused', 'reset', 'hang', 'certificate'];
const calls = fc.array(
  fc.record({
    at: fc.nat(4000),
    host: fc.nat(1),
    path: fc.nat(6),
    hangUpAfter: fc.option(fc.nat(2000), { nil: undefined, freq: 2 }).map((ms) => (ms % 3 === 0 ? ms : undefined)),
    script: fc.array(fc.tuple(fc.constantFrom(...FAULTS), fc.nat(300)), { minLength: 1, maxLength: 6 }),
  }),
  { minLength: 1, maxLength: 60, size: 'max' },
);

/** The real attempt loop and gate on a fake clock. Only the connection is played, as the script says. */
function simulate({ maxAttempts, total, attempt = 1000, ...limits }, planned, seed = 1) {
  const clock = new FakeClock();
  const random = seededRandom(seed);
  const gate = new Gate(clock, random);
  const policy = {
    delivery: { record: 'none' },
    ...limits,
    timeouts: { attempt, total },
    retry: {
      maxAttempts,
      initialDelay: 50,
      multiplier: 2,
      maxDelay: 1000,
      jitter: { min: 0.5, max: 1.5, plus: 0 },
      statuses: new Set([503]),
      except: new Set(),
      rules: [],
      unsafe: 'always',
    },
    credentials: [],
    replaced: new Set(),
  };
  const seen = { waiting: 0, sent: [], active: [0, 0], mostActive: 0 };
  const observer = {
    attempted() {},
    retrying() {},
    retried() {},
    waiting: (change) => {
      seen.waiting += change;
    },
  };
  const records = planned.map((plan, index) => {
    const record = { plan, results: [], call: { attempts: 0 } };
    const dispatch = (_, wire) => {
      const [fault, delay] = plan.script[Math.min(++record.call.attempts, plan.script.length) - 1];
      seen.sent.push({ at: clock.now(), host: plan.host, index, first: record.call.attempts === 1 });
      if (fault !== 'refused' && fault !== 'certificate') wire.connect();
      clock.after(delay, () => {
        const code = {
          refused: 'connection_refused',
          reset: 'connection_terminated',
          certificate: 'tls_certificate_error',
        }[fault];
        if (code) wire.fail(new Failure(code, fault, { sent: fault === 'reset' }));
        else if (fault !== 'hang')
          wire.answer({ ok: 200, 404: 404 }[fault] ?? 503, fault === 'hint' ? ['Retry-After', '0.7'] : []);
      });
    };
    const free = () => seen.active[plan.host]--;
    const take = () => {
      seen.mostActive = Math.max(seen.mostActive, ++seen.active[plan.host]);
    };
    clock.after(plan.at, () => {
      const route = { policy, origin: `host${plan.host}` };
      const pools = playedPools(dispatch, take, free);
      const request = { method: 'POST', path: `/${plan.path}`, headers: [], body: Buffer.alloc(0) };
      const call = { route, pools, ...request, earlierAttempts: 0, stopper: new Stopper() };
      const deadline = clock.now() + total;
      const settle = (result, summary) => {
        record.results.push({ result, at: clock.now() });
        record.call = { ...summary, deadline };
      };
      new Retries(call, deadline, { settle }, { clock, random, gate, observer }).start();
      if (plan.hangUpAfter !== undefined) clock.after(plan.hangUpAfter, () => call.stopper.stop(HUNG_UP));
    });
    return record;
  });
  for (let steps = 0; clock.step(); steps++) if (steps > 200_000) throw new Error('the timers never end');
  return { records, seen, gate };
}

test('each call is answered once, within its attempts and deadline, and nothing is left behind', () => {
  fc.assert(
    fc.property(policies, calls, fc.nat(), (policy, planned, seed) => {
      const { records, seen, gate } = simulate(policy, planned, seed);
      const wrong = records.filter(
        ({ results, call }) =>
          results.length !== 1 || call.attempts > policy.maxAttempts || results[0].at > call.deadline + 1e-6,
      );
      expect(wrong.map(({ results, plan }) => ({ results, plan }))).toEqual([]);
      expect([gate.circuits.size, gate.limiters.size, seen.waiting, seen.active]).toEqual([0, 0, 0, [0, 0]]);
    }),
    { numRuns: 600 },
  );
});

test('no host ever gets more than its connections or its rate', () => {
  fc.assert(
    fc.property(policies, calls, (policy, planned) => {
      const { seen } = simulate(policy, planned);
      expect(seen.mostActive).toBeLessThanOrEqual(policy.maxConnections);
      const { perSecond = 0, burst = Number.POSITIVE_INFINITY } = policy.rateLimit ?? {};
      const times = seen.sent.filter(({ host }) => host === 0).map(({ at }) => at);
      const tooFast = times.some((from, i) =>
        times.some((to, j) => j >= i && j - i + 1 > burst + ((to - from) * perSecond) / 1000 + 1e-3),
      );
      expect(tooFast).toBe(false);
    }),
    { numRuns: 300 },
  );
});

test('calls to a healthy host go out in the order they came', () => {
  fc.assert(
    fc.property(policies, calls, (policy, planned) => {
      const healthy = planned
        .map((plan) => ({ ...plan, host: 0, script: [['ok', plan.script[0][1] / 3]] }))
        .sort((a, b) => a.at - b.at);
      const order = simulate(policy, healthy).seen.sent.map(({ index }) => index);
      expect(order).toEqual(order.toSorted((a, b) => a - b));
    }),
  );
});

test('calls that run out of time because they queued do not shut a healthy receiver', () => {
  const policy = { maxAttempts: 1, total: 300, breaker: { failures: 1, maxWait: 0 }, maxConnections: 1 };
  const call = (at) => ({ at, host: 0, path: 0, script: [['ok', 120]] });
  const { records } = simulate(policy, [call(0), call(0), call(0), call(310)]);
  expect(records.map(({ call }) => call.outcome)).toEqual(['delivered', 'delivered', 'exhausted', 'delivered']);
});

test('a lone call to a failing receiver gets all its attempts', () => {
  fc.assert(
    fc.property(
      policies,
      fc.constantFrom('503', 'refused', 'reset', 'hint'),
      fc.integer({ min: 1, max: 20 }),
      (policy, fault, maxAttempts) => {
        const lone = [{ at: 0, host: 0, path: 0, script: [[fault, 1]] }];
        expect(simulate({ ...policy, maxAttempts, total: 60_000, rateLimit: undefined }, lone).seen.sent).toHaveLength(
          maxAttempts,
        );
      },
    ),
  );
});

const DEFAULTS = { maxAttempts: 5, total: 30_000, breaker: { failures: 10 }, pacing: true, maxConnections: 256 };

test('after an outage the held calls go out in a ramp, and all arrive', () => {
  const failing = Array.from({ length: 10 }, () => ({
    at: 0,
    host: 0,
    path: 0,
    script: [
      ['503', 1],
      ['ok', 1],
    ],
  }));
  const held = Array.from({ length: 500 }, () => ({ at: 5, host: 0, path: 0, script: [['ok', 1]] }));
  const { records, seen } = simulate(DEFAULTS, [...failing, ...held]);
  const probeAt = seen.sent[10].at;
  const batches = [0, 200, 400, 600].map(
    (from) => seen.sent.filter(({ at }) => at >= probeAt + from && at < probeAt + from + 200).length,
  );
  expect(batches[0]).toBeLessThan(10);
  expect(batches.slice(1).filter((size, i) => size < batches[i] || size > 8 * batches[i])).toEqual([]);
  expect(batches.at(-1)).toBeGreaterThan(2 * batches[0]);
  expect(records.filter(({ call }) => call.outcome !== 'delivered')).toEqual([]);
});

test("one poisonous payload can't keep an endpoint shut", () => {
  const poison = { at: 0, host: 0, path: 0, script: [['503', 1]] };
  const others = Array.from({ length: 5 }, () => ({ at: 20, host: 0, path: 0, script: [['ok', 1]] }));
  const { records } = simulate({ ...DEFAULTS, maxAttempts: 50, breaker: { failures: 1, maxWait: 1000 } }, [
    poison,
    ...others,
  ]);
  expect(records.map(({ call }) => call.outcome)).toEqual(['exhausted', ...Array(5).fill('delivered')]);
});

test('a healthy tenant gets through a host that many dead ones have shut', () => {
  const dead = Array.from({ length: 120 }, (_, i) => ({ at: i, host: 0, path: i % 12, script: [['503', 1]] }));
  const { records, seen } = simulate(DEFAULTS, [...dead, { at: 200, host: 0, path: 'healthy', script: [['ok', 1]] }]);
  expect(seen.sent.filter(({ at }) => at < 200).length).toBeLessThan(20);
  expect(records.at(-1).call.outcome).toBe('delivered');
  expect(records.at(-1).results[0].at).toBeLessThan(1200);
});

test('a healthy path is delivered while the probe of a dead one hangs', () => {
  const dead = Array.from({ length: 10 }, (_, path) => ({
    at: 0,
    host: 0,
    path,
    script: [
      ['503', 1],
      ['hang', 0],
    ],
  }));
  const healthy = { at: 400, host: 0, path: 'healthy', script: [['ok', 1]] };
  const { records } = simulate({ ...DEFAULTS, attempt: 15_000 }, [...dead, healthy]);
  expect(records.at(-1).call.outcome).toBe('delivered');
  expect(records.at(-1).results[0].at).toBeGreaterThan(402);
  expect(records.at(-1).results[0].at).toBeLessThan(1500);
});

test('what is remembered of dead endpoints is bounded', () => {
  const clock = new FakeClock();
  const { circuits } = new Gate(clock, Math.random);
  const attempt = { blame: 'endpoint-failure', status: 500, ms: 1, previousAt: 0 };
  for (let i = 0; i < 20_000; i++) {
    const keys = { host: `host${i}`, endpoint: `path${i}`, account: `query${i}` };
    circuits.failed({ ...keys, serialAt: () => 0 }, attempt, DEFAULTS);
  }
  expect([circuits.size, clock.timers.size]).toEqual([20_000, 15_000]);
});
