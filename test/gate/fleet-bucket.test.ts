/** Real gates on a fake clock. The database between them is slow, fails and loses replies, and pods freeze and die. */
import { expect, test } from 'vitest';
import { allot } from '../../src/gate/booking.ts';
import { Bookings } from '../../src/gate/fleet-bucket.ts';
import { Gate } from '../../src/gate/gate.ts';
import { Ticket } from '../../src/gate/ticket.ts';
import { FakeClock, seededRandom } from '../support/fake-clock.ts';
import { excess } from '../support/windows.ts';
import { healthy } from './receivers.ts';
import { simulateStored } from './simulation-stored.ts';

function world(seed, { tripMs = 1, faults = 0, readyMs = () => 0, lagMs = 1 } = {}) {
  const [clock, random] = [new FakeClock(), seededRandom(seed)];
  const rows = new Map();
  const database = { away: false, transactions: 0 };
  const [sent, refused] = [[], []];

  function addPod(rateLimit, { total = 30_000, name = 'partner' } = {}) {
    const offset = 1e6 * random();
    const pod = { frozenUntil: 0, sent: 0, call, gate: undefined };
    const run = (action) => {
      if (clock.now() >= pod.frozenUntil) action();
      else if (Number.isFinite(pod.frozenUntil)) clock.after(pod.frozenUntil - clock.now(), () => run(action));
    };
    const own = {
      now: () => clock.now() + offset,
      wall: () => clock.wall() + offset,
      after(ms, action) {
        const timer = { live: true };
        clock.after(Math.ceil(ms) + lagMs * random(), () => run(() => timer.live && action()));
        return timer;
      },
      cancel: (timer) => timer && Object.assign(timer, { live: false }),
      soon: (action) => clock.soon(() => run(action)),
    };
    // It calls back at once, where a promise would wait for the whole simulation to end.
    const book = (wants) => ({
      // biome-ignore lint/suspicious/noThenProperty: see above
      then(resolve, reject) {
        database.transactions++;
        const trip = () => tripMs * random() * (random() < faults ? 30 : 1);
        const askedAt = own.now();
        clock.after(trip(), () => {
          if (database.away || random() < faults) return run(reject);
          const at = clock.wall();
          const bookings = wants.map((want) => allot(rows, at, want));
          clock.after(trip(), () =>
            run(() => {
              const reading = { at, askedAt, answeredAt: own.now() };
              own.after(trip(), () => (random() < faults ? reject() : resolve({ bookings, reading })));
            }),
          );
        });
      },
    });
    pod.gate = Object.assign(new Gate(own, random), { bookings: new Bookings(own, book) });
    const policy = {
      name,
      rateLimit: { ...rateLimit, scope: 'fleet' },
      maxConnections: 256,
      timeouts: { total },
      breaker: {},
    };
    const request = { route: { origin: 'hooks.test:443', policy }, path: '/', headers: [], earlierAttempts: 0 };
    /** As the attempt loop does: it gets ready, waits for its window, and queues again if it has missed that. */
    function call(then = () => {}, deadline = own.now() + total, late = false) {
      const write = (ticket) => {
        if (ticket.window.use()) {
          sent.push(clock.now());
          pod.sent++;
          own.after(5, () => {
            ticket.release();
            then();
          });
          return;
        }
        ticket.release();
        call(then, deadline, true);
      };
      run(() => {
        const ticket = new Ticket(pod.gate, request, deadline, {
          attempts: 0,
          admitted: () =>
            clock.after(readyMs(random, late), () =>
              run(() => {
                ticket.window.ready();
                const waitMs = ticket.window.opensAt - own.now();
                if (waitMs > 0) own.after(waitMs, () => write(ticket));
                else write(ticket);
              }),
            ),
          turnedAway: (failure) => refused.push({ at: clock.now(), failure }),
        });
        ticket.late = late;
        ticket.enter();
      });
    }
    return pod;
  }
  return { clock, random, database, sent, refused, addPod };
}

