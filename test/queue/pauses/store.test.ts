/** Pauses and disabling over days, and at their limits, on a real store with a clock that the test moves. */
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, test, vi } from 'vitest';
import { Pauses } from '../../../src/pipeline/pauses/pauses.ts';
import { TARGETS } from '../../../src/pipeline/pauses/targets.ts';
import { PauseControls } from '../../../src/queue/pauses/controls.ts';
import { PauseWatch } from '../../../src/queue/pauses/watch.ts';
import { sqlStore } from '../../../src/queue/sql/sql-store.ts';
import { SqliteDatabase } from '../../../src/queue/sqlite/database.ts';
import { Cipher } from '../../../src/queue/store/cipher.ts';
import { MAX_DISABLED, MAX_PAUSED } from '../../../src/queue/store/pauses.ts';
import { onCleanup, tempDir } from '../../support/cleanup.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { until } from '../../support/until.ts';
import { answer, DAY, outcome, row, startQueue, submission } from '../samples.ts';

const WHY = { by: 'ops', reason: null };
const host = (name) => ({ target: TARGETS.host(name), scope: 'host', host: name, destination: null });

function setUp() {
  const clock = new FakeClock();
  const path = join(tempDir(), 'postern.db');
  const database = new SqliteDatabase(path, 'default', () => clock.wall());
  const store = sqlStore(database, 'default');
  onCleanup(() => store.close());
  const cipher = new Cipher(undefined);
  const controls = new PauseControls(store, cipher);
  const sql = (text) => database.transact('work', (tx) => tx.query(text));
  function watch(source = store, log = pino({ enabled: false })) {
    const pauses = new Pauses(clock);
    return { pauses, watch: new PauseWatch({ store: source, cipher, clock, log }, pauses) };
  }
  /** Settles one delivery for each piece of evidence. With `again`, it stays pending, and is the next one too. */
  async function settle(evidence, again = false) {
    if ((await store.counts()).pending === 0)
      await store.insert(
        evidence.map(() => row()),
        1e6,
      );
    const { claimed } = await store.claim([{ lane: '/a:443', count: evidence.length }], 1000);
    const status = again ? 'pending' : 'dead';
    return (await store.settle(claimed.map((each, i) => outcome(each, status, { evidence: evidence[i] })))).disabled;
  }
  async function run(seconds) {
    for (let i = 0; i < seconds; i += 5) {
      clock.time += 5000;
      await store.tendPauses(10);
    }
  }
  return { url: `sqlite:${path}`, clock, store, controls, sql, watch, settle, run };
}

const blame = (path = '/') => ({
  target: TARGETS.disabled('a:443', path),
  host: 'a:443',
  destination: 'default',
  reason: '',
});
const FAILURE = { ...blame(), kind: 'failure', forMs: 100_000, resumedForMs: Number.POSITIVE_INFINITY };

test.each([
  ['ten seconds apart', 11, ({ run }) => run(10)],
  ['a long way apart, each of which counts for a quarter', 5, ({ run }) => run(200)],
  [
    'with a stop between each two',
    11,
    ({ clock, store, run }) => {
      clock.time += 3_600_000;
      return store.tendPauses(10).then(() => run(10));
    },
  ],
  ['half of whose time was paused', 21, ({ run }) => run(10), { resumedForMs: 5000 }],
  [
    'with successes among them',
    undefined,
    ({ store, run }, n) => (n % 8 ? run(10) : store.forgetFailures([FAILURE.target])),
  ],
  ['of a single delivery', undefined, ({ run }) => run(10), {}, true],
  [
    'that are days apart',
    undefined,
    ({ clock, run }) => {
      clock.time += 3 * DAY;
      return run(30);
    },
  ],
])(
  'failingFor of 100 s, and failures %s: disabled by number %s',
  async (_, expected, between, more = {}, again = false) => {
    const world = setUp();
    let at: number | undefined;
    for (let n = 1; n <= 25 && !at; n++) {
      if (await world.settle([{ ...FAILURE, ...more }], again)) at = n;
      await between(world, n);
    }
    expect(at).toBe(expected);
  },
);

test('disabled endpoints are bounded, and cost a process nothing to keep up with', async () => {
  const { store, controls, watch, settle, sql } = setUp();
  const gone = (path) => [{ ...blame(path), kind: 'status' }];
  await settle(gone('/oldest'));
  await sql(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${MAX_DISABLED - 1})
    INSERT INTO postern_pauses SELECT queue, i, kind, serial + i, i, scope, i, destination, details, delivery_id,
      started_at, NULL, 0, NULL, '' FROM postern_pauses, n`);
  await sql(`UPDATE postern_marks SET value = (SELECT max(serial) FROM postern_pauses) WHERE name = 'pauses'`);
  const asked = vi.spyOn(store, 'pauseChanges');
  const { pauses, watch: watching } = watch();
  await watching.refresh();
  expect([pauses.counts().disabled, pauses.ifDisabled('a:443', '/oldest')?.status]).toEqual([MAX_DISABLED, 410]);

  await settle(gone('/newest'));
  asked.mockClear();
  await watching.refresh();
  await watching.refresh();
  expect(asked.mock.settledResults.map(({ value }) => value.changed.length)).toEqual([2, 0]);
  expect(['/oldest', '/newest', '/newest?'].map((path) => pauses.ifDisabled('a:443', path)?.status)).toEqual([
    undefined,
    410,
    undefined,
  ]);

  await controls.pause(host('b'), null, WHY);
  const first = await controls.list({ limit: 2 });
  const second = await controls.list({ limit: 1, cursor: first.next_cursor });
  expect([...first.data, ...second.data].map((each) => each.host)).toEqual(['b', 'a:443', String(MAX_DISABLED - 1)]);
  expect(pauses.counts().disabled).toBe(MAX_DISABLED);
});

test('past the most pauses, a new one is refused, and one in force can still be changed', async () => {
  const { controls, sql, clock } = setUp();
  const { since } = await controls.pause(host('a'), 5000, WHY);
  await sql(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${MAX_PAUSED - 1})
    INSERT INTO postern_pauses SELECT queue, i, kind, i, i, scope, i, destination, details, NULL, started_at, NULL, 0, NULL, ''
    FROM postern_pauses, n`);
  await expect(controls.pause(host('b'), null, WHY)).rejects.toThrow(/1000 pauses are in force/);
  clock.time += 1000;
  expect(await controls.pause(host('a'), 1000, WHY)).toMatchObject({
    since,
    until: new Date(clock.wall() + 1000).toISOString(),
  });
  clock.time += 1000;
  await controls.pause(host('b'), null, WHY);
});

