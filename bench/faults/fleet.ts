/** Several real processes on one PostgreSQL. They share the proxy's core, and the database has the load's. */
import { setTimeout as sleep } from 'node:timers/promises';
import { bucket, hash, healthy, type Receiver } from '../../test/gate/receivers.ts';
import { sql, startPostgres } from '../../test/support/postgres.ts';
import { until } from '../../test/support/until.ts';
import { excess } from '../../test/support/windows.ts';
import { assertDelivered, keepAliveAgent, pace, post, type Reply } from '../rig/calls.ts';
import { scoped, within } from '../rig/harness.ts';
import { type Runtime, startPostern } from '../rig/postern.ts';
import { cpuSeconds } from '../rig/processes.ts';
import { startScriptedReceiver } from '../rig/receiver.ts';
import { atLeast, atMost, figure, type Target, table } from '../rig/report.ts';
import type { Load } from './faults.ts';

const HOST = 'hooks.test';
const PODS = 5;
const LIMIT = { perSecond: 10, burst: 10 };
/** The limit is on when requests are written. The receiver reads them a varying time later, and windows are allowed that. */
const TRANSIT_MS = 50;
type Mode = 'sync' | 'async';
/** A stored call counts as delivered if the receiver has it this long after the last one was accepted. */
const STORED_GRACE_MS = 60_000;

/** Which parts of the rows run. */
export interface Choices {
  readonly seconds: number;
  readonly modes: readonly string[];
  readonly loads: readonly string[];
  readonly processes: readonly string[];
}

const modesOf = ({ modes }: Choices): Mode[] =>
  (['sync', 'async'] as const).filter((mode) => modes.includes(mode === 'async' ? 'stored' : mode));

interface Fleet {
  readonly url: string;
  /** When each request came, in milliseconds since `begin`. */
  readonly arrivals: number[];
  /** The calls that the receiver has taken. */
  readonly taken: Set<number>;
  begin(receiver: Receiver): void;
  send(call: number, pod: number, mode: Mode, path?: string): Promise<Reply>;
}

/** Calls to /limited have `LIMIT`, and the rest are on the defaults. */
async function startFleet(runtime: Runtime, size: number): Promise<Fleet> {
  const url = await (await startPostgres({ settings: { max_connections: String(4 * size + 20) } })).createDatabase();
  const [arrivals, taken]: [number[], Set<number>] = [[], new Set()];
  let [script, began] = [healthy(), 0];
  const receiver = await startScriptedReceiver((request, response) => {
    const [call, now] = [Number(request.headers['x-call']), performance.now() - began];
    const attempt = Number(request.headers['x-retry-attempt']);
    const { status } = script({
      now,
      path: request.url ?? '',
      call,
      attempt,
      draw: (salt) => hash(call, attempt, salt),
    });
    arrivals.push(now);
    if (status === 200) taken.add(call);
    response.writeHead(status as number).end();
  });
  const limited = { name: 'limited', hosts: [HOST], pathPrefix: '/limited', rateLimit: { ...LIMIT, scope: 'fleet' } };
  const agent = keepAliveAgent();
  const pods: Awaited<ReturnType<typeof startPostern>>[] = [];
  const send: Fleet['send'] = (call, pod, mode, path = '/hook') =>
    post(agent, pods[pod % size].port, path, {
      Host: `${HOST}:${receiver.port}`,
      'X-Call': call,
      'Postern-Delivery': mode,
    });
  for (let pod = 0; pod < size; pod++) {
    pods.push(await startPostern(runtime, [HOST], { store: { url }, destinations: [limited] }));
    assertDelivered(await Promise.all(Array.from({ length: 10 }, () => send(-1, pod, 'sync', '/warm'))));
    await send(-1, pod, 'async', '/warm');
  }
  await until(() => arrivals.length === 11 * size, 'the warm-up to arrive', 30_000);
  await until(async () => (await pods[0].metrics()).sum('fleet_members') === size, 'the fleet to form', 30_000);
  const begin = (next: Receiver): void => {
    [script, began, arrivals.length] = [next, performance.now(), 0];
    taken.clear();
  };
  return { url, arrivals, taken, begin, send };
}

/** Half as much again as the limit is offered, so that it is always wanted. */
async function limit(runtime: Runtime, choices: Choices): Promise<Target[]> {
  const { seconds } = choices;
  const [rows, targets]: [string[][], Target[]] = [[], []];
  for (const mode of modesOf(choices)) {
    for (const [spread, pods] of [['even load', PODS] as const, ['all on one pod', 1] as const]) {
      const name = `${mode}, ${spread}`;
      console.error(`A limit for the fleet: ${name}`);
      const times = await scoped(async () => {
        const { begin, send, arrivals } = await startFleet(runtime, PODS);
        begin(healthy());
        await pace(1.5 * LIMIT.perSecond, seconds, (call) => [send(call, call % pods, mode, '/limited')]);
        return arrivals.filter((at) => at <= 1000 * seconds);
      });
      const used = (100 * times.length) / (LIMIT.burst + LIMIT.perSecond * seconds);
      const over = (slackMs: number): number => Math.max(0, excess(times, LIMIT, slackMs));
      rows.push([name, figure(used, 1, '%'), figure(over(0), 2)]);
      targets.push(
        atMost(`Fleet limit, ${name}: calls over it, in windows ${TRANSIT_MS} ms longer`, over(TRANSIT_MS), 0, 2),
        atLeast(`Fleet limit, ${name}: used`, used, 90, 1, '%'),
      );
    }
  }
  const head = ['Calls', 'Share of the limit used', 'Calls over it in the worst window, on arrival'];
  table(`${LIMIT.perSecond} a second for ${PODS} processes, over ${seconds} s`, head, rows);
  return targets;
}

