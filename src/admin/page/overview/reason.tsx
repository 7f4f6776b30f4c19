// Why a host is in trouble, in the row that says so.
import type { VNode } from 'preact';
import type { HostTraffic, Setback } from '../../answers.ts';
import { ago, count } from '../shared/format.ts';
import { linkTo } from '../shared/route.ts';
import { LiveText } from '../shared/selection.tsx';

const AWAITED: Record<keyof HostTraffic['waiting'], string> = {
  response: 'for the receiver to answer',
  retry: 'to be tried again',
  turn: 'for a turn under a hold, a pace or a limit',
  token: 'for an OAuth2 token',
};

export function Waits({ waiting }: Pick<HostTraffic, 'waiting'>): VNode | null {
  const parts = Object.entries(AWAITED).flatMap(([name, what]) => {
    const calls = waiting[name as keyof typeof AWAITED];
    return calls > 0 ? `${count(calls)} ${what}` : [];
  });
  return parts.length > 0 ? <LiveText tag="p">Waiting: {parts.join(', ')}.</LiveText> : null;
}

export function LastFailure({ failure, now }: { failure: Setback; now: string }): VNode {
  const { at, status, error, detail, kept, retry_id } = failure;
  return (
    <p>
      <LiveText tag="span">
        <strong>{error ?? `Answered ${status}`}</strong>, {ago(at, now)}
        {detail ? `: ${detail}` : '.'}
      </LiveText>{' '}
      {kept && <a href={linkTo({ search: retry_id })}>Open that call</a>}
    </p>
  );
}
