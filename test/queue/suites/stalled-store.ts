import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { startInProcess } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { countsOf, DURABLE } from './load.ts';

const WITHIN_MS = 100;

/** `delivery.answerWithin` on a store that takes no writes. `stall` locks it, and returns what lets it go again. */
export function stalledStore(
  createUrl: () => string | Promise<string>,
  stall: (url: string) => Promise<() => unknown>,
) {
  async function setUp({ delivery = {}, ...defaults } = {}, start = startInProcess) {
    const url = await createUrl();
    const config = {
      admin: DURABLE.admin,
      store: { url },
      defaults: { ...defaults, delivery: { mode: 'fallback', answerWithin: `${WITHIN_MS}ms`, ...delivery } },
    };
    const [postern, receiver] = await Promise.all([start(config), startReceiver()]);
    const other = await startReceiver();
    /** Writes go in order, so by the time that this delivery is settled, so are those before it. */
    async function flush() {
      const { json } = await postern.call(other.url(), { headers: { 'Postern-Delivery': 'async' } });
      await until(() => postern.logs.some((line) => line.delivery_id === json.id && line.msg === 'delivery delivered'));
    }
    await flush();

    /** Makes a call whose attempt ends with `step` while its write is stalled. */
    async function slowCall(step, options = {}) {
      const held = heldStep();
      const sent = receiver.requests.length;
      receiver.script = [...Array(sent).fill(200), held.step, 200];
      const response = postern.call(receiver.url(), options);
      await until(() => receiver.requests.length > sent);
      await sleep(3 * WITHIN_MS);
      held.release(step);
      return response;
    }
    /** What is in the store once it has caught up, but for the two deliveries of `flush`. */
    async function left() {
      await flush();
      await until(async () => (await countsOf(postern)).pending === 0);
      const { delivered, dead } = await countsOf(postern);
      return { delivered: delivered - 2, dead };
    }
    const storeFailed = () => postern.logs.some(({ msg }) => msg.includes('cannot store deliveries'));
    return { config, postern, receiver, slowCall, left, storeFailed, resume: await stall(url) };
  }

  describe('a result that comes while the write is stalled', () => {
    test('goes to the app at once, and the late write gets nothing sent again', async () => {
      const { postern, receiver, slowCall, left, storeFailed, resume } = await setUp();
      const body = Buffer.alloc(100_000, 'x');
      expect(await slowCall({ status: 200, body: 'paid' }, { body })).toMatchObject({ status: 200, text: 'paid' });
      // This one's write is still in line behind the first, and is never made.
      expect((await slowCall(201)).status).toBe(201);
      expect(storeFailed()).toBe(false);
      await resume();
      expect([await left(), receiver.requests.length]).toEqual([{ delivered: 1, dead: 0 }, 2]);
      const { sum } = await postern.metrics();
      expect([sum('calls_total', { outcome: 'delivered' }), sum('calls_in_flight')]).toEqual([2, 0]);
    });

    test.each([
      ['a refusal', 422, 422, {}, { delivered: 0, dead: 0 }],
      ['a failure that may not be repeated', 'reset', 502, { retry: { unsafe: 'never' } }, { delivered: 0, dead: 0 }],
      ['a refusal that is recorded', 422, 422, { delivery: { record: 'failures' } }, { delivered: 0, dead: 1 }],
      ['a success that is recorded', 200, 200, { delivery: { record: 'all' } }, { delivered: 1, dead: 0 }],
      ['a refusal that duplicates share', 422, 422, { idempotency: { dedupe: true } }, { delivered: 0, dead: 1 }],
    ])('if it is %s, is kept no more than once', async (_, step, status, defaults, stored) => {
      const { receiver, slowCall, left, storeFailed, resume } = await setUp(defaults);
      const response = await slowCall(step, { headers: { 'Idempotency-Key': 'k' } });
      expect([response.status, storeFailed()]).toEqual([status, false]);
      await resume();
      expect([await left(), receiver.requests.length]).toEqual([stored, 1]);
    });

    test('leaves nothing behind if the write then fails', async () => {
      const { receiver, slowCall, left, storeFailed, resume } = await setUp();
      expect([(await slowCall(200)).status, storeFailed()]).toEqual([200, false]);
      await until(storeFailed);
      await resume();
      expect([await left(), receiver.requests.length]).toEqual([{ delivered: 0, dead: 0 }, 1]);
    });

    test('is written before a shutdown ends', async () => {
      const { config, postern, receiver, slowCall, resume } = await setUp({}, startPostern);
      expect((await slowCall(200)).status).toBe(200);
      const stopped = postern.stop();
      await sleep(300);
      await resume();
      expect(await stopped).toBe(0);
      expect(await countsOf(await startInProcess(config))).toMatchObject({ pending: 0, delivered: 2 });
      expect(receiver.requests).toHaveLength(1);
    });

    test('waits for the store if the call is to be tried again', async () => {
      const { postern, receiver, slowCall, left, resume } = await setUp({ retry: { maxAttempts: 1 } });
      const response = slowCall(503);
      await until(async () => (await postern.metrics()).sum('attempts_total', { result: '5xx' }) === 1);
      await resume();
      expect((await response).status).toBe(202);
      expect([await left(), receiver.requests.length]).toEqual([{ delivered: 1, dead: 0 }, 2]);
    });
  });
}
