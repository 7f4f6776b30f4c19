import { describe, expect, test } from 'vitest';
import { sqlitePath } from '../../../src/config/schema/store-settings.ts';
import { Gate } from '../../../src/gate/gate.ts';
import { Ticket } from '../../../src/gate/ticket.ts';
import { sqlStore } from '../../../src/queue/sql/sql-store.ts';
import { SqliteDatabase } from '../../../src/queue/sqlite/database.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { extent } from '../../support/extent.ts';
import { FakeClock, seededRandom } from '../../support/fake-clock.ts';
import { until } from '../../support/until.ts';
import { answer, attempt, DAY, hang, sqliteUrl, startQueue, submission } from '../samples.ts';

const SECOND = 1000;
const MINUTE = 60_000;
const held = (retryInMs = 10 * SECOND) => ({ kind: 'held', retryInMs });

/** A real SQLite store on this thread and on a fake clock, so that nothing moves unless a test lets it. */
async function setUp(send, options = {}, { url = sqliteUrl(), clock = new FakeClock() } = {}) {
  const real = sqlStore(new SqliteDatabase(sqlitePath(url), 'default', () => Math.floor(clock.wall())), 'default');
  await real.counts();
  const watch = { calls: {}, total: 0, down: false };
  const watched =
    (name, method) =>
    (...args) => {
      watch.total++;
      watch.calls[name] = (watch.calls[name] ?? 0) + 1;
      return watch.down ? Promise.reject(new Error('the store is down')) : method(...args);
    };
  const store = Object.fromEntries(Object.entries(real).map(([name, method]) => [name, watched(name, method)]));
  const queue = startQueue(url, send, { clock, store, random: seededRandom(1), ...options });
  onCleanup(() => real.close());

  async function rest() {
    for (let seen = -1; seen !== watch.total; ) {
      seen = watch.total;
      for (let turn = 0; turn < 4; turn++) await new Promise(setImmediate);
    }
  }
  async function pass(ms) {
    const end = clock.time + ms;
    await rest();
    while (clock.step(end)) await rest();
    clock.time = end;
  }
  async function stop(graceMs = 0) {
    await Promise.all([queue.stop(graceMs), pass(graceMs + 2 * SECOND)]);
  }
  const add = (count, overrides = {}) =>
    Promise.all(Array.from({ length: count }, () => queue.accept(submission(overrides))));
  const sentTo = (host) => queue.sent.filter(({ envelope }) => envelope.authority === host).length;
  await rest();
  return { ...queue, store, url, clock, watch, pass, stop, add, sentTo, counts: () => real.counts() };
}

