import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { CallEvent } from '../../answers.ts';
import { milliseconds, NONE, timeOfDay } from '../shared/format.ts';
import { Badge, resultOf, TagList, Time } from '../shared/parts.tsx';
import { isPointedAt } from '../shared/pointer.ts';
import { linkTo } from '../shared/route.ts';
import { type Row, TableBody } from '../shared/table.tsx';

const MAX_ROWS = 20;

/** A stored call or a duplicate is answered by Postern, which must not pass for the receiver's. */
const resultOfCall = (call: CallEvent): string =>
  call.outcome === 'queued' || call.outcome === 'deduplicated' ? NONE : resultOf(call);

function CallCells({ call }: { call: CallEvent }): VNode {
  return (
    <>
      <td class="when quiet">
        <Time iso={call.at} format={timeOfDay} />
      </td>
      <td class="name">
        <span class="method">{call.method}</span>{' '}
        {call.kept ? (
          <a href={linkTo({ search: call.retry_id })} title={`Look for ${call.retry_id} in the store`}>
            {call.host}
          </a>
        ) : (
          <strong title={`Retry id ${call.retry_id}`}>{call.host ?? 'no receiver'}</strong>
        )}
      </td>
      <td class="tagged">
        <TagList tags={call.tags} plain={!call.kept} />
      </td>
      <td class="state">
        <Badge state={call.will_retry ? 'will retry' : call.outcome} />{' '}
        {call.stored && <span class="quiet">from the store</span>}
      </td>
      <td class="result" data-label="Result">
        {resultOfCall(call)}
      </td>
      <td class="number" data-label="Attempts">
        {call.attempts}
      </td>
      <td class="number" data-label="Took">
        {milliseconds(call.duration_ms)}
      </td>
      {call.detail && <td class="detail quiet">{call.detail}</td>}
    </>
  );
}

const rowOf = (call: CallEvent): Row => ({
  key: `${call.at} ${call.retry_id} ${call.outcome}`,
  cells: <CallCells call={call} />,
});

export function LatestCalls({ calls }: { calls: readonly CallEvent[] }): VNode | null {
  const body = useRef<HTMLTableSectionElement>(null);
  const rows = useRef<Row[]>([]);
  const still = isPointedAt(body.current) || Boolean(body.current?.querySelector(':focus-visible'));
  if (!still) rows.current = calls.slice(0, MAX_ROWS).map(rowOf);
  if (rows.current.length === 0) return null;
  return (
    <section id="calls-card" class="card listing">
      <div class="head">
        <h2 tabIndex={-1}>Latest calls</h2>
        <p class="quiet">This process</p>
        {still && <p class="quiet aside">Kept still while you read</p>}
      </div>
      <table id="call-table" class="stacks">
        <thead>
          <tr>
            <th>Time</th>
            <th>Receiver</th>
            <th>Tags</th>
            <th>Outcome</th>
            <th>Result</th>
            <th class="number">Attempts</th>
            <th class="number">Took</th>
          </tr>
        </thead>
        <TableBody id="calls" body={body} rows={rows.current} />
      </table>
    </section>
  );
}
