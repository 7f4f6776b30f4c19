import { atLeast, atMost, figure, judge, type Target, table } from '../rig/report.ts';
import { ENTRANTS, type Entrant } from './entrants.ts';
import { type Fault, hasNeighbours, LIGHT_LOAD, OUTAGE, USUAL_LOAD } from './faults.ts';
import type { Trial } from './trial.ts';

export interface Result extends Trial {
  readonly fault: Fault;
  readonly entrant: Entrant;
  /** Of the same calls with no fault; NaN unless the fault has neighbours. */
  readonly healthyP99: number;
}

const BUSY = 'Core busy: proxy, load';

function targetsOf(result: Result, all: readonly Result[]): Target[] {
  const { title, wanted, refuses, partial } = result.fault;
  if (partial) {
    const plain = all.find(({ fault, entrant }) => fault === result.fault && entrant.plain);
    return [atMost(`${title}: points behind plain retries`, (plain?.delivered ?? Number.NaN) - result.delivered, 3, 1)];
  }
  const targets = [
    wanted.delivered === undefined
      ? atLeast(`${title}: calls with a clear answer`, result.answered, 100, 2, '%')
      : atLeast(`${title}: delivered`, result.delivered, wanted.delivered, 2, '%'),
  ];
  if (wanted.requests !== undefined) {
    targets.push(atMost(`${title}: requests per call`, result.requestsPerCall, wanted.requests, 2));
    if (refuses)
      targets.push(atMost(`${title}: the same, refusals included`, result.attemptsPerCall, wanted.requests, 2));
  }
  if (hasNeighbours(result.fault))
    targets.push(atMost(`${title}: p99, against a healthy run`, result.p99 / result.healthyP99, 2, 2, '×'));
  if (result.trend) targets.push({ ...result.trend, name: `${title}: ${result.trend.name}` });
  return targets;
}

export function report(results: readonly Result[]): void {
  const rows = (belongs: (fault: Fault) => boolean, cells: (result: Result) => string[]): string[][] =>
    results
      .filter(({ fault }) => belongs(fault))
      .map((result) => [
        result.fault.title,
        result.entrant.title,
        figure(result.delivered, 2, '%'),
        ...cells(result),
        `${figure(result.proxyBusy)}%, ${figure(result.loadBusy)}%`,
      ]);
  const { perSecond, seconds } = USUAL_LOAD;
  console.log(
    `\nUnless a row says otherwise: ${perSecond} calls a second for ${seconds} s, and an outage from ${OUTAGE.from} s to ${OUTAGE.to} s.`,
  );
  if (results.some(({ fault, entrant }) => fault.all503 && entrant.redials))
    console.log(
      `Where every call gets a 503, nginx is sent ${LIGHT_LOAD.perSecond} a second, since it dials for each try.`,
    );
  table(
    'A failing receiver',
    ['Fault', 'Proxy', 'Delivered', 'Receiver requests per call', 'p50, ms', 'p99, ms', BUSY],
    rows(
      (fault) => !fault.busy && !hasNeighbours(fault),
      ({ requestsPerCall, p50, p99 }) => [figure(requestsPerCall, 2), figure(p50, 1), figure(p99, 1)],
    ),
    2,
  );
  table(
    'A failing neighbour: the calls to the other 19',
    ['Fault', 'Proxy', 'Delivered', 'p99, ms', 'p99 with no fault, ms', 'Ratio', BUSY],
    rows(hasNeighbours, ({ p99, healthyP99 }) => [
      figure(p99, 2),
      figure(healthyP99, 2),
      figure(p99 / healthyP99, 2, '×'),
    ]),
    2,
  );
  const envoyAt = (row: Fault): Result | undefined =>
    results.find(({ fault, entrant }) => fault === row && entrant === ENTRANTS.envoy);
  const waits = ({ fault, requestsPerCall, p50, p99, cpuMs }: Result): string[] => [
    figure(requestsPerCall, 2),
    figure(p50 / 1000, 1),
    figure(p99 / 1000, 1),
    figure(cpuMs, 2),
    figure(cpuMs / (envoyAt(fault)?.cpuMs ?? Number.NaN), 2, '×'),
  ];
  const head = [
    'Receiver',
    'Proxy',
    'Delivered',
    'Receiver requests per call',
    'p50, s',
    'p99, s',
    'CPU a delivered call, ms',
    "Against Envoy's",
  ];
  table(
    'A busy receiver',
    [...head, BUSY],
    rows(({ busy, trend, partial }) => Boolean(busy && !trend && !partial), waits),
    2,
  );
  table(
    'A receiver that partly fails: the good calls, at 20 a second for 30 s',
    [...head, BUSY],
    rows(({ partial }) => Boolean(partial), waits),
    2,
  );
  table(
    'Over time',
    [...head, 'Trend', BUSY],
    rows(
      ({ trend }) => Boolean(trend),
      (result) => [...waits(result), `${result.trend?.name}: ${result.trend?.measured}`],
    ),
    2,
  );
  judge(results.filter(({ entrant }) => entrant === ENTRANTS.postern).flatMap((each) => targetsOf(each, results)));
}