describe('the schedule', () => {
  test('is followed within 20%, with the same call each time, and then the delivery is exhausted', async () => {
    const schedule = [100, 5 * SECOND, 5 * MINUTE];
    const queue = await setUp(() => answer(503), { schedule });
    const call = submission({ history: [attempt(502), attempt(502)], delayMs: 300 });
    const { id } = await queue.accept(call);
    await queue.pass(7 * MINUTE);

    expect(queue.sent.map(({ attemptsMade }) => attemptsMade)).toEqual([2, 3, 4, 5]);
    for (const { envelope } of queue.sent) expect(envelope).toEqual(call.envelope);
    expect(queue.sent[0].at).toBe(300);
    for (const [step, wait] of schedule.entries()) {
      const waited = queue.sent[step + 1].at - queue.sent[step].at;
      expect(Math.abs(waited - wait)).toBeLessThanOrEqual(0.2 * wait + 2);
    }
    const detail = await queue.records.show(id);
    expect(detail).toMatchObject({ status: 'dead', category: 'exhausted', attempts: 6, response_start: 'status 503' });
    expect(detail.history.map(({ number, status }) => `${number}:${status}`).join()).toBe(
      '1:502,2:502,3:503,4:503,5:503,6:503',
    );

    const ids = { retry_id: call.envelope.retryId, delivery_id: id, level: 40 };
    const lines = ['rescheduled', 'rescheduled', 'rescheduled', 'dead'].map((word) => ({
      ...ids,
      msg: `delivery ${word}`,
    }));
    expect(queue.logs).toMatchObject(lines);
    expect(JSON.stringify(queue.logs)).not.toContain('secret');
  });

  test('moves on only at every fifth attempt while the receiver is only full, and each is logged', async () => {
    const queue = await setUp(() => ({ ...answer(503), full: true }), { schedule: [MINUTE] });
    const [{ id }] = await queue.add(1);
    await queue.pass(10 * SECOND);
    expect([queue.sent.length, queue.logs.map(({ msg }) => msg)]).toEqual([5, Array(5).fill('delivery rescheduled')]);
    await queue.pass(2 * MINUTE);
    expect(await queue.records.show(id)).toMatchObject({ status: 'dead', category: 'exhausted', attempts: 10 });
  });

  test('gives way to a longer hint, and ends at a permanent failure', async () => {
    const answers = [answer(503, { hintMs: MINUTE }), answer(410)];
    const queue = await setUp(() => answers.shift(), { schedule: [SECOND, SECOND] });
    const [{ id }] = await queue.add(1);
    await queue.pass(MINUTE - 1);
    expect(queue.sent).toHaveLength(1);
    await queue.pass(MINUTE);
    expect(await queue.records.show(id)).toMatchObject({ status: 'dead', category: 'permanent', attempts: 2 });
  });

  test('does not let a hint from before the queue park a delivery for good', async () => {
    const queue = await setUp(() => answer(200));
    const [{ id }] = await queue.add(1, { delayMs: 1e30 });
    expect(Date.parse((await queue.records.show(id)).next_attempt_at)).toBe(queue.clock.wall() + DAY);
  });

  test('keeps all its attempts after a stop that outlasted its span, and under a rate limit', async () => {
    const before = await setUp(() => answer(503), { schedule: [MINUTE, MINUTE, MINUTE] });
    await before.add(20);
    await before.pass(SECOND);
    await before.stop();
    before.clock.time += 30 * DAY;

    let freeAt = 0;
    const limited = () => {
      if (before.clock.now() < freeAt) return held(freeAt - before.clock.now());
      freeAt = before.clock.now() + 500;
      return answer(200);
    };
    const after = await setUp(limited, { schedule: [MINUTE, MINUTE, MINUTE] }, before);
    await after.pass(15 * SECOND);
    expect(await after.counts()).toMatchObject({ delivered: 20, dead: 0 });
  });
});

describe('a held host', () => {
  function heldThroughout(schedule) {
    const clock = new FakeClock();
    return setUp(() => held(), { schedule, gate: { isHeld: () => true, heldFor: () => clock.now() } }, { clock });
  }

  test('spends no step', async () => {
    let report = held();
    const queue = await setUp(() => report, { schedule: [DAY] });
    const [{ id }] = await queue.add(1);
    await queue.pass(MINUTE);
    expect(queue.sent.length).toBeGreaterThan(3);
    report = answer(503);
    await queue.pass(MINUTE);
    expect(await queue.records.show(id)).toMatchObject({ status: 'pending', attempts: 1 });
    expect(queue.logs).toHaveLength(1);
  });

  test('has its backlog left alone, until the span passes and it all dies', async () => {
    const queue = await heldThroughout([MINUTE, MINUTE]);
    await queue.add(1000, { history: [attempt(503)] });
    await queue.pass(2 * MINUTE - SECOND);
    expect(queue.sent.length).toBeLessThan(130);
    expect(await queue.counts()).toMatchObject({ pending: 1000 });
    await queue.pass(15 * SECOND);
    expect(await queue.counts()).toMatchObject({ pending: 0, dead: 1000 });
    expect(queue.logs.at(-1)).toMatchObject({ msg: 'delivery dead', category: 'exhausted' });
  });

  test('does not kill an untried delivery on a short schedule for ten minutes', async () => {
    const queue = await heldThroughout([100]);
    await queue.add(1);
    await queue.pass(10 * MINUTE - SECOND);
    expect(await queue.counts()).toMatchObject({ pending: 1 });
    await queue.pass(12 * SECOND);
    expect(await queue.counts()).toMatchObject({ dead: 1 });
  });
});

