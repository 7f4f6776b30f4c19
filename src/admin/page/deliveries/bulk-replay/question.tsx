// Says what a bulk replay will send: how many, chosen how, to whom, and what could go wrong.
import type { VNode } from 'preact';
import { REPLAY_RISKS } from '../../../../queue/records/replay-risks.ts';
import type { Status } from '../../../answers.ts';
import type { Question } from '../../shared/confirm.tsx';
import { count, plural } from '../../shared/format.ts';
import { Term } from '../../shared/parts.tsx';
import type { Filter } from '../../shared/route.ts';
import type { BulkFilter, Survey } from './survey.ts';

const MAX_HOSTS = 6;
const NAMES: Record<keyof Filter, string> = {
  status: 'Status',
  search: 'Search',
  destination: 'Destination',
  host: 'Host',
  since: 'Since',
  until: 'Until',
};
const EFFECTS: Partial<Record<string, string>> = {
  dead: 'Each is sent again with the same ids, and starts its schedule afresh.',
  pending: 'Each gets an extra attempt now.',
  delivered: 'The receivers already have these. Each will arrive a second time, with the same ids.',
} satisfies Record<Status, string>;

function receiverLines({ matches }: Survey): VNode[] {
  const totals = new Map<string, number>();
  for (const { host } of matches) totals.set(host, (totals.get(host) ?? 0) + 1);
  const busiest = [...totals].sort((a, b) => b[1] - a[1]);
  const others = busiest.splice(MAX_HOSTS);
  if (others.length > 0) busiest.push([plural(others.length, 'other host'), others.reduce((sum, [, n]) => sum + n, 0)]);
  return busiest.map(([host, total]) => (
    <p key={host}>
      <strong>{count(total)}</strong> to {host}
    </p>
  ));
}

function skippedLines({ skipped }: Survey): VNode[] {
  return Object.entries(REPLAY_RISKS).flatMap(([reason, why]) => {
    const total = skipped.filter((each) => each === reason).length;
    if (total === 0) return [];
    return (
      <p key={reason}>
        <strong>{count(total)}</strong> {reason}. {why}
      </p>
    );
  });
}

function Consequences({ filter, found }: { filter: BulkFilter; found: Survey }): VNode {
  const { status } = filter;
  const recorded = status === 'dead' ? found.matches.filter((match) => match.recorded).length : 0;
  return (
    <>
      <dl>
        {Object.entries(filter).map(([name, value]) => (
          <Term key={name} name={NAMES[name as keyof Filter]}>
            <bdi>{value}</bdi>
          </Term>
        ))}
        <Term name={found.more ? 'The newest' : 'Sends'}>{receiverLines(found)}</Term>
        {found.skipped.length > 0 && <Term name="Skips">{skippedLines(found)}</Term>}
      </dl>
      <p class={status === 'delivered' ? 'bad' : undefined}>{EFFECTS[status]}</p>
      {recorded > 0 && (
        <p class="waiting">
          {plural(recorded, 'is a recorded call', 'are recorded calls')}: the app may have resent since, or acted on the
          failure.
        </p>
      )}
      {found.exact ? (
        <p class="quiet">Only those counted here are sent. Keep this tab open until it is done.</p>
      ) : (
        <p class="waiting">With this many, all that match when you confirm are sent, even if that is more by then.</p>
      )}
    </>
  );
}

export function bulkQuestion(filter: BulkFilter, found: Survey): Question {
  const { status } = filter;
  const amount = plural(found.matches.length, `${status} delivery`, `${status} deliveries`);
  return {
    title: `Replay ${found.more ? 'at least ' : ''}${amount}?`,
    body: <Consequences filter={filter} found={found} />,
    verb: found.exact ? `Replay ${count(found.matches.length)}` : 'Replay all',
    dangerous: status === 'delivered',
  };
}
