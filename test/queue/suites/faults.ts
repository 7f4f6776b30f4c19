import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CAUSES, RESULTS, runSeed } from '../faults/seeded.ts';
import { createWorld } from '../faults/world.ts';
import { attempt, submission } from '../samples.ts';

const SECOND = 1000;
const WRITES = [
  'insert',
  'record',
  'claim',
  'unclaim',
  'renew',
  'settle',
  'recover',
  'hasten',
  'replay',
  'discard',
  'prune',
];

/** Several processes on a store that fails. `backend` is one of those in faults/backends.ts. */
export function faults(backend, seeds: number[]) {
  test(`no promise is broken in ${seeds.length} seeded runs`, { timeout: 300_000 }, async () => {
    const tally = {};
    const [broken, causes, calls] = [[], new Set(), []];
    for (const seed of seeds) {
      const run = await runSeed(backend, seed, tally);
      broken.push(...run.broken.map((each) => `${each}, seed ${seed}`));
      calls.push(...run.calls);
      for (const cause of run.causes) causes.add(cause);
    }
    expect(broken).toEqual([]);

    for (const kind of WRITES)
      expect(
        RESULTS.filter((_, index) => !tally[kind]?.[index]),
        `results that ${kind} never had`,
      ).toEqual([]);
    const discards = calls.filter(({ discard }) => discard?.answeredAt);
    expect(new Set(discards.map(({ discard }) => discard.tooLate))).toEqual(new Set([true, undefined]));
    expect(calls.filter(({ answer }) => answer?.id).length).toBeGreaterThan(40 * seeds.length);
    expect(causes.size).toBeGreaterThan(1);
    const docs = readFileSync('docs/reference/deliveries.md', 'utf8');
    for (const cause of Object.values(CAUSES)) expect(docs).toContain(`| ${cause}`);
  });

  /** Two processes, of which the first takes the calls. `play` can be changed as the test goes. */
  async function setUp(play = {}) {
    const world = await createWorld(backend, play);
    const a = world.start();
    await world.pass(SECOND);
    const call = (host, name, options?) => world.finish(a.call(host, name, options));
    const arrivals = () => world.requests.filter(({ status }) => status === 200).map((request) => request.call);
    /** As the command does it: from another process, which sends nothing. Says whether it was too late. */
    async function discard(...ids: string[]) {
      let tooLate = false;
      const other = world.start();
      const work = other.records.change('discard', ids, undefined, false, () => {
        tooLate = true;
      });
      expect(await world.finish(work)).toHaveLength(ids.length);
      other.state.dead = true;
      return tooLate;
    }
    return { ...world, a, call, arrivals, discard };
  }
  const once = (kind: string, fault) => {
    let left = 1;
    return (_pod, its, mode) => (its === kind && mode !== 'read' && left-- > 0 ? fault : undefined);
  };

  describe('a discard', () => {
    test.each([
      ['a rate limit', 'limited', {}],
      ['a slow dial', 'plain', { dialMs: () => 4 * SECOND }],
      ['a hint', 'plain', { answer: () => ({ status: 429, headers: ['Retry-After', '10'] }) }],
      ['the breaker', 'plain', { answer: () => ({ status: 503 }) }],
    ])('stops the deliveries that wait for %s, and says that none arrived', async (_, host, trouble) => {
      const play = { ...trouble };
      const world = await setUp(play);
      for (let index = 0; index < 20; index++) await world.call(host, `${index}`, { key: `${index}` });
      // Until one has been claimed, and has waited for a while.
      const waiting = async () => (await world.leased()).filter(({ lease }) => !/ \d/.test(lease)).length;
      for (let looks = 0; looks === 0 || (await waiting()) === 0; looks++) {
        expect(looks).toBeLessThan(200);
        await world.pass(250);
      }
      const ids = (await world.store.list({ status: 'pending' }, undefined, 20)).map(({ id }) => id);
      const before = world.requests.length;
      expect(await world.discard(...ids)).toBe(false);
      Object.assign(play, { answer: undefined, dialMs: undefined });
      await world.call(host, 'later', { key: 'later' });
      await world.pass(40 * SECOND);
      expect(world.requests.slice(before).map(({ call }) => call)).toEqual(['later']);
    });

    const redirect = ({ path }) =>
      path === '/hook' ? { status: 307, headers: ['Location', '/moved'], ms: 3000 } : undefined;
    const tooLarge = ({ items }) => ({ status: items.length > 1 ? 413 : 200, ms: 3000 });
    test.each([
      ['a redirect', 'ordered', redirect, 1],
      ['a redirect of a call that answerWithin stored', 'within', redirect, 1],
      ['the parts of a split', 'split', tooLarge, 1],
    ])('says that a request has left, and stops %s', async (_, host, answer, sent) => {
      const world = await setUp({ answer });
      const { id } = await world.call(host, 'doomed', { key: 'a', body: '{"items":[0,1]}' });
      await world.pass(100);
      expect(await world.discard(id)).toBe(true);
      await world.pass(40 * SECOND);
      expect(world.requests).toHaveLength(sent);
    });

    test('stops a call that answerWithin stored while it was dialling', async () => {
      const world = await setUp({ dialMs: () => 4 * SECOND });
      await world.discard((await world.call('within', 'doomed')).id);
      await world.pass(40 * SECOND);
      expect(world.requests).toEqual([]);
    });

    test('that comes just after the claim is not answered until the request has left', async () => {
      const world = await setUp({ dialMs: () => 150 });
      expect(await world.discard((await world.call('plain', 'doomed')).id)).toBe(true);
      expect(world.requests).toHaveLength(1);
    });
  });

  test.each([
    ['is frozen', 'a connection', 'frozenUntil', []],
    ['loses the database', 'a rate limit', 'cutOffUntil', ['w', 'x', 'y']],
  ])('order holds when a process %s while its delivery waits for %s', async (_, __, trouble, others) => {
    const play = { dialMs: () => (others.length > 0 ? 0 : 14 * SECOND) };
    const world = await setUp(play);
    for (const key of others) await world.call('limited', key, { key });
    for (const name of ['0', '1', '2']) await world.call('limited', name, { key: 'k' });
    const isClaimed = async () => (await world.leased()).some(({ retry_id }) => retry_id === '0');
    do await world.pass(SECOND);
    while (!(await isClaimed()));
    world.a.state[trouble] = world.clock.now() + 70 * SECOND;
    world.start();
    await world.pass(18 * SECOND);
    play.dialMs = undefined;
    await world.pass(70 * SECOND);
    const ordered = world.requests.filter(({ call }) => !others.includes(call));
    expect(ordered.map(({ pod, call }) => `${call} from ${pod}`)).toEqual(
      ['0', '1', '2'].map((name) => `${name} from pod 1`),
    );
  });

  test.each([25, 300])('nothing is repeated after three processes lose the database for %i s', async (seconds) => {
    const world = await setUp({ answer: () => ({ status: 200, ms: 8 * SECOND }) });
    const pods = [world.a, world.start(), world.start()];
    await world.pass(10 * SECOND);
    // One at a time, so that none claims what another has stored.
    for (let index = 0; index < 40; index++) {
      for (const { state } of pods) state.frozenUntil = state === pods[index % 3].state ? 0 : world.clock.now() + 20;
      await world.finish(pods[index % 3].call(`h${index}`, `${index}`));
      await world.pass(20);
    }
    await world.pass(SECOND);
    expect(new Set(world.requests.map(({ pod }) => pod)).size).toBe(3);
    expect(world.requests).toHaveLength(40);
    for (const [index, { state }] of pods.entries())
      state.cutOffUntil = world.clock.now() + (seconds + 5 * index) * SECOND;
    await world.pass((seconds + 1) * SECOND);
    // Nor by a process that knows nothing of the outage.
    world.start();
    await world.pass(45 * SECOND);
    expect(world.requests).toHaveLength(40);
    expect(await world.store.counts()).toMatchObject({ pending: 0, delivered: 40 });
  });

  test("a dead process's delivery is taken over in 30 s, and in the end on a store that keeps failing", async () => {
    const world = await setUp({ answer: () => ({ status: 200, ms: 5 * SECOND }) });
    const b = world.start();
    await world.call('plain', 'first');
    await world.pass(100);
    world.a.state.dead = true;
    await world.pass(30 * SECOND);
    expect(world.arrivals()).toEqual(['first', 'first']);

    await world.finish(b.call('plain', 'second'));
    await world.pass(100);
    b.state.dead = true;
    const { state } = world.start();
    for (let round = 0; round < 10; round++) {
      await world.pass(12 * SECOND);
      state.cutOffUntil = world.clock.now() + 10 * SECOND;
      await world.pass(10 * SECOND);
    }
    expect(world.arrivals().slice(2)).toEqual(['second', 'second']);
  });

  test("a dead process's delivery is taken over by processes that each live for 3 s", async () => {
    const world = await setUp({ answer: () => ({ status: 200, ms: SECOND }) });
    await world.call('plain', 'only');
    await world.pass(100);
    for (let runs = 0; runs < 4; runs++) {
      world.pods.at(-1).state.dead = true;
      await world.pass(60 * SECOND);
      world.start();
      await world.pass(3 * SECOND);
    }
    expect(await world.store.counts()).toMatchObject({ pending: 0, delivered: 1 });
  });

  test('a delivery that goes at once asks the store nothing between its claim and its settlement', async () => {
    const world = await setUp({ dialMs: () => 50, answer: () => ({ status: 200, ms: 500 }) });
    await world.call('plain', 'quick');
    await world.pass(2 * SECOND);
    expect(world.statements).toMatchObject({ insert: 1, settle: 1 });
    expect(world.statements.renew).toBeUndefined();
  });

  test('under a rate limit a delivery is claimed only when it is next, and the limit is used in full', async () => {
    const world = await setUp({ answer: () => ({ status: 200, ms: 12 * SECOND }) });
    for (let index = 0; index < 30; index++) await world.call('limited', `${index}`, { key: `${index}` });
    // The first claims come before the limit is known.
    await world.pass(21 * SECOND);
    for (let looks = 0; looks < 20; looks++) {
      const sent = new Set(world.requests.map(({ call }) => call));
      expect((await world.leased()).filter(({ retry_id }) => !sent.has(retry_id)).length).toBeLessThanOrEqual(1);
      await world.pass(3 * SECOND);
    }
    expect(world.requests).toHaveLength(17);
  });

  test('deliveries still go when every write takes 3 s', async () => {
    const world = await setUp({ faultFor: (_pod, _kind, mode) => (mode === 'read' ? undefined : { afterMs: 3000 }) });
    await world.call('plain', 'slow');
    await world.pass(20 * SECOND);
    expect(world.arrivals()).toEqual(['slow']);
  });

  describe('when the reply is lost', () => {
    test.each(['insert', 'claim', 'settle'])(
      'to %s, the call goes once and on time, with a true history',
      async (kind) => {
        const world = await setUp({ faultFor: once(kind, { end: 'lose' }) });
        const { status, id } = await world.call('plain', 'only');
        await world.pass(3 * SECOND);
        expect([status, world.arrivals()]).toEqual([202, ['only']]);
        expect(await world.store.find(id)).toMatchObject({
          status: 'delivered',
          attempts: 1,
          history: [{ status: 200 }],
        });
        expect(world.a.logs).toContain('delivery delivered');
      },
    );

    test.each([200, 503])(
      'to every insert of a call under answerWithin that then gets %i, it arrives once',
      async (status) => {
        const statuses = Array(status === 200 ? 0 : 5).fill(status);
        const play = {
          answer: () => ({ status: statuses.shift() ?? 200, ms: 1500 }),
          faultFor: (_pod, kind, mode) =>
            kind === 'insert' && mode === 'grow' && ++inserts <= 2 ? { end: 'lose' } : undefined,
        };
        let inserts = 0;
        const world = await setUp(play);
        expect((await world.call('within', 'only')).status).toBe(status === 200 ? 200 : 202);
        await world.pass(90 * SECOND);
        expect(world.arrivals()).toEqual(['only']);
        expect(await world.store.counts()).toMatchObject({ pending: 0, delivered: 1, dead: 0 });
      },
    );

    test('to a record, it is not counted as dropped, as one that failed is', async () => {
      const ends = ['lose', 'fail'];
      const world = await setUp({ faultFor: (_pod, kind) => (kind === 'record' ? { end: ends.shift() } : undefined) });
      const record = () =>
        world.finish(world.a.record(undefined, { ...submission(), verdict: 'permanent', history: [attempt(422)] }));
      expect([await record(), await record()]).toEqual([undefined, 'store_unavailable']);
      expect(await world.store.counts()).toMatchObject({ dead: 1 });
    });

    test.each([
      [200, 3000, 1],
      [200, 6000, 1],
      [422, 3000, 0],
      [422, 6000, 0],
    ])('to an insert that stalls past a %i, for %i ms, the app waits for neither', async (status, ms, delivered) => {
      const spoil = once('insert', { beforeMs: ms, end: 'lose' });
      const faultFor = (pod, kind, mode) => (mode === 'grow' ? spoil(pod, kind, mode) : undefined);
      const world = await setUp({ answer: () => ({ status, ms: 1300 }), faultFor });
      const startedAt = world.clock.now();
      expect((await world.call('within', 'only')).status).toBe(status);
      expect(world.clock.now() - startedAt).toBeLessThan(1400);
      await world.pass(90 * SECOND);
      expect(world.requests).toHaveLength(1);
      expect(await world.store.counts()).toMatchObject({ pending: 0, delivered, dead: 0 });
    });

    test.each(['replay', 'discard'])('to a %s, the error says that it may have been made', async (action) => {
      const world = await setUp({ faultFor: once(action, { end: 'lose' }) });
      const { id } = await world.call('plain', 'only');
      await expect(world.finish(world.a.records.change(action, [id]))).rejects.toThrow(
        `The ${action} may have been made`,
      );
    });
  });

  test('news of an arrival counts after its lease has passed, while the next holder has yet to send', async () => {
    const play = { answer: () => ({ status: 200, ms: SECOND }) };
    const world = await setUp(play);
    const { id } = await world.call('plain', 'only');
    await world.pass(100);
    world.a.state.frozenUntil = world.clock.now() + 32 * SECOND;
    play.dialMs = () => 14 * SECOND;
    world.start();
    await world.pass(60 * SECOND);
    expect(world.arrivals()).toEqual(['only']);
    expect(await world.store.find(id)).toMatchObject({ status: 'delivered' });
  });
}
