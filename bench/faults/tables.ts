import { atLeast, atMost, figure, judge, type Target, table } from '../rig/report.ts';
import { type Fault, isPartial } from './faults.ts';
import { ENTRANTS, type Entrant, type Trial } from './trial.ts';

export interface Result extends Trial {
  readonly fault: Fault;
  readonly entrant: Entrant;
  /** Of the same calls with no fault; NaN unless the fault is partial. */
  readonly healthyP99: number;
}

const BUSY = 'Core busy: proxy, load';

function targetsOf(result: Result): Target[] {
  const { title, wanted, refuses } = result.fault;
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
  if (isPartial(result.fault))
    targets.push(atMost(`${title}: p99, against a healthy run`, result.p99 / result.healthyP99, 2, 2, '×'));
  return targets;
}

export function report(results: readonly Result[]): void {
  const rows = (partial: boolean, cells: (result: Result) => string[]): string[][] =>
    results
      .filter(({ fault }) => isPartial(fault) === partial)
      .map((result) => [
        result.fault.title,
        result.entrant.title,
        figure(result.delivered, 2, '%'),
        ...cells(result),
        `${figure(result.proxyBusy)}%, ${figure(result.loadBusy)}%`,
      ]);
  table(
    'A failing receiver',
    ['Fault', 'Proxy', 'Delivered', 'Receiver requests per call', 'p50, ms', 'p99, ms', BUSY],
    rows(false, ({ requestsPerCall, p50, p99 }) => [figure(requestsPerCall, 2), figure(p50, 1), figure(p99, 1)]),
    2,
  );
  table(
    'A failing neighbour: the calls to the other 19',
    ['Fault', 'Proxy', 'Delivered', 'p99, ms', 'p99 with no fault, ms', 'Ratio', BUSY],
    rows(true, ({ p99, healthyP99 }) => [figure(p99, 2), figure(healthyP99, 2), figure(p99 / healthyP99, 2, '×')]),
    2,
  );
  judge(results.filter(({ entrant }) => entrant === ENTRANTS.postern).flatMap(targetsOf));
}
