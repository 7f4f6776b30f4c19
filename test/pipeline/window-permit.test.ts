/** A fleet's limit in the real proxy, with its bookings kept in memory. */
import { constants } from 'node:http2';
import { expect, test, vi } from 'vitest';
import { systemClock } from '../../src/base/clock.ts';
import { allot } from '../../src/gate/booking.ts';
import { Bookings } from '../../src/gate/fleet-bucket.ts';
import { Gate } from '../../src/gate/gate.ts';
import { Ticket } from '../../src/gate/ticket.ts';
import { Retries } from '../../src/pipeline/retries.ts';
import { WindowPermit } from '../../src/pipeline/window-permit.ts';
import { Failure } from '../../src/wire/failure.ts';
import { onCleanup } from '../support/cleanup.ts';
import { startHttp2Receiver } from '../support/http2-receiver.ts';
import { startOnFakeClock } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { excess } from '../support/windows.ts';

async function startInFleet(rate, settings) {
  const postern = await startOnFakeClock({ defaults: { rateLimit: { ...rate, scope: 'fleet' }, ...settings } });
  const { clock } = postern;
  const rows = new Map();
  const bookings = new Bookings(clock, async (wants) => ({
    bookings: wants.map((want) => allot(rows, clock.now(), want)),
    reading: { at: clock.now(), askedAt: clock.now(), answeredAt: clock.now() },
  }));
  const { limiterOf } = Gate.prototype;
  const spy = vi.spyOn(Gate.prototype, 'limiterOf').mockImplementation(function (route) {
    return limiterOf.call(Object.assign(this, { bookings }), route);
  });
  onCleanup(() => spy.mockRestore());
  return postern;
}

const ONCE = { retry: { unsafe: 'never', maxAttempts: 1 } };

test.each([1, 4])('requests whose dials all end together keep to a burst of %d, in one attempt each', async (burst) => {
  const rate = { perSecond: 10, burst };
  const postern = await startInFleet(rate, ONCE);
  const { clock } = postern;
  const times = [];
  const receiver = await startReceiver([() => times.push(clock.now()) && 200]);
  // The receiver takes connections, and begins no handshake yet.
  const [listeners, held] = [receiver.server.listeners('connection'), []];
  receiver.server.removeAllListeners('connection').on('connection', (socket) => held.push(socket));
  const calls = Promise.all(Array.from({ length: 8 }, () => postern.send(receiver.url())));
  await until(() => clock.advance(held.length < 8 ? 20 : 0) ?? held.length === 8);
  clock.advance(1000);

  receiver.server.removeAllListeners('connection');
  for (const listener of listeners) receiver.server.on('connection', listener);
  for (const socket of held) receiver.server.emit('connection', socket);
  await until(() => postern.waiting() > 0);
  await until(async () => {
    for (let i = 0; i < 500 && times.length < 8; i++)
      await new Promise((resolve) => setTimeout(() => resolve(clock.advance(1))));
    return times.length === 8;
  });
  expect((await calls).map(({ status, headers }) => `${status} ${headers['x-retry-attempts']}`)).toEqual(
    Array(8).fill('200 1'),
  );
  expect(excess(times, rate, 50)).toBeLessThanOrEqual(0);
  expect(receiver.connections).toBe(8);
});

test('a receiver that refuses every stream fails the attempt, although each refusal costs the call its window', async () => {
  const postern = await startInFleet({ perSecond: 10, burst: 1 }, { ...ONCE, http2: 'always' });
  const refuseLate = (stream) => {
    postern.clock.advance(500);
    stream.close(constants.NGHTTP2_REFUSED_STREAM);
  };
  const receiver = await startHttp2Receiver([refuseLate]);
  const ticking = setInterval(() => postern.clock.advance(1), 1);
  onCleanup(() => clearInterval(ticking));
  const { status, headers } = await postern.send(receiver.url());
  expect([status, headers['x-retry-attempts'], receiver.requests.length]).toEqual([502, '1', 4]);
});

test("the store's permit is kept fresh during a wait for the window, and is not used by a request that misses it", async () => {
  const opensAt = systemClock.now() + 700;
  const window = { opensAt, ready() {}, isOpen: () => true, use: () => false };
  const stored = { preparedAt: 0, used: false, use: () => Object.assign(stored, { used: true }).used };
  stored.prepare = () => void Object.assign(stored, { preparedAt: systemClock.now() });
  const permit = new WindowPermit(window, stored, systemClock);
  expect(await permit.prepare()).toBe(true);
  expect(systemClock.now()).toBeGreaterThanOrEqual(opensAt);
  expect(stored.preparedAt).toBeGreaterThan(opensAt - 250);
  expect([permit.use(), permit.missed, stored.used]).toEqual([false, true, false]);
});

test("a retry that misses its window, and has no time for another, leaves the app the receiver's last answer", async () => {
  const postern = await startInFleet({ perSecond: 10, burst: 1 }, { timeouts: { total: '30s' } });
  const missWindow = () => {
    const spy = vi.spyOn(WindowPermit.prototype, 'use').mockImplementation(function () {
      this.missed = true;
      // Other calls have taken every turn that is left.
      const entering = vi.spyOn(Ticket.prototype, 'enter').mockImplementation(() => turnAway());
      onCleanup(() => entering.mockRestore());
      return false;
    });
    onCleanup(() => spy.mockRestore());
    return { status: 500, body: 'ledger is down' };
  };
  const starts = vi.spyOn(Retries.prototype, 'start');
  onCleanup(() => starts.mockRestore());
  const turnAway = () => starts.mock.contexts[0].turnedAway(new Failure('destination_unavailable', 'no turn'));
  const receiver = await startReceiver([missWindow]);
  const ticking = setInterval(() => postern.clock.advance(5), 1);
  onCleanup(() => clearInterval(ticking));
  const { status, headers, body } = await postern.send(receiver.url());
  expect([status, String(body), headers['x-retry-attempts']]).toEqual([500, 'ledger is down', '1']);
  expect([receiver.requests.length, vi.isMockFunction(Ticket.prototype.enter)]).toEqual([1, true]);
});
