// Small pieces that several screens share.
import type { ComponentChildren, VNode } from 'preact';
import type { Condition } from '../../../telemetry/stats/condition.ts';
import type { AttemptView, CallEvent, Pause, Status } from '../../answers.ts';
import { dayAndTime, NONE } from './format.ts';
import { linkTo } from './route.ts';
import { LiveText } from './selection.tsx';

/** The classes that colour text. */
export type Tone = 'good' | 'waiting' | 'bad' | 'quiet' | '';

type State = Status | Condition | CallEvent['outcome'] | Pause['kind'] | 'will retry';

/** Green is kept for what is known to have arrived, or to be well. */
const TONES: Partial<Record<State, Tone>> = {
  delivered: 'good',
  healthy: 'good',
  pending: 'waiting',
  queued: 'waiting',
  paced: 'waiting',
  waiting: 'waiting',
  'will retry': 'waiting',
  paused: 'waiting',
  disabled: 'bad',
  failing: 'bad',
  dead: 'bad',
  held: 'bad',
  rejected: 'bad',
  exhausted: 'bad',
  failed: 'bad',
  denied: 'bad',
};

export function Badge({ state, detail }: { state: State; detail?: string | null }): VNode {
  return (
    <LiveText tag="span" class={`badge ${TONES[state] ?? 'quiet'}`}>
      {detail ? `${state} · ${detail}` : state}
    </LiveText>
  );
}

export function Time({ iso, format = dayAndTime }: { iso: string; format?: Intl.DateTimeFormat }): VNode {
  return (
    <LiveText tag="time" dateTime={iso} title={iso}>
      {format.format(new Date(iso))}
    </LiveText>
  );
}

/** The receiver's status, or the code of the failure. */
export const resultOf = (attempt: Pick<AttemptView, 'error' | 'status'> | null): string =>
  String(attempt?.error ?? attempt?.status ?? NONE);

/** Each leads to a search for its value, unless it is `plain`. */
export function TagList({ tags, plain }: Pick<CallEvent, 'tags'> & { plain?: boolean }): VNode | null {
  const entries = Object.entries(tags);
  if (entries.length === 0) return null;
  return (
    <div class="tags">
      {entries.map(([name, value]) => (
        <a key={name} class="tag" {...(!plain && { href: linkTo({ search: value }), title: `Search for ${value}` })}>
          <span class="quiet">{name}:</span> <bdi>{value}</bdi>
        </a>
      ))}
    </div>
  );
}

/** One entry of a `dl`. */
export function Term({ name, children }: { name: string; children: ComponentChildren }): VNode {
  return (
    <div>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </div>
  );
}

export function EmptyState({ title, children }: { title: ComponentChildren; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <h3>{title}</h3>
      {children}
    </div>
  );
}
