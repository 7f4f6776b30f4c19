import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { CONTENDERS } from '../rig/contenders.ts';
import { atMost, figure, judge, median, percentile, table } from '../rig/report.ts';
import { DIRECT, RATE } from './latency.ts';
import { type Figures, SCENARIOS } from './scenarios.ts';

/** One entry a round. */
export interface Results {
  /** By "scenario proxy". */
  readonly costs: Record<string, Figures[]>;
  readonly latencies: Record<string, number[][]>;
  readonly starts: { postern: number; bare: number }[];
}

function chartLimitMiB(): number {
  const { memory } = parse(readFileSync('helm/postern/values.yaml', 'utf8')).sidecar.resources.limits;
  const [, amount, unit] = /^(\d+)(Mi|Gi)$/.exec(memory) ?? [];
  if (!amount) throw new Error(`the chart's memory limit, ${memory}, is not in Mi or Gi`);
  return Number(amount) * (unit === 'Gi' ? 1024 : 1);
}

export function report({ costs, latencies, starts }: Results): void {
  const all = (run: string, key: keyof Figures): number[] => (costs[run] ?? []).map((figures) => figures[key]);
  const typical = (run: string, key: keyof Figures): number => median(all(run, key));
  const worst = (run: string, key: keyof Figures): number => (costs[run] ? Math.max(...all(run, key)) : Number.NaN);
  // Round by round, since a shared machine's speed can change twofold between rounds.
  const cpuRatios = (run: string, base: string): number[] =>
    all(base, 'cpuMicros').flatMap((cpu, round) => (costs[run]?.[round] ? costs[run][round].cpuMicros / cpu : []));
  const cpuRatio = (run: string, base: string): number => median(cpuRatios(run, base));
  const range = (values: number[], digits: number): string =>
    [0, 100].map((percent) => figure(percentile(values, percent), digits)).join('–');
  const head = (first: string, base: string): string[] => [
    first,
    'CPU per call, µs',
    'Range',
    `Against ${base}`,
    'Range',
    'Calls a second',
    'Core busy',
    'Handshakes a second',
    'Idle MiB',
    'Peak MiB',
  ];
  const row = (title: string, run: string, base: string): string[][] => {
    if (!costs[run]) return [];
    const cells = [
      figure(typical(run, 'cpuMicros'), 1),
      range(all(run, 'cpuMicros'), 0),
      figure(cpuRatio(run, base), 2, '×'),
      range(cpuRatios(run, base), 2),
      figure(typical(run, 'callsASecond')),
      figure(typical(run, 'busy') * 100, 0, '%'),
      figure(typical(run, 'handshakesASecond')),
      figure(typical(run, 'idleMiB')),
      figure(worst(run, 'peakMiB')),
    ];
    return [[title, ...cells]];
  };

  const scenarios = Object.entries(SCENARIOS);
  const large = scenarios.filter(([, scenario]) => scenario.large);
  for (const [id, { title }] of scenarios.filter(([, scenario]) => !scenario.large)) {
    const rows = Object.entries(CONTENDERS).flatMap(([name, proxy]) =>
      row(proxy.title, `${id} ${name}`, `${id} nginx`),
    );
    table(title, head('Proxy', 'nginx'), rows);
  }
  const largeRows = large.flatMap(([id, { title }]) => row(title, `${id} postern`, `${id} usual`));
  table('Postern at ten times the usual size', head('Size', 'the usual run'), largeRows);

  const time = (name: string, percent: number): number => percentile((latencies[name] ?? []).flat(), percent);
  table(
    `Latency in ms at ${RATE} calls a second, over the calls of all rounds`,
    ['Through', 'Calls', 'p50', 'p99', 'Added p50', 'Added p99'],
    Object.keys(latencies).map((name) => [
      CONTENDERS[name]?.title ?? 'Nothing: TLS from the app',
      figure(latencies[name].flat().length),
      ...[50, 99].map((percent) => figure(time(name, percent), 2)),
      ...[50, 99].map((percent) => (name === DIRECT ? '–' : figure(time(name, percent) - time(DIRECT, percent), 2))),
    ]),
  );

  const [postern, bare] = (['postern', 'bare'] as const).map((key) => median(starts.map((start) => start[key])));
  const startRows = [
    ['Postern', figure(postern)],
    ['A bare node:http server', figure(bare)],
  ];
  if (starts.length > 0) table(`Start-up, median of ${starts.length}`, ['Server', 'Ready after, ms'], startRows);

  const limit = chartLimitMiB();
  judge([
    atMost("CPU per call, against http-proxy's", cpuRatio('1k postern', '1k http-proxy'), 0.6, 2, '×'),
    atMost("CPU per call, against nginx's", cpuRatio('1k postern', '1k nginx'), 2.75, 2, '×'),
    atMost('Idle memory', typical('1k postern', 'idleMiB'), 80, 1, ' MiB'),
    atMost('Peak memory in the 1 KiB run', worst('1k postern', 'peakMiB'), 130, 1, ' MiB'),
    atMost("Start-up, against a bare server's", postern / bare, 3, 2, '×'),
    ...large.flatMap(([id, { title }]) => [
      atMost(`${title}: CPU per call, against the usual run`, cpuRatio(`${id} postern`, `${id} usual`), 1.5, 2, '×'),
      atMost(`${title}: peak memory`, worst(`${id} postern`, 'peakMiB'), limit, 1, ' MiB'),
    ]),
    atMost(
      'The same calls, as the outage ends: peak memory',
      worst('waiting postern', 'recoveryMiB'),
      limit,
      1,
      ' MiB',
    ),
  ]);
}
