/** Calls that have no memory left for a split or a hop. */
import { expect, test, vi } from 'vitest';
import { Share } from '../../../src/gate/budget.ts';
import { Failure } from '../../../src/wire/failure.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const MOVED = { status: 307, headers: { Location: '/new' } };

/** The memory is full for the one reservation that follows this answer. */
const thenFull = (answer) => () => {
  const spy = vi.spyOn(Share.prototype, 'reserve').mockReturnValueOnce(new Failure('connection_limit_reached', 'full'));
  onCleanup(() => spy.mockRestore());
  return answer;
};

async function send(mode, script) {
  const receiver = await startReceiver(script);
  const defaults = { split: { array: 'events' }, redirects: { follow: 1 }, retry: { initialDelay: '10ms' } };
  const postern = await startInProcess({ admin, defaults });
  const { status } = await postern.call(receiver.url(), {
    body: '{"events":[1,2]}',
    headers: { 'Postern-Delivery': mode },
  });
  return { status, postern, receiver };
}

test.each([
  ['split', 413, 4],
  ['hop', MOVED, 3],
])('with no room for a %s, a fallback call is stored, and a sync call is refused', async (_, answer, requests) => {
  const { status, postern, receiver } = await send('fallback', [thenFull(answer), answer, 200]);
  expect(status).toBe(202);
  await until(async () => (await deliveries(postern, 'delivered')).length === 1);
  expect(receiver.requests).toHaveLength(requests);
  expect((await send('sync', [thenFull(answer)])).status).toBe(503);
});

test('a batch of which a part has arrived is not stored when the next has no room for a hop', async () => {
  const { status, postern, receiver } = await send('fallback', [413, 200, thenFull(MOVED)]);
  expect([status, receiver.requests.length, await deliveries(postern, 'pending')]).toEqual([503, 3, []]);
});