describe('behind the real breaker and rate limit', () => {
  /** `statusOf` gives null for a refused connection. */
  async function behindGate(statusOf, options, rateLimitOf = (_envelope) => undefined, latencyMs = 20) {
    const clock = new FakeClock();
    const gate = new Gate(clock, seededRandom(2));
    const waits = [];
    function requestOf(envelope) {
      const rateLimit = rateLimitOf(envelope);
      const limits = {
        breaker: { failures: 10 },
        pacing: true,
        timeouts: { total: 30 * SECOND },
        maxConnections: 256,
        rateLimit,
      };
      const policy = { ...limits, credentials: [], replaced: new Set() };
      return {
        route: { origin: `${envelope.authority}:443`, policy },
        path: envelope.path,
        headers: [],
        stored: true,
        earlierAttempts: 0,
      };
    }
    const send = (envelope) =>
      new Promise((resolve) => {
        const handedAt = clock.now();
        function admitted() {
          waits.push(clock.now() - handedAt);
          const status = statusOf(envelope);
          const tried = { ...attempt(status), at: clock.wall(), error: status ? null : 'connection_refused' };
          clock.after(latencyMs, () => {
            const hintMs = status === 429 ? MINUTE : undefined;
            const blame = hintMs ? 'throttled' : status ? 'endpoint-failure' : 'host-failure';
            if (status === 200) ticket.succeeded(latencyMs);
            else ticket.failed({ blame, status, ms: latencyMs, hintMs, previousAt: -Infinity });
            ticket.release();
            resolve({ ...answer(status === 200 ? 200 : 503, { hintMs }), attempts: [tried] });
          });
        }
        const turnedAway = ({ retryAfterMs }) => resolve(held(retryAfterMs));
        const holder = { attempts: 0, admitted, turnedAway };
        const ticket = new Ticket(gate, requestOf(envelope), handedAt + 30 * SECOND, holder);
        ticket.enter();
      });
    const asked = {
      isHeld: (host, endpoint) => gate.healthOf(host, endpoint) === 'held',
      waitingAt: (endpoint) => gate.waitingAt(endpoint),
      heldFor: (envelope) => gate.heldFor(requestOf(envelope)),
    };
    return { ...(await setUp(send, { ...options, gate: asked }, { clock })), waits };
  }

  test.each([null, 503])('a backlog that gets %s dies with its span, not at the pace of the probes', async (status) => {
    const queue = await behindGate(() => status, { schedule: [MINUTE, MINUTE] });
    await queue.add(1000, { history: [attempt(503)] });
    await queue.pass(2 * MINUTE - SECOND);
    // A few have been the probe at each step of their schedule.
    expect((await queue.counts()).pending).toBeGreaterThan(990);
    await queue.pass(15 * SECOND);
    expect((await queue.counts()).dead).toBeGreaterThan(900);
    // The rest were probes, and have up to two waits to finish.
    await queue.pass(3 * MINUTE);
    expect(await queue.counts()).toMatchObject({ pending: 0, dead: 1000 });
    expect(queue.waits.length).toBeLessThan(300);
  });

  test("a failing path's backlog does not hold up the host's other paths, and goes out when it recovers", async () => {
    let broken = 503;
    const queue = await behindGate(({ path }) => (path === '/broken' ? broken : 200), { schedule: [30 * SECOND, DAY] });
    await queue.add(500, { envelope: { path: '/broken' } });
    await queue.add(20, { envelope: { path: '/payments' } });
    await queue.pass(2 * SECOND);
    expect(await queue.counts()).toMatchObject({ pending: 500, delivered: 20 });
    broken = 200;
    await queue.pass(40 * SECOND);
    expect(await queue.counts()).toMatchObject({ pending: 0, delivered: 520 });
  });

  test.each([
    [1, 20, 3],
    [1, 500, 10],
    [50, 20, 3],
    [50, 500, 10],
  ])(
    'after an outage, a backlog of 500 at %i endpoints that answer in %i ms goes within %i s',
    async (endpoints, ms, seconds) => {
      let status = null;
      const queue = await behindGate(() => status, { schedule: [DAY] }, undefined, ms);
      await Promise.all(
        Array.from({ length: endpoints }, (_, index) =>
          queue.add(500 / endpoints, { envelope: { path: `/${index}` } }),
        ),
      );
      await queue.pass(20 * SECOND);
      status = 200;
      await queue.pass(seconds * SECOND);
      expect(await queue.counts()).toMatchObject({ pending: 0, delivered: 500 });
    },
  );

  test.each([
    [1, 500, 50],
    [1, 1000, 3],
    [50, 200, 50],
  ])(
    'a backlog at %i endpoints that answer in %i ms goes at about the %i a second that they take',
    async (endpoints, ms, rate) => {
      let [tokens, at] = [5, 0];
      const queue = await behindGate(
        () => {
          tokens = Math.min(5, tokens + ((queue.clock.now() - at) * rate) / SECOND);
          at = queue.clock.now();
          return tokens >= 1 && tokens-- ? 200 : 503;
        },
        { schedule: Array(9).fill(5 * SECOND) },
        undefined,
        ms,
      );
      await Promise.all(
        Array.from({ length: endpoints }, (_, index) =>
          queue.add((20 * rate) / endpoints, { envelope: { path: `/${index}` } }),
        ),
      );
      // Twenty seconds' worth.
      await queue.pass(35 * SECOND);
      expect(await queue.counts()).toMatchObject({ pending: 0, dead: 0 });
    },
  );

  test('a backlog for a query that is told to wait lets another query by, and dies with its span', async () => {
    const queue = await behindGate(({ path }) => (path.endsWith('a') ? 429 : 200), { schedule: [2 * MINUTE] });
    await queue.add(200, { envelope: { path: '/hook?key=a' }, history: [attempt(429)] });
    await queue.add(1, { envelope: { path: '/hook?key=b' } });
    await queue.pass(10 * SECOND);
    expect(await queue.counts()).toMatchObject({ pending: 200, delivered: 1 });
    await queue.pass(6 * MINUTE);
    expect(await queue.counts()).toMatchObject({ dead: 200 });
    expect(queue.waits.length).toBeLessThan(30);
  });

  test("a host's rate limit keeps few of its many endpoints waiting at the gate", async () => {
    const queue = await behindGate(
      () => 200,
      { schedule: [DAY] },
      () => ({ perSecond: 2, burst: 2 }),
    );
    await Promise.all(Array.from({ length: 300 }, (_, index) => queue.add(1, { envelope: { path: `/${index}` } })));
    await queue.pass(MINUTE);
    expect((await queue.counts()).delivered).toBeGreaterThanOrEqual(120);
    expect(queue.waits.at(-1)).toBeLessThan(5 * SECOND);
  });

  test('a rate limit is used in full, with few calls waiting at it, and holds up no other destination', async () => {
    const limitOf = ({ path }) => (path === '/slow' ? { perSecond: 2, burst: 2 } : undefined);
    const queue = await behindGate(() => 200, { schedule: [DAY] }, limitOf);
    await queue.add(300, { destination: 'slow', envelope: { path: '/slow' } });
    await queue.add(20);
    await queue.pass(SECOND);
    expect((await queue.counts()).delivered).toBeGreaterThan(20);
    await queue.pass(59 * SECOND);
    expect((await queue.counts()).delivered).toBeGreaterThanOrEqual(20 + 120);
    expect(Math.max(...queue.waits)).toBeLessThan(3 * SECOND);
  });
});

