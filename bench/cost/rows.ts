import { atMost, median, type Target } from '../rig/report.ts';
import { fullLoad } from './full-load.ts';
import { HOST } from './peers.ts';
import { idle, LOW_RATE, lowRate, RESIDENT } from './quiet.ts';
import type { Results } from './results.ts';
import type { Row } from './row.ts';
import { startUp } from './startup.ts';
import { RECOVERED, waiting } from './waiting.ts';
import { type Load, USUAL } from './wrk.ts';

const FULL = '1 KiB at full load';
const HOSTS = '2,000 hosts, called in turn';

function loaded(title: string, load: Partial<Load>, more: Partial<Row> = {}): Row {
  return { starts: 1, ...more, measure: (run) => fullLoad(run, title, { ...USUAL, ...load }, more.captured) };
}

export const ROWS: Record<string, Row> = {
  full: loaded(FULL, {}, { starts: 3, withNode: true }),
  low: { starts: 2, withNode: true, measure: lowRate },
  idle: { starts: 1, withNode: true, measure: idle },
  captured: loaded('Captured http://', {}, { captured: true }),
  'captured-tls': loaded('Captured https://, intercepted', { secure: true }, { captured: true }),
  reconnect: loaded('A new connection for each call', { close: true }),
  '64k': loaded('64 KiB at full load', { bytes: 64 * 1024 }),
  hosts: loaded(HOSTS, { hosts: Array.from({ length: 2000 }, (_, index) => `h${index}.${HOST}`) }),
  waiting: { starts: 1, measure: waiting },
  startup: { starts: 9, withNode: true, measure: startUp },
};

export function targetsOf(results: Results): Target[] {
  const cpu = (title: string, limit: number): Target =>
    atMost(`${title}: CPU a call, against Envoy's`, median(results.ratios('cpu', title, 'envoy')), limit, 2, '×');
  const peak = (title: string, limit: number): Target =>
    atMost(`${title}: peak`, results.value('peak', `${title}: resident`, 'postern'), limit, 1, ' MiB');
  return [
    cpu(FULL, 0.95),
    cpu(LOW_RATE, 1.5),
    ...Object.values(RESIDENT).map((title) => atMost(title, results.value('idle', title, 'postern'), 66, 1, ' MiB')),
    peak(FULL, 115),
    peak(RECOVERED, 300),
    peak(HOSTS, 200),
  ];
}
