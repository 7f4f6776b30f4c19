import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hostBacklogs } from '../../../src/queue/records/hosts.ts';
import { Records } from '../../../src/queue/records/records.ts';
import { sqlStore } from '../../../src/queue/sql/sql-store.ts';
import { Cipher } from '../../../src/queue/store/cipher.ts';
import { idsFrom } from '../../../src/queue/store/id.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { attempt, DAY, outcome, row } from '../samples.ts';

const HOSTS = ['a:443', 'b:443', 'c:80'];
const START = Date.UTC(2040, 0, 1);
const iso = (ms) => new Date(ms).toISOString();

/** `open` gives a real database. `explain` says how it would run a statement, and `scan` matches a walk of all deliveries. */
export function hostsAndSpans(open, explain: string, scan: RegExp) {
  /** A store whose clock the test moves. */
  function storeOn(database, queue = 'default', state = { now: START, seen: undefined, between: undefined }) {
    const transact = (mode, body) =>
      database.transact(mode, (tx) => {
        const now = state.now;
        const query = async (sql, values, batch) => {
          const statement = [sql.replaceAll(':now', ':moved'), { ...values, moved: now }, batch];
          state.seen?.push(statement);
          const rows = await tx.query(...statement);
          await state.between?.(sql);
          return rows;
        };
        return body({ shared: tx.shared, now, query });
      });
    const store = sqlStore({ transact, role: () => database.role(), close: async () => {} }, queue);
    const execute = (sql) => database.transact('write', (tx) => tx.query(sql, { queue }));
    const make = (host) => row({ id: `${idsFrom(state.now)}${randomUUID().slice(13)}`, host, lane: `/${host}` });
    const add = (host, count) =>
      store.insert(
        Array.from({ length: count }, () => make(host)),
        1e6,
      );
    async function settle(host, count, status) {
      const { claimed } = await store.claim([{ lane: `/${host}`, count }], DAY);
      const wait = status === 'pending' ? { awaits: host, atLeastMs: 0, early: 0 } : undefined;
      const history = [{ ...attempt(status === 'delivered' ? 200 : 400), number: 1 }];
      await store.settle(claimed.map((each) => outcome(each, status, { attempts: each.attempts + 1, history, wait })));
    }
    const hosts = () => hostBacklogs(store, 20_000);
    async function expectTrue() {
      const truth = await execute(
        `SELECT host, count(CASE WHEN status = 'pending' THEN 1 END) AS pending, count(CASE WHEN status = 'dead' THEN 1 END) AS dead,
           min(CASE WHEN status = 'pending' THEN status_at END) AS oldest
         FROM postern_deliveries WHERE queue = :queue AND status <> 'delivered' GROUP BY host ORDER BY 2 DESC, 3 DESC, 1`,
      );
      const { data, approximate } = await hosts();
      expect([data.map(({ failing_since, failed_id, ...rest }) => rest), approximate]).toEqual([
        truth.map(({ oldest, ...rest }) => ({ ...rest, oldest_pending_at: oldest && iso(oldest - (oldest % 1000)) })),
        undefined,
      ]);
    }
    const restarted = async () =>
      (await execute("SELECT value FROM postern_marks WHERE queue = :queue AND name = 'census'")).some(
        ({ value }) => JSON.parse(value).beganAt > 0,
      );
    return { store, state, execute, make, add, settle, hosts, expectTrue, restarted };
  }

  async function setUp() {
    const database = await open();
    onCleanup(() => database.close());
    return { database, ...storeOn(database) };
  }

  test('after any run of changes the hosts are true, with no fresh start', async () => {
    const { database } = await setUp();
    const kinds = ['add', 'add', 'pending', 'delivered', 'dead', 'replay', 'discard', 'record', 'prune', 'look'];
    const step = fc.tuple(
      fc.constantFrom(...kinds),
      fc.constantFrom(...HOSTS),
      fc.integer({ min: 1, max: 4 }),
      fc.constantFrom(0, 700, 4999, 5000, 17_000, 60_000),
    );
    let run = 0;
    const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 40 }), async (steps) => {
      const { store, state, make, add, settle, expectTrue, restarted, execute } = storeOn(database, `q${run++}`);
      for (const [kind, host, count, waitMs] of steps) {
        const some = async () => (await store.list({ host }, undefined, 100)).slice(-count).map(({ id }) => id);
        if (kind === 'add') await add(host, count);
        else if (kind === 'replay' || kind === 'discard') await store[kind](await some());
        else if (kind === 'prune') await store.prune(0, 60_000, count);
        else if (kind === 'look') await expectTrue();
        else if (kind === 'record')
          await store.record([{ same: [], record: { ...make(host), category: 'permanent', response: null } }]);
        else await settle(host, count, kind);
        state.now += waitMs;
      }
      await expectTrue();
      await store.discard((await store.list({}, undefined, 1000)).map(({ id }) => id));
      state.now += 60_000;
      await expectTrue();
      expect(await restarted()).toBe(false);
      for (const table of ['hosts', 'ages', 'departures', 'outages'])
        expect(await execute(`SELECT queue FROM postern_${table} WHERE queue = :queue`), table).toEqual([]);
    });
    await fc.assert(property, { seed: 28, numRuns: 5, endOnFailure: true });
  });

  test('a delivery that goes at once writes nothing for the census', async () => {
    const { state, add, settle } = await setUp();
    state.seen = [];
    await add('a:443', 3);
    await settle('a:443', 3, 'delivered');
    const run = state.seen.filter(([, , batch]) => batch?.length !== 0).map(([sql]) => sql);
    expect(run.filter((sql) => /postern_(hosts|ages|departures|outages)|SELECT id, host/.test(sql))).toEqual([]);
  });

  test('a late arrival leaves the count that it was in', async () => {
    const { store, state, add, settle, expectTrue, restarted } = await setUp();
    await add('a:443', 1);
    const [lapsed] = (await store.claim([{ lane: '/a:443', count: 1 }], 1)).claimed;
    state.now += 60_000;
    await store.unclaim(lapsed.token);
    await settle('a:443', 1, 'dead');
    state.now += 60_000;
    await expectTrue();
    const history = [{ ...attempt(200), number: 1 }];
    expect((await store.settle([outcome(lapsed, 'delivered', { history })])).ids).toEqual([lapsed.id]);
    await expectTrue();
    expect(await restarted()).toBe(false);
  });

  test('what an earlier release changes is noticed, and counted again after a rest', async () => {
    const { state, add, execute, expectTrue, hosts } = await setUp();
    const deliverAsOldPod = async (host) => {
      await execute(`UPDATE postern_deliveries SET status = 'delivered', due_at = NULL WHERE host = '${host}'`);
      await execute(
        'UPDATE postern_counts SET pending = pending - 2 WHERE shard = (SELECT max(shard) FROM postern_counts)',
      );
    };
    for (const host of HOSTS) await add(host, 2);
    state.now += 60_000;
    await expectTrue();
    await deliverAsOldPod('a:443');
    await expectTrue();
    await deliverAsOldPod('b:443');
    expect((await hosts()).approximate).toBe(true);
    state.now += 2000;
    await expectTrue();
  });

  test('a host has failed since its first failure with no success after it', async () => {
    const { store, state, add, settle, hosts } = await setUp();
    const since = async () => Object.fromEntries((await hosts()).data.map((each) => [each.host, each.failing_since]));
    const succeed = (agoMs) => store.hasten([{ host: 'a:443', endpoint: 'e', agoMs }], 10);
    await add('a:443', 1);
    await add('b:443', 1);
    await settle('a:443', 1, 'pending');
    state.now += 60_000;
    await settle('a:443', 1, 'dead');
    await succeed(60_000.5 + 1);
    expect(await since()).toEqual({ 'a:443': iso(START), 'b:443': null });
    await succeed(0.5);
    expect(await since()).toEqual({ 'a:443': null, 'b:443': null });
  });

  test("Postern's own refusals are no failure of a host's, whether the call was stored or recorded", async () => {
    const { store, add, hosts } = await setUp();
    const OWN = ['http_request_denied', 'destination_ip_prohibited', 'token_unavailable', 'destination_paused'];
    for (const error of [...OWN, 'connection_refused']) {
      const history = [{ ...attempt(null), error, sent: false, number: 1 }];
      await add(`stored.${error}:443`, 1);
      const { claimed } = await store.claim([{ lane: `/stored.${error}:443`, count: 1 }], DAY);
      await store.settle([outcome(claimed[0], 'dead', { history })]);
      const record = { ...row({ host: `recorded.${error}:443`, history }), category: 'permanent', response: null };
      await store.record([{ same: [], record }]);
    }
    const { data } = await hosts();
    expect(data).toHaveLength(10);
    expect(data.flatMap(({ host, failing_since }) => (failing_since ? [host] : [])).sort()).toEqual([
      'recorded.connection_refused:443',
      'stored.connection_refused:443',
    ]);
  });

  test('a store that is short of room gets no new rows, and its hosts are still true', async () => {
    const { store, state, add, execute } = await setUp();
    await add('a:443', 2);
    await add('b:443', 3);
    state.now += 60_000;
    expect(await store.census({ hosts: 1, tight: true })).toEqual({
      state: 'exact',
      hosts: [{ host: 'b:443', pending: 3, dead: 0, oldestPendingAt: START, failingSince: null, failedId: null }],
    });
    expect(await execute('SELECT host FROM postern_hosts UNION ALL SELECT host FROM postern_ages')).toEqual([]);
  });

  test('more notes than one step reads are not subtracted before they were added', async () => {
    const { store, state, add, expectTrue, restarted } = await setUp();
    const stored = await add('a:443', 210);
    state.now += 60_000;
    for (const { id } of stored.slice(5)) await store.discard([id]);
    await expectTrue();
    expect(await restarted()).toBe(false);
  });

  test('a span takes in since and leaves out until, and neither it nor the hosts walk the whole store', async () => {
    const { database, store, state, add, execute, expectTrue, hosts, restarted } = await setUp();
    const minutes = [];
    for (let minute = 0; minute < 11; minute++, state.now += 60_000) minutes.push(await add(HOSTS[minute % 3], 1000));
    await expectTrue();
    expect(await restarted()).toBe(false);
    const span = (from, to) => ({ status: 'pending', since: START + from * 60_000, until: START + to * 60_000 });
    const newest = (rows) =>
      rows
        .map(({ id }) => id)
        .sort()
        .reverse();
    // The second has too many to sort, and is walked by id.
    for (const [from, to] of [
      [2, 4],
      [0, 10],
    ]) {
      const expected = newest(minutes.slice(from, to).flat());
      expect(newest(await store.list(span(from, to), undefined, 5))).toEqual(expected.slice(0, 5));
      expect(newest(await store.list(span(from, to), expected.at(-3), 5))).toEqual(expected.slice(-2));
    }

    state.seen = [];
    await hosts();
    const records = new Records(store, new Cipher(undefined));
    expect(await records.changeAll('replay', { ...span(2, 4), host: 'c:80' })).toBe(1000);
    const reads = state.seen.filter(([sql, , batch]) => /^SELECT.*FROM postern_deliveries/s.test(sql) && !batch);
    expect(reads.length).toBeGreaterThan(4);
    for (const statistics of ['SELECT 1', 'ANALYZE']) {
      await execute(statistics);
      for (const [sql, values] of reads) {
        const rows = await database.transact('read', (tx) => tx.query(`${explain} ${sql}`, values));
        const plan = rows.map((step) => Object.values(step).at(-1)).join('\n');
        expect(plan).toContain('postern_aged');
        expect(plan).not.toMatch(scan);
      }
    }
  });

  return { setUp, storeOn };
}
