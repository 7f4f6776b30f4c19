/**
 * The durable queue. Needs Linux, two cores, nginx, wrk, helm, PostgreSQL, `npm run build`, and about 4 GB under TMPDIR,
 * which must be on a real disk for the syncs to count. A failed call fails the run; a missed target is only reported.
 *
 *     npm run bench:queue -- --small 30000 --large 60000 --seconds 2 --rounds 1
 */
import { dirname } from 'node:path';
import { buildReleased, RELEASED_COMMIT, SECOND_RELEASE } from '../test/support/released.ts';
import { startReceiver } from './cost/receiver.ts';
import { fill, HOSTS } from './queue/backlog.ts';
import { besideReleased } from './queue/beside.ts';
import { operatingCosts } from './queue/operate.ts';
import { drainRate, type Rate, startQueueing, warmRate } from './queue/rates.ts';
import { manyEndpoints, recovery } from './queue/recovery.ts';
import { searchCosts } from './queue/search.ts';
import { STORES, type StoreName } from './queue/stores.ts';
import { upgrade } from './queue/upgrade.ts';
import { main, readFlags, scoped } from './rig/harness.ts';
import { RUNTIME_FLAGS, type Runtime, runtimeOf } from './rig/postern.ts';
import { mebibytes, sparePort } from './rig/processes.ts';
import { atLeast, atMost, describeMachine, figure, judge, median, type Target, table } from './rig/report.ts';

const flags = readFlags({
  parts: [
    ['modes', 'released', 'backlogs', 'search', 'operate', 'endpoints', 'recovery', 'upgrade'],
    'What to measure.',
  ],
  stores: [Object.keys(STORES), 'Where.'],
  small: [
    100_000,
    'Pending in the smaller backlog, for `search`, `operate`, `endpoints` and `recovery`, and doubled for `released`.',
  ],
  large: [1_000_000, 'Deliveries pending in the larger backlog, and for `search`, `operate` and `upgrade`.'],
  endpoints: [10_000, 'How many the wide backlogs are spread over.'],
  rounds: [3, 'Each round measures everything once, in new processes and new stores.'],
  seconds: [5, 'The length of each measurement.'],
  ...RUNTIME_FLAGS,
});
const { parts, small, large, endpoints, rounds, seconds } = flags;
let runtime: Runtime;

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
const OPERATE = { hosts: 'The list of 20 hosts', replay: 'A replay of the 200 between two times' };
const SEARCH = {
  key: "By the app's key",
  retryId: 'By retry id',
  common: 'A page of 100, by a tag that a tenth have',
  nothing: 'For what is not there',
};

type Figures = Record<string, number>;

function rate(store: StoreName, mode: 'sync' | 'async', receiverUp: boolean): Promise<Rate> {
  return scoped(async () => {
    const port = receiverUp ? (await startReceiver()).port : await sparePort();
    return warmRate(await startQueueing(runtime, await STORES[store]()), port, mode, seconds);
  });
}

/** Each phase runs in a new process on a store of about `size`. Draining goes first, and what it took is put back. */
function withBacklog(store: StoreName, size: number): Promise<Figures> {
  return scoped(async () => {
    const url = await STORES[store]();
    const { port, taken, ...drained } = await scoped(async () => {
      const { port } = await startReceiver();
      await fill(runtime, url, size, port);
      const proxy = await startQueueing(runtime, url);
      const drain = await drainRate(proxy, seconds, small);
      return { port, drain, drainMiB: mebibytes(proxy.pid, 'VmHWM'), taken: (await proxy.counts()).delivered };
    });
    await fill(runtime, url, taken, port);
    const proxy = await startQueueing(runtime, url);
    const { perSecond: accept } = await warmRate(proxy, port, 'async', seconds);
    return { ...drained, accept, acceptMiB: mebibytes(proxy.pid, 'VmHWM') };
  });
}

const middle = (results: Figures[], key: string): number => median(results.map((result) => result[key]));

function reportModes(store: StoreName, results: Record<string, Rate>[]): Target[] {
  const of = (key: string, field: keyof Rate): number => median(results.map((result) => result[key][field]));
  const share = (key: string): number => of(key, 'perSecond') / of('sync', 'perSecond');
  const modes = Object.entries(MODES);
  const rows = modes.map(([key, name]) => [
    name,
    figure(of(key, 'perSecond')),
    figure(share(key), 2, '×'),
    figure(of(key, 'cpuMicros')),
  ]);
  table(`Calls, on ${store}`, ['Mode', 'Calls a second', 'Against sync', 'CPU for each call, µs'], rows);
  return modes.slice(1).map(([key, name]) => atLeast(`${store}, against sync: ${name}`, share(key), 0.5, 2, '×'));
}

function reportReleased(store: StoreName, results: Record<string, number[]>[]): Target[] {
  const names = { ...MODES, accept: 'Accepted on top of a backlog', drain: 'Delivered from a backlog' };
  const all = Object.entries(names).map(([key, name]) => ({
    name,
    ratios: results.flatMap((result) => result[key]),
  }));
  const rows = all.map(({ name, ratios }) => [
    name,
    figure(median(ratios), 2, '×'),
    `${figure(Math.min(...ratios), 2)}–${figure(Math.max(...ratios), 2)}`,
  ]);
  table(`Rates against those of ${SECOND_RELEASE}, on ${store}`, ['Mode', 'Median', 'Range'], rows);
  return all.map(({ name, ratios }) =>
    atLeast(`${store}, against ${SECOND_RELEASE}: ${name}`, median(ratios), 0.9, 2, '×'),
  );
}

