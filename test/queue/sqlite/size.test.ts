import { readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { sqlitePath } from '../../../src/config/schema/store-settings.ts';
import { connect } from '../../../src/queue/sqlite/driver.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { runCommand } from '../../support/command.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { attempt, DAY, outcome, row, sqliteUrl, storeAt } from '../samples.ts';

const MIB = 2 ** 20;
const MAX = 16 * MIB;

function onDisk(url) {
  const folder = dirname(sqlitePath(url));
  return readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
}

/** A store under `maxSize`, whose files are measured after every write. */
function limited(url = sqliteUrl(), bound = MAX) {
  const store = storeAt(url, 'default', { maxSize: MAX });
  const measured = (write) => write.finally(() => expect(onDisk(url)).toBeLessThanOrEqual(bound));
  const sized = (bytes, overrides) => row({ bodyBytes: bytes, parts: [new Uint8Array(bytes)], ...overrides });
  const add = (count, bytes, overrides = {}) =>
    measured(
      store.insert(
        Array.from({ length: count }, () => sized(bytes, overrides)),
        1e6,
      ),
    );
  return {
    url,
    store,
    add,
    /** Adds until it is refused, and gives the reason. */
    async fill(count, bytes) {
      for (let round = 0; round < 1000; round++) {
        const refusal = await add(count, bytes).then(() => undefined, String);
        if (refusal) return refusal;
      }
    },
    /** Gives one outcome to everything that is due. */
    async settleAll(status, overrides = () => ({})) {
      for (;;) {
        const { claimed } = await store.claim([{ lane: row().lane, count: 256 }], DAY);
        if (claimed.length === 0) return;
        await measured(store.settle(claimed.map((each) => outcome(each, status, overrides()))));
      }
    },
  };
}

test('delivered calls make room, oldest first, and nothing else does', async () => {
  const { store, add, settleAll } = limited();
  const dedupe = { scope: 'ab', bodyDigest: 'cd', ttlMs: DAY };
  const [dead] = await add(1, 100_000);
  await settleAll('dead');
  const [waiting] = await add(1, 100_000, { delayMs: DAY });
  const [oldest] = await add(1, 100_000, { dedupe });
  let newest = oldest;
  for (let round = 0; round < 40; round++) {
    await settleAll('delivered');
    [newest] = await add(10, 100_000);
  }
  await settleAll('delivered');
  const statuses = await Promise.all(
    [dead, waiting, oldest, newest].map(async ({ id }) => (await store.find(id))?.status),
  );
  expect(statuses).toEqual(['dead', 'pending', undefined, 'delivered']);
  expect((await store.counts()).delivered).toBeGreaterThan(70);
  expect(await add(1, 100, { dedupe })).toMatchObject([{ kind: 'duplicate', id: oldest.id }]);
});

test('a store full of pending calls refuses more, and takes them again as those are delivered', async () => {
  const { store, add, fill, settleAll } = limited();
  expect(await fill(1, 200_000)).toMatch(/reached store\.maxSize \(16 MiB\); raise that/);
  expect((await store.counts()).pending * 200_000).toBeGreaterThan(MAX * 0.6);
  await settleAll('delivered');
  expect(await add(1, Math.floor(2.9 * MIB))).toMatchObject([{ kind: 'stored' }]);
});

test('a call that could never fit is refused, and costs no delivered one', async () => {
  const { store, add, fill, settleAll } = limited();
  await fill(1, 1_000_000);
  await settleAll('delivered');
  const before = await store.counts();
  await expect(add(1, 3 * MIB)).rejects.toThrow(/takes calls of up to 2\.9 MiB/);
  expect(await store.counts()).toEqual(before);
});

test('long records of attempts on a store full of small calls neither fail nor pass the limit', async () => {
  const { store, fill, settleAll } = limited();
  expect(await fill(256, 300)).toMatch(/reached store\.maxSize/);
  const { pending } = await store.counts();
  const history = [1, 2, 3].map((number) => ({ ...attempt(503), number, message: 'x'.repeat(400) }));
  await settleAll('dead', () => ({ history, response: new Uint8Array(4096) }));
  expect(await store.counts()).toMatchObject({ pending: 0, dead: pending });
  expect((await store.list({}, undefined, 1))[0].history).toEqual(history.slice(-1));
});

test('a reader that holds the log gets calls refused until it ends', async () => {
  const { url, add, fill } = limited();
  await add(1, 100);
  const reader = connect(sqlitePath(url));
  onCleanup(() => reader.close());
  reader.exec('BEGIN; SELECT count(*) FROM postern_deliveries');
  expect(await fill(1, 100_000)).toMatch(/another program is reading/);
  reader.exec('COMMIT');
  expect(await add(1, 100_000)).toMatchObject([{ kind: 'stored' }]);
});

test('a file that is over the limit already goes on working, and grows no further', async () => {
  const url = sqliteUrl();
  const unlimited = storeAt(url);
  for (let i = 0; i < 24; i++) await unlimited.insert([row({ parts: [new Uint8Array(MIB)] })], 100);
  await unlimited.close();
  const { add, settleAll } = limited(url, onDisk(url) + MAX / 4);
  for (let i = 0; i < 30; i++) {
    await settleAll('delivered');
    expect(await add(1, MIB)).toMatchObject([{ kind: 'stored' }]);
  }
});

test('the server answers 503 at store.maxSize, and postern_store_bytes is the size of the files', async () => {
  const url = sqliteUrl();
  const receiver = await startReceiver([410]);
  const postern = await startInProcess({ defaults: { delivery: { mode: 'async' } }, store: { url, maxSize: '16Mi' } });
  const send = () => postern.call(receiver.url(), { body: Buffer.alloc(MIB) });
  let response = await send();
  for (let i = 0; i < 20 && response.status === 202; i++) response = await send();
  expect([response.status, response.json.error]).toMatchObject([
    503,
    { code: 'store_unavailable', message: expect.stringContaining('store.maxSize') },
  ]);
  await until(async () => (await postern.metrics()).sum('store_bytes') === onDisk(url));
  expect(onDisk(url)).toBeLessThanOrEqual(MAX);
});

test.each([
  [{ maxSize: '1MiB' }, 2, /store\.maxSize.*from 16MiB/],
  [{ maxSize: '1GiB', url: 'postgres://127.0.0.1/x', queue: 'shop' }, 0, /store\.maxSize.*only SQLite/],
])('check on %j exits %i', async (store, code, message) => {
  const result = await runCommand(['check'], { store });
  expect([result.code, result.stdout + result.stderr]).toEqual([code, expect.stringMatching(message)]);
});
