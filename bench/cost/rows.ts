import { atMost, median, type Target } from '../rig/report.ts';
import { customers, FIGURES, growthOf } from './customers.ts';
import { flaky } from './flaky.ts';
import { fullLoad } from './full-load.ts';
import { HOST, type PeerName } from './peers.ts';
import { idle, LOW_RATE, lowRate, RESIDENT } from './quiet.ts';
import type { Results } from './results.ts';
import type { Row } from './row.ts';
import { startUp } from './startup.ts';
import { RECOVERED, waiting } from './waiting.ts';
import { type Load, USUAL } from './wrk.ts';

const FULL = '1 KiB at full load';
const HOSTS = '2,000 hosts, called in turn';
const FLAKY = '30% 503s, at 200 calls a second';
const ONE_HOST = 'On one host';

function loaded(title: string, load: Partial<Load>, more: Partial<Row> = {}): Row {
  return { starts: 1, ...more, measure: (run) => fullLoad(run, title, { ...USUAL, ...load }, more.captured) };
}

export const ROWS: Record<string, Row> = {
  full: loaded(FULL, {}, { starts: 3, withFloor: true }),
  low: { starts: 2, withFloor: true, measure: lowRate },
  idle: { starts: 1, withFloor: true, measure: idle },
  flaky: { starts: 1, measure: (run) => flaky(run, FLAKY, '/flaky') },
  'flaky-empty': { starts: 1, measure: (run) => flaky(run, '30% 503s that have no body', '/flaky-empty') },
  customers: { starts: 3, measure: (run) => customers(run, ONE_HOST, false) },
  'customer-hosts': { starts: 1, measure: (run) => customers(run, 'With a host each', true) },
  captured: loaded('Captured http://', {}, { captured: true }),
  'captured-tls': loaded('Captured https://, intercepted', { secure: true }, { captured: true }),
  reconnect: loaded('A new connection for each call', { close: true }),
  '64k': loaded('64 KiB at full load', { bytes: 64 * 1024 }),
  hosts: loaded(HOSTS, { hosts: Array.from({ length: 2000 }, (_, index) => `h${index}.${HOST}`) }),
  waiting: { starts: 1, measure: waiting },
  startup: { starts: 9, withFloor: true, measure: startUp },
};

export function targetsOf(results: Results): Target[] {
  const cpu = (title: string, base: PeerName, limit: number): Target =>
    atMost(`${title}: CPU a call, against ${base}`, median(results.ratios('cpu', title, base)), limit, 2, '×');
  const growth = (title: string, limit: number): Target =>
    atMost(title, results.value('customers', title, 'postern'), limit, 2, '×');
  const peak = (title: string, limit: number): Target =>
    atMost(`${title}: peak`, results.value('peak', `${title}: resident`, 'postern'), limit, 1, ' MiB');
  return [
    cpu(FULL, 'floor', 1.15),
    cpu(LOW_RATE, 'floor', 1.2),
    cpu(FLAKY, 'envoy', 1.6),
    ...Object.values(RESIDENT).map((title) => atMost(title, results.value('idle', title, 'postern'), 66, 1, ' MiB')),
    peak(FULL, 115),
    peak(RECOVERED, 300),
    peak(HOSTS, 200),
    // Two processes with the same calls differ by a few percent.
    growth(growthOf(ONE_HOST, FIGURES.resident), 1.05),
    growth(growthOf(ONE_HOST, FIGURES.series), 1),
  ];
}