/** That many callers, each of which calls again when it has its answer. */
function keepBusy(pod, callers) {
  const again = () => pod.call(again);
  for (let i = 0; i < callers; i++) again();
}

test('no window holds more than the limit, whatever befalls the pods and the database', () => {
  let total = 0;
  for (let seed = 1; seed <= 60; seed++) {
    const choose = seededRandom(seed * 7919);
    const pick = (...values) => values[Math.floor(choose() * values.length)];
    const rate = { perSecond: pick(0.5, 3, 10, 70), burst: pick(1, 1, 2, 10, 50) };
    const slowest = pick(0, 20, 2000);
    const troubles = { tripMs: pick(1, 10, 80), faults: pick(0, 0.1), readyMs: (random) => slowest * random() ** 4 };
    const { clock, random, database, sent, addPod } = world(seed, troubles);
    const pods = Array.from({ length: pick(1, 2, 5, 30) }, () => addPod(rate, { total: pick(1000, 30_000) }));
    while (clock.now() < 30_000) {
      const [index, event] = [Math.floor(random() * pods.length), random()];
      if (event < 0.05) pods[index].frozenUntil = clock.now() + 4000 * random();
      else if (event < 0.1) {
        pods[index].frozenUntil = Number.POSITIVE_INFINITY;
        pods[index] = addPod(rate);
      } else if (event < 0.2) database.away = random() < 0.3;
      else for (let calls = rate.perSecond * random() ** 2; calls > 0; calls--) pods[index].call();
      clock.advance(random() < 0.02 ? 5000 : 200 * random());
    }
    expect(excess(sent, rate), `seed ${seed}`).toBeLessThan(0.001);
    total += sent.length;
  }
  expect(total).toBeGreaterThan(5000);
});

test.each([
  [10, 10, 1, 20],
  [10, 10, 5, 4],
  [10, 10, 30, 2],
  [10, 10, 1, 1],
  [10, 1, 1, 20],
  [10, 1, 5, 4],
  [10, 1, 1, 1],
  [10, 1, 30, 1],
  [1, 1, 5, 1],
  [500, 500, 5, 20],
])(
  '%d a second with a burst of %d is nine tenths used by %d pods with %d callers each, in even shares',
  (perSecond, burst, count, callers) => {
    const { clock, sent, addPod } = world(1);
    const pods = Array.from({ length: count }, () => addPod({ perSecond, burst }));
    for (const pod of pods) keepBusy(pod, callers);
    const seconds = perSecond > 10 ? 10 : 60;
    clock.advance(1000 * seconds);
    expect(excess(sent, { perSecond, burst })).toBeLessThan(0.001);
    expect(sent.length - burst).toBeGreaterThan(0.9 * seconds * perSecond);
    for (const pod of pods) expect(pod.sent).toBeGreaterThan((0.6 * sent.length) / count);
  },
);

test.each([
  ['every dial takes 300 ms', 10, 0.9, { readyMs: () => 300 }],
  ['every dial takes 300 ms', 1, 0.85, { readyMs: () => 300 }],
  ['every dial takes 3 s', 10, 0.8, { readyMs: () => 3000 }],
  ['getting ready takes up to 200 ms', 1, 0.85, { readyMs: (random) => 200 * random() }],
  ['the database is 10 ms away', 1, 0.85, { tripMs: 10 }],
  ['timers are up to 30 ms late', 10, 0.9, { lagMs: 30 }],
  ['timers are up to 30 ms late', 1, 0.6, { lagMs: 30 }],
])(
  'when %s, 10 a second with a burst of %d is kept as requests are written, and %d of it used',
  (_, burst, share, troubles) => {
    const { clock, sent, addPod } = world(1, troubles);
    for (let i = 0; i < 5; i++) keepBusy(addPod({ perSecond: 10, burst }), 12);
    clock.advance(120_000);
    expect(excess(sent, { perSecond: 10, burst })).toBeLessThan(0.001);
    expect(sent.length / 1200).toBeGreaterThan(share);
  },
);