function afterOutage(ms: number, after: Receiver): Receiver {
  return (arrival) => (arrival.now < ms ? { status: 503 } : after(arrival));
}

export const BUSY: Record<string, { title: string; load: Load; receiver: () => Receiver }> = {
  burst: { title: '400 at once', load: { atOnce: 400 }, receiver: () => bucket(20) },
  excess: { title: '30 a second for 15 s', load: { perSecond: 30, seconds: 15 }, receiver: () => bucket(20) },
  outage: {
    title: '503 for 20 s; 20 a second for 24 s',
    load: { perSecond: 20, seconds: 24 },
    receiver: () => afterOutage(20_000, bucket(20)),
  },
};

async function untold(
  runtime: Runtime,
  size: number,
  mode: Mode,
  { load, receiver }: (typeof BUSY)[string],
): Promise<{ delivered: number; requests: number }> {
  const { begin, send, arrivals, taken } = await startFleet(runtime, size);
  const start = (call: number): Promise<Reply> => send(call, call, mode);
  begin(receiver());
  const started =
    'atOnce' in load
      ? Array.from({ length: load.atOnce }, (_, call) => start(call))
      : await pace(load.perSecond, load.seconds, start);
  const replies = await within(40, 'answering the calls', Promise.all(started));
  const end = performance.now() + STORED_GRACE_MS;
  while (mode === 'async' && taken.size < replies.length && performance.now() < end) await sleep(100);
  const delivered = mode === 'async' ? taken.size : replies.filter(({ status }) => status === 200).length;
  return { delivered: (100 * delivered) / replies.length, requests: arrivals.length / replies.length };
}

async function learning(runtime: Runtime, choices: Choices): Promise<Target[]> {
  const [rows, targets]: [string[][], Target[]] = [[], []];
  for (const fault of choices.loads.map((name) => BUSY[name])) {
    for (const mode of modesOf(choices)) {
      const name = `${fault.title}, ${mode}`;
      console.error(`One process, then ${PODS}: ${name}`);
      const one = await scoped(() => untold(runtime, 1, mode, fault));
      const all = await scoped(() => untold(runtime, PODS, mode, fault));
      rows.push([name, ...[one, all].flatMap((each) => [figure(each.delivered, 1, '%'), figure(each.requests, 2)])]);
      targets.push(
        atLeast(`Fleet, ${name}: delivered`, all.delivered, 100, 1, '%'),
        atMost(`Fleet, ${name}: requests, against one process's`, all.requests / one.requests, 1.25, 2, '×'),
      );
    }
  }
  const head = ['Calls', 'One: delivered', 'Requests a call', `${PODS}: delivered`, 'Requests a call'];
  table('Told nothing, at a receiver that takes 20 a second', head, rows);
  return targets;
}

const COUNTERS = `SELECT xact_commit + xact_rollback AS transactions, numbackends - 1 AS connections,
  pg_current_wal_insert_lsn() - '0/0' AS wal, split_part(pg_read_file('postmaster.pid'), E'\\n', 1) AS pid
  FROM pg_stat_database WHERE datname = current_database()`;

/** All that the processes ask of the database, the queue's polling included. */
async function load(runtime: Runtime, { seconds, processes }: Choices): Promise<Target[]> {
  const rows: string[][] = [];
  for (const size of processes.map(Number)) {
    console.error(`The database's load, with ${size} processes`);
    await scoped(async () => {
      const { url, begin, send } = await startFleet(runtime, size);
      const read = async (): Promise<Record<string, number>> => {
        const [{ transactions, connections, wal, pid }] = await sql(url, COUNTERS);
        return { transactions, connections, wal, cpu: cpuSeconds(Number(pid)), at: performance.now() / 1000 };
      };
      const calling = (path: string, perSecond: number) => (): Promise<unknown> =>
        pace(perSecond, seconds, (call) => [send(call, call, 'sync', path)]);
      const phases: [string, Receiver, () => Promise<unknown>][] = [
        ['Idle', healthy(), () => sleep(1000 * seconds)],
        ['A limit of 10 a second, all used', healthy(), calling('/limited', LIMIT.perSecond)],
        ['A receiver is down', () => ({ status: 503 }), calling('/hook', size)],
      ];
      for (const [name, receiver, work] of phases) {
        begin(receiver);
        // PostgreSQL's counters lag by a second or so.
        await sleep(2000);
        const before = await read();
        await work();
        const after = await read();
        const each = (key: string): number => (after[key] - before[key]) / (after.at - before.at) / size;
        rows.push([
          name,
          figure(size),
          figure(each('transactions'), 1),
          figure(each('wal') / 1024, 2),
          figure(1000 * each('cpu'), 2),
          figure(after.connections / size, 1),
        ]);
      }
    });
  }
  const head = ['State', 'Processes', 'Transactions a second', 'WAL, KiB a second', 'CPU, ms a second', 'Connections'];
  table("PostgreSQL's load, for each process", head, rows);
  return [];
}

export const FLEET_ROWS: Record<string, (runtime: Runtime, choices: Choices) => Promise<Target[]>> = {
  'fleet-limit': limit,
  'fleet-untold': learning,
  'fleet-load': load,
};
