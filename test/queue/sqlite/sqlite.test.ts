import { randomBytes } from 'node:crypto';
import {
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { mayHoldWork, sqlitePath, storeUrlProblem } from '../../../src/config/schema/store-settings.ts';
import { SqliteDatabase } from '../../../src/queue/sqlite/database.ts';
import { connect } from '../../../src/queue/sqlite/driver.ts';
import { onCleanup, tempDir } from '../../support/cleanup.ts';
import { useNewThreads } from '../../support/kept-threads.ts';
import { until } from '../../support/until.ts';
import { useVersion1 } from '../fixture.ts';
import { answer, hang, row, settingsFor, sqliteUrl, startQueue, storeAt, submission } from '../samples.ts';
import { storeContract } from '../suites/store-contract.ts';

function execute(url, sql) {
  const connection = connect(sqlitePath(url), 5000);
  connection.exec(sql);
  connection.close();
}

const filesOf = (url) => readdirSync(dirname(sqlitePath(url))).map((name) => join(dirname(sqlitePath(url)), name));
const delivered = (queue, count) => until(async () => (await queue.records.counts()).delivered === count);

describe('the store contract', () => storeContract(sqliteUrl, execute));

test('a version 1 file is read and worked through', async () => {
  const url = sqliteUrl();
  copyFileSync('test/fixtures/store/v1.db', sqlitePath(url));
  await useVersion1(url);
});

test('SQLite is 3.51.3 or later, in which a checkpoint cannot race a reset of the log', () => {
  const connection = connect(':memory:');
  onCleanup(() => connection.close());
  const [major, minor, patch] = connection.prepare('SELECT sqlite_version() AS v').get().v.split('.').map(Number);
  expect(major * 1e6 + minor * 1e3 + patch).toBeGreaterThanOrEqual(3_051_003);
});

test.each(['', 'RETURNING id'])('a write that runs out of room midway is named and undone: INSERT %s', async (tail) => {
  const database = new SqliteDatabase(sqlitePath(sqliteUrl()), 'default');
  onCleanup(() => database.close());
  const insert = (bytes) =>
    database.transact('grow', (tx) =>
      tx.query(`INSERT INTO postern_parts (id, part, data) VALUES ('a', 0, :data) ${tail}`, {
        data: Buffer.alloc(bytes),
      }),
    );
  await database.transact('read', (tx) => tx.query('PRAGMA max_page_count = 100'));
  await expect(insert(1_000_000)).rejects.toMatchObject({ code: 'SQLITE_FULL' });
  await insert(1000);
});

describe('the file', () => {
  beforeEach(useNewThreads);

  test('appears only with the first delivery, and it and its companions are private', async () => {
    const url = sqliteUrl();
    const queue = startQueue(url, () => answer(200));
    expect(await until(queue.gauges)).toEqual({ pending: 0, dead: 0, oldestPendingAgeMs: 0 });
    expect(await queue.records.changeAll('replay', { status: 'dead' })).toBe(0);
    expect([filesOf(url), mayHoldWork(settingsFor(url))]).toEqual([[], false]);

    await queue.accept(submission());
    await delivered(queue, 1);
    expect(filesOf(url).map((file) => statSync(file).mode & 0o777)).toEqual([0o600, 0o600, 0o600, 0o600]);
    expect(mayHoldWork(settingsFor(url))).toBe(true);
  });

  test("is synced by every commit that accepts a call, though not by the worker's in between", async () => {
    const database = new SqliteDatabase(sqlitePath(sqliteUrl()), 'default');
    onCleanup(() => database.close());
    const settings = (tx) => tx.query('SELECT * FROM pragma_journal_mode, pragma_synchronous');
    const [NORMAL, FULL] = [1, 2];
    for (const mode of ['grow', 'work', 'grow', 'work', 'write']) {
      const synchronous = mode === 'work' ? NORMAL : FULL;
      expect(await database.transact(mode, settings), mode).toEqual([{ journal_mode: 'wal', synchronous }]);
    }
  });

  test('in a missing folder is an error that passes once the folder is there', async () => {
    const folder = join(tempDir(), 'volume');
    const queue = startQueue(`sqlite:${folder}/postern.db`, () => answer(200));
    expect(await queue.accept(submission())).toEqual({
      kind: 'unavailable',
      reason: expect.stringMatching(/volume.*create its folder/),
    });
    mkdirSync(folder);
    expect((await queue.accept(submission())).kind).toBe('stored');
    await delivered(queue, 1);
  });

  test('is left untouched if it is not a database', async () => {
    const url = sqliteUrl();
    const content = 'not a database, but somebody wants it\n'.repeat(50);
    writeFileSync(sqlitePath(url), content);
    await expect(storeAt(url).insert([row()], 1)).rejects.toThrow(/not a database.*store\.url/);
    expect(readFileSync(sqlitePath(url), 'utf8')).toBe(content);
  });

  test('takes no more deliveries once it is deleted, and a new one is made', async () => {
    const url = sqliteUrl();
    const store = storeAt(url);
    await store.insert([row()], 10);
    rmSync(sqlitePath(url));
    await expect(store.insert([row()], 10)).rejects.toThrow(/deleted or replaced/);
    await until(() => store.insert([row()], 10).catch(() => false));
    expect((await storeAt(url).counts()).pending).toBe(1);
  });

  test('that is moved away while in use takes its log along, and leaves the one put in its place whole', async () => {
    const url = sqliteUrl();
    const [path, store] = [sqlitePath(url), storeAt(url)];
    await store.insert([row()], 1000);
    execute(url, `VACUUM INTO '${path}.backup'`);
    await store.insert(
      Array.from({ length: 200 }, () => row()),
      1000,
    );
    renameSync(path, `${path}.old`);
    renameSync(`${path}.backup`, path);
    await expect(store.counts()).rejects.toThrow(/deleted or replaced/);
    expect(await until(() => store.list({}, undefined, 1000).catch(() => false))).toHaveLength(1);
    expect(await storeAt(`${url}.old`).list({}, undefined, 1000)).toHaveLength(201);
  });
});

test('a second worker on the file stands by, then takes over even unexpired leases at once', async () => {
  useNewThreads();
  const url = sqliteUrl();
  const first = storeAt(url);
  await first.insert([], 1);
  expect(await first.recover()).toBe(true);
  const second = startQueue(url, () => answer(200));
  await until(() => second.logs.some(({ msg }) => msg.startsWith('another process is delivering')));
  await second.accept(submission());
  expect((await first.claim([{ lane: (await first.lanes('', 1))[0].lane, count: 1 }], 3_600_000)).claimed).toHaveLength(
    1,
  );
  expect(second.sent).toEqual([]);
  await first.close();
  await delivered(second, 1);
});

test("a process whose store thread starts again does not take its own leases for a dead worker's", async () => {
  useNewThreads();
  const url = sqliteUrl();
  const path = sqlitePath(url);
  const store = storeAt(url);
  await store.insert([row()], 1);
  await store.recover();
  const { claimed } = await store.claim([{ lane: row().lane, count: 1 }], 60_000);
  // The thread ends when it finds another file in the place of its own.
  execute(url, `VACUUM INTO '${path}.copy'`);
  renameSync(`${path}.copy`, path);
  await expect(store.counts()).rejects.toThrow(/deleted or replaced/);
  await until(() => store.recover().catch(() => false));
  expect(await store.renew(claimed, 60_000)).toEqual(['held']);
});

describe('encryption', () => {
  const key = (encryptionKey) => ({ settings: { encryptionKey } });
  const onDisk = (url) =>
    filesOf(url)
      .map((file) => readFileSync(file, 'latin1'))
      .join('');

  test.each([
    ['k', false],
    [undefined, true],
  ])('with key %s, the secrets are on disk: %s', async (encryptionKey, visible) => {
    const url = sqliteUrl();
    const queue = startQueue(url, () => answer(410, { body: 'response-secret' }), key(encryptionKey));
    await queue.accept(submission());
    await queue.accept(submission({ envelope: { body: Buffer.alloc(100_000, 'large-secret') } }));
    await until(async () => (await queue.records.counts()).dead === 2);
    for (const place of ['path', 'query', 'header', 'body', 'large', 'response']) {
      expect(onDisk(url).includes(`${place}-secret`), place).toBe(visible);
    }
  });

  test.each([
    ['wrong', /another key; add the key .* to store\.oldEncryptionKeys/],
    [undefined, /store\.encryptionKey is not set/],
  ])('under key %s, deliveries wait unharmed and the rest go on', async (other, message) => {
    const url = sqliteUrl();
    const call = submission({ envelope: { body: randomBytes(1_200_000) } });
    const first = startQueue(url, hang, key('right'));
    const { id } = await first.accept(call);
    await first.stop(0);

    const second = startQueue(url, () => answer(200), key(other));
    expect((await until(() => second.logs.find(({ level }) => level === 50))).reason).toMatch(message);
    await second.accept(submission());
    await delivered(second, 1);
    expect(await second.records.show(id)).toMatchObject({
      status: 'pending',
      request: null,
      unreadable: expect.stringMatching(message),
    });
    await second.stop(0);

    const third = startQueue(url, () => answer(200), key('right'));
    await delivered(third, 2);
    expect(third.sent[0].envelope.body.equals(call.envelope.body)).toBe(true);
  });

  test('a request copied from another row is not sent, and is kept as a dead letter', async () => {
    const url = sqliteUrl();
    const queue = startQueue(url, () => answer(200), key('k'));
    const [a, b] = await Promise.all([1, 2].map(() => queue.accept(submission({ delayMs: 3_600_000 }))));
    execute(url, `UPDATE postern_parts SET data = (SELECT data FROM postern_parts WHERE id = '${a.id}')`);
    await queue.records.change('replay', [b.id]);
    await until(async () => (await queue.records.counts()).dead === 1);
    expect((await queue.records.show(b.id)).last_attempt.message).toMatch(/changed after it was encrypted/);
    expect(queue.sent).toEqual([]);
  });
});

describe('store.url', () => {
  test.each([
    'sqlite:./a.db',
    'sqlite:///var/a.db',
    'postgres://u:p@db:5432/x?sslmode=verify-full',
    'postgresql://u@/x?host=/run',
  ])('%s is fine', (url) => expect(storeUrlProblem(url)).toBeUndefined());

  test.each([
    '',
    'a.db',
    'sqlite:',
    'sqlite::memory:',
    'sqlite:a?mode=ro',
    'mysql://u:hunter2@db/x',
    'postgres://u:hunter2/@db/x',
    'postgres://u:hunter2@db:port/x',
  ])('%j is refused without being quoted', (url) => expect(storeUrlProblem(url)).toMatch(/^(?!.*hunter2).+/));
});
