/** Whether what Postern holds stops growing. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Postern } from '../rig/postern.ts';
import { mebibytes, openFiles } from '../rig/processes.ts';
import { atMost, figure, median, percentile, type Target, table } from '../rig/report.ts';

const lowest = (values: number[]): number => percentile(values, 0);

/** `slack` is how far the last third of the run may stand above the middle third. The first third is warm-up. */
const LEVELS = {
  rss: { title: 'Resident memory, MiB (median)', level: median, slack: 10 },
  // Garbage and calls come and go, but a leak raises the floor.
  heap: { title: 'Heap in use, MiB (lowest)', level: lowest, slack: 3 },
  external: { title: 'Buffers, MiB (lowest)', level: lowest, slack: 3 },
  sockets: { title: 'Sockets (lowest)', level: lowest, slack: 30 },
  files: { title: 'Other open files (median)', level: median, slack: 2 },
  timers: { title: 'Timers (lowest)', level: lowest, slack: 30 },
};

export type Sample = Record<keyof typeof LEVELS, number>;

/** Unix sockets are left out: the SQLite driver opens a pair for itself when it loads. */
export function socketsOf(pid: number): number {
  const inodes = openFiles(pid).flatMap((file) => /^socket:\[(\d+)/.exec(file)?.[1] ?? []);
  const unix = new Set(
    readFileSync(`/proc/${pid}/net/unix`, 'utf8')
      .split('\n')
      .map((line) => line.split(/ +/)[6]),
  );
  return inodes.filter((inode) => !unix.has(inode)).length;
}

async function sample(postern: Postern): Promise<Sample> {
  const { samples } = await postern.metrics();
  const read = (name: string, type?: string): number => {
    const found = samples.find((each) => each.name === name && each.labels.type === type);
    if (!found) throw new Error(`/metrics has no ${name}${type ? ` of type ${type}` : ''}`);
    return found.value;
  };
  return {
    rss: mebibytes(postern.pid, 'VmRSS'),
    heap: read('nodejs_heap_size_used_bytes') / 2 ** 20,
    external: read('nodejs_external_memory_bytes') / 2 ** 20,
    sockets: socketsOf(postern.pid),
    files: openFiles(postern.pid).filter((file) => !file.startsWith('socket:')).length,
    timers: read('nodejs_active_resources', 'Timeout'),
  };
}

export async function watchLevels(postern: Postern, seconds: number): Promise<Sample[]> {
  const begin = performance.now();
  const samples: Sample[] = [];
  for (let at = 0.5; at < seconds; at += 0.5) {
    await sleep(Math.max(0, begin + at * 1000 - performance.now()));
    samples.push(await sample(postern));
    if (at % 30 === 0) console.error(`${at} s of ${seconds}: ${figure(samples.at(-1)?.rss as number)} MiB`);
  }
  return samples;
}

/** Prints the levels, and gives the checks on them. */
export function reportLevels(samples: readonly Sample[]): Target[] {
  const rows = Object.entries(LEVELS).map(([key, { title, level, slack }]) => {
    const values = samples.map((each) => each[key as keyof Sample]);
    const third = values.length / 3;
    const thirds = [0, 1, 2].map((part) => level(values.slice(part * third, (part + 1) * third)));
    return { title, slack, thirds, highest: percentile(values, 100) };
  });
  table(
    'Levels',
    ['What', 'First third', 'Middle third', 'Last third', 'Highest sample'],
    rows.map(({ title, thirds, highest }) => [title, ...[...thirds, highest].map((value) => figure(value, 1))]),
  );
  return rows.map(({ title, slack, thirds }) => atMost(`${title}: growth`, thirds[2] - thirds[1], slack, 1));
}