test('at one a minute, a call whose dial outlasts its window does not wait for the next minute', () => {
  const { clock, sent, addPod } = world(1, { readyMs: (_, warm) => (warm ? 0 : 400) });
  addPod({ perSecond: 1 / 60, burst: 1 }).call();
  clock.advance(1100);
  expect(sent).toHaveLength(1);
});

test('the worker uses nine tenths of it for stored calls, with bookings that take 40 ms', async () => {
  const rows = new Map();
  const bookings = (clock, stir) =>
    new Bookings(clock, (wants) => {
      const reading = { at: clock.wall(), askedAt: clock.now(), answeredAt: clock.now() + 10 };
      const booked = { bookings: wants.map((want) => allot(rows, reading.at, want)), reading };
      return new Promise((resolve) =>
        clock.after(40, () => {
          stir();
          resolve(booked);
        }),
      );
    });
  const rateLimit = { perSecond: 10, burst: 10, scope: 'fleet' };
  const starts = Array.from({ length: 300 }, (_, call) => 66 * call);
  const { share, requests } = await simulateStored(healthy(), starts, { bookings, policy: { rateLimit } });
  expect(share).toBe(1);
  expect(rows.size).toBeGreaterThan(0);
  expect(requests.filter((at) => at < 20_000).length).toBeGreaterThan(0.9 * 210);
  expect(excess(requests, rateLimit, 5)).toBeLessThanOrEqual(0);
});

test('a busy pod does not keep a quiet one waiting for long', () => {
  const { clock, addPod } = world(1);
  const [busy, quiet] = [1, 2].map(() => addPod({ perSecond: 10, burst: 100 }));
  keepBusy(busy, 250);
  clock.advance(5000);
  quiet.call();
  clock.advance(700);
  expect(quiet.sent).toBe(1);
});

test('well under a high limit, few calls need a transaction', () => {
  const { clock, database, sent, addPod } = world(1);
  const pods = Array.from({ length: 5 }, () => addPod({ perSecond: 1000, burst: 1000 }));
  for (let i = 0; i < 5000; i++) {
    pods[i % 5].call();
    clock.advance(2);
  }
  clock.advance(100);
  expect(sent).toHaveLength(5000);
  expect(database.transactions).toBeLessThan(500);
});

test('a rollout that lowers the rate never adds the two together', () => {
  const { clock, sent, addPod } = world(1);
  for (const perSecond of [10, 10, 5, 5]) keepBusy(addPod({ perSecond, burst: 1 }), 5);
  clock.advance(20_000);
  expect(excess(sent, { perSecond: 10, burst: 1 })).toBeLessThan(0.001);
  expect(sent.length).toBeGreaterThan(100);
});

test('a call whose turn would come too late is refused at once, and books nothing', () => {
  const { clock, sent, refused, addPod } = world(1);
  const pods = [1, 2, 3].map(() => addPod({ perSecond: 1 / 60, burst: 1 }));
  for (const pod of pods) pod.call();
  clock.advance(100);
  expect(refused.map(({ failure }) => Math.round(failure.retryAfterMs / 1000))).toEqual([60, 60]);
  clock.advance(61_000);
  pods[2].call();
  clock.advance(100);
  expect(sent).toHaveLength(2);
});

test('without the database, calls wait and are then told why; they go when it is back, and nothing is kept after', () => {
  const { clock, database, sent, refused, addPod } = world(1);
  const pod = addPod({ perSecond: 10, burst: 10 }, { total: 5000 });
  database.away = true;
  pod.call();
  clock.advance(3000);
  pod.call();
  clock.advance(3000);
  expect(sent).toEqual([]);
  expect(refused.map(({ failure }) => failure.message)).toEqual([expect.stringContaining('the store that divides it')]);
  database.away = false;
  clock.advance(600);
  expect(sent).toHaveLength(1);
  clock.advance(10_000);
  expect(pod.gate.limiters.size).toBe(0);
  expect(clock.timers.size).toBe(0);
});