function reportBacklogs(store: StoreName, few: Figures[], many: Figures[]): Target[] {
  const all = Object.entries(BACKLOG).map(([key, name]) => ({ key, name, a: middle(few, key), b: middle(many, key) }));
  const rows = all.map(({ name, a, b }) => [name, figure(a), figure(b), figure(b / a, 2, '×')]);
  table(`Backlogs, on ${store}`, ['Pending', figure(small), figure(large), 'Ratio'], rows);
  return all.map(({ key, name, a, b }) =>
    atMost(`${store}: ${name}: larger backlog worse by`, key.endsWith('MiB') ? b / a : a / b, 1.5, 2, '×'),
  );
}

function reportSizes(
  title: string,
  names: Record<string, string>,
  store: StoreName,
  few: Figures,
  many: Figures,
): Target[] {
  const all = Object.entries(names).map(([key, name]) => ({ name, a: few[key], b: many[key] }));
  const rows = all.map(({ name, a, b }) => [name, figure(a, 2), figure(b, 2), figure(b / a, 2, '×')]);
  table(`${title}, in ms, on ${store}`, ['Rows', figure(small), figure(large), 'Ratio'], rows);
  return all.map(({ name, a, b }) => atMost(`${store}: ${name}: larger store slower by`, b / a, 1.5, 2, '×'));
}

/** The median of each figure. */
function report(title: string, results: Figures[], names: Record<string, string>): void {
  const rows = Object.entries(names).map(([key, name]) => [
    name,
    figure(middle(results, key), /, s$/.test(name) ? 1 : 0),
  ]);
  table(title, ['What', 'Measured'], rows);
}

async function measure(store: StoreName, released: (commit: string) => Promise<Runtime>): Promise<Target[]> {
  async function repeat<T>(part: string, once: () => Promise<T>): Promise<T[]> {
    const results: T[] = [];
    while (results.length < rounds) {
      console.error(`${store}, ${part}: round ${results.length + 1} of ${rounds}`);
      results.push(await once());
    }
    return results;
  }
  const onNew = <T>(work: (url: string) => Promise<T>): Promise<T> => scoped(async () => work(await STORES[store]()));
  const targets: Target[] = [];

  if (parts.includes('modes')) {
    const results = await repeat('modes', async () => ({
      sync: await rate(store, 'sync', true),
      up: await rate(store, 'async', true),
      down: await rate(store, 'async', false),
    }));
    targets.push(...reportModes(store, results));
  }
  if (parts.includes('released')) {
    const builds = [runtime, await released(SECOND_RELEASE)];
    const results = await repeat('released', () => besideReleased(builds, STORES[store], 2 * small, 2 * seconds));
    targets.push(...reportReleased(store, results));
  }
  if (parts.includes('backlogs')) {
    const pairs = await repeat('backlogs', async () => [
      await withBacklog(store, small),
      await withBacklog(store, large),
    ]);
    targets.push(
      ...reportBacklogs(
        store,
        pairs.map(([few]) => few),
        pairs.map(([, many]) => many),
      ),
    );
  }
  // Once, whatever `rounds` says: each figure is a median already, and filling takes most of the time.
  if (parts.includes('search')) {
    const [few, many] = await scoped(() => searchCosts(runtime, STORES[store], [small, large]));
    targets.push(...reportSizes('A search', SEARCH, store, few, many));
  }
  if (parts.includes('operate')) {
    const [few, many] = await scoped(() => operatingCosts(runtime, STORES[store], [small, large]));
    targets.push(...reportSizes('Operating', OPERATE, store, few, many));
  }
  if (parts.includes('endpoints')) {
    const results = await repeat('endpoints', () => onNew((url) => manyEndpoints(runtime, url, small, endpoints)));
    report(`${figure(small)} due at ${figure(endpoints)} endpoints, on ${store}`, results, {
      perSecond: 'Delivered a second',
      slowestMs: 'Longest from a call to another endpoint to its delivery, ms',
      mib: 'Peak memory, MiB',
    });
  }
  if (parts.includes('recovery')) {
    const results = await repeat('recovery', async () => ({
      few: await onNew((url) => recovery(runtime, url, small, HOSTS.length)),
      many: await onNew((url) => recovery(runtime, url, small, endpoints)),
    }));
    report(`From recovery to an empty queue, with ${figure(small)} pending, on ${store}`, results, {
      few: `At ${HOSTS.length} endpoints, s`,
      many: `At ${figure(endpoints)} endpoints, s`,
    });
  }
  if (parts.includes('upgrade')) {
    const old = await released(RELEASED_COMMIT);
    const results = await repeat('upgrade', () => onNew((url) => upgrade(runtime, old, url, large)));
    report(`Taking over ${figure(large)} pending from the released version, on ${store}`, results, {
      readyMs: 'Until ready, ms',
      probeMs: 'Slowest probe, ms',
      callMs: 'Slowest 202, ms',
      seconds: 'Until all can take part in a recovery, s',
    });
    targets.push(atMost(`${store}: slowest probe during an upgrade`, middle(results, 'probeMs'), 1000, 0, ' ms'));
  }
  return targets;
}

await main(flags.stores.length * rounds * (10 * (seconds + 30) + (4 * small + 2 * large) / 500), async () => {
  const released = async (commit: string): Promise<Runtime> =>
    runtimeOf({ ...flags, dist: dirname((await buildReleased(commit))[1]) });
  runtime = runtimeOf(flags);
  describeMachine(runtime, ['nginx', 'wrk']);
  console.log(`\nMedians of ${rounds} rounds. Rates are for ${seconds} s of 1 KiB POSTs over 64 connections.`);
  console.log(
    "SQLite's thread shares the proxy's one core, and PostgreSQL the load's. A backlog is spread over 20 hosts.",
  );
  const targets: Target[] = [];
  for (const store of flags.stores as StoreName[]) targets.push(...(await measure(store, released)));
  judge(targets);
  return true;
});