describe('recovery', () => {
  const HOUR = 60 * MINUTE;
  const to = (path) => ({ envelope: { path } });
  const refused = () => ({ ...answer(503), attempts: [{ ...attempt(null), error: 'connection_refused' }] });

  test('a call that fails on its own, beside a stream that succeeds, gains a few attempts and dies no sooner', async () => {
    const queue = await setUp(() => answer(500), { schedule: [HOUR] });
    const [{ id }] = await queue.add(1, to('/hook'));
    for (let seconds = 0; seconds < 47 * 60; seconds += 10) {
      queue.delivered('a.test:443', '/hook');
      await queue.pass(10 * SECOND);
    }
    expect(queue.sent.map(({ at }) => Math.floor(at / MINUTE))).toEqual([0, 0, 1, 5, 21]);
    expect((await queue.records.show(id)).status).toBe('pending');
  });

  test.each([
    ['a refused connection', refused, 2],
    ['a 503', () => answer(503), 2],
    ['a 500', () => answer(500), 1],
  ])('what a success elsewhere on the host does after %s', async (_, fail, attempts) => {
    const queue = await setUp(fail, { schedule: [HOUR] });
    await queue.add(1, to('/orders/1'));
    await queue.pass(SECOND);
    queue.delivered('other.test:443', '/orders/1');
    await queue.pass(2 * SECOND);
    expect(queue.sent).toHaveLength(1);
    queue.delivered('a.test:443', '/orders/2');
    await queue.pass(2 * SECOND);
    expect(queue.sent).toHaveLength(attempts);
  });

  test("a dead path is tried once for its host's successes, and still goes when it is back itself", async () => {
    let status = 503;
    const queue = await setUp(() => answer(status), { schedule: [HOUR] });
    await queue.add(1, to('/dead'));
    for (let round = 0; round < 10; round++) {
      await queue.pass(2 * SECOND);
      queue.delivered('a.test:443', '/alive');
    }
    expect(queue.sent).toHaveLength(2);
    status = 200;
    queue.delivered('a.test:443', '/dead?query');
    await queue.pass(2 * SECOND);
    expect(await queue.counts()).toMatchObject({ delivered: 1 });
  });

  test('a hint is kept, and the rest of the step is not', async () => {
    const answers = [answer(503, { hintMs: MINUTE }), answer(200)];
    const queue = await setUp(() => answers.shift(), { schedule: [HOUR] });
    await queue.add(1, to('/hook'));
    await queue.pass(SECOND);
    queue.delivered('a.test:443', '/hook');
    await queue.pass(2 * MINUTE);
    expect(queue.sent.map(({ at }) => at)).toEqual([0, MINUTE]);
  });

  test('a final refusal is no sign of recovery', async () => {
    const answers = [answer(503), answer(404)];
    const queue = await setUp(() => answers.shift(), { schedule: [HOUR] });
    for (const _ of [1, 2]) await queue.add(1).then(() => queue.pass(3 * SECOND));
    expect(queue.sent).toHaveLength(2);
  });

  test('one success brings back a backlog over many endpoints, of several pages', async () => {
    let up = false;
    const queue = await setUp(() => (up ? answer(200) : refused()), { schedule: [HOUR] });
    await Promise.all(Array.from({ length: 250 }, (_, index) => queue.add(10, to(`/${index}`))));
    await queue.pass(SECOND);
    up = true;
    await queue.add(1);
    await queue.pass(2 * SECOND);
    expect(await queue.counts()).toMatchObject({ pending: 0, delivered: 2501 });
  });
});

