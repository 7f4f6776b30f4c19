import { beforeAll, describe, expect, test } from 'vitest';
import { TARGETS } from '../../src/pipeline/pauses/targets.ts';
import { outcome, row, storeAt } from '../queue/samples.ts';
import { disabling } from '../queue/suites/disable.ts';
import { pausedBacklogs } from '../queue/suites/pauses.ts';
import { startPgBouncer, startPostgres } from '../support/postgres.ts';

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
});

const throughPgBouncer = async () => startPgBouncer(await postgres.createDatabase());
describe('pauses', () => pausedBacklogs(throughPgBouncer));
describe('delivery.disable', () => disabling(throughPgBouncer));

test('processes that race to disable the same endpoints, and settle twice, raise one event each and miss no change', async () => {
  const url = await postgres.createDatabase();
  const [reader, ...racers] = Array.from({ length: 4 }, () => storeAt(url));
  const targets = Array.from({ length: 12 }, (_, i) => TARGETS.disabled('a:443', `/${i}`));
  await reader.insert(
    racers.flatMap(() => targets.map(() => row())),
    1000,
  );
  const seen = [];
  let after = 0;
  async function read() {
    for (const { target, serial } of (await reader.pauseChanges(after, 100)).changed) {
      seen.push(target);
      after = serial;
    }
  }
  let racing = true;
  const reading = (async () => {
    while (racing) await read();
  })();
  await Promise.all(
    racers.map(async (store, index) => {
      const order = index % 2 ? targets.toReversed() : targets;
      for (let from = 0; from < order.length; from += 3) {
        const { claimed } = await store.claim([{ lane: '/a:443', count: 3 }], 60_000);
        const settlements = claimed.map((each, i) =>
          outcome(each, 'dead', {
            events: ['endpoint.disabled'],
            evidence: { kind: 'status', target: order[from + i], host: 'a:443', destination: 'default', reason: '' },
          }),
        );
        await store.settle(settlements);
        await store.settle(settlements);
      }
    }),
  );
  racing = false;
  await reading.then(read);
  expect(seen.sort()).toEqual(targets.toSorted());
  expect((await reader.notifications.counts()).pending).toBe(targets.length);
});
