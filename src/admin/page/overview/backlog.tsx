// The hosts as the store has them, which is the same from every process that shares it.
import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { covers } from '../../../queue/pauses/covers.ts';
import type { HostBacklog, HostBacklogs, Overview, Pause } from '../../answers.ts';
import type { Latest } from '../api/poll.ts';
import { PauseButton } from '../pauses/actions.tsx';
import { ago, count, NONE } from '../shared/format.ts';
import { Badge } from '../shared/parts.tsx';
import { linkTo } from '../shared/route.ts';
import { LiveText } from '../shared/selection.tsx';
import { TableBody, useSteadyRows } from '../shared/table.tsx';

const MAX_ROWS = 10;

export const scopeOf = ({ store }: Overview): string =>
  store === 'shared' ? 'The whole fleet' : "This process's store";

function BacklogCells({
  backlog,
  now,
  pauses,
}: {
  backlog: HostBacklog;
  now: string;
  pauses: readonly Pause[];
}): VNode {
  const { host, oldest_pending_at: oldest, failing_since: since, failed_id } = backlog;
  // The newest of a backlog have often had no attempt, so the list alone would not lead to a reason.
  const why = linkTo(
    failed_id ? { host, id: failed_id } : { host, status: backlog.dead > 0 ? 'dead' : '', open: 'failure' },
  );
  const cell = (status: 'pending' | 'dead', label: string): VNode => (
    <td class="number" data-label={label}>
      {backlog[status] > 0 ? <a href={linkTo({ host, status })}>{count(backlog[status])}</a> : 0}
    </td>
  );
  return (
    <>
      <td class="name">
        <a href={linkTo({ host })}>{host}</a>
      </td>
      {cell('pending', 'Pending')}
      {cell('dead', 'Dead')}
      <LiveText tag="td" class="number" data-label="Oldest pending">
        {oldest ? ago(oldest, now) : NONE}
      </LiveText>
      <LiveText tag="td" class={since ? 'number bad' : 'number'} data-label="Failing since">
        {since ? ago(since, now) : NONE}
      </LiveText>
      <td class="acts">
        {(since || backlog.dead > 0) && <a href={why}>See why</a>}
        {pauses.some((pause) => covers(pause, host)) ? <Badge state="paused" /> : <PauseButton host={host} />}
      </td>
    </>
  );
}

interface Props {
  readonly reading: Overview;
  readonly backlogs: Latest<HostBacklogs>;
  readonly pauses: readonly Pause[];
  readonly wanted: string;
}

export function Backlog({ reading, backlogs: { answer, refusal }, pauses, wanted }: Props): VNode | null {
  const body = useRef<HTMLTableSectionElement>(null);
  const matching = (answer?.data ?? [])
    .filter(({ host }) => host.includes(wanted))
    .sort((a, b) => Number(b.failing_since !== null) - Number(a.failing_since !== null));
  const fresh = matching.slice(0, MAX_ROWS).map((backlog) => ({
    key: backlog.host,
    cells: <BacklogCells backlog={backlog} now={reading.at} pauses={pauses} />,
  }));
  const rows = useSteadyRows(fresh, body, wanted);
  if (rows.length === 0 && !refusal) return null;
  const notes = [
    matching.length > MAX_ROWS &&
      `${MAX_ROWS} of ${count(matching.length)}${answer?.truncated ? ' or more' : ''} hosts are shown: those failing, then the most pending. The filter finds the rest.`,
    answer?.approximate && 'The counts are approximate, since an earlier release or SQL has changed deliveries.',
    refusal?.explanation,
  ];
  return (
    <section id="backlog" class="card listing">
      <div class="head">
        <h2>Pending and dead, by host</h2>
        <p class="quiet">{scopeOf(reading)}</p>
      </div>
      <table class="stacks">
        <thead>
          <tr>
            <th>Host</th>
            <th class="number">Pending</th>
            <th class="number">Dead</th>
            <th class="number">Oldest pending</th>
            <th class="number">Failing since</th>
            <th aria-label="Actions" />
          </tr>
        </thead>
        <TableBody id="backlogs" body={body} rows={rows} />
      </table>
      <p class="foot quiet">{notes.filter(Boolean).join(' ') || null}</p>
    </section>
  );
}
