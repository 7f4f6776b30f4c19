/** Real processes that share one rate limit, and the heartbeat between them. */
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { systemClock } from '../../src/base/clock.ts';
import { Heartbeat } from '../../src/queue/fleet/heartbeat.ts';
import { bookIn } from '../../src/queue/fleet/limits.ts';
import { PostgresDatabase } from '../../src/queue/postgres/database.ts';
import { onCleanup } from '../support/cleanup.ts';
import { startPostern } from '../support/postern.ts';
import { sql, startPgBouncer, startPostgres } from '../support/postgres.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { excess } from '../support/windows.ts';

const RATE = { perSecond: 20, burst: 5 };
/** The limit is on when requests are written, and a busy receiver reads them a varying time later. */
const SLACK_MS = 250;
const TERMS = { leadMs: 0, earlyMs: 0, spareMs: 10, doubtMs: 0, withinMs: 60_000 };
const context = { clock: systemClock, random: Math.random, log: { error() {}, info() {} } };

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
});

function open(url) {
  const database = new PostgresDatabase(url);
  onCleanup(() => database.close());
  return database;
}

/** Pods that are each offered more than the whole limit, in sync and stored calls. */
async function startFleet(url) {
  const receiver = await startReceiver();
  const sentBy = (name) => receiver.requests.filter(({ headers }) => headers['x-pod'] === name).length;
  async function join(name) {
    const defaults = { rateLimit: { ...RATE, scope: 'fleet' }, headers: { 'X-Pod': name } };
    const pod = await startPostern({ store: { url }, defaults });
    const keepCalling = async () => {
      while (await pod.call(receiver.url('/sync')).catch(() => false)) await sleep(10);
    };
    for (let i = 0; i < 3; i++) void keepCalling();
    const store = () => pod.call(receiver.url('/stored'), { headers: { 'Postern-Delivery': 'async' } });
    await Promise.all(Array.from({ length: 30 }, store));
    return pod;
  }
  return {
    receiver,
    join,
    pods: await Promise.all(['a', 'b', 'c'].map(join)),
    /** Waits for each of these pods to send some more. */
    async flowing(...names) {
      const before = names.map(sentBy);
      await until(() => names.every((name, i) => sentBy(name) >= before[i] + 6), `calls from ${names}`, 20_000);
    },
    expectKept() {
      expect(new Set(receiver.requests.map(({ url }) => url))).toEqual(new Set(['/sync', '/stored']));
      expect(
        excess(
          receiver.requests.map(({ at }) => at),
          RATE,
          SLACK_MS,
        ),
      ).toBeLessThanOrEqual(0);
    },
  };
}

const counts = (pod, members) =>
  until(async () => (await pod.metrics()).sum('fleet_members') === members, `${members} members`, 15_000);

test('behind PgBouncer, the limit holds while pods are killed, frozen, added and stopped', async () => {
  const { pods, join, flowing, expectKept } = await startFleet(await startPgBouncer(await postgres.createDatabase()));
  const [a, b, c] = pods;
  await flowing('a', 'b', 'c');
  await counts(a, 3);
  await c.stop('SIGKILL');
  b.child.kill('SIGSTOP');
  await flowing('a');
  await counts(a, 1);
  b.child.kill('SIGCONT');
  await join('d');
  await flowing('a', 'b', 'd');
  await counts(a, 3);
  b.child.kill('SIGTERM');
  await flowing('a', 'd');
  expectKept();
});

test('while the database is away, limited calls wait and each pod says that it is lost; then they go on', async () => {
  const { receiver, pods, flowing, expectKept } = await startFleet(await postgres.createDatabase());
  await flowing('a', 'b', 'c');
  await postgres.stop();
  const stoppedAt = Date.now();
  try {
    for (const pod of pods) await counts(pod, 0);
    expect(receiver.requests.filter(({ at }) => at > stoppedAt + 3000)).toHaveLength(0);
  } finally {
    await postgres.start();
  }
  await flowing('a', 'b', 'c');
  await counts(pods[0], 3);
  expectKept();
});

test('bookings that race never overlap, whatever the order of their names', async () => {
  const url = await postgres.createDatabase();
  const want = (name) => ({ names: [name], attempts: 2, intervalMs: 100, ...TERMS });
  const byName = { x: [], y: [] };
  const racers = [
    ['x', 'y'],
    ['y', 'x'],
    ['x', 'x'],
  ].map(async (names) => {
    const book = bookIn(context, open(url), 'default');
    for (let i = 0; i < 20; i++) {
      const { bookings } = await book(names.map(want));
      for (const [index, name] of names.entries()) byName[name].push(bookings[index]);
    }
  });
  await Promise.all(racers);
  for (const bookings of Object.values(byName)) {
    bookings.sort((one, other) => one.from - other.from);
    for (const [index, { from, until: end }] of bookings.entries()) {
      expect(end - from).toBeGreaterThanOrEqual(200);
      expect(from).toBeGreaterThanOrEqual(bookings[index - 1]?.until ?? 0);
    }
  }
});

test('a process that freezes with a limit locked loses the lock, and its booking', async () => {
  const url = await postgres.createDatabase();
  const wants = [{ names: ['x'], attempts: 1, intervalMs: 100, ...TERMS }];
  const database = open(url);
  let other: Promise<unknown> | undefined;
  const freezing = {
    transact: (mode, body) =>
      database.transact(mode, async (tx) => {
        const result = await body(tx);
        other = bookIn(context, open(url), 'default')(wants);
        await other;
        return result;
      }),
  };
  const began = performance.now();
  await expect(bookIn(context, freezing, 'default')(wants)).rejects.toThrow();
  await expect(other).resolves.toMatchObject({ bookings: [expect.anything()] });
  expect(performance.now() - began).toBeLessThan(7000);
});

test('reports reach the other members of the queue, news goes early, and old rows are swept', async () => {
  const url = await postgres.createDatabase();
  await open(url).transact('read', async () => {});
  await sql(
    url,
    `INSERT INTO postern_members VALUES ('q', 'gone', 1, '{}'); INSERT INTO postern_limits VALUES ('q', 'old', 1), ('q', 'ahead', 8e15)`,
  );
  const [one, two, apart] = ['q', 'q', 'other'].map((queue) => {
    const member = { says: undefined, heard: [], members: 0, beats: 0, news: undefined, heartbeat: undefined };
    member.heartbeat = new Heartbeat(context, open(url), queue, {
      report: () => member.says,
      hear: (heard, members) => Object.assign(member, { heard, members, beats: member.beats + 1 }),
      onNews: (news) => Object.assign(member, { news }),
    });
    onCleanup(() => member.heartbeat.stop());
    return member;
  });
  await until(() => one.members === 2 && two.members === 2 && apart.members === 1);
  expect(two.heard).toEqual([]);
  expect(
    await sql(url, `SELECT name FROM postern_limits UNION SELECT member FROM postern_members WHERE seen_at = 1`),
  ).toEqual([{ name: 'ahead' }]);

  one.says = { text: "it's :now \0" };
  const [beats, began] = [one.beats, performance.now()];
  await until(() => {
    one.news();
    return one.beats >= beats + 8 && two.heard.length > 0;
  });
  expect(performance.now() - began).toBeGreaterThan(6 * 200);
  expect(performance.now() - began).toBeLessThan(6 * 900);
  expect(two.heard).toEqual([{ member: expect.any(String), ageMs: expect.any(Number), report: one.says }]);
  expect(apart.heard).toEqual([]);

  await one.heartbeat.stop();
  expect(await sql(url, `SELECT 1 FROM postern_members WHERE queue = 'q'`)).toHaveLength(1);
});
