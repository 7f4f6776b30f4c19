/**
 * The durable queue on SQLite. Needs Linux, two cores, nginx, wrk, helm, `npm run build`, and about 3 GB under TMPDIR,
 * which must be on a real disk for the syncs to count. A failed call fails the run; a missed target is only reported.
 *
 *     npm run bench:queue -- --small 30000 --large 60000 --seconds 2 --rounds 1
 */
import { join } from 'node:path';
import { startReceiver } from './cost/receiver.ts';
import { fill } from './queue/backlog.ts';
import { callRate, drainRate, type Rate, startQueueing } from './queue/rates.ts';
import { main, readFlags, scoped } from './rig/harness.ts';
import { RUNTIME_FLAGS, runtimeOf } from './rig/postern.ts';
import { mebibytes, sparePort, workDir } from './rig/processes.ts';
import { atLeast, atMost, describeMachine, figure, judge, median, type Target, table } from './rig/report.ts';

const flags = readFlags({
  parts: [['modes', 'backlogs'], 'What to measure.'],
  small: [100_000, 'Deliveries pending in the smaller backlog.'],
  large: [1_000_000, 'Deliveries pending in the larger backlog.'],
  rounds: [3, 'Each round measures everything once, in new processes and new stores.'],
  seconds: [5, 'The length of each measurement.'],
  ...RUNTIME_FLAGS,
});
const { parts, small, large, rounds, seconds } = flags;
const runtime = runtimeOf(flags);

const MODES = {
  sync: 'sync',
  up: 'async, with the worker delivering meanwhile',
  down: 'async, with the receiver down',
};
const BACKLOG = {
  accept: 'Accepted a second, with the receiver down',
  drain: 'Delivered a second',
  acceptMiB: 'Peak memory while accepting, MiB',
  drainMiB: 'Peak memory while delivering, MiB',
};

type Figures = Record<string, number>;

const newStore = (): string => `sqlite:${join(workDir(), 'postern.db')}`;

function rate(mode: 'sync' | 'async', receiverUp: boolean): Promise<Rate> {
  return scoped(async () => {
    const port = receiverUp ? (await startReceiver()).port : await sparePort();
    return callRate(await startQueueing(runtime, newStore()), port, mode, seconds);
  });
}

/** Each phase runs in a new process on a store of about `size`. Draining goes first, and what it took is put back. */
function withBacklog(size: number): Promise<Figures> {
  return scoped(async () => {
    const url = newStore();
    const { port, taken, ...drained } = await scoped(async () => {
      const { port } = await startReceiver();
      await fill(runtime, url, size, port);
      const proxy = await startQueueing(runtime, url);
      const drain = await drainRate(proxy, seconds, small);
      return { port, drain, drainMiB: mebibytes(proxy.pid, 'VmHWM'), taken: (await proxy.counts()).delivered };
    });
    await fill(runtime, url, taken, port);
    const proxy = await startQueueing(runtime, url);
    const { perSecond: accept } = await callRate(proxy, port, 'async', seconds);
    return { ...drained, accept, acceptMiB: mebibytes(proxy.pid, 'VmHWM') };
  });
}

const middle = (results: Figures[], key: string): number => median(results.map((result) => result[key]));

function reportModes(results: Record<string, Rate>[]): Target[] {
  const of = (key: string, field: keyof Rate): number => median(results.map((result) => result[key][field]));
  const share = (key: string): number => of(key, 'perSecond') / of('sync', 'perSecond');
  const modes = Object.entries(MODES);
  const rows = modes.map(([key, name]) => [
    name,
    figure(of(key, 'perSecond')),
    figure(share(key), 2, '×'),
    figure(of(key, 'cpuMicros')),
  ]);
  table('Calls', ['Mode', 'Calls a second', 'Against sync', 'CPU for each call, µs'], rows);
  return modes.slice(1).map(([key, name]) => atLeast(`Against sync: ${name}`, share(key), 0.5, 2, '×'));
}

function reportBacklogs(few: Figures[], many: Figures[]): Target[] {
  const all = Object.entries(BACKLOG).map(([key, name]) => ({ key, name, a: middle(few, key), b: middle(many, key) }));
  const rows = all.map(({ name, a, b }) => [name, figure(a), figure(b), figure(b / a, 2, '×')]);
  table('Backlogs', ['Pending', figure(small), figure(large), 'Ratio'], rows);
  return all.map(({ key, name, a, b }) =>
    atMost(`${name}: larger backlog worse by`, key.endsWith('MiB') ? b / a : a / b, 1.5, 2, '×'),
  );
}

await main(rounds * (7 * (seconds + 30) + (small + large) / 1000), async () => {
  describeMachine(runtime, ['nginx', 'wrk']);
  const modes: Record<string, Rate>[] = [];
  const [few, many]: Figures[][] = [[], []];
  for (let round = 1; round <= rounds; round++) {
    console.error(`round ${round} of ${rounds}`);
    if (parts.includes('modes'))
      modes.push({ sync: await rate('sync', true), up: await rate('async', true), down: await rate('async', false) });
    if (parts.includes('backlogs')) {
      few.push(await withBacklog(small));
      many.push(await withBacklog(large));
    }
  }
  console.log(`\nMedians of ${rounds} rounds of ${seconds} s: 1 KiB POSTs over 64 connections, on SQLite.`);
  console.log("The store's thread shares the proxy's one core. A backlog is spread over 20 hosts.");
  judge([...(modes.length > 0 ? reportModes(modes) : []), ...(few.length > 0 ? reportBacklogs(few, many) : [])]);
  return true;
});