describe('fairness and bounds', () => {
  const hangUnlessGood = (envelope, signal) => (envelope.authority === 'good' ? answer(200) : hang(envelope, signal));

  test('a hundred hanging hosts with backlogs leave room for a good one', async () => {
    const queue = await setUp(hangUnlessGood);
    await Promise.all(Array.from({ length: 100 }, (_, index) => queue.add(10, { host: `bad${index}` })));
    await queue.pass(SECOND);
    await queue.add(50, { host: 'good' });
    await queue.pass(0);
    expect(await queue.counts()).toMatchObject({ delivered: 50 });
    expect(queue.sent.length - 50).toBeLessThanOrEqual(256);
  });

  test('a host that answered and then hangs holds at most 64 slots', async () => {
    let count = 0;
    const queue = await setUp((envelope, signal) => (++count <= 200 ? answer(200) : hang(envelope, signal)));
    await queue.add(600);
    await queue.pass(SECOND);
    expect(queue.sent).toHaveLength(264);
  });

  test('hosts with backlogs split the slots, and so need few connections each', async () => {
    const open = new Map();
    let most = 0;
    const queue = await setUp(async ({ authority }) => {
      open.set(authority, (open.get(authority) ?? 0) + 1);
      most = Math.max(most, open.get(authority));
      await new Promise((resolve) => queue.clock.after(20, resolve));
      open.set(authority, open.get(authority) - 1);
      return answer(200);
    });
    await Promise.all(Array.from({ length: 12 }, (_, index) => queue.add(200, { host: `h${index}`, delayMs: 100 })));
    await queue.pass(200);
    expect(most).toBeLessThanOrEqual(192 / 12);
  });

  test('a host with 10,000 endpoints waiting delays neither another host nor a new endpoint of its own', async () => {
    const queue = await setUp(() => new Promise((resolve) => queue.clock.after(SECOND, () => resolve(answer(200)))));
    await Promise.all(
      Array.from({ length: 10_000 }, (_, index) => queue.add(1, { envelope: { path: `/${index}` }, delayMs: 100 })),
    );
    await queue.pass(SECOND / 2);
    await Promise.all([queue.add(4, { host: 'good' }), queue.add(1, { envelope: { path: '/new' } })]);
    await queue.pass(0);
    expect(queue.sentTo('good')).toBe(4);
    await queue.pass(2 * SECOND);
    expect(queue.sent.map(({ envelope }) => envelope.path)).toContain('/new');
    expect(queue.sent.length).toBeLessThan(200);
  }, 90_000);

  test('a thousand hosts that hang take no slot from one that answers', async () => {
    const queue = await setUp(hangUnlessGood);
    await queue.add(1, { host: 'good' });
    await Promise.all(Array.from({ length: 1000 }, (_, index) => queue.add(2, { host: `bad${index}` })));
    await queue.pass(SECOND);
    await queue.add(300, { host: 'good' });
    await queue.pass(0);
    expect([queue.sentTo('good'), queue.sent.length - 301]).toEqual([301, 192]);
  });

  test("an endpoint that hangs with a full window leaves room for its host's others", async () => {
    let count = 0;
    const queue = await setUp((envelope, signal) =>
      envelope.path === '/good' || ++count <= 200 ? answer(200) : hang(envelope, signal),
    );
    await queue.add(600);
    await queue.pass(SECOND);
    await queue.add(100, { envelope: { path: '/good' } });
    await queue.pass(0);
    expect(await queue.counts()).toMatchObject({ delivered: 300 });
  });

  test('endpoints that the gate holds get one call each and few slots, however many they are', async () => {
    const queue = await setUp(hangUnlessGood, { gate: { isHeld: (host) => host !== 'good:443' } });
    await Promise.all(
      Array.from({ length: 500 }, (_, index) =>
        queue.add(2, { host: `h${index % 20}`, envelope: { path: `/${index}` } }),
      ),
    );
    await queue.add(300, { host: 'good' });
    await queue.pass(SECOND);
    expect([queue.sentTo('good'), queue.sent.length]).toEqual([300, 360]);
  });

  // The larger number is more than the worker remembers.
  test.each([extent(2000, 31_000)])(
    '%i hosts are all served, after a restart too',
    async (hosts) => {
      const before = await setUp(hang);
      await Promise.all(Array.from({ length: hosts }, (_, index) => before.add(1, { host: `h${index}` })));
      await before.stop();
      const after = await setUp(() => answer(200), {}, before);
      await after.pass(10 * SECOND);
      expect(await after.counts()).toMatchObject({ pending: 0, delivered: hosts });
    },
    90_000,
  );

  test('large bodies wait for memory, and small ones do not wait for them', async () => {
    const queue = await setUp(hangUnlessGood);
    const envelope = { body: Buffer.alloc(17 * 2 ** 20) };
    for (const [index, host] of ['a', 'a', 'b', 'c'].entries())
      await queue.add(1, { host, destination: `d${index}`, envelope });
    await queue.add(1, { host: 'good' });
    await queue.pass(SECOND);
    expect(['a', 'b', 'c', 'good'].map(queue.sentTo)).toEqual([1, 1, 0, 1]);
    await queue.stop();
    expect(queue.sent).toHaveLength(3);
  });

  test('calls that arrive together share a commit, and maxPending is exact', async () => {
    const queue = await setUp(hang, { settings: { maxPending: 60 } });
    const results = (
      await Promise.all(Array.from({ length: 64 }, (_, index) => queue.add(1, { host: `h${index}` })))
    ).flat();
    expect(queue.watch.calls.insert).toBe(1);
    expect(results.slice(59, 61)).toMatchObject([
      { kind: 'stored' },
      { reason: expect.stringContaining('store.maxPending (60)') },
    ]);
    await queue.pass(3 * SECOND);
    expect(queue.gauges()).toEqual({ pending: 60, dead: 0, oldestPendingAgeMs: 3 * SECOND });
  });

  test('retention runs by itself', async () => {
    const settings = { keepDelivered: 10 * SECOND, keepDead: MINUTE };
    const queue = await setUp(({ authority }) => answer(authority === 'good' ? 200 : 404), { settings });
    await Promise.all([queue.add(1500, { host: 'good' }), queue.add(1)]);
    await queue.pass(16 * SECOND);
    expect(await queue.counts()).toMatchObject({ delivered: 0, dead: 1 });
    await queue.pass(MINUTE);
    expect(await queue.counts()).toMatchObject({ dead: 0 });
  });
});

