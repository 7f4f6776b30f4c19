/** The defaults beside plain retries, on generated receivers. It is a simulation, so the machine's load can't move it. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { type Comparison, describe, pointsBehind } from '../../test/gate/compare.ts';
import { atLeast, atMost, figure, judge, median, type Target, table } from '../rig/report.ts';

export const MODES = ['sync', 'stored'];
const WORST_SHOWN = 5;

async function compareAll(mode: string, first: number, count: number, pods: number): Promise<Comparison[]> {
  const processes = availableParallelism();
  const shares = Array.from({ length: processes }, async (_, index): Promise<Comparison[]> => {
    const seeds = Array.from({ length: count }, (_, step) => first + step).filter((seed) => seed % processes === index);
    const child = fork(new URL('./compare-seeds.ts', import.meta.url), [mode, pods, ...seeds].map(String));
    const ended = once(child, 'close').then(() => Promise.reject(new Error('a simulation ended; the cause is above')));
    ended.catch(() => {});
    return (await Promise.race([once(child, 'message'), ended]))[0];
  });
  return (await Promise.all(shares)).flat();
}

export async function runGenerated(
  modes: readonly string[],
  first: number,
  count: number,
  pods: number,
): Promise<void> {
  const rival = pods === 1 ? 'plain retries' : `the same ${pods} processes apart`;
  const rows: string[][] = [];
  const targets: Target[] = [];
  for (const mode of modes) {
    console.error(`${count} generated receivers, ${mode}`);
    const results = await compareAll(mode, first, count, pods);
    const unlimited = results.filter(({ limited }) => !limited);
    const percent = (of: Comparison[], holds: (result: Comparison) => boolean): number =>
      (100 * of.filter(holds).length) / of.length;
    const close = percent(results, (result) => pointsBehind(result) <= 3);
    const soon = percent(unlimited, ({ laterMs }) => laterMs <= 1000);
    const worst = results.toSorted((a, b) => pointsBehind(b) - pointsBehind(a)).slice(0, WORST_SHOWN);
    const latest = unlimited.toSorted((a, b) => b.laterMs - a.laterMs).slice(0, WORST_SHOWN);
    const ahead = percent(results, (result) => pointsBehind(result) < -3);
    const gain = -results.reduce((sum, result) => sum + pointsBehind(result), 0) / results.length;
    const load = median(results.map((result) => result.load));
    rows.push([
      mode,
      figure(close, 1, '%'),
      figure(ahead, 1, '%'),
      figure(gain, 1),
      figure(soon, 1, '%'),
      figure(load, 2, '×'),
    ]);
    targets.push(
      atLeast(`${mode}: receivers within 3 points of ${rival}, or ahead`, close, 98, 1, '%'),
      atMost(`${mode}: the most points behind`, pointsBehind(worst[0] as Comparison), 15, 1),
      atLeast(`${mode}: receivers with no limit whose median wait is within a second`, soon, 100, 1, '%'),
    );
    for (const [title, list] of [
      ['Furthest behind', worst],
      ['Slowest', latest],
    ] as const)
      console.log(`\n### ${title}, ${mode}\n\n${list.map((result) => `- ${describe(result)}`).join('\n')}`);
  }
  const head = [
    'Calls',
    'Within 3 points, or ahead',
    'Over 3 points ahead',
    'Mean points ahead',
    'Median wait within 1 s',
    'Median load',
  ];
  table(`${count} generated receivers from seed ${first}, against ${rival}`, head, rows);
  judge(targets);
}
