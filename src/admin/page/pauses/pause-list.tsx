import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { Pause, Pauses } from '../../answers.ts';
import type { Latest } from '../api/poll.ts';
import { may } from '../api/presence.ts';
import { count, NONE } from '../shared/format.ts';
import { Badge, Time } from '../shared/parts.tsx';
import { linkTo } from '../shared/route.ts';
import { TableBody, useSteadyRows } from '../shared/table.tsx';
import { resume } from './actions.tsx';

const MAX_ROWS = 10;
const SCOPES = { host: 'Whole host', url: 'One endpoint', destination: 'Destination' };

function PauseCells({ pause }: { pause: Pause }): VNode {
  const { kind, scope, host, destination, delivery_id: id, by, reason, since, until } = pause;
  return (
    <>
      <td class="name">
        <a href={linkTo(host ? { host } : { destination: destination ?? '' })}>{host ?? destination}</a>
        <small class="quiet">{SCOPES[scope]}</small>
      </td>
      <td class="state">
        <Badge state={kind} />
      </td>
      <td class="words" data-label="By">
        {by ?? 'Postern'}
      </td>
      <td class="tagged">
        <bdi>{reason ?? NONE}</bdi> {id && <a href={linkTo({ id })}>Open the call</a>}
      </td>
      <td data-label="Since">
        <Time iso={since} />
      </td>
      <td data-label="Until">{until ? <Time iso={until} /> : kind === 'paused' ? 'resumed' : 'enabled'}</td>
      <td class="acts">
        {may('operate') && (
          <button class="small" type="button" onClick={() => resume(pause)}>
            {kind === 'paused' ? 'Resume…' : 'Enable…'}
          </button>
        )}
      </td>
    </>
  );
}

interface Props {
  readonly pauses: Latest<Pauses>;
  /** Whose they are. */
  readonly scope: string;
  readonly wanted: string;
}

export function PauseList({ pauses: { answer }, scope, wanted }: Props): VNode | null {
  const body = useRef<HTMLTableSectionElement>(null);
  const all = answer?.data ?? [];
  // The filter is below this list, and would move as it was typed in. A short list needs none.
  const matching = all.filter(
    ({ host, destination }) =>
      all.length <= MAX_ROWS || `${destination ?? ''} ${host ?? ''}`.toLowerCase().includes(wanted),
  );
  const fresh = matching.slice(0, MAX_ROWS).map((pause) => ({ key: pause.id, cells: <PauseCells pause={pause} /> }));
  // One that has ended must not go on looking as if it held.
  const rows = useSteadyRows(fresh, body, wanted).filter(({ key }) => all.some(({ id }) => id === key));
  if (rows.length === 0 && !answer?.next_cursor) return null;
  return (
    <section id="paused" class="card listing">
      <div class="head">
        <h2>Paused and disabled</h2>
        <p class="quiet">{scope}</p>
      </div>
      <table class="stacks">
        <thead>
          <tr>
            <th>Place</th>
            <th>State</th>
            <th>By</th>
            <th>Why</th>
            <th>Since</th>
            <th>Until</th>
            <th aria-label="Actions" />
          </tr>
        </thead>
        <TableBody id="pauses" body={body} rows={rows} />
      </table>
      <p class="foot quiet">
        {matching.length > MAX_ROWS &&
          `${MAX_ROWS} of ${count(matching.length)} are shown. Filter the hosts to find the rest. `}
        {answer?.next_cursor && `Only the first ${count(all.length)} were read, and “postern pauses” lists them all.`}
      </p>
    </section>
  );
}