test('a bulk replay of more than a page keeps the order of a sequence', async () => {
  let status = 404;
  const queue = startQueue(sqliteUrl(), () => answer(status));
  const ordered = (index) => submission({ order: index % 100 ? undefined : 'one', envelope: { retryId: `${index}` } });
  await Promise.all(Array.from({ length: 1100 }, (_, index) => queue.accept(ordered(index))));
  await until(async () => (await queue.records.counts()).dead === 1100);
  status = 200;
  expect(await queue.records.changeAll('replay', { status: 'dead' })).toBe(1100);
  await until(async () => (await queue.records.counts()).delivered === 1100);
  const sequence = queue.sent.map(({ envelope }) => Number(envelope.retryId)).filter((index) => index % 100 === 0);
  expect(sequence.slice(11)).toEqual(sequence.slice(0, 11));
});

describe('faults', () => {
  test('an attempt that outlasts its lease many times is not repeated', async () => {
    const queue = await setUp(hang);
    await queue.add(1);
    await queue.pass(2 * MINUTE);
    expect(queue.sent).toHaveLength(1);
  });

  test('an outcome waits out an outage of the store, which is logged once', async () => {
    const queue = await setUp(() => {
      queue.watch.down = queue.sent.length === 1;
      return answer(200);
    });
    await queue.add(1);
    await queue.pass(40 * SECOND);
    expect(await queue.add(1)).toEqual([{ kind: 'unavailable', reason: 'the store is down' }]);
    expect(queue.logs.filter(({ msg }) => msg === 'cannot read the store')).toHaveLength(1);
    queue.watch.down = false;
    await queue.add(1);
    await queue.pass(2 * SECOND);
    expect(await queue.counts()).toMatchObject({ pending: 0, delivered: 2 });
    expect(queue.sent).toHaveLength(2);
  });

  test('a stop lets attempts finish in its grace, and hands back the rest with no step spent', async () => {
    const slow = () => new Promise((resolve) => queue.clock.after(SECOND, () => resolve(answer(200))));
    const queue = await setUp((envelope, signal) => (envelope.authority === 'good' ? slow() : hang(envelope, signal)));
    const [[{ id }]] = await Promise.all([queue.add(1), queue.add(1, { host: 'good' })]);
    await queue.pass(0);
    await queue.stop(2 * SECOND);
    expect(await queue.add(1)).toMatchObject([{ kind: 'unavailable' }]);
    expect(queue.clock.timers.size).toBe(0);

    const after = await setUp(() => answer(200), {}, queue);
    expect(after.sent).toMatchObject([{ attemptsMade: 1 }]);
    expect(await after.records.show(id)).toMatchObject({ status: 'delivered', attempts: 2 });
  });

  test('a stop that comes while a large body is being read sends nothing, and hands it back at once', async () => {
    const queue = await setUp(hang);
    const { part } = queue.store;
    queue.store.part = (...args) => new Promise((resolve) => queue.clock.after(100, () => resolve(part(...args))));
    const [{ id }] = await queue.add(1, { envelope: { body: Buffer.alloc(600_000) } });
    await queue.pass(50);
    await queue.stop(0);
    expect(queue.watch.calls.part).toBeGreaterThan(0);
    expect(queue.sent.length).toBe(0);

    const after = await setUp(() => answer(200), {}, queue);
    expect(await after.records.show(id)).toMatchObject({ status: 'delivered', attempts: 1 });
  });
});
