import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { countsOf, DURABLE, drained, expectAllArrived, startLoad } from '../queue/load.ts';
import { sqliteUrl } from '../queue/samples.ts';
import { seededRandom } from '../support/fake-clock.ts';
import { startPostern } from '../support/postern.ts';
import { startPostgres } from '../support/postgres.ts';
import { startReceiver } from '../support/receiver.ts';

test.each([
  ['SQLite', sqliteUrl],
  ['PostgreSQL', async () => (await startPostgres()).createDatabase()],
])('on %s, every call that got 202 arrives through 20 kills, with the same ids', async (_, createUrl) => {
  const random = seededRandom(6);
  const taken = [];
  const receiver = await startReceiver([
    async (request) => {
      await sleep(random() * 20);
      if (random() < 0.1) return 503;
      taken.push(request);
      return 200;
    },
  ]);
  const config = { ...DURABLE, store: { url: await createUrl() } };
  let postern = await startPostern(config);
  const load = startLoad(() => postern, receiver.url());

  for (let kills = 0; kills < 20; kills++) {
    await load.more(10);
    await sleep(random() * 250);
    await postern.stop('SIGKILL');
    // Now and then, another kill lands while the store is being opened and recovered.
    if (kills % 5 === 0)
      await startPostern(config).then((early) => sleep(random() * 100).then(() => early.stop('SIGKILL')));
    postern = await startPostern(config);
  }
  await load.stop();
  await drained(postern);

  expect(expectAllArrived(load.accepted, taken), 'repeats, which show that kills hit attempts').toBeGreaterThan(0);
  expectAllArrived(load.accepted, receiver.requests);
  const delivered = new Set(taken.map(({ body }) => body.toString())).size;
  expect(await countsOf(postern)).toMatchObject({ delivered, dead: 0 });
  expect([...load.refusals]).toEqual([]);
});
