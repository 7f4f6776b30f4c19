import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { parseFilter } from '../../../src/queue/records/filter.ts';
import { until } from '../../support/until.ts';
import { attempt, DAY, outcome, row, storeAt } from '../samples.ts';

const MAX = 1e6;
const LEASE = 60_000;
const dedupe = (overrides = {}) => ({ dedupe: { scope: 's', bodyDigest: 'b', ttlMs: DAY, ...overrides } });
const ids = (rows) => rows.map(({ id }) => id);
const kinds = (results) => results.map(({ kind }) => kind);

/** What every store must do. `execute` runs SQL behind the store's back. */
export function storeContract(
  createUrl: () => string | Promise<string>,
  execute: (url: string, sql: string) => unknown,
) {
  let url: string;
  let store: ReturnType<typeof storeAt>;
  beforeEach(async () => {
    url = await createUrl();
    store = storeAt(url);
  });

  const take = async (count = 1000, leaseMs = LEASE, from = store) =>
    (await from.claim([{ lane: '/a:443', count }], leaseMs)).claimed;
  async function finished(status, overrides = {}) {
    const delivery = row(overrides);
    await store.insert([delivery], MAX);
    await store.settle([outcome((await take())[0], status)]);
    return delivery;
  }

  describe('accepting', () => {
    test('a delivery comes back as it went in, after a reopening', async () => {
      const parts = [randomBytes(100), randomBytes(300_000), Buffer.alloc(0)];
      const history = [{ ...attempt(null), number: 1, error: 'dns_error', message: 'nul \0, quote \', "ü" \ud800' }];
      const text = { destination: `'; DROP TABLE x; -- :now batch.id {"a",\\}`, retryId: 'NULL' };
      const delivery = row({ ...text, history, attempts: 1, parts: parts.map((part) => Uint8Array.from(part)) });
      expect(await store.insert([delivery], MAX)).toEqual([{ kind: 'stored', id: delivery.id, retryId: 'NULL' }]);
      await store.close();

      store = storeAt(url);
      expect(await store.find(delivery.id)).toMatchObject({ ...text, history, status: 'pending', response: null });
      const [claimed] = await take();
      expect(claimed).toMatchObject({ ...text, id: delivery.id, history, attempts: 1, step: 0, bodyBytes: 2 });
      expect(Buffer.from(claimed.firstPart)).toEqual(parts[0]);
      expect(parts[1].equals(await store.part(delivery.id, 1))).toBe(true);
      expect(await store.part(delivery.id, 2)).toHaveLength(0);
      expect(await store.part(delivery.id, 3)).toBeUndefined();
    });

    test.each([7, 8, 9, 27])('each of %i in one commit keeps its own values', async (count) => {
      const deliveries = Array.from({ length: count }, (_, n) =>
        row({
          retryId: `retry ${n}`,
          bodyBytes: n,
          parts: [Uint8Array.from(randomBytes(n + 1))],
          tags: n % 3 ? Uint8Array.of(n) : undefined,
        }),
      );
      await store.insert(deliveries, MAX);
      const claimed = (await take()).sort((a, b) => a.bodyBytes - b.bodyBytes);
      const bytes = (value) => (value ? [...value] : null);
      expect(claimed.map((each) => [each.id, each.retryId, bytes(each.firstPart), bytes(each.tags)])).toEqual(
        deliveries.map((each) => [each.id, each.retryId, bytes(each.parts[0]), bytes(each.tags)]),
      );

      const responses = claimed.map((_, n) => [null, new Uint8Array(0), Uint8Array.of(0, 92, 255, n)][n % 3]);
      await store.settle(claimed.map((each, n) => outcome(each, 'dead', { response: responses[n] })));
      for (const [n, { id }] of claimed.entries()) {
        const { response } = await store.find(id);
        expect(bytes(response)).toEqual(bytes(responses[n]));
      }
      expect(await store.counts()).toMatchObject({ pending: 0, dead: count });
    });

    test.each([3, 12, 17])('a fault in row %i of 18 leaves none of them stored', async (at) => {
      const first = row();
      await store.insert([first], MAX);
      const batch = Array.from({ length: 18 }, (_, n) => row(n === at ? { id: first.id } : {}));
      await expect(store.insert(batch, MAX)).rejects.toThrow(/unique/i);
      expect((await take()).map(({ id }) => id)).toEqual([first.id]);
    });

    test('maxPending counts only what is pending', async () => {
      expect(kinds(await store.insert([row(), row(), row()], 2))).toEqual(['stored', 'stored', 'full']);
      await store.settle([outcome((await take(1))[0], 'dead')]);
      expect(kinds(await store.insert([row(), row()], 2))).toEqual(['stored', 'full']);
    });

    test("another constraint's violation is an error, and stores nothing", async () => {
      const first = row();
      await store.insert([first], MAX);
      await expect(store.insert([row(), row({ id: first.id, ...dedupe() })], MAX)).rejects.toThrow(/unique/i);
      expect((await store.counts()).pending).toBe(1);
      expect(kinds(await store.insert([row(dedupe())], MAX))).toEqual(['stored']);
    });

    test('queues in one database do not see each other', async () => {
      const other = storeAt(url, 'other');
      const mine = row(dedupe());
      await store.insert([mine], MAX);
      expect(await other.lanes('', 10)).toEqual([]);
      expect(await take(5, LEASE, other)).toEqual([]);
      expect(await other.find(mine.id)).toBeUndefined();
      expect(await other.list({}, undefined, 10)).toEqual([]);
      expect([await other.replay([mine.id]), await other.discard([mine.id])]).toEqual([[], []]);
      expect(kinds(await other.insert([row(dedupe())], 1))).toEqual(['stored']);
      expect([await store.recover(), await other.recover()]).toEqual([true, true]);
    });
  });

  describe('de-duplication', () => {
    test('a repeat gets the first delivery, and another body a conflict', async () => {
      const first = row(dedupe());
      const repeats = () => [row(dedupe()), row(dedupe({ bodyDigest: 'x' }))];
      const expected = [{ kind: 'duplicate', id: first.id, retryId: first.retryId }, { kind: 'conflict' }];
      expect((await store.insert([first, ...repeats()], MAX)).slice(1)).toEqual(expected);
      expect(await store.insert(repeats(), 1)).toEqual(expected);
      expect((await store.counts()).pending).toBe(1);
    });

    test('racing connections to a new database agree on one delivery for each scope', async () => {
      const scopes = Array.from({ length: 20 }, (_, index) => `s${index}`);
      const results = await Promise.all(
        [0, 1, 2, 3].map((racer) => {
          const order = racer % 2 ? scopes : scopes.toReversed();
          return storeAt(url).insert(
            order.map((scope) => row(dedupe({ scope }))),
            MAX,
          );
        }),
      );
      expect(kinds(results.flat()).filter((kind) => kind === 'stored')).toHaveLength(20);
      expect(new Set(ids(results.flat())).size).toBe(20);
    });

    test('a call refused as full takes no scope', async () => {
      await store.insert([row()], 1);
      expect(kinds(await store.insert([row(dedupe()), row(dedupe())], 1))).toEqual(['full', 'full']);
      expect(kinds(await store.insert([row(dedupe())], 2))).toEqual(['stored']);
    });

    test("a scope ends with its ttl, and the first delivery's death does not free the second's", async () => {
      await store.insert([row(dedupe({ ttlMs: 0 }))], MAX);
      const [first] = await take();
      expect(kinds(await store.insert([row(dedupe({ bodyDigest: 'x' }))], MAX))).toEqual(['stored']);
      await store.settle([outcome(first, 'dead')]);
      expect(kinds(await store.insert([row(dedupe())], MAX))).toEqual(['conflict']);
    });

    test('a scope outlives a delivered row, whether pruned or discarded', async () => {
      const first = await finished('delivered', dedupe());
      await store.prune(0, 0, 10);
      const second = await finished('delivered', dedupe({ scope: 't' }));
      await store.discard([second.id]);
      expect(await store.list({}, undefined, 10)).toEqual([]);
      expect(ids(await store.insert([row(dedupe()), row(dedupe({ scope: 't' }))], MAX))).toEqual([first.id, second.id]);
    });

    test('a delivery that dies or is discarded frees its scope', async () => {
      await finished('dead', dedupe());
      const second = row(dedupe());
      expect(kinds(await store.insert([second], MAX))).toEqual(['stored']);
      await store.discard([second.id]);
      expect(kinds(await store.insert([row(dedupe())], MAX))).toEqual(['stored']);
    });
  });

  describe('claiming', () => {
    test('each lane gives what is due, longest due first, up to its count', async () => {
      const rows = [row({ delayMs: -10 }), row({ delayMs: -30 }), row({ delayMs: -20 }), row({ lane: '/b' })];
      await store.insert([...rows, row({ lane: '/b', delayMs: DAY }), row({ lane: '/c' })], MAX);
      const wants = [
        { lane: '/a:443', count: 2 },
        { lane: '/b', count: 5 },
      ];
      const { claimed, heads } = await store.claim(wants, LEASE);
      expect(ids(claimed)).toEqual(ids(rows.slice(1)));
      expect(heads.map(({ lane, dueInMs }) => [lane, dueInMs > DAY - 60_000])).toEqual([
        ['/a:443', false],
        ['/b', true],
      ]);
    });

    test('a probe is the newest of those tried least, and never one that is not due', async () => {
      const rows = [-30, -10, -20, DAY].map((delayMs) => row({ delayMs }));
      rows.push(row({ delayMs: -5, attempts: 1, history: [{ ...attempt(500), number: 1 }] }));
      const others = [-10, -20].map((delayMs) => row({ lane: '/b', delayMs }));
      await store.insert([...rows, ...others], MAX);
      const wants = [
        { lane: '/a:443', count: 1, probe: true },
        { lane: '/b', count: 1 },
      ];
      expect(ids((await store.claim(wants, LEASE)).claimed).sort()).toEqual([rows[2].id, others[1].id].sort());
    });

    test('lanes are listed once each, in pages', async () => {
      await store.insert(
        ['/c', '/a', '/b', '/a'].map((lane, index) => row({ lane, delayMs: index ? 0 : DAY })),
        MAX,
      );
      expect((await store.lanes('', 2)).map(({ lane, dueInMs }) => [lane, dueInMs <= 0])).toEqual([
        ['/a', true],
        ['/b', true],
      ]);
      expect(await store.lanes('/b', 2)).toEqual([{ lane: '/c', dueInMs: expect.closeTo(DAY, -5) }]);
    });

    test('racing claims never share a delivery', async () => {
      await store.insert(
        Array.from({ length: 200 }, () => row()),
        MAX,
      );
      const drain = async (from) => {
        const got = await take(7, LEASE, from);
        return got.length ? [...got, ...(await drain(from))] : [];
      };
      const claimed = ids((await Promise.all([store, storeAt(url), storeAt(url)].map(drain))).flat());
      expect([claimed.length, new Set(claimed).size]).toEqual([200, 200]);
    });

    test('an expired lease is taken over ahead of the backlog, and its old owner can change nothing', async () => {
      await store.insert([row({ delayMs: -1000 }), row()], MAX);
      await store.recover();
      const [stale] = await take(1, 0);
      await store.recover();
      const [fresh] = await take(1);
      expect(fresh.id).toBe(stale.id);
      await store.renew([stale], 0);
      await store.recover();
      expect(fresh).toMatchObject({ attempts: 1, history: [{ error: 'connection_terminated' }] });
      expect((await store.settle([outcome(stale, 'dead')])).ids).toEqual([]);
      expect((await store.settle([outcome(fresh, 'delivered')])).ids).toEqual([fresh.id]);
      expect((await store.settle([outcome(stale, 'pending')])).ids).toEqual([]);
      // As after a reply that was lost.
      expect((await store.settle([outcome(fresh, 'delivered')])).ids).toEqual([fresh.id]);
      expect(await store.counts()).toMatchObject({ pending: 1, delivered: 1, dead: 0 });
    });

    test('a lease that lapses while its delivery waits leaves no doubt, and one that did before stays in doubt', async () => {
      await store.insert([row({ delayMs: -1000 }), row()], MAX);
      await take(1, 0);
      await store.recover();
      const both = await take(2);
      expect(
        await store.renew(
          both.map((lease) => ({ ...lease, startMs: 0 })),
          0,
        ),
      ).toEqual(['held', 'held']);
      await store.recover();
      expect(await store.renew(both, LEASE)).toEqual(['lost', 'lost']);
      expect((await take(2)).map(({ attempts }) => attempts)).toEqual([1, 0]);
    });

    test('news of an arrival revives a dead letter, but never undoes a replay', async () => {
      await store.insert([row()], MAX);
      const [stale] = await take(1, 0);
      await store.recover();
      await store.settle([
        outcome((await take())[0], 'dead', { attempts: 2, history: [{ ...attempt(409), number: 2 }] }),
      ]);
      const arrival = outcome(stale, 'delivered', { history: [{ ...attempt(200), number: 1 }] });
      expect((await store.settle([arrival])).ids).toEqual([stale.id]);
      expect(await store.find(stale.id)).toMatchObject({
        status: 'delivered',
        history: [{ status: 409 }, { status: 200 }],
      });
      expect(await store.counts()).toMatchObject({ pending: 0, delivered: 1, dead: 0 });
      await store.replay([stale.id]);
      await store.settle([arrival]);
      expect(await store.counts()).toMatchObject({ pending: 1, delivered: 0, dead: 0 });
    });

    test("after an outage a lapsed lease gets more time, and an earlier release's is not rewritten", async () => {
      await store.insert([row(), row()], MAX);
      await store.recover();
      const [own] = (await store.claim([{ lane: '/a:443', count: 1 }], 0, { token: 'own', startMs: 1 })).claimed;
      const [earlier] = await take(1, 10_000);
      await store.recover(true);
      await store.recover();
      expect(await take()).toEqual([]);
      expect(await store.renew([own], LEASE)).toEqual(['held']);
      // That release finds its lease by the whole text.
      await execute(url, `UPDATE postern_deliveries SET attempts = 7 WHERE lease = '${earlier.token}'`);
      expect(await store.find(earlier.id)).toMatchObject({ attempts: 7 });
    });

    test('a renewed lease holds', async () => {
      await store.insert([row(), row()], MAX);
      await store.recover();
      const [kept, lapsed] = await take(2, 0);
      await store.renew([kept], LEASE);
      await store.recover();
      expect(ids(await take())).toEqual([lapsed.id]);
    });

    test('a delivery that is handed back keeps its due time', async () => {
      await store.insert([row({ delayMs: -DAY })], MAX);
      await store.settle([outcome((await take())[0], 'pending', { delayMs: null })]);
      expect((await store.lanes('', 10))[0].dueInMs).toBeLessThanOrEqual(-DAY);
    });

    test('an outcome sets the next attempt, and keeps the last response that there was', async () => {
      await store.insert([row()], MAX);
      const history = [{ ...attempt(503), number: 1 }];
      await store.settle([
        outcome((await take())[0], 'pending', { delayMs: null, step: 1, history, response: Uint8Array.of(7) }),
      ]);
      const [again] = await take();
      expect(again).toMatchObject({ step: 1, attempts: 1, history });
      await store.settle([outcome(again, 'pending', { delayMs: DAY + 0.5 })]);
      expect(await take()).toEqual([]);
      const found = await store.find(again.id);
      expect([[...found.response], found.statusAt]).toEqual([[7], found.createdAt]);
      expect(found.dueAt).toBeGreaterThan(found.createdAt + DAY);
    });
  });

  describe('operating', () => {
    test('replay starts the schedule again, and keeps ids and attempts', async () => {
      const delivery = row();
      await store.insert([delivery], MAX);
      await store.settle([outcome((await take())[0], 'dead', { category: 'exhausted', step: 9, attempts: 10 })]);
      expect(await store.find(delivery.id)).toMatchObject({ category: 'exhausted', dueAt: null, replayedAt: null });
      expect(await store.replay([delivery.id], 'delivered')).toEqual([]);
      expect(await store.replay([delivery.id, delivery.id], 'dead')).toEqual([delivery.id]);
      const found = await store.find(delivery.id);
      expect(found).toMatchObject({ status: 'pending', category: null, replayedAt: found.statusAt });
      expect(await take()).toMatchObject([{ id: delivery.id, retryId: delivery.retryId, step: 0, attempts: 10 }]);
    });

    test('replay makes a waiting delivery due, but never doubles one under way', async () => {
      const delivery = row({ delayMs: DAY });
      await store.insert([delivery], MAX);
      await store.replay([delivery.id]);
      expect(await take()).toHaveLength(1);
      await store.replay([delivery.id]);
      expect(await take()).toEqual([]);
    });

    test('a delivery discarded in mid-attempt stays gone, with its request', async () => {
      await store.insert([row()], MAX);
      const [claimed] = await take();
      expect(await store.discard([claimed.id])).toEqual([{ id: claimed.id, mayHaveArrived: true, startsWithinMs: 0 }]);
      expect((await store.settle([outcome(claimed, 'pending')])).ids).toEqual([]);
      expect(await store.part(claimed.id, 0)).toBeUndefined();
      expect(await store.counts()).toEqual({ pending: 0, delivered: 0, dead: 0, oldestPendingAgeMs: 0 });
    });

    test('lists are newest first, filtered and paged', async () => {
      const dead = await finished('dead', { destination: 'billing' });
      const { statusAt } = await store.find(dead.id);
      await until(() => Date.now() > statusAt + 1);
      const delivered = await finished('delivered');
      const pending = row({ destination: 'billing' });
      await store.insert([pending], MAX);
      const list = async (filter, before?, limit = 10) => ids(await store.list(filter, before, limit));
      expect(await list({}, undefined, 2)).toEqual([pending.id, delivered.id]);
      expect(await list({}, delivered.id)).toEqual([dead.id]);
      expect(await list({ status: 'delivered' })).toEqual([delivered.id]);
      expect(await list({ destination: 'billing' })).toEqual([pending.id, dead.id]);
      expect(await list({ since: statusAt + 1 })).toEqual([pending.id, delivered.id]);
    });

    test('a host matches whole, on one port or on any', async () => {
      const hosts = ['a_b.test:443', 'a_b.test:4430', 'axb.test:443', 'a_b.test.example:443', '[::1]:80', '[::1:2]:80'];
      await store.insert(
        hosts.map((host) => row({ host })),
        10,
      );
      const matching = async (host) =>
        (await store.list(parseFilter({ host }, 0), undefined, 10)).map((each) => each.host).sort();
      expect(await matching('A_B.Test.')).toEqual(['a_b.test:443', 'a_b.test:4430']);
      expect(await matching('a_b.test:443')).toEqual(['a_b.test:443']);
      expect(await matching('b.test')).toEqual([]);
      for (const spelling of ['::1', '[0:0::1]', '[::1]:80']) expect(await matching(spelling)).toEqual(['[::1]:80']);
    });

    test('retention goes by status, in pages, and spares what is pending', async () => {
      const gone = [await finished('delivered'), await finished('delivered'), await finished('delivered')];
      await finished('dead');
      await store.insert([row()], MAX);
      expect([await store.prune(0, DAY, 2), await store.prune(0, DAY, 2)]).toEqual([true, false]);
      expect(await store.counts()).toMatchObject({ pending: 1, delivered: 0, dead: 1 });
      expect(await store.part(gone[0].id, 0)).toBeUndefined();
      await store.prune(DAY, 0, 2);
      expect(await store.counts()).toMatchObject({ pending: 1, dead: 0 });
    });

    test('the counts equal the rows after any run of operations', async () => {
      const some = async () => ids(await store.list({}, undefined, 4));
      const settleAs = (status) => async () => store.settle((await take(2)).map((lease) => outcome(lease, status)));
      const steps = [
        () => store.insert([row(), row(dedupe()), row({ sequence: 'x' })], 8),
        () => store.foldCounts(),
        ...['pending', 'delivered', 'dead'].map(settleAs),
        async () => store.replay(await some()),
        async () => store.discard(await some(), 'dead'),
        () => store.prune(0, DAY, 1),
      ];
      const property = fc.asyncProperty(fc.array(fc.constantFrom(...steps), { minLength: 5 }), async (run) => {
        for (const step of run) await step();
        const rows = await store.list({}, undefined, 1000);
        const count = (name) => [name, rows.filter(({ status }) => status === name).length];
        expect(await store.counts()).toMatchObject(Object.fromEntries(['pending', 'delivered', 'dead'].map(count)));
      });
      await fc.assert(property, { numRuns: 15 });
    });
  });

  describe("a host's share", () => {
    const at = (host, count, overrides = {}) =>
      Array.from({ length: count }, () =>
        row({ host, lane: `/${host}/default#${randomBytes(4).toString('hex')}=`, ...overrides }),
      );
    const stored = async (rows) => kinds(await store.insert(rows, 100)).filter((kind) => kind === 'stored').length;

    test('one host leaves a tenth, and each further one half of what is left', async () => {
      expect(await stored(at('a:443', 150))).toBe(90);
      expect(kinds(await store.insert(at('a:443', 1), 100))).toEqual(['host-full']);
      expect([await stored(at('a:4433', 20)), await stored(at('b:443', 20)), await stored(at('c:443', 20))]).toEqual([
        5, 3, 1,
      ]);
    });

    test('deliveries that are claimed, or behind others, count towards it', async () => {
      await stored(at('a:443', 90, { sequence: 'x' }));
      await stored(at('b:443', 5, { lane: '/b:443/default#e=' }));
      await store.claim([{ lane: '/b:443/default#e=', count: 5 }], LEASE);
      expect([await stored(at('a:443', 1)), await stored(at('b:443', 1)), await stored(at('c:443', 1))]).toEqual([
        0, 0, 1,
      ]);
    });
  });

  describe('order', () => {
    const inSequence = (count, sequence = 'x') => Array.from({ length: count }, () => row({ sequence }));
    async function drainInOrder() {
      const got = await take();
      if (got.length === 0) return [];
      expect(got).toHaveLength(1);
      await store.settle([outcome(got[0], 'delivered')]);
      return [got[0].id, ...(await drainInOrder())];
    }

    test('only the first of a sequence can be claimed, through failures and replays, until it is finished', async () => {
      const [[a, b, c, d], [other], free] = [inSequence(4), inSequence(1, 'y'), row()];
      await store.insert([a, b, other, c, d, free], MAX);
      const first = await take();
      expect(ids(first).sort()).toEqual(ids([a, other, free]));
      await store.settle([
        outcome(
          first.find(({ id }) => id === a.id),
          'pending',
        ),
      ]);
      await store.replay([b.id]);
      expect((await store.find(b.id)).dueAt).toBeNull();
      const again = await take();
      expect(ids(again)).toEqual([a.id]);
      expect((await store.settle([outcome(again[0], 'dead')])).heads).toMatchObject([{ lane: '/a:443' }]);
      await store.discard([b.id, c.id]);
      expect(await store.hasSequence('x')).toBe(true);
      expect(await drainInOrder()).toEqual([d.id]);
      expect([await store.hasSequence('x'), await store.hasSequence('y')]).toEqual([false, true]);
    });

    test('it is that of the commits, whatever the ids say, and outlasts a change of lane', async () => {
      const rows = inSequence(3).toReversed();
      for (const each of rows) await storeAt(url).insert([each], MAX);
      await store.insert([row({ sequence: 'x', lane: 'another-key/a:443' })], MAX);
      expect((await store.claim([{ lane: 'another-key/a:443', count: 1 }], LEASE)).claimed).toEqual([]);
      expect(await drainInOrder()).toEqual(ids(rows));
      expect((await store.claim([{ lane: 'another-key/a:443', count: 1 }], LEASE)).claimed).toHaveLength(1);
    });

    test('replayed ones go one at a time in their old order, after the one whose turn it is', async () => {
      const rows = inSequence(3);
      await store.insert(rows, MAX);
      await drainInOrder();
      const later = inSequence(2);
      await store.insert(later, MAX);
      await store.replay(ids(rows).toReversed());
      expect(await drainInOrder()).toEqual(ids([later[0], ...rows, later[1]]));
    });

    test('one that joins as the sequence empties is never left behind', async () => {
      const other = storeAt(url);
      await store.insert(inSequence(1), MAX);
      for (let round = 0; round < 40; round++) {
        const [head] = await take();
        await Promise.all([store.settle([outcome(head, 'delivered')]), other.insert(inSequence(1), MAX)]);
      }
      expect(await take()).toHaveLength(1);
    });

    test('a sequence goes on after its first deliveries were deleted or finished by hand', async () => {
      const rows = inSequence(5);
      await store.insert(rows, MAX);
      await execute(url, `DELETE FROM postern_deliveries WHERE id IN ('${rows[0].id}', '${rows[1].id}')`);
      await execute(url, `UPDATE postern_deliveries SET status = 'dead', due_at = NULL WHERE id = '${rows[2].id}'`);
      expect(await take()).toEqual([]);
      for (const _ of [1, 2]) expect(await store.mendSequences('', 10)).toBe('');
      await store.recount();
      expect(await store.counts()).toMatchObject({ pending: 2, dead: 1 });
      expect(await drainInOrder()).toEqual(ids(rows.slice(3)));
    });
  });

  describe('waits', () => {
    const success = (overrides = {}) => [{ host: 'a:443', endpoint: 'e=', agoMs: 0, ...overrides }];
    async function failed(count, wait = {}) {
      await store.insert(
        Array.from({ length: count }, () => row()),
        MAX,
      );
      const next = { step: 1, delayMs: DAY, wait: { awaits: 'e=', atLeastMs: 0, early: 0, ...wait } };
      const claimed = await take();
      await store.settle(claimed.map((each) => outcome(each, 'pending', next)));
      return claimed;
    }

    test('only a later success at what they await cuts them short, in pages, and once', async () => {
      await failed(3);
      await store.hasten(success({ endpoint: 'other=' }), 10);
      await store.hasten(success({ agoMs: 60_000 }), 10);
      expect(await take()).toEqual([]);
      expect(await store.hasten(success(), 2)).toMatchObject({ more: true, heads: { length: 2 } });
      await store.hasten(success(), 2);
      expect(await store.hasten(success(), 2)).toEqual({ more: false, heads: [] });
      expect((await take()).map(({ plannedInMs }) => plannedInMs > DAY - 60_000)).toEqual([true, true, true]);
    });

    test('a floor holds', async () => {
      const [{ id }] = await failed(1, { awaits: 'a:443', atLeastMs: 3_600_000 });
      await store.hasten(success(), 10);
      expect((await store.find(id)).dueAt - Date.now()).toEqual(expect.closeTo(3_600_000, -5));
    });

    test('a dead letter that is replayed has nothing left of its wait', async () => {
      const [{ id }] = await failed(1);
      await store.replay([id]);
      await store.settle([outcome((await take())[0], 'dead', { step: 1 })]);
      await store.replay([id]);
      await store.settle([outcome((await take())[0], 'pending', { step: 1 })]);
      expect(await take()).toMatchObject([{ plannedInMs: 0 }]);
    });
  });

  test('a newer schema is refused, by a store that is open and by one that opens', async () => {
    await store.insert([row()], MAX);
    await execute(url, 'UPDATE postern_schema SET version = version + 1');
    await expect(store.insert([row()], MAX)).rejects.toThrow(/schema is version 2.*upgrade Postern/);
    await expect(storeAt(url).counts()).rejects.toThrow(/schema is version 2/);
    await execute(url, 'UPDATE postern_schema SET version = version - 1');
    expect((await store.counts()).pending).toBe(1);
  });
}
