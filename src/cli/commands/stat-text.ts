import type { Colour } from '../../base/colour.ts';
import { printable } from '../../base/printable.ts';
import { CONDITIONS, conditionOf, waitingAt } from '../../telemetry/stats/condition.ts';
import type { HostView } from '../../telemetry/stats/hosts.ts';
import { duration, type Screen } from '../terminal.ts';

interface Column {
  readonly title: string;
  readonly text: (row: HostView) => string;
  readonly colour?: (row: HostView) => Colour | undefined;
  readonly left?: boolean;
}

const GAP = '  ';
const STATES = {
  held: 'red',
  failing: 'red',
  paced: 'yellow',
  waiting: 'yellow',
  paused: 'yellow',
  healthy: 'green',
} as const;
/** On a narrow terminal columns go in this order, until the rest fit. After that the hosts are cut. */
const EXPENDABLE = ['P95', 'TUNNELS', 'DESTINATION', 'P50', 'QUEUED', 'RETRIES', 'P99', 'WAITING', 'REASON'];
const LEAST_HOST_WIDTH = 8;

/** Rounded down, so that 100% means every one. */
function success({ calls, succeeded }: HostView): string {
  return calls === 0 ? '-' : `${(Math.floor((10_000 * succeeded) / calls) / 100).toFixed(2)}%`;
}

const reason = (row: HostView): string => (row.failing || row.state !== 'healthy' ? (row.last_error ?? '') : '');
const rankOf = (row: HostView): number => CONDITIONS.indexOf(conditionOf(row));

function columnsFor(rows: readonly HostView[], seconds: number | undefined): Column[] {
  const count = (key: 'calls' | 'retries' | 'queued' | 'tunnels'): Column => ({
    title: key.toUpperCase(),
    text: (row) => (seconds === undefined ? String(row[key]) : `${(row[key] / seconds).toFixed(1)}/s`),
  });
  const latency = (key: 'p50_ms' | 'p95_ms' | 'p99_ms'): Column => ({
    title: key.slice(0, 3).toUpperCase(),
    text: ({ [key]: ms, latency: { bounds_ms } }) =>
      ms === null ? '-' : ms === bounds_ms.at(-1) ? `${ms / 1000}s+` : duration(ms),
  });
  return [
    { title: 'HOST', text: ({ host }) => host, left: true },
    { title: 'DESTINATION', text: ({ destination }) => destination, left: true },
    { title: 'STATE', text: conditionOf, colour: (row) => STATES[conditionOf(row)], left: true },
    ...(rows.some(reason) ? [{ title: 'REASON', text: reason, left: true }] : []),
    count('calls'),
    { title: 'SUCCESS', text: success, colour: ({ calls, succeeded }) => (succeeded < calls ? 'yellow' : undefined) },
    count('retries'),
    ...(rows.some(waitingAt) ? [{ title: 'WAITING', text: (row: HostView) => String(waitingAt(row)) }] : []),
    ...(['queued', 'tunnels'] as const).filter((key) => rows.some((row) => row[key] > 0)).map(count),
    ...(['p50_ms', 'p95_ms', 'p99_ms'] as const).map(latency),
  ];
}

/** The table's lines, hosts in trouble first. With `seconds`, counts are shown as rates over that time. */
export function statLines(hosts: readonly HostView[], { columns, paint }: Screen, seconds?: number): string[] {
  if (hosts.length === 0) return ['No calls yet.'];
  const rows = hosts.toSorted((a, b) => rankOf(a) - rankOf(b) || a.host.localeCompare(b.host, 'en'));
  let table = columnsFor(rows, seconds).map((column) => {
    const cells = [column.title, ...rows.map((row) => printable(column.text(row)))];
    return { ...column, cells, width: cells.reduce((most, cell) => Math.max(most, cell.length), 0) };
  });
  const excess = (): number => table.reduce((sum, { width }) => sum + width + GAP.length, -GAP.length) - columns;
  const [host] = table as [(typeof table)[number]];
  const cutHosts = (least: number): void => {
    host.width = Math.min(host.width, Math.max(least, host.width - excess()));
  };
  // One very long name should not cost every row its figures.
  cutHosts(Math.ceil(columns * 0.4));
  for (const title of EXPENDABLE) if (excess() > 0) table = table.filter((column) => column.title !== title);
  cutHosts(LEAST_HOST_WIDTH);

  return [undefined, ...rows].map((row, line) =>
    table
      .map(({ cells, width, left, colour }) => {
        const cell = cells[line] as string;
        const fitted = cell.length > width ? `${cell.slice(0, width - 1)}…` : cell;
        return paint(row ? colour?.(row) : 'bold', left ? fitted.padEnd(width) : fitted.padStart(width));
      })
      .join(GAP),
  );
}