test('a process keeps what it knows while the store is away, and follows one that comes back older', async () => {
  const { store, controls, watch, sql, clock } = setUp();
  await controls.pause(host('a'), null, WHY);
  await controls.pause(host('b'), 1000, WHY);
  const { pauses, watch: watching } = watch();
  await watching.refresh();
  vi.spyOn(store, 'pauseChanges').mockRejectedValueOnce(new Error('away'));
  await expect(watching.refresh()).rejects.toThrow('away');
  expect(pauses.counts().paused).toBe(2);
  clock.time += 1000;
  expect(pauses.counts().paused).toBe(1);
  await watching.refresh();
  await sql('DELETE FROM postern_pauses');
  await sql('DELETE FROM postern_marks');
  await watching.refresh();
  expect(pauses.counts().paused).toBe(0);
});

test('calls wait for the pauses only after a start or a freeze, and not for long', async () => {
  const { watch, clock } = setUp();
  const { pauses } = watch({ pauseChanges: () => new Promise(() => {}) });
  const [starting] = [pauses.catchUp(), clock.advance(5000)];
  expect(starting).toBeInstanceOf(Promise);
  await starting;
  clock.advance(60_000);
  expect(pauses.catchUp()).toBeUndefined();
  clock.time += 2500;
  const [thawing] = [pauses.catchUp(), clock.advance(1000)];
  expect(thawing).toBeInstanceOf(Promise);
  await thawing;
  expect(pauses.catchUp()).toBeUndefined();
});

test.each([
  [true, { delivered: 1, dead: 0 }],
  [false, { delivered: 0, dead: 1 }],
])(
  "a backlog that meets a hold after two days, paused: %s, has used its schedule's span or not",
  async (paused, counts) => {
    const { url, store, controls, clock } = setUp();
    const filling = startQueue(url, () => answer(200), {
      store: { ...store, claim: async () => ({ claimed: [], heads: [] }), close: async () => {} },
    });
    await filling.accept(submission());
    await filling.stop(0);
    for (let day = 0; day < 2; day++) {
      if (paused) await controls.pause(host('a.test'), DAY - 1000, WHY);
      clock.time += DAY;
    }
    const queue = startQueue(url, () => answer(200), { store, schedule: [DAY], gate: { heldFor: () => 3_600_000 } });
    await until(async () => (await queue.records.counts()).pending === 0);
    expect(await queue.records.counts()).toMatchObject(counts);
  },
);

test('a paused backlog is never claimed, and does not hold up a drain', async () => {
  const { url, store } = setUp();
  const claim = vi.spyOn(store, 'claim');
  const queue = startQueue(url, () => answer(200), { store });
  await queue.records.pauses.pause(host('a.test'), null, WHY);
  await Promise.all(['b.test', ...Array(200).fill('a.test')].map((name) => queue.accept(submission({ host: name }))));
  await until(() => queue.sent.length === 1);
  queue.close(60_000);
  await queue.stop(60_000);
  expect(claim.mock.calls.flatMap(([wants]) => wants.map(({ lane }) => lane.split('/')[1]))).toEqual(['b.test:443']);
});

test('a parked delivery that is deleted leaves nothing behind, though its pause goes on', async () => {
  const { store, controls, sql } = setUp();
  const { id: parkedBy } = await controls.pause(host('b'), null, WHY);
  await store.insert([row()], 10);
  const [claimed] = (await store.claim([{ lane: '/a:443', count: 1 }], 1000)).claimed;
  await store.settle([outcome(claimed, 'pending', { parkedBy })]);
  expect(await sql('SELECT id FROM postern_parked')).toHaveLength(1);
  await store.discard([claimed.id]);
  expect(await sql('SELECT id FROM postern_parked')).toEqual([]);
});

test('a resume that is seen by a read which began before it is logged as one', async () => {
  const { store, controls, clock, watch } = setUp();
  const pauseChanges = async (...args) => ({ ...(await store.pauseChanges(...args)), now: clock.wall() - 5 });
  const said = [];
  const early = watch({ pauseChanges }, pino({}, { write: (line) => said.push(JSON.parse(line).msg) })).watch;
  await early.refresh();
  const { id } = await controls.pause(host('a'), 1000, WHY);
  await early.refresh();
  await controls.resume([id]);
  await early.refresh();
  expect(said).toEqual(['calls paused', 'calls resumed']);
});
